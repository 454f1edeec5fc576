"""The table of weighting schemes, under their names in `solver.weighting`."""

from collections.abc import Callable
from typing import NamedTuple

from rtdd.inversion.policy import Policy, SingleEventPolicy, SingleEventProblem
from rtdd.inversion.system import System
from rtdd.inversion.weighting.adaptive.policy import AdaptivePolicy
from rtdd.inversion.weighting.adaptive.single_event import AdaptiveSingleEvent
from rtdd.inversion.weighting.adaptive.starts import Scales, Starts
from rtdd.inversion.weighting.biweight import BiweightPolicy, BiweightSingleEvent
from rtdd.profile.settings import Profile, Solver
from rtdd.support.arrays import Floats


class Scheme(NamedTuple):
    """How to make a scheme's two policies."""

    for_catalog: Callable[[System, Profile, Floats, Starts, Scales], Policy]
    """Its third argument is the stated uncertainty of each arrival in seconds, or 0."""
    for_single_event: Callable[[SingleEventProblem, Solver], SingleEventPolicy]


SCHEMES = {
    "adaptive": Scheme(AdaptivePolicy, AdaptiveSingleEvent),
    "biweight": Scheme(BiweightPolicy, BiweightSingleEvent),
}
