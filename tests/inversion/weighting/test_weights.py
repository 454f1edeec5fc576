import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdd.catalog.links import PackedLinks
from rtdd.inversion.medians import EXACT_UP_TO, residual_spread_s
from rtdd.inversion.weighting.biweight import class_weights
from rtdd.profile.settings import ramp_value
from rtdd.support.arrays import as_index, starts_of


def spread(groups):
    values = np.concatenate([[0.0], *groups])
    rows = as_index(np.arange(1, len(values)))
    each = as_index(np.arange(len(values)))  # an event for each value, and a pair with event 0 for each equation
    return residual_spread_s(
        PackedLinks(rows, 0 * rows, each, each, *np.zeros((2, len(rows)), np.uint16)),
        np.zeros(0, np.float32),
        values,
        starts_of([len(group) for group in groups]),
    )


values = st.one_of(st.floats(-10, 10), st.sampled_from([0.0, 1.0, np.nan]))


@given(st.lists(st.lists(values, min_size=1, max_size=80).map(lambda group: [*group, 1.0]), min_size=1, max_size=4))
def test_medians_and_mads_are_exact(groups):
    for group, median, mad in zip(groups, *spread(groups), strict=True):
        assert median == pytest.approx(np.nanmedian(group))
        assert mad == pytest.approx(np.nanmedian(np.abs(np.array(group) - median)))


def test_a_group_with_no_usable_residual_has_no_median():
    assert np.isnan(spread([[np.nan, np.nan]])).all()


def test_the_sample_of_a_large_group_is_not_fooled_by_a_period():
    group = np.random.default_rng(1).normal(0, 1, 4 * EXACT_UP_TO) * np.tile([10, 1, 1, 1], EXACT_UP_TO)
    assert spread([group])[1][0] == pytest.approx(np.median(np.abs(group)), rel=0.01)


def test_uncertainty_classes():
    uncertainty = np.array([0, 0.025, 0.026, 0.15, 0.39, 0.4, 9, np.nan])
    weights = class_weights(uncertainty, (0, 0.025, 0.05, 0.1, 0.2, 0.4))
    assert (1 / weights).tolist() == [1, 1, 2, 8, 16, 32, 32, 32]


def test_two_values_are_joined_by_a_straight_line():
    assert [ramp_value((10, 4), iteration, 4) for iteration in range(5)] == pytest.approx([10, 8, 6, 4, 4])
    assert ramp_value((3,), 2, 4) == 3
