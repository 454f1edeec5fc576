"""What the Fortran programs run through, rtdd's do too. Each row was tried on hypoDD 2.1b or ph2dt 2.1b."""

from pathlib import Path

import pytest

from tests.scenes import apart_m
from tests.workflows.hypodd.helpers import CONTROL, links, located, write_control, write_inputs

LAYERS = "1\n0 {}\n6 {}\n1.7142857 {}"


@pytest.fixture
def plain(scene, cli):
    write_inputs(scene)
    assert cli("ph2dt", "ph2dt.inp").status == 0
    assert cli("hypodd", write_control(model=LAYERS.format(100, 6.1, 1.7))).status == 0
    return located()


def put(name, line, at, word):
    lines = [text.split() for text in Path(name).read_text().splitlines()]
    lines[line][at : at + 1] = [word]
    Path(name).write_text("".join(" ".join(words) + "\n" for words in lines))


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"data": "2 0 -999"}, "IPHA"),
        ({"data": "2;3;-999/ a remark"}, ""),
        ({"data": "3 3 -999", "cc": "-", "outputs": "\n\n-\n-\n-"}, ""),
        ({"solution": "0 2 1 2"}, "ISTART"),
        ({"solution": "2 3 1 2"}, "ISOLV"),
        ({"solution": "2 2 -9 2"}, "IAQ"),
        ({"sets": CONTROL["sets"].replace("\n3", "\n-3").replace("5 2", "5 0.2+1")}, ""),
        ({"model": LAYERS.format(9999, 6.1, 1.7)}, "metres"),
        ({"model": LAYERS.format(100, 0, 1.7)}, "VEL(2)"),
        ({"model": LAYERS.format(100, 6.1, 0)}, "RAT(2)"),
        ({"model": LAYERS.format(-1, 6.1, 1.7)}, "TOP(2)"),
        ({"cid": "0\n0"}, ""),
        ({"cid": "0\n-9"}, "all events"),
    ],
    ids=str,
)
def test_a_doubtful_control_file_gives_the_plain_ones_result(plain, cli, changes, warning):
    run = cli("hypodd", write_control(**{"model": LAYERS.format(100, 6.1, 1.7)} | changes))
    assert (run.status, [warning in line for line in run.warnings()]) == (0, [True] * bool(warning))
    assert len(located()) == 30 and apart_m(located(), plain).max() < 1


@pytest.mark.parametrize(
    ("name", "line", "at", "word", "lost", "warning"),
    [
        ("phase.dat", 0, 2, "13", None, "does not exist"),
        ("phase.dat", 0, 6, "NaN", None, "does not exist"),
        ("phase.dat", 0, 10, "Infinity", None, ""),
        ("phase.dat", 0, 11, "1*0", None, ""),
        ("phase.dat", 0, 9, "-999", "1", "DEP"),
        ("phase.dat", 0, 7, "95", "1", "LAT"),
        ("phase.dat", 21, 14, "1", "2", "repeated"),
        ("phase.dat", 1, 0, "'ST00'", None, ""),
        ("phase.dat", 1, 1, "NaN", "ST00", "TT"),
        ("station.dat", 0, 0, "'ST00'", None, ""),
        ("station.dat", 0, 1, "-999", "ST00", "LAT"),
    ],
)
def test_ph2dt_leaves_out_only_the_doubtful_row(plain, cli, name, line, at, word, lost, warning):
    before = links("dt.ct")
    put(name, line, at, word)
    run = cli("ph2dt", "ph2dt.inp")
    assert (run.status, bool(run.warnings()), warning in run.err) == (0, bool(warning), True)
    assert (links("dt.ct") == before) == (lost is None)
    kept = {name for link in links("dt.ct") for name in link[:3]}
    assert {name for link in before for name in link[:3]} - kept == ({lost} - {None} if warning != "TT" else set())


@pytest.mark.parametrize(
    ("name", "line", "at", "word", "count", "warning"),
    [
        ("event.sel", 0, 0, "20200230", 30, "does not exist"),
        ("event.sel", 0, 1, "99999999", 30, "does not exist"),
        ("event.sel", 0, 10, "9", 30, "FIX"),
        ("event.sel", 0, 4, "7830", 29, "DEP"),
        ("dt.ct", 1, 1, "1e9", 30, "TT1"),
        ("station.sel", 0, 3, "NaN", 30, "ELV"),
    ],
)
def test_hypodd_leaves_out_only_the_doubtful_row(plain, cli, name, line, at, word, count, warning):
    put(name, line, at, word)
    run = cli("hypodd", "hypoDD.inp")
    assert (run.status, warning in run.warnings()[0], len(located())) == (0, True, count)


def test_a_label_may_come_again_beyond_dist(plain, cli):
    Path("station.sel").write_text("ST00 -30 100 0\n" + Path("station.sel").read_text())
    run = cli("hypodd", write_control(data="2 3 500", model=LAYERS.format(100, 6.1, 1.7)))
    assert "ST00 is listed again" in run.warnings()[0] and apart_m(located(), plain).max() < 1


def test_a_file_whose_rows_are_mostly_impossible_is_refused(scene, cli):
    scene.events["depth"] *= 1000
    write_inputs(scene)
    cli("ph2dt", "ph2dt.inp").refused("phase.dat, line 1", "metres")
