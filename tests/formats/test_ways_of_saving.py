"""Parquet, XML and hypoDD's files give the same catalog however they were saved."""

import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from rtdd.workflows.inputs.dt_cc import times_for
from tests.formats.test_differences import HYPODD_INP, scene, write_dt_ct, write_growclust, write_lists  # noqa: F401


def contents(source, **options):
    catalog = rtdd.read_catalog(source, **options)
    times = times_for(catalog._tables, None)
    return [table.to_csv() for table in (catalog.events, catalog.picks, catalog.stations)], times and list(times.time_s)


def as_parquet(tables, change=lambda table: table, **options):
    paths = [f"{name}.parquet" for name in "abc"]
    for path, table in zip(paths, tables, strict=True):
        change(table).to_parquet(path, **options)
    return paths


def with_times(change):
    return lambda table: table.assign(isotime=change(pd.to_datetime(table.isotime))) if "isotime" in table else table


FRAMES = {
    "ids as a range": lambda t: t.drop(columns="id").set_axis(pd.RangeIndex(1, 13, name="id")) if "id" in t else t,
    "two columns as index": lambda table: table.set_index(list(table.columns[:2])),
    "rows that were chosen": lambda table: table.set_axis(np.arange(len(table)) ** 2),
    "categories": lambda table: table.astype("category"),
    "nullable": lambda table: table.convert_dtypes(),
    "no zone": with_times(lambda times: times.dt.tz_localize(None)),
    "another zone": with_times(lambda times: times.dt.tz_convert("America/Lima")),
}


@pytest.mark.parametrize("way", FRAMES)
def test_parquet_as_pandas_saves_it(scene, way):  # noqa: F811
    assert contents(as_parquet(scene.tables, FRAMES[way], compression="gzip")) == contents(scene.tables)


def test_parquet_with_long_ids_as_floats(scene):  # noqa: F811
    scene.events["id"] += 20_200_314_000
    scene.picks["eventId"] += 20_200_314_000.0
    assert len(rtdd.read_catalog(as_parquet(scene.tables)).picks) == len(scene.picks)


def test_parquet_with_further_columns_of_any_type(scene, caplog):  # noqa: F811
    scene.events = scene.events.assign(listed=[[1, 2]] * 12, raw=b"\xff", lasting=pd.Timedelta("1.5s"))
    assert set(rtdd.read_catalog(as_parquet(scene.tables)).events.lasting) == {1.5}
    assert "the column listed is read as empty" in caplog.text


TEXTS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "padded": lambda text: text.replace("\n", "  \n").rstrip().encode(),
}


@pytest.mark.parametrize("way", TEXTS)
def test_the_files_of_hypodd_and_growclust(scene, way):  # noqa: F811
    write_lists(scene)
    write_dt_ct(scene)
    write_growclust(scene, sign=21)
    Path("hypoDD.inp").write_text(HYPODD_INP.format(scene.write_dt_cc([(1, 2)]), "dt.ct", 3))
    sources = ("hypoDD.inp", "run.inp", "IN", "dt.cc,dt.ct,station.dat,event.dat")
    clean = list(map(contents, sources))
    for path in filter(Path.is_file, Path().rglob("*")):
        path.write_bytes(TEXTS[way](path.read_text()))
    assert list(map(contents, sources)) == clean


def in_tokyo(match):
    return (pd.Timestamp(match[0]).tz_convert("Asia/Tokyo")).isoformat()


XML_TEXTS = TEXTS | {
    "offsets": lambda text: re.sub(r"\d{4}-[\d-]+T[\d:.]+Z", in_tokyo, text).encode(),
    "blank for T, no zone": lambda text: re.sub(r"(\d{4}-[\d-]+)T([\d:.]+)Z", r"\1 \2", text).encode(),
    "dashes": lambda text: text.replace('locationCode=""', 'locationCode="--"').encode(),
    "values on their own lines": lambda text: re.sub(r">([^<\s]+)<", r">\n  \1\n<", text).encode(),
}


@pytest.mark.parametrize("target", ["scml", "quakeml"])
def test_xml(folder, cli, target):
    assert cli("convert", folder, "--output", "a.xml", "--to", target).status == 0
    texts = {path: path.read_text() for path in Path().glob("*.xml")}
    clean = contents(list(texts))
    for way, save in XML_TEXTS.items():
        for path, text in texts.items():
            path.write_bytes(save(text))
        assert contents(list(texts)) == clean, way


def test_an_empty_file_is_called_that(relocate):
    Path("events.xml").touch()
    relocate("events.xml").refused("events.xml", "empty")
