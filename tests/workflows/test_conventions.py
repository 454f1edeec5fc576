"""Labels, names and the order of rows say nothing of where the events are."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from rtdd.inversion.weighting.adaptive import constants
from tests.scenes import MODEL, apart_m, make_scene


def mix_labels(scene):
    scene.picks.loc[scene.picks.eventId % 2 == 0, "type"] += "g"
    return scene


def test_p_and_pg_make_one_cluster(relocate, cli, scene):
    uniform = rtdd.relocate(scene.tables, MODEL).events
    folder = mix_labels(scene).write(Path("in"))
    cli("--dump-clusters", folder, "--velocity-model", MODEL)
    for flags in ([], ["--clusters", "cluster-1-pair.csv"]):
        assert relocate(folder, *flags).warnings() == []
        assert (events := pd.read_csv("out/reloc-event.csv")).cluster.tolist() == [1] * 30
        assert apart_m(events, uniform).max() < 0.1
        assert pd.read_csv("out/reloc-phase.csv").type.value_counts().to_dict() == dict.fromkeys(scene.picks.type, 150)


def test_pg_and_pn_are_different_rays(scene):
    scene.picks["type"] += np.where(scene.picks.eventId % 2, "g", "n")
    assert rtdd.relocate(scene.tables, MODEL).events.cluster.max() == 2


@pytest.mark.parametrize(("old", "new"), [("g", ""), ("", "g")])
def test_a_new_event_may_have_the_other_label(scene, old, new):
    earlier, later = scene.picks.eventId < 30, scene.picks.assign(type=scene.picks.type + new)
    reference = [scene.stations, scene.truth[:29], scene.picks.assign(type=scene.picks.type + old)[earlier]]
    events = rtdd.Relocator(reference, MODEL).relocate([scene.stations, scene.events[29:], later[~earlier]]).events
    assert apart_m(events, scene.truth).item() < 30


@pytest.mark.parametrize("rough", [False, True])
def test_names_and_order_change_nothing(monkeypatch, rough):
    monkeypatch.setattr(constants, "SAMPLE_SIZE", 500)  # as in a catalog so large that noise is judged from a sample
    scene, random = make_scene(150, stations=12, noise_s=0.03, share_picked=0.8), np.random.default_rng(7)
    scene.events["depth"] *= not rough
    expected = rtdd.relocate(scene.tables, MODEL).events
    codes = dict(zip(scene.stations.stationCode, random.permutation(list("ABCDEFGHIJKL")), strict=True))
    ids = dict(zip(scene.events.id, random.permutation(150) + 1000, strict=True))
    names = {"stationCode": codes, "id": ids, "eventId": ids}
    tables = [table.replace(names).sample(frac=1, random_state=1) for table in scene.tables]
    events = rtdd.relocate(tables, MODEL).events
    events["id"] = events.id.map({new: old for old, new in ids.items()})
    assert len(events) == len(expected)
    assert apart_m(events, expected).max() < 0.01
