"""The report of more events than are drawn one by one: a square of 100 by 60 events, deeper in its eastern half."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.image import imread

from benchmarks.browser import opened

KM_PER_DEGREE = 6371 * np.pi / 180
DARK, LIGHT = np.array([0x44, 0x01, 0x54]) / 255, np.array([0xB5, 0xDE, 0x2B]) / 255


def colours_on_screen(page, east_km, north_km):
    plot = page.locator("#map")
    picture = imread(io.BytesIO(plot.screenshot()))
    across, down = (
        page.evaluate(f"values => values.map(v => map._fullLayout.{a}._offset + map._fullLayout.{a}.l2p(v))", list(km))
        for a, km in (("xaxis", east_km), ("yaxis", north_km))
    )
    return picture[np.floor(down).astype(int), np.floor(across).astype(int), :3]


def test_every_event_is_painted_where_it_is_and_a_zoom_reaches_each(cli, chromium):
    east, north = (km.ravel() for km in np.meshgrid(0.1 * (np.arange(100) - 49.5), 0.1 * (np.arange(60) - 29.5)))
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(6000), "min")
    events = {"id": range(6000), "isotime": times.strftime("%Y-%m-%dT%H:%M:%SZ"), "depth": 5 + 3 * (east > 0)}
    Path("out").mkdir()
    events |= {"latitude": north / KM_PER_DEGREE, "longitude": east / KM_PER_DEGREE}
    pd.DataFrame(events).to_csv("out/reloc-event.csv", index=False)
    assert cli("report", "out").status == 0
    with opened(chromium, Path("out/report.html").absolute().as_uri()) as page:
        assert page.is_visible("#crowded")
        assert [page.locator(f"#{view} image").count() for view in ("map", "along", "across", "history")] == [1] * 4
        clear = north > -2  # of the scale bar
        seen = colours_on_screen(page, east[clear], north[clear])
        own, other = (np.where(side[clear, None], DARK, LIGHT) for side in (east > 0, east < 0))
        assert (np.abs(seen - own).max(axis=1) < np.abs(seen - other).max(axis=1)).all()
        assert (seen.min(axis=1) < 0.8).all()

        page.evaluate("Plotly.relayout('map', {'xaxis.range': [1, 2], 'yaxis.range': [0, 1]}).then(() => 0)")
        (west_end, east_end), (south_end, north_end) = page.evaluate(
            "['x', 'y'].map(a => map.layout[a + 'axis'].range)"
        )
        in_view = np.flatnonzero((east > west_end) & (east < east_end) & (north > south_end) & (north < north_end))
        assert page.evaluate("map.data[0].meta.rows") == in_view.tolist()
        assert page.locator("#map image").count() == 0
        np.testing.assert_allclose(page.evaluate("Array.from(map.data[0].x)"), east[in_view], atol=1e-3)

        page.evaluate(
            "Plotly.relayout('history', {'xaxis.range': ['2020-01-02 00:00:30', '2020-01-02 01:00:30']}).then(() => 0)"
        )
        assert page.evaluate("document.getElementById('history').data[0].meta.rows") == list(range(1441, 1501))

        page.locator("#space").scroll_into_view_if_needed()
        page.wait_for_function("space.data?.[0].x.length == 6000")
