"""SAC files with origins and picks in their headers. The samples are never read.

The headers do not say which times were picked and which predicted, what an unlabelled time is, or the unit of the
depth. Each of these is settled for the whole catalog, by a test against the data, and the log says how.
"""

import logging
import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.tables import Catalog, Events, StationCodes
from rtdd.formats import own_stations
from rtdd.formats.readers import Companions, InputFile, PickReader
from rtdd.formats.readings import Readings, assemble, names_of, uncertainty_of_weight
from rtdd.support.arrays import Array, Floats, Ints, Mask, differs_from_previous, join_keys
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

_HEADER_BYTES, _NUMBER_BYTES, _UNSET = 632, 440, -12345
# Positions among the 70 floats, the 40 integers and the 24 texts of 8 letters.
_O, _STLA, _STLO, _STEL, _STDP, _EVLA, _EVLO, _EVDP, _MAG, _USER0 = 7, 31, 32, 33, 34, 35, 36, 38, 39, 40
_NVHDR, _NEVID, _IZTYPE = 6, 8, 17
_KSTNM, _KEVNM, _KHOLE, _KA, _KCMPNM, _KNETWK = 0, 1, 3, 5, 20, 21
_MARKERS = ("a", *(f"t{number}" for number in range(10)))
_MARKER_FLOATS = [8, *range(10, 20)]
_FOOTER_FLOATS = [0, 5, 6, _O, *_MARKER_FLOATS, 20, _EVLO, _EVLA, _STLO, _STLA, 54, 55]
"""Version 7 repeats these after the samples, in double precision."""
_FROM_ORIGIN = 11
"""The `iztype` which says that the reference time is the origin time."""

_PICKED, _NO_PICKS, _NO_ORIGIN = _KINDS = "a picked waveform", "a waveform without picks", "picks without an origin"
# A phase alone or with a word, or as SAC's picker writes it: onset, phase, first motion and weight, like IPU0.
_LABEL = re.compile(
    r"(?i)[IE]?(?P<wave>[PS])(?P<branch>[gnb]?)(?:[-+_ ?.UDC]?(?P<code>[0-4])?|[-_ ]?(?:pick|man|auto|obs)\w*)"
)
_SAME_ORIGIN_S, _CLOSE_ORIGINS_S, _SAME_PICK_S = 0.05, 1.0, 0.002
_DEEPEST_KM, _FASTEST_KM_S, _VP_VS = 800, 12, (1.4, 2.4)


def _byte_order(header: bytes) -> str:
    """`<` or `>`, or nothing if this is no header of a SAC file."""
    for order in "<>" if len(header) >= _HEADER_BYTES else "":
        _, day, *_, version, _, _, samples = struct.unpack_from(f"{order}10i", header, 280)
        if version in (6, 7) and samples >= 0 and (day == _UNSET or 0 <= day <= 366):
            return order
    return ""


def _kind_of(file: InputFile) -> str:
    values = struct.unpack_from(f"{_byte_order(file.opening)}70f40i", file.opening)
    if all(values[at] == _UNSET for at in _MARKER_FLOATS):
        return _NO_PICKS
    timed = values[_O] != _UNSET or values[70 + _IZTYPE] == _FROM_ORIGIN
    return _PICKED if timed and _UNSET not in (values[_EVLA], values[_EVLO], values[_EVDP], values[70]) else _NO_ORIGIN


def _in_folder(files: Sequence[InputFile]) -> Sequence[InputFile]:
    """Waveforms that lie beside another catalog are no catalog themselves."""
    return files if _PICKED in map(_kind_of, files) else []


