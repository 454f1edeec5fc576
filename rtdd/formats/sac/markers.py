"""Which of the times in SAC headers are picks, and of which phase."""

import logging
import re
from dataclasses import replace

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import StationCodes
from rtdd.formats.readings import Readings, uncertainty_of_weight
from rtdd.formats.sac.headers import (
    EVDP,
    EVLA,
    KA,
    KCMPNM,
    KHOLE,
    KNETWK,
    KSTNM,
    MARKER_FLOATS,
    MARKERS,
    ORIGIN,
    STLA,
    USER0,
    Headers,
)
from rtdd.support.arrays import Floats, Ints, Mask, differs_from_previous, join_keys

log = logging.getLogger(__name__)

# A phase alone or with a word, or as SAC's picker writes it: onset, phase, first motion and weight, like IPU0.
_LABEL = re.compile(
    r"(?i)[IE]?(?P<wave>[PS])(?P<branch>[gnb]?)(?:[-+_ ?.UDC]?(?P<code>[0-4])?|[-_ ]?(?:pick|man|auto|obs)\w*)"
)
_SAME_PICK_S = 0.002
_VP_VS = (1.4, 2.4)


class Markers:
    """The times `a` and `t0` to `t9` that are set, a row for each, and which of them are picks of P or S."""

    def __init__(self, headers: Headers, event: Ints) -> None:
        after_s = headers.floats[:, MARKER_FLOATS]
        file, marker = self.file, self.marker = np.nonzero(np.isfinite(after_s))
        label = Labels.concatenate([headers.text(KA + at) for at in range(len(MARKERS))])[marker * len(event) + file]
        label = label.renamed("" if name.lower() in MARKERS else name for name in label.names)
        parts = list(map(_LABEL.fullmatch, label.names))
        phase = label.renamed(part["wave"].upper() + part["branch"].lower() if part else "" for part in parts)
        weight = np.array([1 - int(part["code"]) / 4 if part and part["code"] else np.nan for part in parts])
        codes = StationCodes(*(headers.text(at) for at in (KNETWK, KSTNM, KHOLE)))
        for row in np.flatnonzero(codes.station.isin([""]))[:1]:
            raise headers.error(row, "kstnm", "nothing", "the station's code")
        self.headers, self.unlabelled, self.weight = headers, label.isin([""]), weight[label.codes]
        self.travel_s = after_s[file, marker] - headers.floats[file, ORIGIN]
        self.ray = np.unique(join_keys(event, np.unique(codes.keys(), return_inverse=True)[1]), return_inverse=True)[1]
        self.ray, self.kept = self.ray[file], np.ones(len(file), bool)
        self.readings = Readings(
            *(event[file], codes[file], headers.text(KCMPNM)[file], phase, headers.time(file, after_s[file, marker])),
            uncertainty_of_weight(self.weight),
            lambda row: f"{MARKERS[marker[row]]} in {headers.files[file[row]].path}",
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
        source, station = (np.pad(floats[:, at : at + 2], ((0, 0), (0, 1))) for at in (EVLA, STLA))
        distance_km, depth = geometry.distance_km(source, station), floats[:, EVDP]
        user = floats[np.arange(len(floats)), USER0 + self.marker - 1]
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
            said = " and ".join(f"{MARKERS[marker]} is taken as {wave}" for marker, wave in named.items())
            log.log(logging.INFO if max(named) <= 1 and 0 in named else logging.WARNING, "With no label, %s", said)
            waves = Labels.of(named.get(marker, "") for marker in range(len(MARKERS)))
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
                log.info("%s picks are from %s", wave, ", ".join(MARKERS[marker] for marker in used))
        return np.sort(best)
