from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest

import rtdd
from tests.formats.fixed_column_files import MODEL, assert_round_trip, awkward_scene


def test_written_and_read_back_it_relocates_to_the_same_places(cli):
    # Stations are rounded to 2 m and picks to 1 ms.
    assert_round_trip(cli, "nordic", within_m=10)


def test_obspy_reads_the_same(cli):
    given = rtdd.read_catalog(awkward_scene().write(Path("in")))
    cli("convert", "in", "--to", "nordic", "--output", "n", "--velocity-model", MODEL)
    theirs = obspy.read_events("n/select.out", "NORDIC")
    origins = [one.origins[0] for one in theirs]
    places = np.array([[one.latitude, one.longitude, one.depth / 1000] for one in origins])
    assert (np.abs(places - given.events[["latitude", "longitude", "depth"]].to_numpy()) <= [6e-6, 6e-6, 6e-4]).all()
    picks = [pick for one in theirs for pick in one.picks]
    for read, table in ((origins, given.events), (picks, given.picks)):
        seconds = [time.timestamp() for time in table.isotime]
        assert [one.time.timestamp for one in read] == pytest.approx(seconds, abs=0.00051, rel=0)
    assert [pick.phase_hint for pick in picks] == given.picks.type.tolist()
    assert len({one.extra.nordic_event_id.value for one in theirs}) == len(theirs)


def test_the_station_file_has_the_model_in_hyps_columns(cli):
    awkward_scene().write(Path("in"))
    Path("model.csv").write_text("depth,vp,vs\n-1,5,3\n4.5,6.125,3.5\n")
    cli("convert", "in", "--to", "nordic", "--output", "n", "--velocity-model", "model.csv")
    _, _, layers, control = Path("n/STATION0.HYP").read_text().split("\n\n")
    assert layers.split("\n") == ["  5.000  0.000  3.000", "  6.125  4.500  3.500"]
    assert float(control[15:20]) == 1.71


def test_a_weight_that_was_changed_in_seisan_overrides_the_map(cli):
    scene = awkward_scene()
    scene.picks[["lowerUncertainty", "upperUncertainty"]] = 0.011
    cli("convert", scene.write(Path("in")), "--to", "nordic", "--output", "n", "--velocity-model", MODEL)
    path = Path("n/select.out")
    path.write_text(path.read_text().replace("P   0", "P   2", 1))
    assert pd.Series(rtdd.read_catalog("n").picks.lowerUncertainty).value_counts().to_dict() == {
        0.011: len(scene.picks) - 1,
        0.04: 1,
    }
