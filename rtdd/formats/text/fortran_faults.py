"""Reading on past the rows that hypoDD's own programs take without a look, such as a depth of −999 or a NaN.

The Fortran programs compute with such values, to no purpose or to the harm of other events. rtdd's `ph2dt` and `hypoDD`
leave those rows out, and say so.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtdd.formats.text import fortran_rows
from rtdd.formats.text.fortran_rows import ANY_NUMBER, NUMBER, Field, Lines, Scanned
from rtdd.support.arrays import Mask, as_index, run_numbers, starts_of
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)


def scan(data: bytes, source: str, header: Sequence[Field], row: Sequence[Field], nouns: tuple[str, str]) -> Scanned:
    """Like `fortran_rows.scan`, without the headers and rows whose numbers are out of bounds. `nouns` name the two."""
    scanned = fortran_rows.scan(data, source, _unbounded(header), _unbounded(row))
    return keeping(scanned, _sound(scanned.headers, header, nouns[0]), _sound(scanned.rows, row, nouns[1]))


def _unbounded(fields: Sequence[Field]) -> list[Field]:
    return [replace(field, kind=ANY_NUMBER) if field.kind == NUMBER else field for field in fields]


def keeping(scanned: Scanned, headers: Mask, rows: Mask) -> Scanned:
    """These headers, with those of these rows that stand under them."""
    if headers.all() and rows.all():
        return scanned
    if not len(headers):
        return scanned._replace(rows=scanned.rows.of(rows))
    owner = run_numbers(scanned.start)
    rows = rows & headers[owner]
    start = as_index(starts_of(np.bincount(owner[rows], minlength=len(headers))[headers]))
    return Scanned(scanned.headers.of(headers), start, scanned.rows.of(rows))


def report(count: int, total: int, noun: str, example: str) -> None:
    """Warn of rows that are left out. If they are the greater part, the file is of another kind, and is refused."""
    if 2 * count > total:
        raise InputError(example)
    log.warning("%s left out; for example %s", counted(count, noun), example)


def _sound(lines: Lines, fields: Sequence[Field], noun: str) -> Mask:
    sound, example = np.ones(len(lines), bool), ""
    for field in (field for field in fields if field.kind == NUMBER):
        for row in np.flatnonzero(~(within := field.holds(lines[field.name])))[:1]:
            example, sound = example or lines.complaint(row, field), sound & within
    if example:
        report(int((~sound).sum()), len(lines), noun, example)
    return sound
