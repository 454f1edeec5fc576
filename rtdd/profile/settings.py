"""Every setting, with its type and scrtdd's default. `profiles/default.cfg` holds rtdd's own choices.

The descriptions become the manual's settings page and the comments of a printed profile, which `reloc-run.json` holds.
"""

from itertools import pairwise
from typing import Annotated, Any, Final, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from rtdd.catalog.pick_rules import PickRules
from rtdd.profile.model_names import MODEL_KINDS


def _one_or_two(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) not in (1, 2):
        raise ValueError("expected one value, or two for the first and last iteration")
    return values


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if any(later <= earlier for earlier, later in pairwise(values)):
        raise ValueError("expected values that increase")
    return values


Count = Annotated[int, Field(ge=0, le=2**31 - 1)]
PositiveCount = Annotated[int, Field(ge=1, le=2**31 - 1)]
NotNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Ramp = Annotated[tuple[NotNegative, ...], AfterValidator(_one_or_two)]
Limit = Annotated[float | None, BeforeValidator(lambda text: None if str(text).lower() in ("", "none") else text)]
AUTO: Final = "auto"
Auto = Literal["auto"]
Fitted = Annotated[tuple[Positive | Auto, ...], AfterValidator(_one_or_two)]
Capitals = BeforeValidator(str.upper)
Texts = tuple[str, ...]


def ramp_value(ramp: tuple[float, ...], iteration: int, iterations: int) -> float:
    """A setting's value in an iteration, counted from 0, as it changes linearly from its first value to its last.

    A run of a single iteration takes the mean of the two.
    """
    share = min(iteration / (iterations - 1), 1) if iterations > 1 else 0.5
    return ramp[0] + (ramp[-1] - ramp[0]) * share


def key(name: str, default: Any, description: str) -> Any:
    """Declare a setting that users write as `name`."""
    return Field(default, alias=name, description=description)


def section(name: str, description: str) -> Any:
    """Declare a group of settings under `name.`. The description is its heading; an empty one keeps its parent's."""
    return Field(alias=name, description=description)


class Section(BaseModel):
    """A group of settings. Each field's alias is its part of the dotted key that users write."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class ReferenceCatalog(Section):
    """The files of the catalog among whose events single events are placed."""

    event_file: str = key(
        "eventFile", "", "The reference's event file. Without the other two files, it is a list of origin ids."
    )
    phase_file: str = key("phaFile", "", "The reference's phase file.")
    station_file: str = key("stationFile", "", "The reference's station file.")


class EventFiltering(Section):
    """How well an event must be linked to others for it to be relocated."""

    min_phases: PositiveCount = key(
        "minNumPhases", 8, "The number of usable phases that two events must share to be neighbours."
    )
    min_neighbours: Count = key("minNumNeighbours", 4, "An event with fewer neighbours is not relocated.")


class PhaseFiltering(Section):
    """Limits on a station's distance, which decide the phases that a pair of events may use."""

    min_distance_ratio: NotNegative = key(
        "minStationToEventPairDistRatio",
        3.0,
        "A station must be this many times as far from both events as they are from each other.",
    )
    min_distance_km: Limit = key("minStationDistance", None, "Nearer stations are not used, in km. Empty: no limit.")
    max_distance_km: Limit = key(
        "maxStationDistance", None, "Farther stations are not used, in km. Empty, 0 or less: no limit."
    )

    @property
    def range_km(self) -> tuple[float, float]:
        """The least and the greatest distance of a usable station. A missing limit is 0 or infinity."""
        farthest = self.max_distance_km or 0
        return max(self.min_distance_km or 0.0, 0.0), farthest if farthest > 0 else float("inf")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.range_km[0] > self.range_km[1]:
            raise ValueError("expected minStationDistance to be at most maxStationDistance")
        return self


_NEIGHBOURS = "The most neighbours that an event chooses. 0: no limit."
_ELLIPSOIDS = (
    "With 0, an event takes its nearest neighbours. With more, it takes them in turn from the 8 octants of this"
    " many nested shells, which spreads them out and suits poor starting locations."
)
Ellipsoids = Annotated[int, Field(ge=0, le=100)]


class Neighbourhood(Section):
    """How many neighbours an event takes, and from where, when a whole catalog is relocated."""

    max_neighbours: Count = key("maxNumNeighbours", 40, _NEIGHBOURS)
    max_distance_km: Positive | Auto = key(
        "maxNeighbourDistance",
        5.0,
        "How far away a neighbour may be, in km. With ellipsoids, the vertical limit is twice this. `auto` follows"
        " from the distances to the stations and between the events.",
    )
    ellipsoids: Ellipsoids = key("numEllipsoids", 0, _ELLIPSOIDS)


