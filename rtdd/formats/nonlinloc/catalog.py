"""A catalog from the files of a NonLinLoc run: `.hyp` files, and whatever control files and station lists it has."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtdd import geometry
from rtdd.catalog import assembly
from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.extras import Extras
from rtdd.catalog.tables import Catalog, Events, Stations, Supplied
from rtdd.formats import own_stations
from rtdd.formats.nonlinloc import hyp, stations
from rtdd.formats.readers import Companions, InputFile, PickReader
from rtdd.formats.readings import Readings, assemble, kept_apart, names_of
from rtdd.support.arrays import Floats, Ints, differs_from_previous, rows_by_group
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

_TITLE = re.compile(r'(?m)^[ \t]*NLLOC[ \t]+"')
_PHASES = re.compile(r"(?m)^[ \t]*PHASE[ \t]")
_OBSERVATION = re.compile(r"(?m)^[ \t]*(\S+[ \t]+){6}\d{8}[ \t]+\d{1,4}[ \t]+[-\d.]+[ \t]+(GAU|BOX|FIX|NON)\s")
_LOCATIONS, _SUMMARY, _CONTROL, _OBSERVATIONS = "locations", "events", "statements", "observations without origins"

_NO_MAGNITUDE_BELOW = -9
_SWITCHED_OFF_S = 999
"""Users switch a pick off by an error such as 9999 or 1e5."""
_PROJECTION_KM = 0.02
"""An event's x and y have six digits, so they agree with its degrees to a few metres."""


def _kind_of(file: InputFile) -> str:
    if __name__ not in file.found:
        if _TITLE.search(file.head):
            is_summary = ".sum." in file.path.name and not _PHASES.search(file.head)
            kind = _SUMMARY if is_summary else _LOCATIONS
        else:
            kind = _CONTROL if stations.is_control(file) else _OBSERVATIONS if _OBSERVATION.search(file.head) else ""
        file.found[__name__] = kind
    return file.found[__name__]


def _of_kind(files: Sequence[InputFile], *kinds: str) -> list[InputFile]:
    return [file for file in files if _kind_of(file) in kinds]


def _in_folder(files: Sequence[InputFile]) -> Sequence[InputFile]:
    """Control files and observations make no catalog, and may well be the next step of another program's."""
    return _of_kind(files, _SUMMARY, *(_LOCATIONS, _CONTROL) * bool(_of_kind(files, _LOCATIONS)))


class _Maps:
    """The projections of the events' TRANSFORM lines, of which a run has one."""

    def __init__(self, events: Sequence[hyp.Location]) -> None:
        self.events = events
        self.of_event = Labels.of(" ".join(event.rest(b"TRANSFORM").decode().split()) for event in events)
        self.first = np.unique(self.of_event.codes, return_index=True)[1]
        self.is_local = "NONE" in (kinds := {name.partition(" ")[0] for name in self.of_event.names})
        self.centre_km = np.zeros(3)
        if self.is_local:
            if len(kinds) > 1:
                raise InputError(f"{events[0].path}: found TRANSFORM NONE for only some events, expected one run's")
            self.centre_km[:2] = np.median([event.origin()[5:3:-1] for event in events], axis=0).round()
            log.warning(
                "TRANSFORM NONE ties the catalog to no place, so x = %g km and y = %g km are put at latitude 0 and"
                " longitude 0, with y to the north; station files in degrees are not used",
                *self.centre_km[:2],
            )

    def places(self, points_km: Floats, event: Ints) -> Floats:
        """Rows of latitude, longitude and depth, for rows of x, y and z on the maps of these events."""
        from rtdd.formats.nonlinloc import transforms
        from rtdd.traveltime.nonlinloc.projections import Projection

        places = np.empty_like(points_km)
        for first, rows in zip(self.first, rows_by_group(self.of_event.codes[event], len(self.first)), strict=True):
            if not len(rows):
                continue
            example, line = self.events[first], self.events[first].line(b"TRANSFORM")
            if self.is_local:
                projection = Projection("AZIMUTHAL_EQUIDIST", ellipsoid="Sphere")
            else:
                projection = transforms.projection_of(line)
                mapped = projection.project(np.array([example.origin()[4:]]))[0]
                miss_km = np.hypot(*(mapped - example.figures(b"HYPOCENTER", b"x", b"y")))
                if miss_km > _PROJECTION_KM and projection.kind != "GLOBAL":
                    log.warning(
                        "%s: the event's x and y are %s m from its latitude and longitude, so stations that are placed"
                        " by x and y may be off too; give the GTSRCE lines or another station file",
                        *(example.where, f"{1000 * miss_km:,.0f}"),
                    )
            places[rows] = transforms.places_of(points_km[rows] - self.centre_km, projection, line)
        return places


def _events(located: Sequence[hyp.Location], maps: _Maps) -> Events:
    year, month, day, clock_s, *position = np.array([event.origin() for event in located]).T
    time, place = Times.from_calendar(year, month, day, clock_s), np.column_stack(position)
    if maps.is_local:
        place = maps.places(place[:, [1, 0, 2]], np.arange(len(place)))
    for row in np.flatnonzero((np.abs(place) > [90, 360, geometry.EARTH_RADIUS_KM]).any(axis=1))[:1]:
        raise (
            located[row]
            .line(b"GEOGRAPHIC")
            .error("Lat {:g} Long {:g} Depth {:g}".format(*place[row]), "degrees, and km below sea level")
        )
    place[:, 1] = geometry.wrap_longitude(place[:, 1])
    quality = np.array([event.figures(b"QUALITY", b"RMS", b"Gap", b"Mamp", b"Mdur") for event in located]).T
    amplitude, duration = np.where(quality[2:] > _NO_MAGNITUDE_BELOW, quality[2:], np.nan)
    figures = zip(("nlloc_rms_s", "nlloc_gap_deg"), quality, strict=False)
    extra = Extras.of({name: values for name, values in figures if not np.isnan(values).all()})
    events = Events(hyp.ids_of(located, time), time, place, np.where(np.isnan(amplitude), duration, amplitude), extra)
    run = Labels.of(f"{event.path.parent}/{event.name.partition('.')[0]}" for event in located).codes
    return kept_apart(events, run, lambda row: located[row].where)