@dataclass(frozen=True)
class _Headers:
    """A row for each file."""

    files: Sequence[InputFile]
    floats: Floats
    """NaN where unset."""
    ints: Ints
    letters: Array

    @classmethod
    def of(cls, files: Sequence[InputFile]) -> "_Headers":
        raw = np.frombuffer(b"".join(file.opening[:_HEADER_BYTES] for file in files), np.uint8).reshape(len(files), -1)
        words = raw[:, :_NUMBER_BYTES].copy().view("<i4")
        swapped = ~np.isin(words[:, 70 + _NVHDR], (6, 7))
        words[swapped] = words[swapped].byteswap()
        with np.errstate(invalid="ignore"):
            floats, ints = words[:, :70].view("<f4").astype(float), words[:, 70:].astype(np.int64)
        for row in np.flatnonzero(ints[:, _NVHDR] == 7):
            _refine(floats[row], files[row])
        floats[(floats == _UNSET) | np.isinf(floats)] = np.nan
        floats[np.isnan(floats[:, _O]) & (ints[:, _IZTYPE] == _FROM_ORIGIN), _O] = 0
        headers = cls(files, floats, ints, raw[:, _NUMBER_BYTES:])
        for name, at, most in (("evla", _EVLA, 90), ("evlo", _EVLO, 360), ("stla", _STLA, 90), ("stlo", _STLO, 360)):
            for row in np.flatnonzero(np.abs(floats[:, at]) > most)[:1]:
                raise headers.error(row, name, f"{floats[row, at]:g}", f"degrees from -{most} to {most}")
        for row in np.flatnonzero(~np.isfinite(floats[:, [_O, _EVLA, _EVLO, _EVDP]]).all(axis=1))[:1]:
            raise headers.error(row, "o, evla, evlo, evdp", "NaN", "numbers")
        for row in np.flatnonzero(((ints[:, :6] < 0) | (ints[:, :6] > [9999, 366, 24, 60, 60, 1000])).any(axis=1))[:1]:
            raise headers.error(row, "nzyear to nzmsec", " ".join(map(str, ints[row, :6])), "a reference time")
        for row in np.flatnonzero(ints[:, 0] < 100)[:1]:
            log.info("Years of two digits are taken as 19xx, as in %s", files[row].path)
        return headers

    def error(self, row: int, name: str, found: str, expected: str) -> InputError:
        return InputError(f"{self.files[row].path}: {name}: found {found}, expected {expected}")

    def text(self, at: int, width: int = 8) -> Labels:
        distinct, row = np.unique(self.letters[:, 8 * at :][:, :width].copy().view(f"S{width}"), return_inverse=True)
        texts = (text.partition(b"\0")[0].decode("latin-1").replace(str(_UNSET), "").strip() for text in distinct)
        return Labels.of("" if text == "--" else text for text in texts)[row.ravel()]

    def decimal(self, *positions: int) -> Floats:
        """These columns as they were typed: 35.7, and not the 35.70000076 of single precision."""
        distinct, row = np.unique(values := self.floats[:, positions], return_inverse=True)
        single = distinct.astype(np.float32)
        return np.where(single == distinct, single.astype(str).astype(float), distinct)[row].reshape(values.shape)

    def time(self, rows: Ints, after_s: Floats) -> Times:
        year, day, hour, minute, second, millisecond = self.ints[rows, :6].T
        midnight = Times.from_calendar(year + 1900 * (year < 100), 1 + 0 * day, day, 3600.0 * hour + 60 * minute)
        return midnight.shifted(second + millisecond / 1000 + after_s, 6)


def _refine(floats: Floats, file: InputFile) -> None:
    """Take the footer's values where they agree with the header's, which a program for version 6 may have changed."""
    with suppress(OSError), file.path.open("rb") as stream, np.errstate(all="ignore"):
        stream.seek(-8 * len(_FOOTER_FLOATS), 2)
        precise, rough = np.frombuffer(stream.read(), f"{_byte_order(file.opening)}f8"), floats[_FOOTER_FLOATS]
        floats[_FOOTER_FLOATS] = np.where(precise.astype(np.float32) == rough, precise, rough)


def _events(headers: _Headers) -> tuple[Events, Ints, Ints]:
    """The events in order of time, with `evdp` as it stands; each file's event; and a file of each event."""
    place, offset_s = headers.decimal(_EVLA, _EVLO, _EVDP), headers.floats[:, _O]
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
    np.fmax.at(magnitude, event, headers.decimal(_MAG)[:, 0])
    return Events(_ids(headers, event, first, time[first]), time[first], place[first], magnitude), event, first


