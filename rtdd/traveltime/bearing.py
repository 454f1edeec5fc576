"""Distance and direction on the sphere, for kernels."""

import math

from rtdd.support.arrays import Floats
from rtdd.support.jit import inlined


@inlined
def bearing(sources: Floats, source: int, receivers: Floats, receiver: int) -> tuple[float, float, float]:
    """From local frames: the angle between two places in radians, and the east and north of the way to the receiver."""
    east = north = cosine = 0.0
    for axis in range(3):
        east -= sources[source, 0, axis] * receivers[receiver, 2, axis]
        north -= sources[source, 1, axis] * receivers[receiver, 2, axis]
        cosine += sources[source, 2, axis] * receivers[receiver, 2, axis]
    sine = math.sqrt(east * east + north * north)
    return math.atan2(sine, cosine), east / max(sine, 1e-13), north / max(sine, 1e-13)
