"""The innermost loop of correlation: the dot products of a template with the data, at `LANES` lags in a row.

`add_dots` is that of `vector_dots` if it compiles and passes its check, and otherwise the plain loop below. The two add
in different orders, so they agree to the rounding of float32. Its caller keeps `PADDING` zeros after the data.
"""

import logging
from collections.abc import Callable

from rtdd.support.arrays import Singles
from rtdd.support.jit import subroutine

log = logging.getLogger(__name__)

_PLAIN_LANES = 64


@subroutine
def _add_dots_plainly(data: Singles, template: int, count: int, sliding: int, sums: Singles, at: int) -> None:
    """sums[at + k] += Σᵢ data[template + i] · data[sliding + k + i], for i < count and k < LANES."""
    out = sums[at:]
    for i in range(count):
        weight, samples = data[template + i], data[sliding + i :]
        for k in range(_PLAIN_LANES):
            out[k] += weight * samples[k]


def _fastest_that_works() -> tuple[Callable[..., None], int, int]:
    """The loop, how many lags it covers, and how far beyond the last sample it may read."""
    try:
        from rtdd.correlation import vector_dots

        if vector_dots.gives_right_sums():
            return vector_dots.add_dots, vector_dots.LANES, vector_dots.PADDING
        cause = "wrong sums"
    except Exception as error:  # another numba or LLVM can raise anything
        cause = type(error).__name__
    log.info("Correlation uses a slower loop, because its vector instructions fail with this numba (%s)", cause)
    return _add_dots_plainly, _PLAIN_LANES, _PLAIN_LANES


add_dots, LANES, PADDING = _fastest_that_works()
