"""Which recorded channels belong to a station's picks. Correlation, detection and single events all decide it here.

A *sensor* is NET.STA.LOC. with a channel's band and instrument letters, such as `CH.SIMPL.00.HH`. The search goes from
the picks' own codes to looser ones, and a looser match counts only if it can mean one site.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtdd.catalog.columns import NANOS, Labels
from rtdd.support.arrays import Ints
from rtdd.waveforms.traces import ANY, Request, Source, Traces

log = logging.getLogger(__name__)

RENAMED = "location codes that never record together are one instrument, which was renamed"

_ANY_BAND = "??"
_VERTICAL = "Z3U"
_OVERLAP_NS = 30 * NANOS
"""Two streams that record together for longer than this are two instruments, and not one that was renamed."""


class Codes(NamedTuple):
    """A sensor, or a pattern for sensors in which `*` and `?` stand for any letters."""

    network: str
    station: str
    location: str
    band: str

    @classmethod
    def of(cls, sensor: str) -> "Codes":
        """The codes of a name. A location of `--` is the empty one."""
        network, station, location, band = [*sensor.split("."), "", "", ""][:4]
        return cls(network, station, location.replace("--", ""), band)

    def request(self, letters: str, start_ns: Ints, end_ns: Ints) -> Request:
        """What to ask of a source for the channels that end in these letters."""
        return Request(*self[:3], tuple(self.band + letter for letter in letters), start_ns, end_ns)


def split_channels(channel: Labels) -> tuple[Labels, Labels]:
    """The band pattern and the component of each pick's channel code. Either is empty if the code does not say.

    Two letters are the band and the instrument, as associators write them. But if any such code ends as only a
    component does, they are all the first and last letter, as in SEISAN's `HZ` and `HN`.
    """
    names = [re.sub(r"[\s_?*]", "", name) for name in channel.names]
    shortened = any(len(name) == 2 and name[1] in "ZE12" for name in names)

    def split(name: str) -> tuple[str, str]:
        if len(name) == 2:
            return (f"{name[0]}?", name[1]) if shortened else (name, "")
        return name[:-1], name[-1:] * (len(name) > 1 or name in "ZNE12")

    parts = list(map(split, names))
    return channel.renamed(band for band, _ in parts), channel.renamed(letter for _, letter in parts)


def is_vertical(stream: str) -> bool:
    """Whether the channel's last letter is one that vertical components have."""
    return stream[-1] in _VERTICAL


def other_letters(component: str) -> str:
    """The last letters that stand in for a component in the looser searches."""
    return _VERTICAL if component == "Z" else component


@dataclass(frozen=True)
class Wanted:
    """What a catalog says of one station's waveforms."""

    network: str
    station: str
    location: str
    bands: Sequence[str] = ()
    """Those of its picks, the commonest first."""
    taken_locations: Collection[str] = ()
    """The location codes of the catalog's other stations with this network and station code."""
    shared_codes: Collection[str] = ()
    """The station codes that could mean this station and another of the catalog too."""
    mapped: Sequence[Codes] | None = None
    """The sensors that the user's map gives it. They replace the search."""

    @property
    def name(self) -> str:
        """The station as messages name it."""
        return f"{self.network}.{self.station}.{self.location}".strip(".")

    def searches(self, remote: bool) -> list[list[Codes]]:
        """The patterns to try, step by step. A service has only SEED's codes, but files may have shorter ones."""
        if self.mapped is not None:
            return [[codes] for codes in self.mapped]
        steps, any_band = [], _ANY_BAND if remote else ANY
        for network, station, location in self.readings():
            exact = [Codes(network or ANY, station, location or ANY, band or _ANY_BAND) for band in self.bands or [""]]
            loose = Codes((network if remote else "") or ANY, station, ANY, any_band)
            steps += [exact, [loose]] if exact != [loose] else [exact]
        return steps

    def readings(self) -> list[tuple[str, str, str]]:
        """The codes as they are, and then as a label that joins them would mean them: `NC.CAD`, `NC_CAD` or `NCCAD`."""
        label, readings = self.station, [(self.network, self.station, self.location)]
        if self.network:
            return readings
        if len(parts := re.split("[._]", label)) > 1:
            return [*readings * ("." not in label), (parts[0], parts[1], "".join(parts[2:3]).replace("--", ""))]
        return readings + [(label[:2], label[2:], self.location)] * (len(label) > 3)

    def admits(self, sensor: str, search: Codes) -> bool:
        """Whether a sensor that the search has found may be this station's."""
        found = Codes.of(sensor)
        if found.station != search.station or not fnmatchcase(found.band, search.band):
            return False
        if self.mapped is not None:
            return search.network in (found.network, ANY) and search.location in (found.location, ANY)
        network, _, location = next(codes for codes in self.readings() if codes[1] == found.station)
        if network and found.network != network and (found.network or found.station in self.shared_codes):
            return False
        # Pressure, mass position and other slow channels have these last letters too.
        is_seismic = len(found.band) < 2 or found.band[1] in "HLNPG" or found.band in self.bands
        return is_seismic and (found.location == location or found.location not in self.taken_locations)

    def is_ambiguous(self, sensors: Iterable[str]) -> bool:
        """Whether these sensors are of several networks, and nothing says which is meant."""
        return self.mapped is None and len({Codes.of(sensor).network for sensor in sensors} - {""}) > 1

    def closeness(self, sensor: str) -> tuple[bool, bool]:
        """For ranking: whether the sensor has a band of the picks, and their location code too."""
        found = Codes.of(sensor)
        picked = any(fnmatchcase(found.band, band) for band in self.bands)
        return picked, picked and found.location == self.location

    def assumed(self, sensors: Sequence[str]) -> dict[str, str]:
        """What using one instrument, under these names, takes for granted, each with this case as an example."""
        found, searched = Codes.of(sensors[0]), self.mapped is None
        picked_location = self.location in ("", *(Codes.of(sensor).location for sensor in sensors))
        holds = {
            RENAMED: len({Codes.of(sensor).location for sensor in sensors}) > 1,
            "a station's label begins with its network": searched and found.station != self.station,
            "waveforms with no network are of the catalog's": searched and self.network and not found.network,
            "a sensor with another location code is the station's": searched and not picked_location,
            "picks that name no channel belong to the sensor with the best signal": searched and not any(self.bands),
            "two letters are a channel's first and last": searched and any("?" in band for band in self.bands),
            "another sensor may stand in for the picked one": (
                searched and any(self.bands) and not self.closeness(sensors[0])[0]
            ),
        }
        return {text: f"{' and '.join(sensors)} for {self.name}" for text, true in holds.items() if true}


