"""The iteration: weigh, linearise, solve, move."""

from collections.abc import Callable, Iterator

from rtdd.inversion.engine import Engine, Round
from rtdd.inversion.policy import Policy
from rtdd.inversion.solvers.iterative import Solution
from rtdd.support import memory


def iterate(
    engine: Engine,
    policy: Policy,
    first: int = 0,
    solution: Solution | None = None,
    moved: Callable[[Solution], None] = lambda _: None,
) -> Iterator[Round]:
    """Yield the start, and the state after each of the policy's iterations.

    `moved` is called between two rounds, where a run can be taken up again with `first` and `solution`.
    """
    for number in range(first, policy.iterations + 1):
        weights = policy.weigh(number, engine.state)
        if large := engine.system.whole.is_large:  # weighing and solving take turns with the memory
            memory.release()
        rows, last = engine.linearise(weights), number == policy.iterations or policy.settled
        yield Round(number, engine.state, weights, rows, engine.normal, solution, last)
        if last:
            return
        solution = engine.solve(rows)
        del rows
        if large:
            engine.free_blocks()
        engine.move(solution.step, weights)
        del weights
        moved(solution)
