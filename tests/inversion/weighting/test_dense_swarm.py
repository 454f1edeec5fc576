"""A swarm that is smaller than its starts' errors, and so dense that an event's neighbours share them."""

import numpy as np

import rtdd
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.traveltime.homogeneous import Homogeneous
from rtdd.workflows.demo.sequence import make_sequence


def test_depths_do_not_stay_near_their_starts(tmp_path):
    """The picks fix a depth to about 100 m, and the starts are 600 m off. A stalled run keeps half of that."""
    sequence = make_sequence(20_000, Homogeneous(5.8, 3.36), 2, 20_000)
    with Output(tmp_path / "in") as output:
        triplet.write(output, sequence.catalog)
    off_km = rtdd.relocate(tmp_path / "in", "5.8,3.36").events.depth.to_numpy() - sequence.truth.place[:, 2]
    assert np.std(off_km) < 0.2
