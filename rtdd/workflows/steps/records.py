"""What each step of a relocation hands to the next, in the order of the steps."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.links import Links, Measures
from rtdd.catalog.tables import Catalog
from rtdd.formats.text.sheet import Sheet
from rtdd.inversion.forward import Forward
from rtdd.inversion.system import System
from rtdd.inversion.weighting.adaptive.starts import Scales, Starts
from rtdd.pairing.shared_phases import Pairs
from rtdd.profile.loader import Settings
from rtdd.profile.settings import Profile
from rtdd.support import dask_cluster, parallel
from rtdd.support.arrays import Floats, Index, Ints, Mask
from rtdd.support.errors import InputError
from rtdd.support.limits import LARGEST_SEED, MOST_BOOTSTRAP_RUNS
from rtdd.support.progress import Progress, silent
from rtdd.traveltime.interface import Model
from rtdd.workflows.checkpoint import Checkpoint
from rtdd.workflows.inputs.models import CatalogModel
from rtdd.workflows.results.relocation import Inversion

if TYPE_CHECKING:
    from rtdd.tomography.result import ModelResult
    from rtdd.workflows.xcorr.correlator import Correlator
    from rtdd.workflows.xcorr.measurements import MeasuredCorrelations

Reasons = dict[str, Mask]
"""The events that are left out, under the reason why."""


@dataclass(frozen=True)
class Resampling:
    """Which errors by resampling the user asked for."""

    bootstrap: int = 0
    """The number of samples."""
    jackknife: bool = False
    seed: int = 1

    def __post_init__(self) -> None:
        if not (self.bootstrap == 0 or 2 <= self.bootstrap <= MOST_BOOTSTRAP_RUNS):
            raise InputError(
                f"bootstrap: found {self.bootstrap} samples, expected at least 2 and at most {MOST_BOOTSTRAP_RUNS:,}"
            )
        if not 0 <= self.seed <= LARGEST_SEED:
            raise InputError(f"bootstrap: found the seed {self.seed}, expected 0 to 2¹²⁸ − 1")

    @property
    def wanted(self) -> bool:
        """Whether there is any."""
        return bool(self.bootstrap or self.jackknife)


@dataclass(frozen=True)
class Options:
    """What a run takes beyond its catalog, model and settings."""

    pair_files: Sequence[Path] = ()
    """Take the equations from these instead of choosing neighbours."""
    differential_times: Path | None = None
    """Correlation times, in hypoDD's dt.cc format."""
    diagnostics: bool = False
    """Keep what only the diagnostics folder needs."""
    progress: Progress = silent
    correlator: "Correlator | None" = None
    resampling: Resampling = field(default_factory=Resampling)
    checkpoint: Checkpoint | None = None
    pair_tables: Sequence[Sheet] = ()
    """Like `pair_files`, but in memory."""
    keep_weights: bool = False
    """Leave the equations' last weights in the result."""

    @property
    def files(self) -> list[Path]:
        """The pair and correlation files that the run reads."""
        return [
            *self.pair_files,
            *filter(None, [self.differential_times]),
            *(self.correlator.files if self.correlator else ()),
        ]


@dataclass(frozen=True)
class Inputs:
    """All that a relocation depends on."""

    catalog: Catalog
    model: Model
    settings: Settings
    options: Options = field(default_factory=Options)
    files: Sequence[Path] = ()
    """The files that these were read from, which no result may overwrite."""
    model_is_given: bool = True
    """False if the model is only the iasp91 that stands in for none."""

    @property
    def profile(self) -> Profile:
        """The values of the settings."""
        return self.settings.profile

    @property
    def may_be_tiled(self) -> bool:
        """Whether Dask's workers may solve the system in tiles, so that its equations need not be listed here."""
        return self.profile.adaptive and bool(dask_cluster.slots())


@dataclass(frozen=True)
class Observations:
    """The data that can be used. Until the clusters are formed, events are numbered as in this record's catalog."""

    inputs: Inputs
    catalog: Catalog
    """The input's, perhaps with its events in another order."""
    input_rows: Ints | None
    """If so, each event's row in the input."""
    model: CatalogModel
    """The velocity model, with the arrivals for which it has travel times."""
    correlation_times: DifferentialTimes | None
    """Those of a dt.cc file."""


@dataclass(frozen=True)
class StartingPoints:
    """The observations, and where each event begins."""

    observations: Observations
    starts: Starts


@dataclass(frozen=True)
class Equations:
    """The double-difference equations: each joins two events' arrivals of one phase at one station."""

    observations: Observations
    starts: Starts
    arrivals: Arrivals
    links: Links | Pairs
    """The equations are written out only if they come from a file, or have correlation times."""
    reasons: Reasons
    measures: Measures = field(default_factory=lambda: Measures.neutral(0))
    """Each equation's lag and coefficient from correlation; empty if there are none."""
    correlations: "MeasuredCorrelations | None" = None
    """What the waveforms gave, for the run's files."""
    solved_model: "ModelResult | None" = None


@dataclass(frozen=True)
class Problem:
    """The system of equations with its velocity model. Events are in the system's order."""

    forward: Forward
    starts: Starts
    scales: Scales

    def listed(self) -> "Problem":
        """With all its equations."""
        return replace(self, forward=self.forward.on(self.forward.system.listed()))


def stated_uncertainties_s(catalog: Catalog, system: System) -> Floats:
    """The uncertainty that the catalog gives each of the system's arrivals; 0 for one that has no pick."""
    picks = catalog.picks

    def stated_s(row: Index, picked: Mask) -> Floats:
        both_s = picks.lower_uncertainty_s.take(row, mode="clip") + picks.upper_uncertainty_s.take(row, mode="clip")
        return np.where(picked, both_s / 2, 0)

    return (
        parallel.rowwise(stated_s, system.arrivals.pick, system.graph.picked)
        if len(picks)
        else np.zeros(len(system.arrivals))
    )


@dataclass(frozen=True)
class Clusters:
    """The events that pair, ready to be solved."""

    inputs: Inputs
    problem: Problem | None
    """None if no two events pair."""
    reasons: Reasons
    correlations: "MeasuredCorrelations | None" = None
    solved_model: "ModelResult | None" = None


@dataclass(frozen=True)
class Solved:
    """The outcome of the iterations, before it is judged."""

    clusters: Clusters
    inversion: Inversion | None
    """None if no two events pair."""
    at_edge: Mask
    """The system's events whose last step would have taken them out of the velocity model."""
