"""A catalog as NonLinLoc's observations, and the way back."""

from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest

from rtdd.formats import registry
from tests.scenes import MODEL, PLACE, cartesian


@pytest.fixture
def convert(cli):
    def run(catalog):
        done = cli("convert", catalog, "--to", "nonlinloc", "--velocity-model", MODEL, "--output", "nll")
        assert done.status == 0, done.err
        return done

    return run


def test_the_folder_relocates_to_the_same_places(scene, convert, relocate):
    scene.events["id"] = "smi:ev/" + scene.events["id"].astype(str)
    scene.picks["eventId"] = "smi:ev/" + scene.picks["eventId"].astype(str)
    scene.picks = scene.picks.sample(frac=1, random_state=1)
    convert(folder := scene.write(Path("in")))
    assert (relocate(folder, out="first").status, relocate("nll", out="second").status) == (0, 0)
    first, second = (pd.read_csv(f"{name}/reloc-event.csv") for name in ("first", "second"))
    assert first.id.tolist() == second.id.tolist() == scene.events.id.tolist()
    assert np.abs(cartesian(first[PLACE]) - cartesian(second[PLACE])).max() < 0.001
    np.testing.assert_array_equal(first.magnitude, second.magnitude)
    assert registry.read(registry.find_in(Path("nll"))).supplied.model == Path("nll/nlloc.in")


def test_the_observations_and_statements_hold_the_catalog(scene, folder, convert):
    convert(folder)
    blocks = [block.splitlines() for block in Path("nll/picks.obs").read_text().strip().split("\n\n")]
    assert [block[0] for block in blocks] == [f"PUBLIC_ID {name}" for name in scene.events.id]
    rows = [line.split() for line in blocks[0][1:]]
    assert {(len(row), row[9]) for row in rows} == {(15, "GAU")}
    found = {(row[0], row[4], str(obspy.UTCDateTime(row[6] + row[7]) + float(row[8]))) for row in rows}
    own = scene.picks[scene.picks.eventId == scene.events.id[0]]
    assert found == {(pick.stationCode, pick.type, str(obspy.UTCDateTime(pick.isotime))) for pick in own.itertuples()}
    assert "LAYER 0.000000 6.000000 0.0 3.500000 0.0 2.7 0.0" in Path("nll/nlloc.in").read_text()
    for stations in (registry.read_stations(Path("nll/nlloc.in")), registry.read([Path("nll/catalog.hyp")]).stations):
        expected = scene.stations.set_index("stationCode").loc[stations.codes.station.tolist()]
        np.testing.assert_allclose(stations.place[:, :2], expected[["latitude", "longitude"]], atol=2e-6, rtol=0)
        np.testing.assert_allclose(stations.elevation_m, expected.elevation, atol=0.06)


def test_an_unknown_uncertainty_stays_unknown_for_rtdd(scene, convert):
    scene.picks[["lowerUncertainty", "upperUncertainty"]] = np.nan
    assert "the error in picks.obs is 0.1 s" in convert(scene.write(Path("in"))).err
    assert np.isnan(registry.read(registry.find_in(Path("nll"))).picks.uncertainty_s).all()
