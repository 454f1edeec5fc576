"""Large files are scanned and small ones walked by libxslt. However a file is written, the two must agree."""

import re
from collections import defaultdict
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtdd
from rtdd.formats.xml import quakeml, scml, stream
from rtdd.support import parallel
from rtdd.support.errors import InputError
from tests.formats.xml.helpers import arrival, event, network, origin, pick, site
from tests.formats.xml.helpers import scml as scml_of
from tests.scenes import make_scene

ROWS = scml._ROWS | quakeml._ROWS
SMALL = scml_of(
    "".join(pick(f"p{n}") + origin(f"o{n}", arrival(f"p{n}")) + event(f"e{n}", f"o{n}") for n in range(3)),
    network(site("station", "A", 46.01)),
)
PLAIN_EDITS = [
    (">(?=<[^/])", "><!-- <pick publicID='x'> -> -->"),
    (">(?=<[^/])", "><?note <origin> ?>"),
    (">(?=<[^/])", ">\r\n\t "),
    ("<time>", "<other><time><value>1</value></time><pick/></other><time>"),
    ("<time>", "<x:extra xmlns:x='urn:x'><value>1</value></x:extra><time>"),
    ("<time>", "<time/><time>"),
    ("<value>", "<value>first</value><value>"),
    ("<value>", "<value/><value >"),
    ("</value>", " é&amp;lt;&gt;&quot; </value\n>"),
    (' publicID="', " note = 'a>\"b' x:publicID='no' xmlns:x='urn:x'\n publicID = \"&apos;/>"),
    (r' publicID="\w+"', ""),
]
UNUSUAL_EDITS = [
    ("<value>", "<value><![CDATA[<a>]]>"),
    ("<value>", "<value>1<!-- -->"),
    ("<value>", "<value>1<b>2</b>"),
    ("<value>", "<value>&#49;"),
    ("<value>", "<value>1\r\n"),
    (' publicID="', ' publicID="a\tb'),
    ("<time>", "<time xmlns='urn:x'>"),
    ("<time>", "<x:time xmlns:x='urn:x'><value>1</value></x:time><time>"),
]
BREAKING_EDITS = [("</time>", ""), ("<time>", "<y:a/><time>"), ("<value>", "<value>&x;"), ("(?s)</origin>.*", "")]


def columns(data, scanned, block_bytes=1 << 22):
    found = defaultdict(list)
    limits = {"_WORTH_SCANNING_BYTES": 0 if scanned else 1 << 60, "_BLOCK_BYTES": block_bytes}
    with mock.patch.multiple(stream, **limits):
        try:
            for fields in stream.XmlFile("in.xml", data).fields(ROWS):
                for key, cells in fields.columns.items():
                    assert len(cells) == fields.count
                    found[fields.kind, tuple(fields.columns), key] += cells.to_pylist()
        except InputError as error:
            return str(error)
    return {key: cells for key, cells in found.items() if cells}


def edited(text, edits):
    for (pattern, new), number in edits:
        if places := list(re.finditer(pattern, text)):
            start, end = places[number % len(places)].span()
            text = text[:start] + new + text[end:]
    return text.encode()


def never_walked():
    return mock.patch.object(stream.XmlFile, "_walked", side_effect=AssertionError("the scanner gave up"))


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.lists(st.tuples(st.sampled_from(PLAIN_EDITS + UNUSUAL_EDITS), st.integers(0, 40)), max_size=4),
    st.integers(90, 900),
    st.sampled_from([1, 2]),
)
def test_any_spelling_gives_the_same_columns(edits, block_bytes, threads):
    data = edited(SMALL, edits)
    with parallel.threads(threads):
        assert columns(data, True, block_bytes) == columns(data, False)


@pytest.mark.parametrize("edit", PLAIN_EDITS)
def test_plain_spellings_take_the_quick_way(edit):
    expected = columns(data := edited(SMALL, [(edit, 2)]), False)
    with never_walked():
        assert columns(data, True, 100) == expected
    assert isinstance(expected, dict)


@pytest.mark.parametrize("edit", BREAKING_EDITS)
@pytest.mark.parametrize("threads", [1, 2])
def test_broken_xml_is_refused_in_the_same_words(edit, threads):
    expected = columns(data := edited(SMALL, [(edit, 1)]), False)
    assert expected.startswith("in.xml, line ")
    with parallel.threads(threads):
        assert columns(data, True) == expected


def test_the_samples(reference):
    files = sorted(path for path in (reference / "seiscomp").iterdir() if path.suffix in (".xml", ".scml"))
    assert len(files) > 3
    for path in files:
        assert columns(path.read_bytes(), True, 5000) == columns(path.read_bytes(), False), path.name


@pytest.mark.parametrize("kind", ["scml", "quakeml"])
def test_a_large_catalog_comes_back(cli, tmp_path, kind):
    scene = make_scene(400)
    assert cli("convert", scene.write(tmp_path / "in"), "--to", kind, "--output", "a.xml").status == 0
    with never_walked():
        picks = rtdd.read_catalog("a.xml", tmp_path / "in/station.csv").picks
    expected = rtdd.read_catalog(tmp_path / "in").picks
    for name in ("stationCode", "type", "isotime"):
        assert picks[name].tolist() == expected[name].tolist()
    assert picks.eventId.astype(str).tolist() == expected.eventId.astype(str).tolist()
