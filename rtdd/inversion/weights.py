"""What a weighting policy decides in each iteration."""

from dataclasses import dataclass

from rtdd.inversion.start_ties import Ties
from rtdd.support.arrays import Floats, Mask, Singles


@dataclass(frozen=True)
class Weights:
    """The weights of one iteration's equations, and the further rows and limits that hold its step back."""

    equation: Singles
    """Multiplies each double-difference row; 0 leaves it out. The array may be reused in the next iteration."""
    damping: float
    """The damping factor, for columns of unit length."""
    absolute: float = 0.0
    """An arrival's own row weighs this much times the mean of its equations' non-zero weights."""
    held: tuple[bool, ...] = (False, False, False)
    """Whether each cluster's mean step must be zero: east, north and down."""
    fixed: Mask | None = None
    """For each event, which of its four unknowns may not change."""
    stiffness: Floats | None = None
    """For each event and unknown, the squared weight of a row that asks its step to be `target`."""
    target: Floats | None = None
    blur_km: Floats | None = None
    """How uncertain each event's depth is, for `Forward.at`."""
    least_depth_km: Floats | None = None
    """For each event: no step takes it above this."""
    lag_s: Singles | None = None
    """For each equation, a lag to use in place of the system's own."""
    ties: Ties | None = None
    """Rows that draw paired events towards the separation of their starts."""
