"""Which picks are used, and which of them pair. Profiles make these rules, so this module imports nothing heavy."""

from collections.abc import Sequence
from typing import NamedTuple


class PickRules(NamedTuple):
    """For `usable_arrivals`."""

    p_labels: Sequence[str]
    s_labels: Sequence[str]
    join_labels: bool = False
    """Whether a plain P or S counts as the station's commonest other label of that wave."""
    by_place: bool = False
    """Whether stations are ordered by their coordinates, and not by their codes."""
