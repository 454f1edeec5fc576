"""How a pass over the equations is divided.

A kernel takes a run of events, and sums into a buffer for their arrivals, which stays in the processor's cache. A pair
within the run is read once, for both its events. One that crosses the run's edge is read from either side. Pairs that
are led from before the run come first, so every sum is made in the order of the pairs, wherever the edges are.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from rtdd.catalog.links import PackedLinks
from rtdd.inversion.system import Graph, System
from rtdd.support import parallel
from rtdd.support.arrays import Index
from rtdd.support.jit import signed, subroutine, unsigned

Result = TypeVar("Result")

_ARRIVALS_IN_A_RUN = 1 << 16
_LEAST_RUNS = 4


def over_events(kernel: Callable[..., Result], system: System, *arguments: Any) -> list[Result]:
    """Call `kernel(low, high, graph, links, *arguments)` on runs of events that cover the system."""
    size = min(_ARRIVALS_IN_A_RUN, max(len(system.arrivals) // _LEAST_RUNS + 1, _ARRIVALS_IN_A_RUN // 16))
    return parallel.in_pieces(kernel, system.arrivals.start, system.graph, system.links, *arguments, size=size)


@subroutine
def list_pairs(low: int, high: int, graph: Graph, links: PackedLinks, pairs: Index) -> int:
    """Fill `pairs` with those that touch the run, in the order of a pass, and return their number."""
    count = 0
    for entry in range(graph.follow_start[low], graph.follow_start[high]):
        pairs[count] = graph.follow_pair[entry]
        count += links.event1[graph.follow_pair[entry]] < low
    for pair in range(graph.lead_start[low], graph.lead_start[high]):
        pairs[count] = pair
        count += 1
    return count


@subroutine
def room_for_pairs(low: int, high: int, graph: Graph) -> int:
    """The length that `list_pairs` needs."""
    led = signed(graph.lead_start[high]) - signed(graph.lead_start[low])
    return led + signed(graph.follow_start[high]) - signed(graph.follow_start[low])


@subroutine
def rows_of(event: int, low: int, high: int, graph: Graph) -> int:
    """Where an event's arrivals begin in the run's buffer. Those of all other events share its spare rows."""
    return unsigned(graph.arrival_start[event if low <= event < high else high] - graph.arrival_start[low])
