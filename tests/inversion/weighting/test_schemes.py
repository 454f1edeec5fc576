"""A weighting scheme is one class and one line in the table."""

from typing import get_args

import numpy as np

import rtdd
from rtdd.inversion.policy import Conclusion, Policy
from rtdd.inversion.uncertainty.sandwich import sandwich, sum_by_arrival
from rtdd.inversion.weighting.schemes import SCHEMES
from rtdd.inversion.weights import EquationWeights, Weights
from rtdd.profile.settings import Solver
from tests.scenes import MODEL


class EqualWeights(Policy):
    iterations = 3

    def __init__(self, system, *_):
        self.pick_weight = np.ones(len(system.arrivals), np.float32)
        self._weight = EquationWeights.of(np.ones(system.links.equation_count, np.float32))

    def weigh(self, iteration, state):
        return Weights(self._weight, damping=0, held=(True,) * 3)

    def conclude(self, engine, last):
        sums = sum_by_arrival(engine.system, last.rows.weight, last.state.residual_s)
        return Conclusion(last.state, sandwich(engine.system, last.state.gradient, sums, 1), sums.equations)


def test_a_new_scheme_needs_no_other_change(scene, monkeypatch):
    monkeypatch.setitem(SCHEMES, "biweight", SCHEMES["biweight"]._replace(for_catalog=EqualWeights))
    result = rtdd.relocate(scene.tables, MODEL, settings={"solver.weighting": "biweight"}, bootstrap=10)
    assert len(result.iterations) == 4
    assert scene.error_m(result.events) < scene.error_m(scene.events) / 10
    assert 0.5 < (result.events.errorEast / result.events.bootstrapEast).median() < 2


def test_the_setting_names_every_scheme():
    assert set(get_args(Solver.model_fields["weighting"].annotation)) == set(SCHEMES)