def _warn_of_twins(readings: Readings, located: Sequence[hyp.Location]) -> None:
    """Two runs over the same observations, whose files lie in one folder, give each event twice."""
    count, total_ns = np.bincount(readings.event, minlength=len(located)), np.zeros(len(located), np.int64)
    np.add.at(total_ns, readings.event, readings.time.epoch_ns())
    order = (rows := np.flatnonzero(count))[np.lexsort((total_ns[rows], count[rows]))]
    if len(twins := np.flatnonzero((np.diff(total_ns[order]) == 0) & (np.diff(count[order]) == 0))):
        log.warning(
            "%s with the same picks as another, such as those at %s and %s; give the files of one run only",
            *(counted(len(twins), "event"), located[order[twins[0]]].where, located[order[twins[0] + 1]].where),
        )


def _used(phases: hyp.Phases) -> tuple[Readings, Floats]:
    """The picks that made the locations, and their stations' x, y and z.

    A pick with no weight was switched off, or is an outlier, or was never compared with a travel time.
    """
    readings, unused = phases.readings, ~(phases.weight > 0) | (phases.readings.uncertainty_s >= _SWITCHED_OFF_S)
    unplaced = unused & (phases.station_km[:, 0] < stations.UNKNOWN_BELOW)
    readings.count(unplaced, "NonLinLoc had no position for the station, and did not use them")
    readings.count(unused & ~unplaced, "NonLinLoc gave them a weight of 0")
    return readings[~unused], phases.station_km[~unused]


def _with_mapped_stations(
    readings: Readings, points_km: Floats, maps: _Maps, companions: Companions
) -> tuple[Readings, Companions]:
    """Stations that no file gives in degrees are placed by their x, y and z."""
    rows = own_stations.unlisted(readings, companions)
    rows = rows[
        (points_km[rows] > stations.UNKNOWN_BELOW).all(axis=1) & ~maps.of_event.isin([""])[readings.event[rows]]
    ]
    if len(rows):
        rows = rows[np.lexsort((maps.of_event.codes[readings.event[rows]], readings.codes.station.codes[rows]))]
        columns = (*points_km[rows].T, maps.of_event.codes[readings.event[rows]])
        is_new = np.any([differs_from_previous(column) for column in columns], axis=0)
        places = maps.places(points_km[rows[is_new]], readings.event[rows[is_new]]) * [1, 1, -1000]
        count = len(np.unique(readings.codes.station.codes[rows[is_new]]))
        log.info("%s placed by x, y and z in the phase lines, through the TRANSFORM line", counted(count, "station"))
        readings, companions = own_stations.with_stations(readings, companions, rows, places, np.cumsum(is_new) - 1)
    labels, points_km = stations.local_points(companions.station_files)
    new = np.flatnonzero(Labels.of(labels).rows_in(companions.stations.codes.station) < 0)
    if len(new) and companions.inventory is None and len(maps.first) == 1 and maps.of_event.names[0]:
        further = stations.stations_at([labels[row] for row in new], maps.places(points_km[new], 0 * new))
        further = further[assembly.match_stations(further.codes, companions.stations)[1] < 0]
        companions = replace(companions, stations=Stations.concatenate([companions.stations, further]))
    return readings, companions


def _read(files: Sequence[InputFile], companions: Companions) -> Catalog:
    sources, observations = _of_kind(files, _LOCATIONS, _SUMMARY), _of_kind(files, _OBSERVATIONS)
    if not sources:
        raise InputError(
            f"{names_of(observations or files)}: found NonLinLoc's {_kind_of((observations or files)[0])}, expected"
            " its .hyp files, which hold the origins and the picks; run NLLoc, and give the folder of its results"
        )
    if not (located := hyp.located(sources)):
        raise InputError(f"{names_of(sources)}: found no event that is LOCATED, expected at least one")
    if not any(event.phases for event in located) and not (companions.picks_optional or companions.events_suffice):
        raise InputError(
            f"{names_of(sources)}: found origins but no phase lines, as in a summary; expected the .hyp file of each"
            " event, which NLLoc writes for LOCHYPOUT SAVE_NLLOC_ALL"
        )
    if observations:
        log.info("%s is not read: the picks are taken from the .hyp files", names_of(observations))
    maps, phases = _Maps(located), hyp.phases_of(located)
    events, controls = _events(located, maps), _of_kind([*files, *companions.station_files], _CONTROL)
    _warn_of_twins(phases.readings, located)
    readings, points_km = _used(phases)
    # Pg and Pn stay apart, even where NonLinLoc was told to treat both as P.
    meant = {own: name for own, name in stations.phase_names(controls).items() if not re.fullmatch("[PS][gn]?", own)}
    readings = replace(readings, phase=readings.phase.renamed(meant.get(own, own) for own in readings.phase.names))
    if maps.is_local:
        companions = replace(companions, stations=Stations.none(), inventory=None)
    readings, companions = _with_mapped_stations(readings, points_km, maps, companions)
    return replace(assemble(events, readings, companions, sources), supplied=Supplied(stations.model_among(controls)))


READERS = [
    *stations.READERS,
    PickReader("NonLinLoc file", lambda file: bool(_kind_of(file)), _read, True, True, _in_folder, _kind_of),
]
