"""`--columns`: the user's own names for the columns of their tables. This module imports nothing heavy."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

from rtdd.support.errors import InputError, shown

_KINDS = {"events": ("event",), "picks": ("phase", "picker's", "assignment"), "stations": ("station",)}
_MAP = {name: name for name in ("latitude", "longitude", "x", "y")}
_CODES = {"station": "stationCode", "network": "networkCode", "location": "locationCode"}
_KEYS = {
    "events": {"id": "id", "time": "isotime", "depth": "depth", "depth_m": "depth", "magnitude": "magnitude", **_MAP},
    "picks": {
        **{"id": "eventId", "time": "isotime", "phase": "type", "channel": "channelCode", "score": "score"},
        **{"uncertainty": "lowerUncertainty", **_CODES},
    },
    "stations": {"elevation": "elevation", "elevation_km": "elevation", "z": "z", **_CODES, **_MAP},
}
"""For each table, what the user may name, and the column of the layouts that it is."""
_SYNONYMS = {
    **{"event": "id", "eventid": "id", "event_id": "id", "isotime": "time", "type": "phase", "depth_km": "depth"},
    **{"elevation_m": "elevation", "lat": "latitude", "lon": "longitude", "mag": "magnitude", "weight": "score"},
    **{f"{name}code": name for name in ("station", "network", "location", "channel")},
}


@dataclass(frozen=True)
class ColumnNames:
    """Entries of a table, a key such as `time`, and the user's column. One without a table stands for each."""

    entries: tuple[tuple[str, str, str], ...] = ()

    HOW: ClassVar[str] = (
        "If your columns have other names, give them as in"
        " --columns id=EvNo,events.time=Origin,picks.time=Arrival,station=Sta,phase=Pha"
    )

    def __bool__(self) -> bool:
        return bool(self.entries)

    @classmethod
    def parse(cls, given: str | Iterable[str] | Mapping[str, str] | None) -> Self:
        """From `KEY=COLUMN` items, joined by commas or not, or from a mapping. A key may be like `events.time`."""
        if isinstance(given, Mapping):
            pairs = [(str(key), str(name)) for key, name in given.items()]
        else:
            items = ",".join([given] if isinstance(given, str) else given or ()).split(",")
            pairs = [item.partition("=")[::2] for item in items if item.strip()]
        entries = []
        for typed, name in pairs:
            table, _, key = typed.strip().lower().rpartition(".")
            key = _SYNONYMS.get(key, key)
            tables = [each for each, keys in _KEYS.items() if key in keys and table in ("", each, each[:-1])]
            if not tables or not name.strip() or name.count("+") not in ((0, 1, 5) if key == "time" else (0,)):
                keys = ", ".join(dict.fromkeys(key for keys in _KEYS.values() for key in keys))
                raise InputError(
                    f"--columns: found {shown(f'{typed}={name}')}, expected KEY=YOUR_COLUMN with a key among {keys},"
                    " perhaps after events., picks. or stations. A time may be two or six columns, joined by +"
                )
            entries += [(each, key, name.strip()) for each in tables]
        return cls(tuple(entries))

    def of_table(self, kind: str) -> dict[str, list[str]]:
        """The user's names under those of the layouts, for a layout of this kind."""
        names: dict[str, list[str]] = {}
        for table, key, name in self.entries:
            for number, part in enumerate(name.split("+") if kind in _KINDS[table] else (), 1):
                names.setdefault(_KEYS[table][key] + str(number) * (number > 1), []).append(part)
        return names

    def under(self, key: str) -> list[str]:
        """The user's columns for one key, such as `depth_m`."""
        return [name for _, each, name in self.entries if each == key]