def _ids(headers: _Headers, event: Ints, first: Ints, time: Times) -> Labels:
    """The first kind of name of which each event has one of its own."""
    candidates = {
        "kevnm": headers.text(_KEVNM, 16),
        "nevid": Labels.of(str(number) * (number > 0) for number in headers.ints[:, _NEVID].tolist()),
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


def _depths_km(events: Events, readings: Readings, headers: _Headers, first: Ints) -> Floats:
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


class _Markers:
    """The times `a` and `t0` to `t9` that are set, a row for each, and which of them are picks of P or S."""

    def __init__(self, headers: _Headers, event: Ints) -> None:
        after_s = headers.floats[:, _MARKER_FLOATS]
        file, marker = self.file, self.marker = np.nonzero(np.isfinite(after_s))
        label = Labels.concatenate([headers.text(_KA + at) for at in range(len(_MARKERS))])[marker * len(event) + file]
        label = label.renamed("" if name.lower() in _MARKERS else name for name in label.names)
        parts = list(map(_LABEL.fullmatch, label.names))
        phase = label.renamed(part["wave"].upper() + part["branch"].lower() if part else "" for part in parts)
        weight = np.array([1 - int(part["code"]) / 4 if part and part["code"] else np.nan for part in parts])
        codes = StationCodes(*(headers.text(at) for at in (_KNETWK, _KSTNM, _KHOLE)))
        for row in np.flatnonzero(codes.station.isin([""]))[:1]:
            raise headers.error(row, "kstnm", "nothing", "the station's code")
        self.headers, self.unlabelled, self.weight = headers, label.isin([""]), weight[label.codes]
        self.travel_s = after_s[file, marker] - headers.floats[file, _O]
        self.ray = np.unique(join_keys(event, np.unique(codes.keys(), return_inverse=True)[1]), return_inverse=True)[1]
        self.ray, self.kept = self.ray[file], np.ones(len(file), bool)
        self.readings = Readings(
            *(event[file], codes[file], headers.text(_KCMPNM)[file], phase, headers.time(file, after_s[file, marker])),
            uncertainty_of_weight(self.weight),
            lambda row: f"{_MARKERS[marker[row]]} in {headers.files[file[row]].path}",
        )

    def picks(self) -> Ints:
        """The rows that are picks, one for each event, station and phase."""
        self._drop(self.readings.phase.isin([""]) & ~self.unlabelled, "the label names no direct P or S wave")
        self._drop(self._with_ray_parameters(), "predictions, as TauP's ray parameters in user0 to user9 show")
        self._name_unlabelled()
        self._drop(self.readings.phase.isin([""]), "no label in ka or kt0 to kt9 says the phase", logging.WARNING)
        self._drop(self._second_opinions(), "likely predictions, beside picks in an earlier header", logging.WARNING)
        self._drop(self.weight == 0, "the label has the weight code 4")
        return self._one_for_each_ray()

    def _drop(self, unwanted: Mask, why: str, level: int = logging.INFO) -> None:
        self.readings.count(unwanted & self.kept, why, level)
        self.kept &= ~unwanted

    def _used_markers(self, rows: Mask) -> list[int]:
        return np.unique(self.marker[rows & self.kept]).tolist()

    def _travel_by_ray_s(self, rows: Mask) -> Floats:
        """For every row, the travel time of one of these rows at the same event and station, or NaN."""
        travel_s = np.full(len(self.headers.files), np.nan)
        travel_s[self.ray[rows & self.kept]] = self.travel_s[rows & self.kept]
        return travel_s[self.ray]

    def _with_ray_parameters(self) -> Mask:
        """TauP writes each time's slowness in s/radian to the `user` of the same number. A weight or a ratio of signal
        to noise that a picker has put there is far from the slowness of a straight ray."""
        floats, predicted = self.headers.floats[self.file], np.zeros(len(self.file), bool)
        source, station = (np.pad(floats[:, at : at + 2], ((0, 0), (0, 1))) for at in (_EVLA, _STLA))
        distance_km, depth = geometry.distance_km(source, station), floats[:, _EVDP]
        user = floats[np.arange(len(floats)), _USER0 + self.marker - 1]
        for marker in self._used_markers((self.marker > 0) & (user > 0)):
            own = (self.marker == marker) & (user > 0)
            for depth_km in (depth, depth / 1000):
                with np.errstate(all="ignore"):
                    straight = geometry.EARTH_RADIUS_KM * self.travel_s * distance_km / (distance_km**2 + depth_km**2)
                    if (np.abs(np.log2(user[own] / straight[own])) < 1).mean() > 0.75:
                        predicted |= own
        return predicted

    def _name_unlabelled(self) -> None:
        """P is `a`, or else `t0` or `t1`. S is the next header whose times are later by a credible Vp/Vs."""
        phase, free = self.readings.phase, self._used_markers(self.unlabelled)
        is_p, named = phase.isin(name for name in phase.names if name[:1] == "P"), {}
        if free and (free[0] == 0 or (free[0] <= 2 and not (is_p & self.kept).any())):
            named[free[0]] = "P"
            is_p |= self.unlabelled & (self.marker == free.pop(0))
        p_time_s = self._travel_by_ray_s(is_p)
        for marker in free:
            both = self.unlabelled & self.kept & (self.marker == marker) & (p_time_s > 0)
            ratio = np.median(self.travel_s[both] / p_time_s[both]) if both.any() else np.nan
            if _VP_VS[0] < ratio < _VP_VS[1] or (marker == 1 and 0 in named and not both.any()):
                named[marker] = "S"
                break
        if named:
            said = " and ".join(f"{_MARKERS[marker]} is taken as {wave}" for marker, wave in named.items())
            log.log(logging.INFO if max(named) <= 1 and 0 in named else logging.WARNING, "With no label, %s", said)
            waves = Labels.of(named.get(marker, "") for marker in range(len(_MARKERS)))
            source = np.where(self.unlabelled, len(phase) + self.marker, np.arange(len(phase)))
            self.readings = replace(self.readings, phase=Labels.concatenate([phase, waves])[source])

    def _second_opinions(self) -> Mask:
        """A header that gives other times for most picks of an earlier one, and any that is set in just the same files.

        The whole header goes, since it would otherwise stand in wherever the analyst saw no onset.
        """
        phase, rivals = self.readings.phase, np.zeros(len(self.file), bool)
        for same in (self.kept & (phase.codes == code) for code in np.unique(phase.codes[self.kept])):
            first, *later = (same & (self.marker == marker) for marker in self._used_markers(same))
            for rows in later:
                if (np.abs(self._travel_by_ray_s(rows) - self.travel_s)[first] > _SAME_PICK_S).mean() > 0.5:
                    rivals |= rows
        if rivals.any() and len(np.unique(self.ray[rivals])) > len(np.unique(self.ray[self.kept & (self.marker == 0)])):
            files = np.unique(self.file[rivals])
            for marker in self._used_markers(~rivals & (self.marker > 0)):
                rivals |= (self.marker == marker) & np.array_equal(self.file[self.marker == marker], files)
        return rivals

    def _one_for_each_ray(self) -> Ints:
        """Of a station's components, the vertical gives P and a horizontal gives S."""
        phase, channel, rows = self.readings.phase, self.readings.channel, np.flatnonzero(self.kept)
        vertical = channel.isin(name for name in channel.names if name[-1:] in ("Z", "U"))
        second_choice = vertical == phase.isin(name for name in phase.names if name[:1] == "S")
        key = join_keys(self.ray, phase.codes)
        rows = rows[np.lexsort((self.travel_s[rows], second_choice[rows], self.marker[rows], key[rows]))]
        is_best = differs_from_previous(key[rows])
        time, best = self.readings.time, rows[is_best]
        differs = np.abs(time[rows].since(time[best[np.cumsum(is_best) - 1]])) > _SAME_PICK_S
        self.readings[rows].count(differs, "another component or header of the station has the same phase")
        for wave in "PS":
            if used := np.unique(self.marker[best[phase.isin(n for n in phase.names if n[:1] == wave)[best]]]).tolist():
                log.info("%s picks are from %s", wave, ", ".join(_MARKERS[marker] for marker in used))
        return np.sort(best)


def _with_own_stations(
    readings: Readings, file: Ints, headers: _Headers, companions: Companions
) -> tuple[Readings, Companions]:
    rows = own_stations.unlisted(readings, companions)
    rows = rows[np.isfinite(headers.floats[file[rows]][:, [_STLA, _STLO]]).all(axis=1)]
    latitude, longitude, ground_m, burial_m = headers.decimal(_STLA, _STLO, _STEL, _STDP)[file[rows]].T
    for unusual, what in ((np.isnan(ground_m), "no stel, so at sea level"), (burial_m > 0, "stdp metres below stel")):
        if unusual.any():
            log.info("%s with %s", counted(len(np.unique(readings.codes[rows[unusual]].keys())), "station"), what)
    elevation_m = np.nan_to_num(ground_m) - np.nan_to_num(burial_m)
    places, place = np.unique(np.column_stack([latitude, longitude, elevation_m]), return_inverse=True, axis=0)
    return own_stations.with_stations(readings, companions, rows, places, place.ravel())


def _read(files: Sequence[InputFile], companions: Companions) -> Catalog:
    kinds = list(map(_kind_of, files))
    picked, bare, lost = ([f for f, its in zip(files, kinds, strict=True) if its == kind] for kind in _KINDS)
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
    headers = _Headers.of(picked)
    events, event, first = _events(headers)
    markers = _Markers(headers, event)
    if not len(rows := markers.picks()) and not (companions.picks_optional or companions.events_suffice):
        raise InputError(
            f"{names_of(picked)}: found only predicted times, other phases or unlabelled times in the headers; expected"
            " picks with P or S in ka or kt0 to kt9"
        )
    events.place[:, 2] = _depths_km(events, markers.readings, headers, first)
    readings, companions = _with_own_stations(markers.readings[rows], markers.file[rows], headers, companions)
    return assemble(events, readings, companions, picked)


READERS = [
    PickReader("SAC file", lambda file: bool(_byte_order(file.opening)), _read, True, True, _in_folder, _kind_of)
]
