import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdd import geometry
from rtdd.support.arrays import as_index

places = st.tuples(st.floats(-90, 90), st.floats(-180, 180), st.floats(-5, 600))
steps = st.tuples(*[st.floats(-100, 100)] * 3)


@given(places, steps)
def test_offsets_undo_a_move(place, step):
    place, step = np.array([place]), np.array([step])
    assert geometry.offsets_km(place, geometry.moved(place, step)) == pytest.approx(step, abs=1e-8)


def test_a_degree_of_arc_crosses_the_date_line_and_the_pole():
    degree_km = np.radians(6371.00877)
    moved = geometry.moved(np.array([[0, 179.5, 0], [89.5, 10, 0]]), np.array([[degree_km, 0, 2], [0, degree_km, 0]]))
    assert moved == pytest.approx(np.array([[0, -179.5, 2], [89.5, -170, 0]]), abs=1e-9)


def test_compact_order_keeps_groups_and_fills_boxes():
    along = np.random.default_rng(1).permutation(100).astype(float)
    order = geometry.compact_order(np.c_[along, 0 * along, 0 * along], as_index([0, 36, 100]), 8)
    assert sorted(order[:36]) == list(range(36))
    assert np.array_equal(np.sort(along[order[36:]].reshape(8, 8), axis=1).ravel(), np.sort(along[36:]))
