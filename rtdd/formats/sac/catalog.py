"""A catalog from SAC headers. Files with the same origin are one event."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.tables import Catalog, Events
from rtdd.formats import own_stations
from rtdd.formats.readers import Companions, InputFile, PickReader
from rtdd.formats.readings import Readings, assemble, names_of
from rtdd.formats.sac.headers import (
    EVDP,
    EVLA,
    EVLO,
    KEVNM,
    KINDS,
    MAG,
    NEVID,
    ORIGIN,
    PICKED,
    STDP,
    STEL,
    STLA,
    STLO,
    Headers,
    byte_order,
    kind_of,
)
from rtdd.formats.sac.markers import Markers
from rtdd.support.arrays import Floats, Ints, differs_from_previous
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

_SAME_ORIGIN_S, _CLOSE_ORIGINS_S = 0.05, 1.0
_DEEPEST_KM, _FASTEST_KM_S = 800, 12


def _events(headers: Headers) -> tuple[Events, Ints, Ints]:
    """The events in order of time, with `evdp` as it stands; each file's event; and a file of each event."""
    place, offset_s = headers.decimal(EVLA, EVLO, EVDP), headers.floats[:, ORIGIN]
    place[:, 1] = geometry.wrap_longitude(place[:, 1])
    time, rough = headers.time(np.arange(len(place)), offset_s), place.astype(np.float32)
    order = np.lexsort((time.epoch_s(), *rough.T))
    slack_s = _SAME_ORIGIN_S + np.spacing(np.abs(offset_s).astype(np.float32))[order]
    is_new = np.diff(time.epoch_s()[order], prepend=-np.inf) > slack_s
    is_new |= np.any([differs_from_previous(column) for column in rough[order].T], axis=0)
    by_time = np.argsort(time.epoch_s()[order[is_new]], kind="stable")
    first, event = order[is_new][by_time], np.empty(len(order), np.int64)
    event[order] = np.argsort(by_time)[np.cumsum(is_new) - 1]
    if len(close := np.flatnonzero(np.diff(time.epoch_s()[first]) < _CLOSE_ORIGINS_S)):
        log.warning(
            "%s within %g s of another, as in %s and %s; if these are one event, give its files one origin",
            *(
                counted(len(close), "event"),
                _CLOSE_ORIGINS_S,
                *(headers.files[first[close[0] + n]].path for n in (0, 1)),
            ),
        )
    magnitude = np.full(len(first), np.nan)
    np.fmax.at(magnitude, event, headers.decimal(MAG)[:, 0])
    return Events(_ids(headers, event, first, time[first]), time[first], place[first], magnitude), event, first


def _ids(headers: Headers, event: Ints, first: Ints, time: Times) -> Labels:
    """The first kind of name of which each event has one of its own."""
    candidates = {
        "kevnm": headers.text(KEVNM, 16),
        "nevid": Labels.of(str(number) * (number > 0) for number in headers.ints[:, NEVID].tolist()),
        "the folders' names": Labels.of(file.path.parent.name for file in headers.files),
    }
    for source, names in candidates.items():
        own = names.codes[first]
        if "" not in names.names and len(np.unique(own)) == len(own) and (own[event] == names.codes).all():
            log.info("The events' ids are %s", source)
            return Labels.of(names[first].tolist())
    log.info("The events' ids are their origin times, since neither kevnm, nevid nor the folders tell them apart")
    ids = Labels.of(re.sub("[-:]", "", str(moment)) for moment in time.to_datetime64().astype("M8[ms]"))
    return ids if len(ids.names) == len(ids) else Labels.of(f"{text}-{n}" for n, text in enumerate(ids.tolist(), 1))


def _depths_km(events: Events, readings: Readings, headers: Headers, first: Ints) -> Floats:
    """`evdp` was in metres before SAC 101, and is in km since. It is in metres if no wave could have come so far."""
    depth, travel_s = events.place[:, 2], readings.time.since(events.time[readings.event])
    longest_s = np.zeros(len(events))
    np.maximum.at(longest_s, readings.event, travel_s)
    too_deep = np.abs(depth) > np.where(longest_s > 0, np.minimum(_FASTEST_KM_S * longest_s, _DEEPEST_KM), _DEEPEST_KM)
    if not too_deep.any():
        log.info("evdp is taken as km; it runs from %g to %g", depth.min(), depth.max())
        return depth
    doubtful, example = ~too_deep & (depth != 0), too_deep.argmax()
    if doubtful.sum() > too_deep.sum():
        raise headers.error(first[example], "evdp", f"{depth[example]:g}", "km, which most of the other events can be")
    log.warning(
        "evdp is taken as metres, since %g in %s cannot be km%s",
        *(depth[example], headers.files[first[example]].path),
        f"; check {counted(int(doubtful.sum()), 'event')} whose evdp could be km" * bool(doubtful.any()),
    )
    return depth / 1000


def _with_own_stations(
    readings: Readings, file: Ints, headers: Headers, companions: Companions
) -> tuple[Readings, Companions]:
    rows = own_stations.unlisted(readings, companions)
    rows = rows[np.isfinite(headers.floats[file[rows]][:, [STLA, STLO]]).all(axis=1)]
    latitude, longitude, ground_m, burial_m = headers.decimal(STLA, STLO, STEL, STDP)[file[rows]].T
    for unusual, what in ((np.isnan(ground_m), "no stel, so at sea level"), (burial_m > 0, "stdp metres below stel")):
        if unusual.any():
            log.info("%s with %s", counted(len(np.unique(readings.codes[rows[unusual]].keys())), "station"), what)
    elevation_m = np.nan_to_num(ground_m) - np.nan_to_num(burial_m)
    places, place = np.unique(np.column_stack([latitude, longitude, elevation_m]), return_inverse=True, axis=0)
    return own_stations.with_stations(readings, companions, rows, places, place.ravel())


def _read(files: Sequence[InputFile], companions: Companions) -> Catalog:
    kinds = list(map(kind_of, files))
    picked, bare, lost = ([f for f, its in zip(files, kinds, strict=True) if its == kind] for kind in KINDS)
    if not picked:
        raise InputError(
            f"{names_of(files)}: found no SAC header with both picks (a, t0 to t9) and an origin (the reference time,"
            " o, evla, evlo, evdp); give waveforms with -I"
        )
    if bare:
        log.info("%s without picks, such as %s", counted(len(bare), "SAC file"), bare[0].path)
    if lost:
        log.warning(
            "%s left out: picks, but no reference time, o, evla, evlo or evdp; for example %s",
            *(counted(len(lost), "SAC file"), lost[0].path),
        )
    headers = Headers.of(picked)
    events, event, first = _events(headers)
    markers = Markers(headers, event)
    if not len(rows := markers.picks()) and not (companions.picks_optional or companions.events_suffice):
        raise InputError(
            f"{names_of(picked)}: found only predicted times, other phases or unlabelled times in the headers; expected"
            " picks with P or S in ka or kt0 to kt9"
        )
    events.place[:, 2] = _depths_km(events, markers.readings, headers, first)
    readings, companions = _with_own_stations(markers.readings[rows], markers.file[rows], headers, companions)
    log.info("To correlate the waveforms in these files too, name their folder with -I")
    return assemble(events, readings, companions, picked)


def _in_folder(files: Sequence[InputFile]) -> Sequence[InputFile]:
    """Waveforms that lie beside another catalog are no catalog themselves."""
    return files if PICKED in map(kind_of, files) else []


READERS = [PickReader("SAC file", lambda file: bool(byte_order(file.opening)), _read, True, True, _in_folder, kind_of)]
