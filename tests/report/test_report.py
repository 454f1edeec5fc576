import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from benchmarks.browser import opened
from tests.correlation.helpers import record, small_scene
from tests.scenes import KEEP_STARTS, MODEL, PLACE, cartesian, make_scene

VIEWS = ["map", "along", "across", "space", "history"]
QUALITY = ["convergence", "histogram", "separation", "rms", "stations"]
MARKUP = "<img src=x onerror=alert(1)></script>{{data}}"


def show(chromium, folder):
    return opened(chromium, (Path(folder) / "report.html").absolute().as_uri())


def drawn(page):
    return page.evaluate("[...document.querySelectorAll('.plot')].filter(p => p._fullData?.[0]._length).map(p => p.id)")


def values(page, plot, trace, path):
    return np.array(page.evaluate(f"Array.from(document.getElementById('{plot}').data[{trace}].{path})"))


def cells(page, name):
    return [
        [float(cell.replace(",", "")) for cell in row.split("\t")[1:]]
        for row in page.inner_text(f"#{name}").strip().split("\n")[1:]
    ]


def change(page, control, value):
    count = int(page.get_attribute("body", "data-drawn"))
    page.locator(control).evaluate("(input, value) => { input.value = value; input.onchange(); }", value)
    page.wait_for_selector(f"body[data-drawn='{count + 1}']")


def test_the_page_of_a_run(relocate, chromium):
    scene = make_scene(61, clusters=2, centre=(-17, 179.95))
    scene.events.loc[60, "depth"] += 50
    scene.events["id"], scene.picks["eventId"] = (
        ids.astype(str).replace("1", MARKUP) for ids in (scene.events.id, scene.picks.eventId)
    )
    for table in (scene.stations, scene.picks):
        table["stationCode"] = table.stationCode.replace("ST00", "<b>0</b>")
    scene.picks.loc[1, "stationCode"] = "<i>lost</i>"
    assert "report.html" in relocate(scene.write(Path("in")), "--report", KEEP_STARTS).err
    events, picks = pd.read_csv("out/reloc-event.csv"), pd.read_csv("out/reloc-phase.csv")
    with show(chromium, "out") as page:
        assert drawn(page) == VIEWS + QUALITY
        assert page.inner_text("h1") == "Relocated 60 of 61 events (98.3%)"
        assert "too few events nearby" in page.inner_text("#reasons")
        assert "XX.<i>lost</i>" in page.inner_text(".warning")
        assert "XX.<b>0</b>" in page.text_content("#stations")
        assert cells(page, "residuals")[1] == pytest.approx(1000 * events[["startRms", "finalRms"]].median(), rel=0.006)
        assert cells(page, "errors")[0] == pytest.approx(
            1000 * events[["errorEast", "errorNorth", "errorDepth"]].median(), rel=0.006
        )
        down_m = 1000 * (events.depth - scene.events.depth[:60]).groupby(events.cluster).mean()
        assert [(row[0], row[3]) for row in cells(page, "shifts")] == [(30, pytest.approx(m, abs=0.06)) for m in down_m]
        medians_ms = 1000 * picks.query("type == 'P'").groupby("stationCode").finalResidual.median()
        np.testing.assert_allclose(values(page, "stations", 0, "y"), medians_ms, atol=0.3)

        # True distances across the date line, before and after, at true scale, and zoomed together.
        for trace, table in ((0, scene.events[:60]), (3, events)):
            points, true = (
                np.c_[values(page, "map", trace, "x"), values(page, "map", trace, "y")],
                cartesian(table[PLACE] * [1, 1, 0]),
            )
            np.testing.assert_allclose(
                np.hypot(*(points - points[0]).T), np.linalg.norm(true - true[0], axis=1), atol=1e-3
            )
        page.evaluate("Plotly.relayout('map', {'xaxis.range': [-7, -5]}).then(() => 0)")
        layout = page.evaluate(
            "['xaxis', 'xaxis2', 'yaxis', 'yaxis2'].map(a => map._fullLayout[a]).map(a => [a.range[0], Math.abs(a._m)])"
        )
        assert layout[0][0] == layout[1][0]
        assert [scale for _, scale in layout] == pytest.approx([layout[0][1]] * 4, rel=0.01)
        assert page.inner_text(".scale-bar").endswith(" km")

        page.evaluate(
            "Plotly.Fx.hover('along', [{curveNumber: 0, pointNumber: 0}]); along.emit('plotly_hover',"
            " {points: [{data: along.data[0], pointNumber: 0}]})"
        )
        tip = page.inner_text("#tip")
        assert tip.startswith(f"Event {MARKUP}\n2020-03-1")
        assert all(word in tip for word in ("Magnitude 1.5", "Shift", "Errors"))
        assert page.locator("body img").count() == 0

        change(page, "#colour", "cluster")
        assert values(page, "map", 3, "marker.color").tolist() == events.cluster.tolist()
        for control, value in (("#strike", 90), ("#length", 99), ("#width", 99)):
            change(page, control, value)
        assert np.ptp(values(page, "along", 1, "x")) > 11 > 4 > np.ptp(values(page, "across", 1, "x"))
        change(page, "#width", 0.4)
        assert 0 < len(values(page, "along", 1, "x")) < 45
        change(page, "#width", 99)
        change(page, "#strike", 0)
        assert np.ptp(values(page, "across", 1, "x")) > 11
        change(page, "#cluster", 2)
        assert len(values(page, "map", 3, "x")) == 30


