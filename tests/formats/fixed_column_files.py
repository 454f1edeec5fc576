"""What the tests of SEISAN's and VELEST's files share: the ordinary ways of saving a text, and a round trip."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd

import rtdd
from tests.scenes import SPEED, apart_m, later, make_scene

MODEL = f"{SPEED['P']},{SPEED['S']}"

WAYS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "latin-1": lambda text: text.encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "no last newline": lambda text: text.rstrip().encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n\n", "\n\n \n\n") + "\n\n").encode(),
    "trailing blanks": lambda text: text.replace("\n", "  \t\n").encode(),
    "no trailing blanks": lambda text: "\n".join(line.rstrip() for line in text.split("\n")).encode(),
}


def as_text(catalog):
    return [table.to_csv() for table in (catalog.stations, catalog.events, catalog.picks)]


def awkward_scene():
    """In the south and west, across New Year's midnight, with long ids and codes, and a station on the sea floor."""
    scene = make_scene(centre=(-33.5, -71.5))
    late_s = (
        pd.Timestamp("2020-12-31T23:59:59.97Z") - pd.to_datetime(scene.events.isotime, utc=True)[3]
    ).total_seconds()
    for table, key in ((scene.events, "id"), (scene.picks, "eventId")):
        table["isotime"], table[key] = later(table.isotime, late_s), "quake/" + table[key].astype(str)
    for table in (scene.stations, scene.picks):
        table["stationCode"] = "LONG" + table.stationCode
    scene.stations.loc[0, "elevation"] = -1200
    scene.picks["lowerUncertainty"] = scene.picks["upperUncertainty"] = np.resize([0.01, 0.033, 0.3], len(scene.picks))
    return scene


def assert_round_trip(cli, target, within_m):
    given = rtdd.read_catalog(awkward_scene().write(Path("in")))
    cli("convert", "in", "--to", target, "--output", "written", "--velocity-model", MODEL)
    back = rtdd.read_catalog("written")
    assert back.events.id.tolist() == given.events.id.tolist()
    pd.testing.assert_frame_equal(back.picks.drop(columns="isotime"), given.picks.drop(columns="isotime"))
    assert (back.picks.isotime - given.picks.isotime).abs().max() <= pd.Timedelta("0.5ms")
    assert back.stations.elevation.tolist() == given.stations.elevation.round().tolist()
    first, second = (rtdd.relocate(catalog, velocity_model=MODEL).events for catalog in (given, back))
    distances_m = apart_m(first, second)
    assert len(distances_m) == len(given.events)
    assert distances_m.max() < within_m
