import numpy as np
import pytest

import rtdd
from rtdd.profile import loader
from rtdd.traveltime.homogeneous import Homogeneous
from rtdd.workflows import relocate
from rtdd.workflows.steps.records import Inputs
from tests.scenes import MODEL, apart_m, later, make_scene


@pytest.mark.parametrize("profile", ["default", "scrtdd"])
def test_known_locations_are_recovered_despite_bad_picks(profile):
    scene = make_scene(60, stations=14)
    scene.picks.loc[::41, "isotime"] = later(scene.picks.isotime[::41], 0.5)
    assert scene.error_m(scene.events) > 250
    assert scene.error_m(rtdd.relocate(scene.tables, MODEL, profile=profile).events) < 15


def test_absolute_rows_bring_a_shifted_cluster_home(scene):
    scene.events["latitude"] += 0.005
    assert np.median(apart_m(rtdd.relocate(scene.tables, MODEL, profile="scrtdd").events, scene.truth)) < 20


def test_the_default_leaves_a_cluster_where_it_is_when_the_model_is_rough(scene):
    shifts_km = [
        np.linalg.norm(
            rtdd.relocate(scene.tables, "5.2,3.2", profile=profile).clusters[["shiftEast", "shiftNorth", "shiftDepth"]]
        )
        for profile in ("default", "scrtdd")
    ]
    assert shifts_km[0] < 0.02
    assert shifts_km[1] > 0.5


def test_an_event_whose_equations_are_all_outliers_has_that_reason(scene):
    scene.events.loc[[4], "isotime"] = later(scene.events.isotime[[4]], -30)
    assert scene.error_m(rtdd.relocate(scene.tables, MODEL).events.query("id == 5 or id < 3")) < 30
    result = rtdd.relocate(scene.tables, MODEL, settings={"solver.weighting": "biweight"})
    assert result.not_relocated.id.tolist() == [5]
    assert "downWeightingByResidual" in result.not_relocated.reason[0]
    assert scene.error_m(result.events) < 30


class Table(Homogeneous):
    """Like a table that ends at 8.2 km."""

    def times(self, sources, receivers, rays):
        result = super().times(sources, receivers, rays)
        result.valid[sources[rays.source, 2] > 8.2] = False
        return result


def test_an_event_that_would_leave_the_model_stays_inside(scene):
    scene.events["depth"] = np.where(scene.events.id == 1, 8.3, scene.events.depth.clip(upper=8.1))
    relocation = relocate.relocate(Inputs(rtdd.read_catalog(scene.tables)._tables, Table(6, 3.5), loader.load()))
    assert (scene.truth.depth[1:] > 8.3).any()
    assert relocation.moved.events.place[:, 2].max() <= 8.2
    assert relocation.reason_counts() == [("outside the velocity model (tableModel)", 1)]


def test_events_that_rise_into_the_air_are_reported(caplog):
    scene = make_scene(depth_km=-2, station_depth_km=0)
    scene.events["depth"] += 1.7
    rtdd.relocate(scene.tables, MODEL, profile="scrtdd")
    assert "rose above the highest station" in caplog.text