def test_a_diagnostics_folder_with_correlations_and_three_events(cli, chromium):
    scene = small_scene(3)
    folder = rtdd.relocate(scene.tables, MODEL, waveforms=record(scene), diagnostics=True).write("out")[-1]
    assert cli("report", folder, "--figures", "figures").status == 0
    with show(chromium, folder) as page:
        assert set(drawn(page)) == {*VIEWS, *QUALITY, "coefficient"}
    files = sorted(Path("figures").iterdir())
    assert [path.name for path in files] == [
        f"{name}.{kind}" for name in ("map", "residuals", "sections") for kind in ("pdf", "png")
    ]
    assert [path.read_bytes()[1:4] for path in files] == [b"PDF", b"PNG"] * 3


def test_a_folder_of_the_original_hypodd(cli, chromium, reference):
    Path("dd").mkdir()
    for kind in ("loc", "reloc", "sta"):
        shutil.copyfile(reference / f"hypodd/calaveras/expected/hypoDD.inp/hypoDD.{kind}", f"dd/hypoDD.{kind}")
    assert cli("report", "dd").status == 0
    with show(chromium, "dd") as page:
        assert drawn(page) == [*VIEWS, "stations"]
        np.testing.assert_allclose(values(page, "along", 1, "y"), np.loadtxt("dd/hypoDD.reloc", usecols=3), atol=1e-5)
        assert 135 < float(page.input_value("#strike")) < 155


def test_figures_of_a_small_sample_are_in_metres():
    result = rtdd.relocate(make_scene(scale=0.005, unit="ns").tables, MODEL)
    before, after = result.figures()["sections"].axes[:2]
    assert before.get_ylabel() == "Depth (m)"
    assert before.get_aspect() == 1
    depths = [axes.collections[0].get_offsets()[:, 1] for axes in after.figure.axes if axes.get_title() == "After"]
    np.testing.assert_allclose(depths[0], result.events.depth * 1000, atol=1e-4)


def test_geojson_keeps_the_errors(cli, relocate, folder):
    relocate(folder)
    assert cli("convert", "out", "--to", "geojson", "--output", "a.geojson").status == 0
    features, events = json.loads(Path("a.geojson").read_text())["features"], pd.read_csv("out/reloc-event.csv")
    np.testing.assert_allclose(
        [f["geometry"]["coordinates"] for f in features], events[["longitude", "latitude", "depth"]] * [1, 1, -1000]
    )
    assert [(f["id"], f["properties"]["errorDepth"]) for f in features] == list(
        zip(events.id.astype(str), events.errorDepth, strict=True)
    )


def test_a_folder_with_no_result(cli, folder):
    cli("report", folder).refused("reloc-event.csv", "hypoDD.reloc")
    cli("report", "gone").refused("gone")


def test_waveforms_that_their_picks_misplace_line_up_by_their_lags(relocate, chromium):
    scene = small_scene()
    record(scene).write("a.mseed")
    relocate(scene.write(Path("in")), "-I", "a.mseed", "--report", "--set", "crossCorrelation.shownEvents=3,7")
    with show(chromium, "out") as page:
        assert "XX.ST05..HH" in page.text_content("details")
        assert page.locator("#group option").all_inner_texts() == ["3", "7"]
        page.locator("#station").select_option(index=2)
        page.wait_for_function("document.getElementById('channel').textContent == 'XX.ST01..HHZ'")
        traces = page.evaluate("aligned.data.filter(trace => !trace.opacity).map(trace => [trace.x, trace.y])")
        peaks_s = np.reshape([x[np.argmin(y)] for x, y in traces], (2, 12))
        assert np.ptp(peaks_s[0]) > 0.04
        assert np.ptp(peaks_s[1]) < 0.015
