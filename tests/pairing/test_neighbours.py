import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import rtdd
from rtdd.catalog.links import Links
from rtdd.pairing.clusters import cluster_numbers
from rtdd.support import memory
from rtdd.support.arrays import as_index
from tests.scenes import EVENTS, MODEL, PAIRS, PHASES, PLACE, cartesian, make_scene


def by_the_rules(scene, most, reach_km, least, min_phases, ratio, limits, shells):
    """The pairing rules, followed literally."""
    ids = scene.events.id.tolist()
    point = dict(zip(ids, cartesian(scene.events[PLACE]), strict=True))
    site = dict(
        zip(
            scene.stations.stationCode,
            cartesian(scene.stations.assign(depth=-scene.stations.elevation / 1000)[PLACE]),
            strict=True,
        )
    )
    picks = {
        event: {
            (s, t): np.linalg.norm(point[event] - site[s]) for s, t in zip(rows.stationCode, rows.type, strict=True)
        }
        for event, rows in scene.picks.groupby("eventId")
    }

    def usable(a, b):
        nearest = max(limits[0], ratio * np.linalg.norm(point[a] - point[b]))
        return [
            key for key in picks[a] if key in picks[b] and all(nearest <= picks[e][key] <= limits[1] for e in (a, b))
        ]

    def cell(a, b):
        up = point[a] / np.linalg.norm(point[a])
        east = np.cross([0, 0, 1], up) / np.hypot(*up[:2])
        x, y, z = np.array([east, np.cross(up, east), -up]) @ (point[b] - point[a])
        inside = [n for n in range(shells) if np.linalg.norm([x, y, z / 2]) <= reach_km / 2 ** (shells - 1 - n)]
        return (inside[0], z < 0, np.arctan2(y, x) % (2 * np.pi) // (np.pi / 2)) if inside else None

    def choose(a):
        near = sorted(
            (np.linalg.norm(point[a] - point[b]), b) for b in alive if b != a and len(usable(a, b)) >= min_phases
        )
        if not (shells and most):
            return [b for distance, b in near if distance <= reach_km][: most or None]
        turns = []
        for _, b in near:
            if where := cell(a, b):
                turns.append((sum(other == where for _, other, _ in turns), where, b))
        return [b for *_, b in sorted(turns)[:most]]

    alive = set(ids)
    while True:
        chosen = {a: choose(a) for a in alive}
        if not (dropped := {a for a in alive if len(chosen[a]) < least}):
            return {(min(a, b), max(a, b), *key) for a in alive for b in chosen[a] for key in usable(a, b)}
        alive -= dropped


def equations_in(paths):
    rows = [row for path in paths for row in pd.read_csv(path).itertuples()]
    found = {(*sorted((row.eventId1, row.eventId2)), row.stationCode, row.phaseType) for row in rows}
    assert len(found) == len(rows)
    return found


@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    most=st.sampled_from([0, 5, 12]),
    reach_km=st.sampled_from([0.5, 0.9, 5]),
    least=st.sampled_from([1, 4]),
    min_phases=st.sampled_from([4, 7]),
    ratio=st.sampled_from([0, 3, 15]),
    limits=st.sampled_from([(0, 1000), (11, 28)]),
    shells=st.sampled_from([0, 0, 1, 4]),
)
def test_pairs_follow_the_rules(cli, tmp_path_factory, seed, most, reach_km, least, min_phases, ratio, limits, shells):
    scene = make_scene(40, seed=seed, share_picked=0.7, clusters=1 + seed % 2, centre=(-20, 179.99))
    folder = scene.write(tmp_path_factory.mktemp("pairs"))
    keys = {
        PAIRS + "maxNumNeighbours": most,
        PAIRS + "maxNeighbourDistance": reach_km,
        PAIRS + "numEllipsoids": shells,
        EVENTS + "minNumNeighbours": least,
        EVENTS + "minNumPhases": min_phases,
        PHASES + "minStationToEventPairDistRatio": ratio,
        PHASES + "minStationDistance": limits[0],
        PHASES + "maxStationDistance": limits[1],
    }
    run = cli(
        "--dump-clusters", folder, "--output-dir", folder, *(f"--set={key}={value}" for key, value in keys.items())
    )
    expected = by_the_rules(scene, most, reach_km, least, min_phases, ratio, limits, shells)
    assert run.status == (0 if expected else 1)
    assert equations_in(folder.glob("cluster-*-pair.csv")) == expected


