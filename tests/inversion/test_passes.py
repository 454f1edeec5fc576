"""The passes that read a pair once for both its events: right, and the same to the bit however events are divided."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.links import Measures, links_between
from rtdd.inversion import normal_equations, passes
from rtdd.inversion.forward import State
from rtdd.inversion.normal_equations import NormalEquations, Rows
from rtdd.inversion.start_ties import Ties
from rtdd.inversion.system import arrange
from rtdd.inversion.weighting.adaptive import neighbourhood
from rtdd.inversion.weights import EquationWeights, Weights
from rtdd.support.arrays import as_index

EVENTS, PICKS = 30, 3
DIVISIONS = given(st.integers(0, 10**6), st.sets(st.integers(1, EVENTS - 1), max_size=5))


def random_system(random):
    station = as_index(np.tile(np.arange(PICKS), EVENTS))
    columns = as_index(np.arange(len(station))), station, station, np.zeros(len(station), np.uint8)
    arrivals = Arrivals(as_index(PICKS * np.arange(EVENTS + 1)), *columns, np.ones(len(station)))
    first = random.integers(len(station), size=300)
    second = (first + PICKS * random.integers(1, EVENTS, 300)) % len(station)
    links, _ = links_between(first, second, arrivals.event)
    return arrange(random.random((EVENTS, 3)), arrivals, links, Measures.neutral(0), np.zeros(EVENTS, int))


def whole_and_divided(kernel, cuts, shape):
    results = np.full((2, *shape), np.nan)
    kernel(0, EVENTS, results[0])
    for low, high in reversed(list(pairwise([0, *sorted(cuts), EVENTS]))):
        kernel(low, high, results[1])
    np.testing.assert_array_equal(*results)
    return results[0]


@settings(derandomize=True, max_examples=20, deadline=None)
@DIVISIONS
def test_the_product_is_that_of_the_dense_matrix(seed, cuts):
    system = random_system(random := np.random.default_rng(seed))
    links, vector = system.links, random.normal(size=(EVENTS, 4))
    blocks = random.normal(size=(EVENTS, 4, 4)), random.normal(size=(len(links.event1), 4, 4))
    dense = np.zeros((EVENTS, EVENTS, 4, 4))
    dense[range(EVENTS), range(EVENTS)] = blocks[0]
    dense[links.event1, links.event2], dense[links.event2, links.event1] = blocks[1], blocks[1].transpose(0, 2, 1)

    def kernel(low, high, out):
        normal_equations._multiply(low, high, system.graph, links, blocks, vector, np.ones(1, bool), out)

    expected = np.einsum("abij,bj->ai", dense, vector)
    np.testing.assert_allclose(whole_and_divided(kernel, cuts, vector.shape), expected, atol=1e-12)


def in_any_runs(work, cuts):
    """The arrays that `work` returns, which must be the same whether the events are one run or many."""
    results = []
    for edges in ([], sorted(cuts)):

        def over_events(kernel, system, *arguments, edges=edges):
            return [kernel(*run, system.graph, system.links, *arguments) for run in pairwise([0, *edges, EVENTS])]

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(passes, "over_events", over_events)
            results.append(work())
    for whole, divided in zip(*results, strict=True):
        np.testing.assert_array_equal(whole, divided)
    return results[0]


@settings(derandomize=True, max_examples=20, deadline=None)
@DIVISIONS
def test_each_residual_is_compared_with_its_neighbours_weighted_mean(seed, cuts):
    system = random_system(random := np.random.default_rng(seed))
    precision, residual_s = 0.1 + random.random(EVENTS * PICKS, np.float32), random.random(EVENTS * PICKS)
    taper, weight = random.random(len(system.links.event1), np.float32), np.zeros((len(precision), len(precision)))
    weight[system.ends()] = np.repeat(taper, np.diff(system.links.start))
    weight = (weight + weight.T) * precision
    linked = weight.any(axis=1)

    offset_s, variance, _ = in_any_runs(lambda: neighbourhood.compare(system, taper, precision, residual_s), cuts)
    expected = 1 / weight[linked].sum(axis=1)
    single = 4 * np.finfo(np.float32).eps
    np.testing.assert_allclose(variance[linked], expected, rtol=single)
    np.testing.assert_allclose(
        offset_s[linked], residual_s[linked] - weight[linked] @ residual_s * expected, atol=single
    )
    assert np.isinf(variance[~linked]).all()


@settings(derandomize=True, max_examples=20, deadline=None)
@DIVISIONS
def test_the_normal_equations_are_those_of_the_dense_rows_and_ties(seed, cuts):
    system = random_system(random := np.random.default_rng(seed))
    links, count = system.links, EVENTS * PICKS
    gradient, residual_s = random.normal(size=(count, 3)).astype(np.float32), random.normal(size=count)
    taper, root = random.random(len(links.event1), np.float32), random.random(count, np.float32)
    root[::7], gradient[::7], residual_s[::7] = 0, np.nan, np.nan
    ties = Ties(taper, random.random((EVENTS, 4)), random.normal(size=(EVENTS, 4)))
    state = State(None, None, residual_s, gradient, None, None)
    rows = Rows.of(system, state, Weights(EquationWeights.from_factors(taper, root), 0.1, ties=ties))

    def assembled():
        normal_equations.assemble(system, rows, normal := NormalEquations.empty(system))
        return normal

    normal, (first, second) = in_any_runs(assembled, cuts), system.ends()
    design = np.zeros((count, EVENTS, 4))
    design[range(count), system.arrivals.event] = np.nan_to_num(np.c_[gradient, np.ones(count)])
    weight = np.repeat(np.sqrt(taper.astype(float)), np.diff(links.start)) * (root[first] * root[second])
    matrix = (design[first] - design[second]).reshape(len(weight), -1) * weight[:, None]
    unit = np.eye(4 * EVENTS).reshape(EVENTS, 4, -1)
    tied = np.sqrt(taper.astype(float))[:, None] * ties.root[links.event1] * ties.root[links.event2]
    tying = ((unit[links.event1] - unit[links.event2]) * tied[:, :, None]).reshape(-1, 4 * EVENTS)
    dense = matrix.T @ matrix * (1 + 0.1**2 * np.eye(4 * EVENTS)) + tying.T @ tying
    right = matrix.T @ np.nan_to_num(weight * system.residuals_s(residual_s)) - tying.T @ tying @ ties.shift.ravel()
    blocks = dense.reshape(EVENTS, 4, EVENTS, 4).swapaxes(1, 2)
    np.testing.assert_allclose(normal.diagonal, blocks[range(EVENTS), range(EVENTS)], atol=1e-11)
    np.testing.assert_allclose(normal.coupling, blocks[links.event1, links.event2], atol=1e-11)
    np.testing.assert_allclose(normal.right.ravel(), right, atol=1e-11)
    assert normal.equations.sum() == 2 * np.count_nonzero(weight)
