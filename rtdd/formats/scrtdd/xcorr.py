"""scrtdd's correlation file, and the note beside it that says how it was made."""

import json
import logging
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.columns import Labels
from rtdd.catalog.correlation_outcomes import Lags, Outcome
from rtdd.catalog.tables import Catalog
from rtdd.formats.scrtdd import pairs
from rtdd.formats.scrtdd.triplet import code_columns, read_ids, read_station_codes
from rtdd.formats.text.numbers import Quantity, read_numbers
from rtdd.formats.text.render import Column, Flags, Numbers
from rtdd.formats.text.sheet import Sheet
from rtdd.support.arrays import Ints
from rtdd.support.errors import InputError

log = logging.getLogger(__name__)

NAME = "xcorr.csv"
NOTE_VERSION = 1
COEFFICIENT_DECIMALS = 6

LAYOUT = replace(pairs.LAYOUT, kind="correlation", required=(*pairs.LAYOUT.required, "valid", "coefficient", "lag"))
_QUANTITIES = {
    "coefficient": Quantity("a coefficient from -1 to 1", -1.01, 1.01, optional=True),
    "lag": Quantity("seconds", -1e4, 1e4, optional=True),
}
_FLAGS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


@dataclass(frozen=True)
class Rows:
    """A file's rows that have a coefficient."""

    first: Ints
    """The arrivals that each names, or -1."""
    second: Ints
    lags: Lags
    names: Mapping[str, Labels]
    """The first six columns."""


@dataclass(frozen=True)
class Note:
    """The content of xcorr.json, which tells a later run whether the correlations beside it still hold."""

    settings: list[dict[str, str]]
    """Each set of settings that some of the rows were measured with."""
    source: str
    picks: dict[str, int]
    """A checksum of each event's pick times. A lag is worth nothing once a pick has moved."""
    dt_cc_bytes: int | None = None
    """The size of the dt.cc that was written with it."""
    periods_s: dict[str, float] = field(default_factory=dict)
    """The dominant period of each station and wave, by which lags are checked against each other."""
    sensors: dict[str, list[str]] = field(default_factory=dict)
    """Those that each station and wave was measured on."""

    def text(self) -> str:
        """The note as JSON, with the version of its layout."""
        return json.dumps({"version": NOTE_VERSION, **vars(self)}, indent=1) + "\n"

    @classmethod
    def of_text(cls, text: str | bytes, source: object) -> "Note":
        """The inverse of `text`. `source` names it in messages."""
        fields: dict[str, Any] = json.loads(text)
        if fields["version"] > NOTE_VERSION:
            raise InputError(f"{source}: found version {fields['version']}, which needs a later rtdd")
        settings, picks = [dict(entry) for entry in fields["settings"]], dict(fields["picks"])
        periods_s, sensors = dict(fields.get("periods_s", {})), dict(fields.get("sensors", {}))
        return cls(settings, str(fields["source"]), picks, fields.get("dt_cc_bytes"), periods_s, sensors)


@dataclass(frozen=True)
class InMemory:
    """The rows of a correlation file that is not on disk, with its note if it has one."""

    sheet: Sheet
    note: Note | None

    def __str__(self) -> str:
        return self.sheet.source


def read(source: Path | InMemory, catalog: Catalog, arrivals: Arrivals) -> Rows:
    """The measurements in a correlation file, matched to the catalog's arrivals."""
    cells = (source.sheet if isinstance(source, InMemory) else Sheet.open(source, LAYOUT)).read()
    flags = cells.labels["valid"].renamed(name.lower() for name in cells.labels["valid"].names)
    for row in np.flatnonzero(~flags.isin(_FLAGS))[:1]:
        raise cells.error(row, "valid", "true or false")
    valid, numbers = flags.isin(name for name, value in _FLAGS.items() if value), read_numbers(cells, _QUANTITIES)
    for name, values in numbers.items():
        for row in np.flatnonzero(valid & np.isnan(values))[:1]:
            raise cells.error(row, name, _QUANTITIES[name].expected)
    coefficient, lag_s = (np.nan_to_num(values).astype(np.float32) for values in numbers.values())
    outcome = np.where(valid, np.uint8(Outcome.ACCEPTED), np.uint8(Outcome.REJECTED_EARLIER))
    kept = valid | (coefficient != 0)
    names = {name: read_ids(cells, name) for name in ("eventId1", "eventId2")}
    names |= {**code_columns(read_station_codes(cells)), "phaseType": cells.labels["phaseType"]}  # type: ignore[dict-item]
    first, second = pairs.ArrivalFinder(catalog, arrivals).find(cells)
    lags = Lags(outcome, coefficient.clip(-1, 1), lag_s)[kept]
    return Rows(first[kept], second[kept], lags, {name: column[kept] for name, column in names.items()})


def columns(lags: Lags, decimals: int) -> dict[str, Column]:
    """The columns valid, coefficient and lag (s). A low coefficient is valid, so that another threshold can use it."""
    return {
        "valid": Flags.where(lags.outcome <= Outcome.WEAK),
        "coefficient": Numbers(lags.coefficient, COEFFICIENT_DECIMALS),
        "lag": Numbers(lags.lag_s, decimals),
    }


def rounded(lags: Lags, decimals: int) -> Lags:
    """The lags as they would come back from a file, so that a run which reuses them gives the same result."""
    coefficient, lag_s = (
        lags.coefficient.astype(float).round(COEFFICIENT_DECIMALS),
        lags.lag_s.astype(float).round(decimals),
    )
    return Lags(lags.outcome, coefficient.astype(np.float32), lag_s.astype(np.float32))


def note_path(path: Path) -> Path:
    """Where the note of a correlation file, or of a folder of them, is kept."""
    if path.suffix == ".parquet":  # an xcorr.csv beside it has a note of its own
        return path.with_name(f"{path.name}.json")
    return path / "xcorr.json" if path.is_dir() else path.with_name(f"{Path(path.name.removesuffix('.gz')).stem}.json")


def read_note(path: Path) -> Note | None:
    """The note of a correlation file or folder, or None if it is missing or damaged."""
    try:
        return Note.of_text(note_path(path).read_bytes(), note_path(path))
    except FileNotFoundError:
        return None
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        log.warning("%s is damaged, so it cannot be told how the correlations were made", note_path(path))
        return None


def pick_checksums(catalog: Catalog) -> dict[str, int]:
    """A checksum of each event's picks under its id. It depends on neither the rows' order nor the origins."""
    picks, codes = catalog.picks, catalog.stations.codes

    def hashed(names: Sequence[str]) -> Any:
        return np.array([zlib.crc32(name.encode()) for name in names], np.uint64)

    station, label = hashed([codes.name(row) for row in range(len(codes))]), hashed(picks.phase.names)
    mixed = (station[picks.station] << 32 | label[picks.phase.codes]) ^ picks.time.epoch_ns().astype(np.uint64)
    for _ in range(2):
        mixed = (mixed ^ mixed >> 31) * np.uint64(0x9E3779B97F4A7C15)
    sums = np.zeros(len(catalog.events), np.uint64)
    np.add.at(sums, picks.event, mixed)
    return dict(zip(catalog.events.id.tolist(), (sums >> 16).tolist(), strict=True))
