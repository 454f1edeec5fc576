import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import rtdd
from rtdd.support import logs, parallel
from tests.scenes import MODEL, make_scene


def with_stray_pick(station, **options):
    scene = make_scene(**options)
    scene.picks.loc[0, "stationCode"] = station
    return scene.tables


@pytest.mark.parametrize("level", ["CRITICAL", "WARNING", "INFO"])
def test_warnings_and_choices_do_not_depend_on_the_log_level_nor_change_the_log(caplog, level):
    caplog.set_level(level, "rtdd")
    caplog.handler.setLevel(logging.NOTSET)
    result = rtdd.relocate(with_stray_pick("LOST"), MODEL)
    assert sum("LOST" in line for line in result.warnings) == 1
    assert len(result.choices["solver.pickNoise"]) == 2
    assert caplog.text.count("LOST") == (level != "CRITICAL")
    assert caplog.text.count("Chose solver.pickNoise") == (level == "INFO")
    result.write_report("report.html")
    assert "solver.pickNoise = {:.3g}, ".format(*result.choices["solver.pickNoise"]) in Path("report.html").read_text()


def test_choices_are_settings(scene):
    first = rtdd.relocate(scene.tables, MODEL)
    second = rtdd.relocate(scene.tables, MODEL, settings=first.choices)
    assert any(key.endswith("maxNeighbourDistance") for key in first.choices)
    assert scene.error_m(second.events) == pytest.approx(scene.error_m(first.events), rel=0.2)


def test_two_runs_in_two_threads_share_nothing():
    jobs = [(with_stray_pick("ONE"), 1), (with_stray_pick("TWO", seed=2, noise_s=0.02), 3)]
    alone, barrier = [rtdd.relocate(tables, MODEL) for tables, _ in jobs], threading.Barrier(2, timeout=60)

    def run(tables, threads):
        counts = []

        def meet(stage, done, total):
            counts.append(parallel.thread_count())
            if stage == "Relocating" and done < 2:
                barrier.wait()

        result = rtdd.relocate(tables, MODEL, threads=threads, progress=meet)
        assert set(counts) == {threads}
        return result

    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(run, *zip(*jobs, strict=True)))
    assert alone[0].choices != alone[1].choices
    for one, other in zip(alone, together, strict=True):
        assert (one.warnings, one.choices) == (other.warnings, other.choices)
        pd.testing.assert_frame_equal(one.events, other.events, check_exact=True)


def test_a_run_hears_its_own_pool_and_no_other_thread():
    heard, log = [], logging.getLogger(parallel.__name__)
    with parallel.threads(2), logs.listening(lambda record: heard.append(record.getMessage()), logging.INFO):
        list(parallel.stream(log.info, ["streamed"]))
        parallel.divide(lambda low, high: log.info("from %d", low), 2, cost=10**6)
        (stranger := threading.Thread(target=log.warning, args=("another's",))).start()
        stranger.join()
    assert sorted(heard) == ["from 0", "from 1", "streamed"]


def test_a_setting_of_the_process_lasts_until_the_last_run_ends():
    values = ["the user's"]

    @contextmanager
    def setting():
        before, values[0] = values[0], "rtdd's"
        yield
        values[0] = before

    shared = parallel.ProcessWide(setting)
    with shared:
        shared.__enter__()
    assert values == ["rtdd's"]
    shared.__exit__()
    assert values == ["the user's"]
