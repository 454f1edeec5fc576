"""The parts of the report, and the wording that they share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdd.catalog.columns import Times

_EXAMPLES = 4


class Section(NamedTuple):
    """A heading, and a line for each fact under it. A section with no lines is not shown."""

    title: str
    lines: Sequence[str]


def examples(names: Sequence[str], count: int | None = None) -> str:
    """The first few names, and how many more there are of `count`, which by default is their number."""
    first = names[:_EXAMPLES]
    more = (len(names) if count is None else count) - len(first)
    return ", ".join(first) + f" and {more:,} more" * (more > 0)


def figure(value: float, digits: int = 2) -> str:
    """A number to so many significant digits, with no exponent, and with all the digits before the point."""
    if abs(value) >= 10**digits:
        return f"{value:,.0f}"
    return np.format_float_positional(value, digits, unique=False, fractional=False, trim="-")


def period(times: Times) -> str:
    """From the earliest of these times to the latest, to the second."""
    first, last = (str(np.datetime64(int(end), "s")) for end in (times.seconds.min(), times.seconds.max()))
    return f"from {first} to {last}"
