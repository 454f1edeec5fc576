"""A bulletin's and an inventory's tables, from the columns that an XML file or a database gives."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.inventory import Inventory
from rtdd.catalog.observatory import bulletin
from rtdd.catalog.observatory.public_ids import Ids
from rtdd.catalog.tables import StationCodes
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text import timestamps
from rtdd.formats.text.cells import Packed
from rtdd.formats.text.numbers import Quantity
from rtdd.support.arrays import Floats, as_index
from rtdd.support.errors import InputError, shown

_NUMBER = Quantity("a number", optional=True)
_DEPTH = Quantity("a depth from 20 km above sea level to 6371 km below", -20, 6371, True, "SCML has km, QuakeML metres")


@dataclass(frozen=True)
class Fields:
    """A batch of objects of one kind, such as picks, as Arrow columns. A column that is not there reads as empty."""

    source: str
    kind: str
    count: int
    columns: Mapping[str, pa.Array]
    """A time is ISO text; a column `NAME_us` beside it holds its microseconds."""

    def _text(self, name: str) -> pa.Array:
        column = self.columns[name] if name in self.columns else pa.nulls(self.count)
        return column.cast(pa.large_string()).fill_null("")

    def _error(self, row: Any, name: str, expected: str) -> InputError:
        owners = (self._text(key)[int(row)].as_py() for key in ("id", "pickID", "station", "event"))
        text = self._text(name)[int(row)].as_py()
        return InputError(
            f"{self.source}, {self.kind} {shown(next(filter(None, owners), ''), 200)}: {name}:"
            f" found {shown(text) if text else 'nothing'}, expected {expected}"
        )

    def ids(self, name: str) -> Ids:
        """A column of public ids. Only the column `id` must be filled."""
        ids = Ids(pa.chunked_array([self._text(name)]))
        for row in np.flatnonzero(~ids.given)[: name == "id"]:
            raise self._error(row, name, "a publicID")
        return ids

    def labels(self, name: str) -> Labels:
        """A column of text that repeats."""
        coded = self._text(name).dictionary_encode()
        return Labels(as_index(coded.indices.to_numpy()), coded.dictionary.to_pylist())

    def numbers(self, name: str, quantity: Quantity = _NUMBER, scale: float = 1) -> Floats:
        """A column of numbers divided by `scale`, with NaN for a missing one. Raises InputError for a bad one."""
        column = self.columns.get(name)
        if column is not None and pa.types.is_floating(column.type):
            values = column.to_numpy(zero_copy_only=False) / scale
        else:
            labels = self.labels(name)
            values = np.array([_as_number(text) for text in labels.names], float)[labels.codes] / scale
        wrong = np.isinf(values) | (values < quantity.least) | (values > quantity.most)
        for row in np.flatnonzero(wrong | (np.isnan(values) & (not quantity.optional)))[:1]:
            hint = f"; {quantity.hint}" if quantity.hint and np.isfinite(values[row]) else ""
            raise self._error(row, name, quantity.expected + hint)
        return values

    def times(self, name: str, optional: bool = False) -> Times:
        """A column of UTC times. If they are optional, a missing one has negative nanoseconds."""
        text = self._text(name)
        times, given = timestamps.parse_iso(Packed.of_arrow(text)), np.asarray(pc.not_equal(text, ""))
        for row in np.flatnonzero((times.nanos < 0) & (given | (not optional))).tolist():
            if (moment := timestamps.parse_moment(text[row].as_py())) is None:
                raise self._error(row, name, timestamps.EXPECTED)
            one = Times.from_datetime64(np.array([moment], "datetime64[us]"))
            times.seconds[row], times.nanos[row] = one.seconds[0], one.nanos[0]
        times.seconds[~given] = 0
        if f"{name}_us" in self.columns:
            micros = self.columns[f"{name}_us"].cast(pa.int64()).fill_null(0).to_numpy()
            times.nanos[given & (micros > 0)] = 1000 * micros[given & (micros > 0)]
        return times

    def codes(self) -> StationCodes:
        """The network, station and location columns. The location `--` is the empty one."""
        location = self.labels("location")
        location = location.renamed("" if name == "--" else name for name in location.names)
        return StationCodes(self.labels("network"), self.labels("station"), location)


def _as_number(text: str) -> float:
    """Infinity for text that is no number."""
    try:
        return np.inf if "_" in text else float(text or "nan")
    except ValueError:
        return np.inf


def _picks(fields: Fields) -> bulletin.PickRows:
    lower, upper, both = (fields.numbers(name) for name in ("lowerUncertainty", "upperUncertainty", "uncertainty"))
    sided = (lower >= 0) & (upper >= 0)
    both = np.where(both >= 0, both, np.fmax(lower, upper))
    both[both < 0] = np.nan
    uncertainties = np.where(sided, lower, both), np.where(sided, upper, both)
    manual = fields.labels("mode").isin(["manual"])
    return bulletin.PickRows(
        fields.ids("id"),
        fields.times("time"),
        *uncertainties,
        fields.codes(),
        fields.labels("channel"),
        manual,
        fields.labels("hint"),
    )


def _arrivals(fields: Fields) -> bulletin.ArrivalRows:
    used = (fields.numbers("weight") != 0) & ~fields.labels("timeUsed").isin(["false", "0"])
    return bulletin.ArrivalRows(fields.labels("origin"), fields.ids("pickID"), fields.labels("phase"), used)


def _origins(fields: Fields) -> bulletin.OriginRows:
    depth = ("depth in metres", _DEPTH, 1000) if "depth in metres" in fields.columns else ("depth", _DEPTH, 1)
    place = [fields.numbers(name, quantity) for name, quantity in triplet.COORDINATES.items()]
    mode, status, agency, author, method = map(fields.labels, ("mode", "status", "agency", "author", "method"))
    return bulletin.OriginRows(
        *(fields.ids("id"), fields.times("time"), np.column_stack([*place, fields.numbers(*depth)])),
        *(mode, status, agency, author, method),
        *(fields.numbers("standardError"), fields.numbers("usedPhaseCount")),
        *(fields.times("creationTime", True), fields.times("modificationTime", True)),
    )


def _magnitudes(fields: Fields) -> bulletin.MagnitudeRows:
    return bulletin.MagnitudeRows(fields.ids("id"), fields.ids("origin"), fields.numbers("value"))


def _events(fields: Fields) -> bulletin.EventRows:
    ids = fields.ids("id"), fields.ids("origin"), fields.ids("magnitude")
    return bulletin.EventRows(*ids, fields.labels("type"), fields.times("modificationTime", True))


def _references(fields: Fields) -> bulletin.ReferenceRows:
    return bulletin.ReferenceRows(fields.ids("event"), fields.ids("origin"))


def _epochs(fields: Fields) -> Inventory:
    quantities = triplet.COORDINATES | {"elevation": triplet.ELEVATION}
    place = [
        fields.numbers(name, Quantity(q.expected, q.least, q.most, True, q.hint)) for name, q in quantities.items()
    ]
    start, end = fields.times("start", True), fields.times("end", True)
    span_s = np.where(start.nanos < 0, -np.inf, start.epoch_s()), np.where(end.nanos < 0, np.inf, end.epoch_s())
    angles = fields.numbers("azimuth"), fields.numbers("dip")
    return Inventory(fields.codes(), fields.labels("channel"), *span_s, np.column_stack(place), *angles)


_BULLETIN = {
    "pick": _picks,
    "arrival": _arrivals,
    "origin": _origins,
    "magnitude": _magnitudes,
    "event": _events,
    "origin reference": _references,
}
_BUILDERS = _BULLETIN | {"station": _epochs}


def gather_tables(batches: Iterable[Fields]) -> tuple[bulletin.Bulletin, Inventory]:
    """The bulletin and the inventory in some batches. Each is made compact as it comes, to save memory."""
    parts: dict[str, list[Any]] = defaultdict(list)
    for fields in batches:
        if fields.count:
            parts[fields.kind].append(_BUILDERS[fields.kind](fields))

    def whole(kind: str) -> Any:
        tables = parts.pop(kind, None) or [_BUILDERS[kind](Fields("", kind, 0, {}))]
        return type(tables[0]).concatenate(tables)

    return bulletin.Bulletin(*map(whole, _BULLETIN)), whole("station")
