"""Which picks are used, and which of them pair. Profiles make these rules, so this module imports nothing heavy."""

from collections.abc import Sequence
from typing import NamedTuple


class PickRules(NamedTuple):
    """The phase labels that count as P and as S, and how `usable_arrivals` matches them between events."""

    p_labels: Sequence[str]
    s_labels: Sequence[str]
    join_labels: bool = False
    """Whether a plain P or S counts as the station's commonest other label of that wave."""
    by_place: bool = False
    """Whether stations are ordered by their coordinates, and not by their codes."""
