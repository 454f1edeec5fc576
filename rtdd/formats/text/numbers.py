"""Columns of numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyarrow as pa

from rtdd.catalog.columns import Labels
from rtdd.formats.text.sheet import Cells
from rtdd.support import parallel
from rtdd.support.arrays import Floats

_MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "\\n"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_SAMPLE_SIZE = 200


@dataclass(frozen=True)
class Quantity:
    """What a numeric column may hold: the words for messages, its bounds, and whether a cell may be empty."""

    expected: str
    least: float = -np.inf
    most: float = np.inf
    optional: bool = False
    hint: str = ""
    """A likely cause of a value out of range."""


def read_numbers(cells: Cells, quantities: dict[str, Quantity]) -> dict[str, Floats]:
    """The numbers of the named columns, with NaN for a missing one. They settle the decimal mark together."""
    mark = _decimal_mark(cells, list(quantities))
    return {name: _read_column(cells, name, quantity, mark) for name, quantity in quantities.items()}


def read_packed_numbers(cells: Cells, name: str, quantity: Quantity) -> Floats:
    """The numbers of a packed column. Arrow reads plain ones at once; any other goes the way of `read_numbers`."""
    column = cells.packed[name]
    with suppress(pa.ArrowInvalid):
        numbers = column.as_arrow().cast(pa.float64())
        values = np.frombuffer(numbers.buffers()[1] or b"", float, len(numbers))
        if (np.isfinite(values) & (values >= quantity.least) & (values <= quantity.most)).all():
            return values
    labels = Labels.of(map(column.text, range(len(cells))))
    return read_numbers(replace(cells, labels={name: labels}), {name: quantity})[name]


def _decimal_mark(cells: Cells, names: list[str]) -> str:
    votes, doubtful = {".": 0, ",": 0}, {".": 0, ",": 0}
    for name in names:
        for text in islice(cells.labels[name].names, _SAMPLE_SIZE):
            if mark := re.search(r"[.,](?=[^.,]*$)", text):
                (doubtful if _GROUPED[mark[0]].fullmatch(text) else votes)[mark[0]] += 1
    if not any(votes.values()) and cells.delimiter != ",":
        votes = doubtful
    return "," if votes[","] > votes["."] else "."


def _read_column(cells: Cells, name: str, quantity: Quantity, mark: str) -> Floats:
    column = cells.labels[name]
    distinct = _parse_plain(column.names) if mark == "." else None
    if distinct is None:
        distinct = np.array([_parse(text, mark) for text in column.names], float)
    values, known = (
        parallel.take(distinct, column.codes),
        distinct[~np.isnan(distinct)] if quantity.optional else distinct,
    )
    if (np.isfinite(known) & (known >= quantity.least) & (known <= quantity.most)).all():
        return values
    for row in np.flatnonzero(np.isinf(values) | (np.isnan(values) & (not quantity.optional)))[:1]:
        other = ",."[mark == ","]
        if _GROUPED[other].fullmatch(column.text(row)):
            raise cells.error(row, name, f"{quantity.expected}; {other!r} could mark decimals or thousands here")
        raise cells.error(row, name, quantity.expected)
    for row in np.flatnonzero((values < quantity.least) | (values > quantity.most))[:1]:
        raise cells.error(row, name, quantity.expected + (f"; {quantity.hint}" if quantity.hint else ""))
    return values


def _parse_plain(texts: Sequence[str]) -> Floats | None:
    try:
        return None if "_" in "".join(texts) else np.array([float(text or "nan") for text in texts], float)
    except ValueError:
        return None


def _parse(text: str, mark: str) -> float:
    """NaN for a missing value, infinity for one that cannot be read or is ambiguous."""
    if text.lower() in _MISSING:
        return np.nan
    text, other = _SPACED.sub("", text.replace("−", "-")), ",."[mark == ","]
    whole, has_mark, fraction = text.partition(mark)
    if _GROUPED[other].fullmatch(whole):
        if not has_mark:
            return np.inf
        text = f"{whole.replace(other, '')}.{fraction}"
    text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else np.inf
