"""Distance and direction on the sphere, for kernels."""

import math

from rtdd.support.arrays import Floats
from rtdd.support.jit import inlined


@inlined
def arc_components(sources: Floats, source: int, receivers: Floats, receiver: int) -> tuple[float, float, float, float]:
    """sin Δ·sin α, sin Δ·cos α, sin Δ and cos Δ, for the epicentral angle Δ and the receiver's azimuth α.

    `sources` and `receivers` are arrays from `geometry.local_frames`. The azimuth is clockwise from north.
    """
    east = north = cosine = 0.0
    for axis in range(3):
        east -= sources[source, 0, axis] * receivers[receiver, 2, axis]
        north -= sources[source, 1, axis] * receivers[receiver, 2, axis]
        cosine += sources[source, 2, axis] * receivers[receiver, 2, axis]
    return east, north, math.sqrt(east * east + north * north), cosine


@inlined
def bearing(sources: Floats, source: int, receivers: Floats, receiver: int) -> tuple[float, float, float]:
    """The epicentral angle in radians, and the east and north parts of the unit vector towards the receiver."""
    east, north, sine, cosine = arc_components(sources, source, receivers, receiver)
    return math.atan2(sine, cosine), east / max(sine, 1e-13), north / max(sine, 1e-13)