def instruments(recorded_ns: Mapping[str, tuple[int, int]]) -> list[list[str]]:
    """Group a station's sensors, each with the first and the last time of its data, by the instrument behind them.

    Names that differ only in a missing network are one instrument. So are the location codes of one band, if each ends
    before the next begins. Where any two record together, nothing tells which became which, and all stay apart.
    """
    by_band: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for sensor in sorted(recorded_ns):
        codes = Codes.of(sensor)
        by_band[codes.band][codes.location].append(sensor)

    def extent(names: list[str]) -> tuple[int, int]:
        return min(recorded_ns[name][0] for name in names), max(recorded_ns[name][1] for name in names)

    groups = []
    for locations in by_band.values():
        in_turn = sorted(locations.values(), key=extent)
        renamed = all(extent(one)[1] < extent(following)[0] for one, following in pairwise(in_turn))
        groups += [[name for names in in_turn for name in names]] if renamed else in_turn
    return groups


def fetch_renamed(source: Source, request: Request, barred: Collection[str]) -> tuple[Traces, list[str]]:
    """One sensor's data, also from before and after it had this name. Returns the other names that were taken.

    `barred` has the location codes that are known to be other instruments'. With `*` among them, all are.
    """
    own = source.fetch(request)
    if ANY in barred or not len(lacking := _beyond(own, request)):
        return own, []
    loose = replace(lacking, network=request.network if source.remote else ANY, location=ANY)
    found, name = source.fetch(loose), f"{request.network}.{request.station}.{request.location}."
    sensor = found.stream.renamed(stream[:-1] for stream in found.stream.names)
    extents = {}
    for other in {stream[:-1] for stream in found.streams if not stream.startswith(name)}:
        codes, rows = Codes.of(other), sensor.isin([other])
        if codes.location not in barred and len({codes.network, request.network} - {""}) < 2:
            extents[other] = int(found.start_ns[rows].min()), int(found.end_ns[rows].max())
    taken = found[np.flatnonzero(sensor.isin(extents))]
    if len(instruments(extents)) != 1 or _overlap_ns(own, taken) > _OVERLAP_NS:
        return own, []
    stream = taken.stream.renamed(name + each.rpartition(".")[2] for each in taken.stream.names)
    return Traces.concatenate([own, replace(taken, stream=stream)]), sorted(extents)


def _beyond(traces: Traces, request: Request) -> Request:
    """The spans that the data do not touch, and of a single long one its ends, with some of the data's own time."""
    if not len(traces):
        return request
    if len(request) > 1:
        held = replace(request, start_ns=traces.start_ns, end_ns=traces.end_ns).joined()
        return request[~held.touches(request.start_ns, request.end_ns)]
    first, last = traces.start_ns.min(), traces.end_ns.max()
    start_ns = np.append(request.start_ns, last - 2 * _OVERLAP_NS)
    end_ns = np.append(first + 2 * _OVERLAP_NS, request.end_ns)
    return replace(request, start_ns=start_ns, end_ns=end_ns)[end_ns - start_ns > 3 * _OVERLAP_NS]


def _overlap_ns(one: Traces, other: Traces) -> int:
    if not (len(one) and len(other)):
        return 0
    inside = np.minimum(other.end_ns, one.end_ns.max()) - np.maximum(other.start_ns, one.start_ns.min())
    return int(np.bincount(other.stream.codes, inside.clip(0)).max())


def log_assumptions(assumed: Iterable[Mapping[str, str]]) -> None:
    """Say each kind of assumption once. Each item has those of one station, with the sensors that they concern."""
    cases: dict[str, dict[str, None]] = defaultdict(dict)
    for text, example in (entry for own in assumed for entry in own.items()):
        cases[text][example] = None
    for text, examples in cases.items():
        more = f", and {len(examples) - 1:,} more" * (len(examples) > 1)
        log.info("Assumed that %s (%s%s); --channel-map decides otherwise", text, next(iter(examples)), more)
