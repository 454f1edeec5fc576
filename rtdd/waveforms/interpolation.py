"""Values between samples, by Lanczos's window of eight taps."""

import numpy as np

from rtdd.support.arrays import Array, Floats, Ints
from rtdd.support.jit import kernel, signed, subroutine, unsigned

TAPS = 8
_PHASES = 2048


def _lanczos_table() -> Floats:
    offsets = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    weights = np.sinc(offsets) * np.sinc(offsets / (TAPS / 2))
    return weights / weights.sum(axis=1, keepdims=True)


_TABLE = _lanczos_table()


def regridded(samples: Floats, first: Floats, step: Floats, width: int) -> Floats:
    """out[r, i] = row r at the position `first[r] + step[r]·i`. It is NaN near a gap or an end."""
    out = np.full((len(samples), width), np.nan)
    _fill_rows(samples, first, step, _TABLE, out)
    return out


def fill_in_parts(values: Floats, bounds: Ints, first: Floats, step: Floats, out: Array) -> None:
    """out[i] = values at `first[k] + step[k]·i` for i from `bounds[k]` to `bounds[k + 1]`, where out is still NaN."""
    _fill_parts(values, bounds, first, step, _TABLE, out)


@kernel
def _fill_rows(samples: Floats, first: Floats, step: Floats, table: Floats, out: Floats) -> None:
    for row in range(len(samples)):
        _fill(samples[row], first[row], step[row], table, out[row], 0, out.shape[1])


@kernel
def _fill_parts(values: Floats, bounds: Ints, first: Floats, step: Floats, table: Floats, out: Array) -> None:
    for part in range(len(first)):
        _fill(values, first[part], step[part], table, out, bounds[part], bounds[part + 1])


@subroutine
def _fill(values: Floats, first: float, step: float, table: Floats, out: Array, begin: int, end: int) -> None:
    phases = len(table) - 1
    for i in range(max(int((3 - first) / step), begin), min(int((len(values) - first) / step) + 1, end)):
        position = first + step * i
        if 3 <= position < len(values) - 4 and np.isnan(out[i]):
            low, row = unsigned(signed(position) - 3), unsigned((position - signed(position)) * phases + 0.5)
            # Counted from one of the values, so that a dead channel stays exactly flat.
            level, total = values[low], 0.0
            for tap in range(1, 8):
                total += table[row, tap] * (values[low + unsigned(tap)] - level)
            out[i] = level + total