def test_pairs_are_pyrtdds_on_calaveras(cli, reference, tmp_path):
    assert cli("--dump-clusters", reference / "calaveras", "--profile", "scrtdd").status == 0
    ours, theirs = (
        equations_in([path])
        for path in (tmp_path / "cluster-1-pair.csv", reference / "calaveras/expected/cluster-1-pair.csv.gz")
    )
    assert len(ours & theirs) > 0.995 * len(ours | theirs)


@pytest.mark.parametrize("how", [{"profile": "scrtdd"}, {"settings": {"joinLabels": False}}])
def test_labels_that_are_not_joined_must_be_equal_to_pair(scene, how):
    scene.picks.loc[scene.picks.eventId == 3, "type"] += "g"
    assert rtdd.relocate(scene.tables, MODEL, **how).not_relocated.id.tolist() == [3]


@given(
    st.lists(
        st.tuples(st.integers(0, 29), st.integers(0, 29)).filter(lambda pair: pair[0] != pair[1]),
        min_size=1,
        max_size=30,
    )
)
def test_clusters_are_the_connected_components_largest_first(pairs):
    first, second = (as_index(side) for side in zip(*pairs, strict=True))
    ours = cluster_numbers(Links(first, second, first, first, first), 30)
    theirs = connected_components(coo_array((np.ones(len(pairs)), (first, second)), (30, 30)), directed=False)[1]
    paired = np.isin(np.arange(30), pairs)
    assert np.array_equal(ours >= 0, paired)
    assert np.array_equal(ours[paired] == ours[paired, None], theirs[paired] == theirs[paired, None])
    assert (np.diff(np.bincount(ours[paired])) <= 0).all()


def test_every_event_left_out_has_the_setting_that_caused_it(scene):
    picks, events = scene.picks, scene.events
    events.loc[events.id == 1, "latitude"] += 0.2
    picks.loc[picks.eventId == 2, "type"] += "n"
    events.loc[events.id == 3, "depth"] += 4.5
    scene.picks = picks[(picks.eventId != 4) | (picks.stationCode < "ST02")]
    result = rtdd.relocate(
        scene.tables, MODEL, profile="scrtdd", settings={PHASES + "minStationToEventPairDistRatio": 8}
    )
    reasons = result.not_relocated.set_index("id").reason
    assert len(result.events) + len(reasons) == 30
    assert "maxNeighbourDistance = 5" in reasons[1]
    assert "share enough phases (minNumPhases = 8" in reasons[2]
    assert "minStationToEventPairDistRatio = 8" in reasons[3]
    assert "too few usable picks (minNumPhases = 8)" in reasons[4]


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        (PHASES + "maxStationDistance=1", "maxStationDistance"),
        (PAIRS + "maxNeighbourDistance=0.001", "maxNeighbourDistance = 0.001"),
    ],
)
def test_a_run_that_relocates_nothing_names_the_test_that_removed_most(relocate, folder, setting, named):
    run = relocate(folder, "--set", setting)
    assert run.status == 1
    assert named in run.err.splitlines()[-1]
    assert len(pd.read_csv("out/not-relocated.csv")) == 30


def test_a_pairing_that_cannot_fit_is_refused_with_advice(relocate, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 300e6)
    folder = make_scene(2000).write(tmp_path / "swarm")
    relocate(folder, "--set", PAIRS + "maxNumNeighbours=0").refused("million equations", "GB", "maxNumNeighbours")
