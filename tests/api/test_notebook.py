import os
import sys
from pathlib import Path

import lxml.html
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import rtdd
from tests.conftest import ROOT
from tests.scenes import MODEL

MARKUP = "<img src=x onerror=alert(1)>"


def test_the_example_runs_in_a_kernel_and_shows_each_plot_once(monkeypatch, tmp_path):
    notebook = nbformat.read(ROOT / "examples/relocate.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    further = ("figure = result.plot()", "result.plot();", "figure")
    notebook.cells += map(nbformat.v4.new_code_cell, further)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), *sys.path]))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = {cell.source: [out.get("data", {}) for out in cell.get("outputs", [])] for cell in notebook.cells}
    for source in ("result.plot()", *further):
        assert ["image/png" in data for data in shown[source]] == [True], source
    pages = "".join(data.get("text/html", "") for outputs in shown.values() for data in outputs)
    assert "Catalog of 200 events" in pages and "of 200 events with profile default" in pages
    assert Path("out/reloc-event.csv").is_file()


def test_summaries_show_text_from_files_as_text(scene):
    scene.picks.loc[0, "stationCode"], scene.picks.loc[1, "type"] = MARKUP, MARKUP
    for thing, words in (
        (rtdd.read_catalog(scene.tables), "30 events, 599 picks, 10 stations"),
        (rtdd.relocate(scene.tables, MODEL), "solver.pickNoise"),
    ):
        page = lxml.html.fromstring(thing._repr_html_())
        assert not page.findall(".//img") and MARKUP in page.text_content() and words in page.text_content()


def test_a_script_saves_the_plot_or_opens_one_window(scene, monkeypatch):
    result, windows = rtdd.relocate(scene.tables, MODEL), []
    monkeypatch.setattr(plt, "show", lambda: windows.append(plt.get_fignums()))
    monkeypatch.setattr(plt, "get_backend", lambda: "TkAgg")
    plt.close("all")
    figure = result.plot("pictures/map.svg")
    assert "Along N" in Path("pictures/map.svg").read_text() and not windows and not plt.get_fignums()
    for panel, events in ((1, scene.events), (4, result.events)):
        np.testing.assert_allclose(figure.axes[panel].collections[0].get_offsets()[:, 1], events.depth, atol=1e-6)
    assert [[result.plot().number]] == windows
    plt.close("all")
    with pytest.raises(rtdd.InputError, match=r"ends in \.png"):
        result.plot("map")
