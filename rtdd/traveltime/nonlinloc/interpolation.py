"""Times and their gradient between a grid's nodes.

What is interpolated is the mean slowness: the time over the straight distance to the station. It is constant in uniform
rock, so the cone of times about the station is exact. Catmull-Rom cubics make the gradient continuous.
"""

import math

import numpy as np

from rtdd.support.arrays import Array, Floats
from rtdd.support.jit import kernel, subroutine, unsigned
from rtdd.traveltime.nonlinloc.files import Layout

_LONGEST_S = 1e6
"""Longer times, like negative ones, mark nodes that no wave reaches."""
_EDGE = 1e-6
"""Rounding may put a place on the last node this share of a step beyond it."""


@subroutine
def _word(words: Array, index: int, swapped: bool) -> int:
    word = unsigned(words[index])
    if swapped:
        pairs = (word & unsigned(0x00FF00FF)) << unsigned(8) | (word >> unsigned(8)) & unsigned(0x00FF00FF)
        word = (pairs & unsigned(0xFFFF)) << unsigned(16) | pairs >> unsigned(16)
    return word


@subroutine
def _slowness(words: Array, layout: Layout, i: int, j: int, k: int) -> float:
    """NaN where there is no time. A node at the station takes the value of the next one down, or up."""
    x = (layout.origin[0] + i * layout.step[0] - layout.station[0]) * layout.km_per_unit[0]
    y = (layout.origin[1] + j * layout.step[1] - layout.station[1]) * layout.km_per_unit[1]
    z = layout.origin[2] + k * layout.step[2] - layout.station[2]
    if x * x + y * y + z * z < (0.05 * layout.step[2]) ** 2:
        down = 1 if k + 1 < layout.shape[2] else -1
        k, z = k + down, z + down * layout.step[2]
    index = (i * layout.shape[1] + j) * layout.shape[2] + k
    if layout.double:
        low, high = _word(words, 2 * index, layout.swapped), _word(words, 2 * index + 1, layout.swapped)
        bits = low << unsigned(32) | high if layout.swapped else high << unsigned(32) | low
        time_s = np.uint64(bits).view(np.float64)
    else:
        time_s = np.float64(np.uint32(_word(words, index, layout.swapped)).view(np.float32))
    return time_s / math.sqrt(x * x + y * y + z * z) if 0 < time_s < _LONGEST_S else math.nan


@subroutine
def _weigh(position: float, count: int, cubic: bool, weights: Floats) -> int:
    """Fill in the cubic's weights for four nodes and their derivatives, and return the first node's number.

    At an edge the missing node continues the line through the last two.
    """
    weights[:] = 0.0
    if count == 1:
        weights[0, 1] = 1.0
        return -1
    cell = min(max(int(position), 0), count - 2)
    u = position - cell
    weights[0, 1], weights[0, 2], weights[1, 1], weights[1, 2] = 1 - u, u, -1.0, 1.0
    # The cubic is the line, and a share of the second differences at both ends of the cell.
    shares = (-u * (1 - u) ** 2 / 2, -(1 - u) * (1 - 3 * u) / 2, -u * u * (1 - u) / 2, -u * (2 - 3 * u) / 2)
    for end in range(2):
        if cubic and 0 < cell + end < count - 1:
            for order in range(2):
                weights[order, end] += shares[2 * end + order]
                weights[order, end + 1] -= 2 * shares[2 * end + order]
                weights[order, end + 2] += shares[2 * end + order]
    return cell - 1


@kernel
def interpolate(words: Array, layout: Layout, points: Floats, values: Floats) -> None:
    """Fill `values` with T = mean slowness · distance to the station, for points on the grid's own axes.

    Each row is the time in s and its derivatives along those three axes, per unit of each. It is NaN outside the grid,
    and in a cell with a corner that no wave reaches.
    """
    w, position = np.empty((3, 2, 4)), np.empty(3)
    for row in range(len(points)):
        inside = True
        for axis in range(3):
            position[axis] = (points[row, axis] - layout.origin[axis]) / layout.step[axis]
            inside &= -_EDGE <= position[axis] <= layout.shape[axis] - 1 + _EDGE
        mean = by_x = by_y = by_z = math.nan
        for attempt in range(2 if inside else 0):  # beside a node with no time, the cell's own corners must do
            i0 = _weigh(position[0], layout.shape[0], attempt == 0, w[0])
            j0 = _weigh(position[1], layout.shape[1], attempt == 0, w[1])
            k0 = _weigh(position[2], layout.shape[2], attempt == 0, w[2])
            mean = by_x = by_y = by_z = 0.0
            for i in range(max(attempt, -i0), min(4 - attempt, layout.shape[0] - i0)):
                for j in range(max(attempt, -j0), min(4 - attempt, layout.shape[1] - j0)):
                    total = slope = 0.0
                    for k in range(max(attempt, -k0), min(4 - attempt, layout.shape[2] - k0)):
                        slowness = _slowness(words, layout, i0 + i, j0 + j, k0 + k)
                        total, slope = total + w[2, 0, k] * slowness, slope + w[2, 1, k] * slowness
                    mean += w[0, 0, i] * w[1, 0, j] * total
                    by_x += w[0, 1, i] * w[1, 0, j] * total
                    by_y += w[0, 0, i] * w[1, 1, j] * total
                    by_z += w[0, 0, i] * w[1, 0, j] * slope
            if not math.isnan(mean):
                break
        length_km = 0.0
        for axis in range(3):
            position[axis] = (points[row, axis] - layout.station[axis]) * layout.km_per_unit[axis]
            length_km += position[axis] ** 2
        length_km = max(math.sqrt(length_km), 1e-12)
        values[row, 0] = mean * length_km
        for axis, change in enumerate((by_x, by_y, by_z)):
            along = position[axis] * layout.km_per_unit[axis] / length_km
            values[row, 1 + axis] = change / layout.step[axis] * length_km + mean * along