class SingleEventNeighbourhood(Neighbourhood):
    """The same for a single event, whose neighbours come from the reference catalog."""

    max_neighbours: Count = key("maxNumNeighbours", 80, _NEIGHBOURS)
    ellipsoids: Ellipsoids = key("numEllipsoids", 5, _ELLIPSOIDS)


class PairSelection(Section):
    """The neighbourhoods of the two modes of relocation."""

    multi_event: Neighbourhood = section("multiEvent", "Neighbours within a catalog")
    single_event: SingleEventNeighbourhood = section("singleEvent", "Neighbours of a single event")


class Pairing(Section):
    """All that decides which double-difference equations are formed."""

    events: EventFiltering = section("eventFiltering", "Which events are relocated")
    phases: PhaseFiltering = section("phaseFiltering", "Which phases a pair uses")
    selection: PairSelection = section("eventPairSelection", "")

    @model_validator(mode="after")
    def _check(self) -> Self:
        least, most = self.events.min_neighbours, self.selection.multi_event.max_neighbours
        if 0 < most < least:
            raise ValueError(f"expected minNumNeighbours ({least}) to be at most multiEvent.maxNumNeighbours ({most})")
        return self


def _known_components(names: Texts) -> Texts:
    if not all(name == "L2" or (len(name) == 1 and name.isalnum()) for name in names):
        raise ValueError("expected a list of Z, N, E, R, T, H, L2 or other last letters of channels")
    return tuple(name.upper() for name in names)


Components = Annotated[Texts, AfterValidator(_known_components)]
_WINDOW_END = "The window's end, in seconds from the pick, or `auto`."
_WINDOW_SCALING = "The window is lengthened by this fraction of the travel time."
_COMPONENTS = (
    "Components in order of preference: Z, N, E, R, T, H (both horizontals) or L2 (the length of their vector)."
    " Empty: the pick's own channel."
)


