"""Correlation times beside picks, or without them."""

from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from tests.scenes import ERRORS, MODEL, PLACE, later, make_scene
from tests.workflows.hypodd.helpers import write_inputs

SOME_PAIRS = list(combinations(range(1, 31), 2))[::2]
TIMES = ("--differential-times", "dt.cc")


def result():
    return pd.read_csv("out/reloc-event.csv")


def test_picks_copied_from_a_template_do_not_outvote_them(relocate):
    scene = make_scene(20, noise_s=0.02)
    template = scene.picks[scene.picks.eventId == 1]
    scene.events[PLACE] = scene.events[PLACE].iloc[0].tolist()
    scene.events["isotime"] = later(scene.events.isotime[[0] * 20], 100 * np.arange(20)).tolist()
    scene.picks = pd.concat(template.assign(eventId=n + 1, isotime=later(template.isotime, 100 * n)) for n in range(20))
    scene.write_dt_cc([(1, n) for n in range(2, 21)], noise_s=0.003)
    assert "19 events with the place and travel times of another" in relocate(scene.write(Path("in")), *TIMES).err
    assert scene.error_m(result()) < 25 < scene.error_m(scene.events) / 10
    assert 0.5 < (scene.local_errors_km(result()) / result()[ERRORS].to_numpy()).std() < 1.5


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_few_times_count_as_if_their_noise_were_known(seed):
    scene = make_scene(40, seed=seed, noise_s=0.03)
    times = scene.write_dt_cc(
        [*pairwise(range(1, 41)), *((n, n + 7) for n in range(1, 34, 2))], noise_s=0.003, share=0.5
    )
    from_picks, estimated, known = (
        scene.error_m(rtdd.relocate(scene.tables, MODEL, **options).events)
        for options in (
            {},
            {"differential_times": times},
            {"differential_times": times, "settings": {"solver.correlationNoise": 0.003}},
        )
    )
    assert estimated < min(1.2 * known, from_picks / 2)


def test_times_that_can_be_fitted_exactly_do_not_seem_exact():
    """A chain of pairs with four times each has as many unknowns as times."""
    scene = make_scene(40, noise_s=0.02)
    times = scene.write_dt_cc(pairwise(range(1, 41)), noise_s=0.004, share=0.2)
    events = rtdd.relocate(scene.tables, MODEL, differential_times=times).events
    assert (np.abs(scene.local_errors_km(events)) <= 1.96 * events[ERRORS].to_numpy()).mean() > 0.85


@pytest.mark.parametrize("witness", ["picks", "starting locations"])
def test_times_of_the_other_sign_are_turned_round(relocate, scene, witness):
    if witness != "picks":
        scene.picks = scene.picks[:0]
    folder = scene.write(Path("in"))
    scene.write_dt_cc(SOME_PAIRS)
    assert "sign" not in relocate(folder, *TIMES).err
    scene.write_dt_cc(SOME_PAIRS, sign=-1)
    assert f"turned round, since the {witness}" in relocate(folder, *TIMES).err
    assert scene.error_m(result()) < 5
    run = relocate(folder, *TIMES, "--profile", "scrtdd")
    assert "sign" in run.err
    assert "are turned round" not in run.err


def test_times_counted_from_other_origin_times_give_the_same_places(relocate):
    scene = make_scene(noise_s=0.01)
    scene.write_dt_cc(SOME_PAIRS)
    scene.events["isotime"] = later(scene.events.isotime, np.random.default_rng(1).normal(0, 0.2, 30))
    assert "origin times" in "".join(relocate(scene.write(Path("in")), *TIMES).warnings())
    assert scene.error_m(result()) < 5


@pytest.mark.parametrize("files", ["station.dat,event.dat", "evlist.txt,station.dat", "in/event.csv,in/station.csv"])
def test_events_and_stations_will_do(relocate, scene, files):
    scene.events["isotime"] = pd.to_datetime(scene.events.isotime).dt.round("10ms").dt.strftime("%FT%T.%fZ")
    write_inputs(scene)
    scene.write(Path("in"))
    scene.write_dt_cc(SOME_PAIRS)
    for name, layout in {"event.dat": "%Y%m%d %H%M%S%f", "evlist.txt": "%Y %m %d %H %M %S.%f"}.items():
        lines = (
            f"{pd.Timestamp(e.isotime).strftime(layout)[:-4]} {e.latitude} {e.longitude} {e.depth} 1.5 0 0 0 {e.id}\n"
            for e in scene.events.itertuples()
        )
        Path(name).write_text("".join(lines))
    assert relocate(files, *TIMES).status == 0
    assert len(result()) == 30
    assert scene.error_m(result()) < 5
    relocate(files).refused("With correlation times, stations and events will do")
