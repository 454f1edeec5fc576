"""Saving the work of the two long steps, pairing and inverting, so that `--resume` can go on from it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from rtdd.inversion.engine import Engine
from rtdd.inversion.forward import State
from rtdd.inversion.policy import Policy
from rtdd.inversion.solvers.iterative import Solution
from rtdd.inversion.statistics import Statistics
from rtdd.pairing.shared_phases import Pairs
from rtdd.profile.settings import Profile
from rtdd.support.arrays import Mask, Singles
from rtdd.support.errors import InputError, counted
from rtdd.support.logs import listening
from rtdd.workflows.checkpoint import Checkpoint, checksum
from rtdd.workflows.steps.records import Options, Reasons

log = logging.getLogger(__name__)


def saved_pairs(options: Options, search: Callable[[], tuple[Pairs, Reasons]]) -> tuple[Pairs, Reasons]:
    """The pairs of an interrupted run, or else those of `search`. What it logs is saved too, for the run's record."""
    if (checkpoint := options.checkpoint) is None:
        return search()
    if saved := checkpoint.load("pairs"):
        paired, logged = saved
        log.info("Going on from the saved pairs")
        for level, message in logged:
            log.log(level, message)
        return paired
    logged = []
    with listening(lambda record: logged.append((record.levelno, record.getMessage())), logging.INFO):
        paired = search()
    if checkpoint.due or options.correlator:
        checkpoint.save("pairs", (paired, logged))
    return paired


@dataclass
class Course:
    """What the iterations have gathered so far."""

    used: Mask
    """The arrivals that have had weight."""
    history: list[Statistics] = field(default_factory=list)
    first_weights: Singles | None = None
    """The equations' weights at the start, if diagnostics are wanted."""
    last_step: Solution | None = None


@dataclass(frozen=True)
class SavedIteration:
    """A run between two iterations."""

    lags_checksum: int
    state: State
    at_edge: Mask
    policy: Policy | None
    """None for a policy that learns nothing, which is simply made again."""
    course: Course


class IterationSaver:
    """Saves a run between its iterations now and then, and restores it. Without a checkpoint it does nothing."""

    def __init__(self, checkpoint: Checkpoint | None, profile: Profile, engine: Engine) -> None:
        self._checkpoint, self._engine, system = checkpoint, engine, engine.system
        self._not_saved = (system, system.links, system.measures, system.team, profile.solver)

    def restore(self, policy: Policy, course: Course) -> tuple[Policy, Course]:
        """Put the engine where an interrupted run was, and return its policy and course; or else the given ones."""
        saved: SavedIteration | None = (
            self._checkpoint.load("iterations", self._not_saved) if self._checkpoint else None
        )
        if saved is None:
            return policy, course
        if saved.lags_checksum != checksum(self._engine.system.measures):
            raise InputError("cannot resume: the waveforms now give other correlations; leave out --resume")
        self._engine.state, self._engine.at_edge = saved.state, saved.at_edge
        log.info("Going on after %s", counted(len(saved.course.history), "iteration"))
        return saved.policy or policy, saved.course

    def save(self, policy: Policy, course: Course, step: Solution) -> None:
        """Call this once the events have made `step`. It saves only if enough work was done since the last time."""
        if self._checkpoint and self._checkpoint.due:
            engine, learned = self._engine, policy if policy.learns else None
            course = replace(course, last_step=step)
            saved = SavedIteration(checksum(engine.system.measures), engine.state, engine.at_edge, learned, course)
            self._checkpoint.save("iterations", saved, self._not_saved)
