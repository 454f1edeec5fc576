from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from tests.scenes import MODEL, PLACE
from tests.workflows.hypodd.helpers import CONTROL, links, located, table, write_control, write_inputs

SETS = [[float(word) for word in line.split()] for line in CONTROL["sets"].splitlines()]


@pytest.fixture
def run(scene, cli):
    """A folder in which the two commands have run."""
    (folder := Path("run")).mkdir()
    with chdir(folder):
        write_inputs(scene)
        assert cli("ph2dt", "ph2dt.inp").status == cli("hypodd", write_control()).status == 0
    return folder


def same_files(paths, folder):
    return all(path.read_bytes() == (folder / path.name).read_bytes() for path in paths if path.suffix != ".log")


def test_control_files_give_what_the_commands_give(run, capsys):
    for name in ("phase.dat", "dt.ct"):
        Path(name).write_text("the file of another run\n")
    before = set(Path().rglob("*"))
    pairs, result = rtdd.ph2dt(run / "ph2dt.inp"), rtdd.hypodd(run / "hypoDD.inp")
    assert set(Path().rglob("*")) == before and capsys.readouterr() == ("", "")
    written = [*pairs.write("out"), *result.write("out")]
    inputs = {"phase.dat", "station.dat", "ph2dt.inp", "hypoDD.inp"}
    assert {path.name for path in written} == {path.name for path in run.iterdir()} - inputs
    assert same_files(written, run)

    lines = pd.DataFrame(links(run / "dt.ct"), columns=pairs.differential_times.columns)
    lines = lines.astype({"eventId1": int, "eventId2": int})
    pd.testing.assert_frame_equal(pairs.differential_times, lines, atol=6e-4, check_dtype=False)
    assert (len(pairs.events), len(pairs.stations), len(result.initial_events)) == (30, 10, 30)
    np.testing.assert_allclose(result.events[["id", *PLACE]], located(run / "hypoDD.reloc")[["id", *PLACE]])
    assert result.events.rcc.isna().all() and result.events.rct.between(0, 0.01).all()
    assert result.events.nctp.sum() == 2 * result.stations.nctp.sum() == 2 * (result.residuals.idx == 3).sum()
    np.testing.assert_allclose(result.residuals.res, table(run / "hypoDD.res")[6])
    assert result.not_relocated.empty and repr(result) == "<rtdd.HypoddResult: 30 events relocated>"


def test_arguments_give_what_control_files_give(run, scene):
    pairs = rtdd.ph2dt(stations=run / "station.dat", phases=run / "phase.dat", maxdist=500, maxsep=5)
    assert same_files([*pairs.write("out"), *rtdd.hypodd(pairs, MODEL, sets=SETS, iaq=1).write("out")], run)
    assert len(rtdd.ph2dt(run / "ph2dt.inp", maxngh=2).differential_times) < len(pairs.differential_times) / 2
    assert scene.error_m(rtdd.hypodd(pairs, MODEL).events) < scene.error_m(scene.events) / 10


def test_outputs_stay_in_the_folder_that_write_is_given(run):
    with chdir(run):
        write_control(outputs=f"a.loc\n{Path('far/b.out').absolute()}-\n\n\n", cid="0\n1 2 3 4 5 6 7 8 9 10")
    result = rtdd.hypodd(run / "hypoDD.inp")
    assert sorted(map(str, result.write("out"))) == ["out/a.loc", "out/b.out", "out/hypoDD.log"]
    assert not (run / "far").exists() and len(result.residuals)
    assert result.not_relocated.query("reason == 'not in the list of IDs'").id.tolist() == list(range(11, 31))


def test_wrong_arguments(run):
    pairs = rtdd.ph2dt(run / "ph2dt.inp")
    for call, words in (
        (lambda: rtdd.ph2dt(phases=run / "phase.dat"), "expected a control file, or stations="),
        (lambda: rtdd.ph2dt(run / "ph2dt.inp", maxsep="1 2"), "^ph2dt: MAXSEP: found"),
        (lambda: rtdd.ph2dt(run / "ph2dt.inp", phases="none.pha"), "none.pha: no such file"),
        (lambda: rtdd.hypodd(run / "hypoDD.inp", dist=50), "found dist= and a control file"),
        (lambda: rtdd.hypodd(pairs), "velocity_model"),
        (lambda: rtdd.hypodd(pairs, MODEL, isolv=3), "^hypodd: ISOLV: found"),
        (lambda: rtdd.hypodd(pairs, MODEL, maxsep=3), "found the argument maxsep"),
        (lambda: rtdd.hypodd(pairs, MODEL, sets=SETS[0]), "ten values"),
    ):
        with pytest.raises(rtdd.InputError, match=words):
            call()
