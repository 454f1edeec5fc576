"""Where the model's nodes are: evenly spaced about the events, and ever wider apart out to the stations."""

import numpy as np

from rtdd.support.arrays import Floats
from rtdd.tomography import constants

_MOST_DEPTHS = 24
_DIVING_SHARE = 0.2
"""Rays are taken to dive no deeper than this share of their length."""


def depth_nodes(sources: Floats, receivers: Floats, longest_km: float, spacing_km: float) -> Floats:
    """From above the highest event or station to below the deepest ray. `spacing_km` is that in x and y."""
    top_km = min(sources[:, 2].min(), receivers[:, 2].min())
    bottom_km = max(np.percentile(sources[:, 2], 99), receivers[:, 2].max())
    step_km = max(spacing_km / constants.FLATNESS, (bottom_km - top_km) / _MOST_DEPTHS)
    nodes = step_km * np.arange(np.floor(top_km / step_km), np.ceil(bottom_km / step_km) + 2)
    return _widened(nodes, nodes[0], max(sources[:, 2].max(), bottom_km + _DIVING_SHARE * longest_km))


def map_nodes(sources: Floats, receivers: Floats, spacing_km: float, range_km: float) -> tuple[Floats, Floats]:
    """The nodes in x and in y. The even ones reach half of `range_km` beyond the events."""
    axes = []
    for events_km, stations_km in zip(sources.T[:2], receivers.T[:2], strict=True):
        low_km, high_km = np.percentile(events_km, [1, 99]) + np.array([-0.5, 0.5]) * range_km
        step_km = max(spacing_km, (high_km - low_km) / constants.MOST_NODES)
        nodes = step_km * np.arange(np.floor(low_km / step_km), np.ceil(high_km / step_km) + 1)
        everything_km = np.append(events_km, stations_km)
        axes.append(_widened(nodes, everything_km.min() - range_km / 4, everything_km.max() + range_km / 4))
    return axes[0], axes[1]


def _widened(even: Floats, low_km: float, high_km: float) -> Floats:
    nodes = even.tolist()
    while nodes[0] > low_km:
        nodes.insert(0, nodes[0] - constants.WIDENING * (nodes[1] - nodes[0]))
    while nodes[-1] < high_km:
        nodes.append(nodes[-1] + constants.WIDENING * (nodes[-1] - nodes[-2]))
    return np.array(nodes)
