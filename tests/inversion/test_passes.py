"""The passes that read a pair once for both its events: right, and the same to the bit however events are divided."""

from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.links import Measures, links_between
from rtdd.inversion import normal_equations
from rtdd.inversion.system import arrange
from rtdd.inversion.weighting.adaptive import neighbourhood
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
        normal_equations._multiply(low, high, system.graph, links.event2, blocks, vector, np.ones(1, bool), out)

    expected = np.einsum("abij,bj->ai", dense, vector)
    np.testing.assert_allclose(whole_and_divided(kernel, cuts, vector.shape), expected, atol=1e-12)


@settings(derandomize=True, max_examples=20, deadline=None)
@DIVISIONS
def test_each_residual_is_compared_with_its_neighbours_weighted_mean(seed, cuts):
    system = random_system(random := np.random.default_rng(seed))
    links, (precision, residual_s) = system.links, 0.1 + random.random((2, EVENTS * PICKS))
    taper, values = random.random(len(links.event1), np.float32), np.column_stack([precision, precision * residual_s])
    weight = np.zeros((len(values), len(values)))
    weight[links.arrival1, links.arrival2] = np.repeat(taper, np.diff(links.start))
    weight = (weight + weight.T) * precision
    linked = weight.any(axis=1)

    def kernel(low, high, out):
        neighbourhood.compare(low, high, system.graph, links, taper, values, neighbourhood.NeighbourResiduals(*out))

    offset_s, variance = whole_and_divided(kernel, cuts, (2, len(values)))
    np.testing.assert_allclose(variance[linked], 1 / weight[linked].sum(axis=1))
    np.testing.assert_allclose(
        offset_s[linked], residual_s[linked] - weight[linked] @ residual_s * variance[linked], atol=1e-12
    )
    assert np.isinf(variance[~linked]).all()
