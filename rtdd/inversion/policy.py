"""What a weighting scheme must offer: a `Policy` for whole catalogs, and a `SingleEventPolicy` for new events."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from rtdd.inversion.engine import Engine, Round
from rtdd.inversion.forward import State
from rtdd.inversion.weights import Weights
from rtdd.profile.settings import Solver
from rtdd.support.arrays import Array, Floats, Index, Ints, Singles
from rtdd.traveltime.interface import TravelTimes

log = logging.getLogger(__name__)


def warn_of_idle_keys(settings: Solver, names: Iterable[str], weighting: str) -> None:
    """Warn of each of these settings that the user has changed, although only another `weighting` acts on it."""
    for name in names:
        if getattr(settings, name) != (key := Solver.model_fields[name]).default:
            log.warning("solver.%s has no effect unless solver.weighting = %s", key.alias, weighting)


@dataclass(frozen=True)
class Conclusion:
    """What a policy makes of the last iteration. Arrays are over the system's events."""

    final: State
    """The hypocentres to report, with their residuals."""
    covariance: Floats
    """4×4 for each event, relative to its neighbours: east, north, down (km) and origin time (s)."""
    equations: Index
    """The number of equations that had weight: from picks, and from correlations."""
    data_error_km: Floats | None = None
    """The errors without the starting location, if the policy counts that as a measurement."""
    pick_noise_s: Floats | None = None
    """The noise of P and of S picks, if the policy estimates it."""
    choices: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """The values that the policy chose, under the keys of `solver` that would fix them."""
    soundness: Singles | None = None
    """For each arrival, `noise.soundness`, if the policy's weights say more than whether a pick is an outlier."""


class Policy(ABC):
    """Decides, in each iteration, how much each equation counts. At the end it gives the errors that go with that."""

    learns: ClassVar[bool] = False
    """Whether its weights depend on earlier iterations and on all clusters.

    Such a policy is saved in checkpoints, and must do its sums with the system's team. Under any other, clusters may be
    iterated on different machines with no word between them.
    """
    iterations: int
    """The most that are made."""
    pick_weight: Singles
    """For each arrival, its weight in the event's RMS, from 0 to 1."""
    settled = False
    """Whether the latest call of `weigh` found that further iterations would change nothing."""
    floats = False
    """Whether clusters may sink or rise during the iterations, to be moved back by `conclude`."""
    draws: Singles | None = None
    """Resampling sets how many times each pick counts. It scales the weights itself, so few policies need this."""

    @abstractmethod
    def weigh(self, iteration: int, state: State) -> Weights:
        """The weights for the next step. It is called for 0 to `iterations`; the last call describes the result."""

    @abstractmethod
    def conclude(self, engine: Engine, last: Round) -> Conclusion:
        """The result and its errors, from the last round."""


@dataclass(frozen=True)
class SingleEventProblem:
    """One new event's picks, and its equations with reference events that stay where they are."""

    times: Callable[[Floats], TravelTimes]
    """Computes the travel times of the event's picks from a place."""
    observed_s: Floats
    """For each pick, the observed travel time. `wave` and `prior` (its weight by class) are also for each pick."""
    wave: Array
    prior: Floats
    own: Ints
    """For each equation, the number of the new event's pick. The other fields describe the reference event's side."""
    residual_s: Floats
    other_prior: Floats
    separation_km: Floats
    lag_s: Floats
    coefficient: Floats
    """The correlation coefficient; 0 where the differential time is that of the picks."""


class PickRows(NamedTuple):
    """For each pick of a single event: its residual should be `target_s`, with the squared weight `information`."""

    target_s: Floats
    information: Floats


class SingleEventPolicy(ABC):
    """Weighs a single event's picks. The neighbours' residuals are constants, so a pick's equations make one row."""

    weight: Floats
    """For each pick, its latest weight, from 0 to 1."""
    soundness: Floats
    """For each pick, the weight that other programs should see. It is low only for a pick that is doubtful."""
    longest_step_km = float("inf")
    stops_early = False
    """Whether the iterations end once the steps are small beside the errors."""

    @abstractmethod
    def rows(self, iteration: int, residual_s: Floats) -> PickRows:
        """The rows for the next step, given each pick's residual (observed less computed; NaN without a time)."""

    @abstractmethod
    def covariance(self, inverse: Floats, design: Floats, pull: Floats) -> Floats:
        """The event's 4×4 covariance, from the inverse normal matrix and each used pick's row and weighted residual."""