class PWindow(Section):
    """The waveform window that is correlated about a P pick, and the lags that are accepted."""

    min_coefficient: Annotated[float, Field(ge=0, le=1)] = key(
        "minCCCoef", 0.7, "A lag is used only if its correlation coefficient is at least this."
    )
    start_s: float | Auto = key("winStart", -0.5, "The window's start, in seconds from the pick, or `auto`.")
    end_s: float | Auto = key("winEnd", 0.5, _WINDOW_END)
    scaling: NotNegative = key("winScaling", 0.02, _WINDOW_SCALING)
    max_delay_s: NotNegative | Auto = key("maxDelay", 0.5, "The largest lag that is tried, in seconds, or `auto`.")
    components: Components = key("components", ("Z",), _COMPONENTS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start_s != AUTO and self.end_s != AUTO and self.start_s >= self.end_s:
            raise ValueError("expected winStart to be less than winEnd")
        return self


class SWindow(PWindow):
    """The same for an S pick, with a longer window on the horizontal components."""

    end_s: float | Auto = key("winEnd", 1.0, _WINDOW_END)
    scaling: NotNegative = key("winScaling", 0.04, _WINDOW_SCALING)
    components: Components = key("components", ("L2",), _COMPONENTS)


class WaveformFiltering(Section):
    """How waveforms are resampled and filtered before they are correlated."""

    filter: str = key("filterString", "", "A SeisComP filter, such as `ITAPER(1)>>BW_HLP(2,1,20)`, or `auto`.")
    margin_s: NotNegative | Auto = key(
        "margin", 1.0, "Extra seconds at both ends of a window, for the filter to settle, or `auto`."
    )
    resampling_hz: NotNegative | Auto = key(
        "resampling", 0.0, "The common sampling rate in Hz. 0: no resampling. `auto`: each sensor's lowest."
    )


class Correlation(Section):
    """Which pairs of picks are cross-correlated, and how."""

    enable: bool | Auto = key(
        "enable", False, "Refine differential times by correlating waveforms. `auto`: when `-I` or `--xcorr` is given."
    )
    min_station_distance_km: float = key("minStationDistance", 0.0, "Nearer stations are not correlated, in km.")
    max_station_distance_km: float = key(
        "maxStationDistance", 60.0, "Farther stations are not correlated, in km. -1: no limit."
    )
    max_separation_km: float = key(
        "maxInterEventDistance", 2.0, "Events farther apart are not correlated, in km. -1: no limit."
    )
    min_peak_ratio: NotNegative = key(
        "minPeakRatio",
        0.0,
        "A lag is rejected as ambiguous unless 1 − c of the second-best peak is at least this many times 1 − c of"
        " the best, where c is the coefficient. 0: off.",
    )
    allow_reversed: bool = key(
        "allowReversed",
        True,
        "Accept a lag whose coefficient is negative, as when the two waveforms have opposite polarities.",
    )
    check_lags: bool = key(
        "checkLags",
        False,
        "Reject a lag that has skipped a cycle, as the triangles of events at its station or the pair's other stations"
        " show.",
    )
    channel_map: str = key(
        "channelMap",
        "",
        "A table of `station` and `channels` that says which waveforms are a station's, for `detect` too.",
    )
    shown_events: Texts = key(
        "shownEvents", (), "The ids of events whose waveforms the report shows, with their neighbours'. Empty: four."
    )
    p: PWindow = section("p-phase", "Correlation of P")
    s: SWindow = section("s-phase", "Correlation of S")
    filtering: WaveformFiltering = section("waveformFiltering", "Waveform processing")


class Detection(Section):
    """The templates and thresholds of the matched filter of `rtdd detect`."""

    threshold: Positive = key(
        "threshold", 10.0, "A detection needs a stack of coefficients that is this many times the stack's MAD."
    )
    filter: str = key("filterString", AUTO, "A SeisComP filter. `auto`: three octaves, 2 to 16 Hz for data at 100 Hz.")
    rate_hz: Positive | Auto = key(
        "samplingRate",
        AUTO,
        "The sampling rate of the scan, in Hz. `auto`: about three times the filter's upper corner.",
    )
    length_s: Positive | Auto = key(
        "templateLength",
        AUTO,
        "The length of each template window, in seconds. `auto`: five periods of the filter's lower corner.",
    )
    lead_s: NotNegative | Auto = key(
        "templateLead", AUTO, "How long before its pick a window begins, in seconds. `auto`: 0.4 of those periods."
    )
    min_snr: NotNegative = key(
        "minSNR", 2.0, "A template uses a window only if its RMS is this many times that of the noise before P."
    )
    min_channels: PositiveCount | Auto = key(
        "minChannels",
        AUTO,
        "The number of windows that a template needs, and that a detection needs too. `auto`: 4, or fewer if no event"
        " has so many.",
    )
    interval_s: Positive | Auto = key(
        "minInterval",
        AUTO,
        "Detections whose origin times are within this many seconds are one event. `auto`: four periods.",
    )
    max_lag_s: Positive | Auto = key(
        "maxDelay",
        AUTO,
        "The largest lag of a single window against the peak of the stack, in seconds. `auto`: 0.3 periods.",
    )
    min_coefficient: Annotated[float, Field(ge=0, le=1)] = key(
        "minCCCoef", 0.5, "The least coefficient at which a window gives a pick and a lag."
    )
    chunk_s: Positive | Auto = key(
        "chunkLength",
        AUTO,
        "Each thread scans about this many seconds of data at a time. That sets the memory that is needed, and"
        " changes no result.",
    )


class Solver(Section):
    """How the equations are weighted and solved. A `Ramp` has a value for the first and the last iteration."""

    method: Annotated[Literal["CG", "LSQR", "LSMR", "SVD"], Capitals] = key(
        "solverType",
        "LSMR",
        "CG, LSQR, LSMR or SVD. All give the same answer; CG is the fastest, and with `biweight` SVD gives exact"
        " covariances.",
    )
    weighting: Annotated[Literal["biweight", "adaptive"], BeforeValidator(str.lower)] = key(
        "weighting",
        "biweight",
        "`biweight` is scrtdd's. `adaptive` estimates the noise of the data, and weighs them by it.",
    )
    iterations: Annotated[int, Field(ge=1, le=10_000)] = key(
        "algoIterations", 20, "How many times the system is built and solved; `adaptive` stops once it has converged."
    )
    residual_cutoff: Ramp = key(
        "downWeightingByResidual",
        (10.0, 5.0),
        "With `biweight`: a weight falls to zero at this many robust standard deviations of the residuals. 0: off.",
    )
    damping: Ramp = key(
        "dampingFactor",
        (0.01,),
        "The damping of each step, with the matrix's columns scaled to unit length. More damping gives smaller steps.",
    )
    absolute_weight: Ramp = key(
        "absoluteLocationConstraint",
        (0.3,),
        "The weight of the absolute travel times beside the double differences. 0: off. They carry the model's"
        " error into the cluster's position.",
    )
    hold_centroid: bool = key(
        "holdCentroid",
        False,
        "Keep each cluster's centre where the input has it, however rough the model. The centre is a mean that"
        " counts well-recorded events more.",
    )
    float_depth: bool = key(
        "floatDepth",
        True,
        "With `adaptive` and `holdCentroid`: solve each cluster at the depth that fits best, and then move it back"
        " as a whole. That absorbs part of the model's error.",
    )
    locate_first: bool | Auto = key(
        "locateFirst",
        AUTO,
        "With `adaptive`: locate each event alone before pairing. `auto`: only where the picks show that the"
        " starting location is far off, or where its depth is a placeholder.",
    )
    min_depth_km: float | Auto = key(
        "minDepth",
        AUTO,
        "With `adaptive`: no event ends above this depth, in km below sea level. `auto`: sea level or the highest"
        " station, whichever is higher, unless most events begin above that.",
    )
    pick_noise_s: Fitted = key(
        "pickNoise", (AUTO,), "With `adaptive`: the noise of P picks and of S picks, in seconds. `auto` estimates it."
    )
    correlation_noise_s: Fitted = key(
        "correlationNoise",
        (AUTO,),
        "With `adaptive`: the noise of P and of S correlation times, in seconds. `auto` estimates it.",
    )
    outlier_scale: Annotated[float, Field(ge=1)] = key(
        "outlierScale",
        6.0,
        "With `adaptive`: the weight of a pick is halved again if its misfit is this many times the noise. A lower"
        " value is harder on outliers.",
    )
    taper_km: Positive | Auto = key(
        "taperDistance",
        AUTO,
        "With `adaptive`: the distance between two events, in km, at which their picks have a ninth of the full"
        " weight. `auto` estimates it.",
    )
    start_scatter_km: Fitted = key(
        "startScatter",
        (AUTO,),
        "With `adaptive`: the horizontal and vertical errors of the starting locations, in km. `auto` estimates them.",
    )
    correlation_gain: NotNegative = key(
        "xcorrWeightScaler",
        2.0,
        "With `biweight`: the weight of a correlation time with a coefficient of 1, relative to picks.",
    )
    use_pick_uncertainties: bool = key(
        "usePickUncertainties", False, "With `biweight`: weight picks by their class in `pickUncertaintyClasses`."
    )
    tolerance: Annotated[float, Field(ge=1e-14, le=0.1)] = key(
        "tolerance",
        1e-6,
        "An iterative solver stops when the scaled gradient has fallen to this fraction of the residuals' norm."
        " Clusters of up to 200 events use 1e-6 if that is smaller.",
    )

    @property
    def floats(self) -> bool:
        """Whether a cluster may change its depth while it is solved, to be moved back as a whole at the end."""
        return self.weighting == "adaptive" and self.hold_centroid and self.float_depth


class ModelSolving(Section):
    """Whether the velocity model is solved for, and the choices that held-out data would otherwise make."""

    solve: Annotated[Literal["auto", "off", "1d", "3d"], BeforeValidator(str.lower)] = key(
        "solve",
        AUTO,
        "`3d`: solve for a 1-D model, station terms and 3-D structure. `1d`: without the last. `auto`: `3d` if no model"
        " is given and the weighting is `adaptive`, and otherwise `off`. `--solve-model` sets it.",
    )
    stage: Annotated[Literal["auto", "layers", "terms", "grid"], BeforeValidator(str.lower)] = key(
        "stage", AUTO, "The stage to end with. `auto`: the last one that predicts held-out data better."
    )
    spacing_km: Positive | Auto = key(
        "gridSpacing", AUTO, "The distance between the grid's nodes in map view, in km. It widens beyond the events."
    )
    anomaly_size: Annotated[float, Field(gt=0, le=0.5)] | Auto = key(
        "anomalySize",
        AUTO,
        "The expected size of 3-D anomalies, as a share of Vp. A smaller one smooths and damps more.",
    )
    fixed_events: Texts = key(
        "fixedEvents", (), "The ids of shots or blasts, which are held at their listed places. Origin times stay free."
    )
    checkerboard: bool = key("checkerboard", False, "Test the grid's resolution. `--checkerboard` sets it.")


def _table_type(text: str) -> str:
    for name in MODEL_KINDS:
        if text.lower() == name.lower():
            return name
    raise ValueError(f"expected one of {', '.join(MODEL_KINDS)}")


class Profile(Section):
    """The settings of a relocation. In a configuration, their keys follow `profile.NAME.`."""

    table_type: Annotated[str, AfterValidator(_table_type)] = key(
        "tableType",
        "LOCSAT",
        "The kind of velocity model: `homogeneous`, `layered`, `LOCSAT`, `TauP` (or `libtau`), `NLLGrid` (or"
        " `NonLinLoc`), `simul2000`, `tomoDD`, `hypoDD`, `VELEST`, `Hypoinverse`, `NLLLayers`, `SEISAN` or `GrowClust`."
        " `--velocity-model` sets it.",
    )
    table_model: str = key(
        "tableModel",
        "iasp91",
        "The model. For `homogeneous`, `VP,VS` in km/s or a name under `ttt.homogeneous`; for `layered`, a CSV file;"
        " for `LOCSAT` and `TauP`, a name or a path; for `NLLGrid`, a path or a name under `ttt.NLLGrid`;"
        " for `simul2000`, `FILE,LAT3D,LON3D,ROT3D`; for the others, the program's file.",
    )
    p_and_s_tables_only: bool = key(
        "PSTableOnly",
        True,
        "Compare each pick with the first P or S arrival, whatever its label. If false, compare it with the phase"
        " that its label names.",
    )
    p_labels: Texts = key("P-Phases", ("P", "Pg", "Pn"), "The pick labels that are used as P.")
    s_labels: Texts = key("S-Phases", ("S", "Sg", "Sn"), "The pick labels that are used as S.")
    join_labels: bool | Auto = key(
        "joinLabels",
        AUTO,
        "A pick labelled P or S pairs with the station's commonest other label of that wave, such as Pg."
        " `auto`: with `adaptive` weighting.",
    )
    uncertainty_classes_s: Annotated[tuple[NotNegative, ...], AfterValidator(_rising)] = key(
        "pickUncertaintyClasses",
        (0.0, 0.025, 0.05, 0.1, 0.2, 0.4),
        "Bounds of the classes of pick uncertainty, in seconds. Each class has half the weight of the one before;"
        " a pick at or beyond the last bound, or with no uncertainty, has half that of the last class.",
    )
    automatic_p_label: str = key(
        "automaticOriginP",
        "",
        "For single events: the reference's label, such as Pg, that the P picks of an automatic origin pair with.",
    )
    automatic_s_label: str = key("automaticOriginS", "", "The same for the S picks of an automatic origin.")
    method_id: str = key("methodID", "RTDD", "The method named in relocated SeisComP origins.")
    region_type: Annotated[Literal["CIRCULAR", "RECTANGULAR"], Capitals] = key(
        "regionType", "CIRCULAR", "The shape of `region`: CIRCULAR or RECTANGULAR."
    )
    region: tuple[float, ...] = key(
        "region",
        (),
        "Single events in this region take this profile. A circle is latitude, longitude and radius in km, and a"
        " rectangle is south, west, north and east. Empty: everywhere.",
    )
    pairing: Pairing = section("doubleDifferenceSystem", "")
    solver: Solver = section("solver", "Inversion")
    correlation: Correlation = section("crossCorrelation", "Cross-correlation")
    model_solving: ModelSolving = section("velocityModel", "Solving for the velocity model")
    detection: Detection = section("detection", "Matched filtering")
    reference: ReferenceCatalog = section("catalog", "The reference catalog for single events")

    @property
    def adaptive(self) -> bool:
        """Whether the weights, and much else that scrtdd leaves to the user, follow from the data."""
        return self.solver.weighting == "adaptive"

    @property
    def pick_rules(self) -> PickRules:
        """The settings by which `usable_arrivals` decides which picks are used, and which of them can pair."""
        joins = self.adaptive if self.join_labels == AUTO else self.join_labels
        return PickRules(self.p_labels, self.s_labels, joins, self.adaptive)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if both := sorted(set(self.p_labels) & set(self.s_labels)):
            raise ValueError(f"found {both[0]!r} in both P-Phases and S-Phases, expected it in one")
        if len(self.region) not in (0, wanted := 3 if self.region_type == "CIRCULAR" else 4):
            raise ValueError(f"found {len(self.region)} values in region, expected {wanted} for {self.region_type}")
        return self


class GridTable(Section):
    """A named set of NonLinLoc travel-time grids. Its keys follow `ttt.NLLGrid.NAME.`."""

    path: str = key("tablePath", "", "The grids' folder and base name, or a pattern with PHASE and STATION.")
    swap_bytes: bool = key("swapBytes", False, "The grids were written in the other byte order.")
    reach_m: NotNegative = key(
        "maxSearchDistance", 10.0, "A grid made for a place within this many metres of a station is that station's."
    )
    p_labels: Texts = key("P-Phases", ("P", "Pg", "Pn"), "Labels that take the P grids if they have none of their own.")
    s_labels: Texts = key("S-Phases", ("S", "Sg", "Sn"), "Labels that take the S grids if they have none of their own.")
