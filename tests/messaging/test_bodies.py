"""Reading messages, whatever is in them."""

import base64
import gzip
import re
import struct
import zlib

import lz4.frame
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from benchmarks.broker import BINARY, XML, notifiers
from rtdd.messaging import bodies, notebook
from rtdd.messaging.address import Address
from rtdd.messaging.frames import Frame
from rtdd.support.errors import InputError
from tests.service.rig import Version

ENCODINGS = {"identity": bytes, "deflate": zlib.compress, "gzip": gzip.compress, "lz4": lz4.frame.compress}


def read(data, kind=BINARY, encoding="identity"):
    return bodies.read(Frame("RECV", {"T": kind, "E": encoding}, data))


@pytest.fixture(scope="session")
def real(reference):
    """A message that SeisComP's own code wrote."""
    text = (reference.parent / "spec/scmaster.md").read_text()
    return zlib.decompress(base64.b64decode(re.search(r"```\n(eNp[^`]*)", text)[1]))


def text(word):
    return struct.pack("<i", len(word)) + word.encode()


def named(word):
    return struct.pack("<i", -1) + text(word)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_seiscomps_own_message_is_read(real, encoding):
    message = read(ENCODINGS[encoding](real), encoding=encoding)
    assert message.fault == ""
    book = notebook.Notebook()
    book.note(message.notifiers)
    ((pick, origin, event),) = book.changed(loose=False)
    assert [*pick.find("waveformID").attrib.values(), pick.findtext("evaluationMode")] == ["CH", "AAA", "HHZ", "manual"]
    paths = ("time/value", "latitude/value", "longitude/value", "depth/value", "depth/uncertainty", "arrival/pickID")
    assert list(map(origin.findtext, paths)) == ["2023-11-14T22:13:20.250000Z", "46.5", "7.5", "5.0", "0.1", "P1"]
    assert (event.get("publicID"), event.findtext("originReference"), len(origin.findall("comment"))) == ("E1", "O1", 1)


@pytest.mark.parametrize(
    ("mark", "time"), [(b"SCBA", struct.pack("<ii", -1, 5)), (b"SCBB", struct.pack("<q", -999_995))]
)
def test_both_kinds_of_time_and_what_comes_before_an_unknown_class(mark, time):
    comment = named("Comment") + b"\1" + text("a\0b") + text("") + b"\1" + time + b"\0" + named("CreationInfo") + b"\0"
    first = named("notifier") + b"\1" + text("O1") + text("add") + comment
    second = struct.pack("<i", 1) + text("O1") + text("add") + named("Unheard") + b"\1"
    message = read(
        mark + struct.pack("<HH", 14, 0) + named("notifier_message") + b"\1" + struct.pack("<i", 2) + first + second
    )
    assert [etree.tostring(one.element) for one in message.notifiers] == [
        b"<comment><text>a b</text><start>1969-12-31T23:59:59.000005Z</start></comment>"
    ]
    assert "Unheard" in message.fault


def test_what_seiscomp_calls_gzip_is_deflate(real):
    assert read(zlib.compress(real), encoding="gzip").fault == ""


@pytest.mark.parametrize("encoding", list(ENCODINGS)[1:])
def test_a_body_is_not_inflated_past_the_limit(encoding):
    assert "33,554,432 bytes" in read(ENCODINGS[encoding](bytes(40 << 20)), encoding=encoding).fault


@pytest.mark.parametrize(
    ("data", "kind", "words"),
    [
        (b"SCBA\x0c\0\0\0" + named("notifier_message") + b"\1\xff\xff\xff\x7f", BINARY, "at most 200,000"),
        (b"SCBA\x0c\0\0\0\xff\xff\xff\xff\xff\xff\xff\x7f", BINARY, "a length within"),
        (b'<!DOCTYPE a [<!ENTITY e "x">]><seiscomp>&e;</seiscomp>', XML, "DOCTYPE"),
        (b"<a><notifier_message>" + b"<b/>" * 200_001 + b"</notifier_message></a>", XML, "at most 200,000"),
        (b"{}", "text/json", "text/json"),
    ],
    ids=range(5),
)
def test_counts_are_bounded(data, kind, words):
    assert words in read(data, kind).fault


@settings(max_examples=600)
@given(st.data())
def test_no_bytes_make_reading_or_noting_raise(real, data):
    sample = bodies.notifying(re.findall(rb"<pick .*?</pick>|<origin .*</origin>", Version().objects.encode())[-2:], 12)
    kind, encoding = data.draw(st.sampled_from([BINARY, XML])), data.draw(st.sampled_from(list(ENCODINGS)))
    packed_first = data.draw(st.booleans())
    body = bytearray((ENCODINGS[encoding] if packed_first else bytes)(real if kind == BINARY else sample))
    for at, length, new in data.draw(
        st.lists(st.tuples(st.integers(0, len(body)), st.integers(0, 4), st.binary(max_size=8)), max_size=4)
    ):
        body[at : at + length] = new
    message = read((bytes if packed_first else ENCODINGS[encoding])(bytes(body)), kind, encoding)
    (book := notebook.Notebook()).note(message.notifiers)
    assert all(parts[-1].tag == "event" for parts in book.changed(loose=True))
    assert message.kind or message.fault


def test_an_origin_is_sent_flat_and_in_the_brokers_version():
    origin = b'<origin publicID="O"><uncertainty><confidenceLevel>68</confidenceLevel></uncertainty>'
    origin += b"<arrival><pickID>P</pickID></arrival><comment/></origin>"
    root = etree.fromstring(bodies.notifying([origin], 11))
    sent = [(one.get("parentID"), etree.QName(one[0]).localname, len(list(one[0].iter()))) for one in root[0]]
    assert (root.get("version"), sent) == (
        "0.11",
        [("EventParameters", "Origin", 2), ("O", "Comment", 1), ("O", "Arrival", 2)],
    )


def test_the_notebook_forgets_the_oldest(monkeypatch):
    monkeypatch.setitem(notebook.MOST_BYTES, "pick", 200)
    picks = [("EventParameters", "add", f'<Pick publicID="P{n:03}"/>') for n in range(100)]
    arrivals = [("O", "add", f"<Arrival><pickID>P{n:03}</pickID></Arrival>") for n in (0, 99, 99)]
    (book := notebook.Notebook()).note(
        read(notifiers(*picks, ("", "add", '<Origin publicID="O"/>'), *arrivals), XML).notifiers
    )
    ((pick, origin, _),) = book.changed(loose=True)
    assert (pick.get("publicID"), len(origin)) == ("P099", 2)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("proc", "ws://proc:18180/production"),
        ("proc:4000/playback?ack=5", "ws://proc:4000/playback"),
        ("scmps://me:p@ss/word@proc/behind/production", "wss://proc:18181/behind/production"),
        ("[::1]/production", "ws://[::1]:18180/production"),
    ],
)
def test_addresses(given, meant):
    address = Address.parse(given)
    assert (address.websocket, "word" in f"{address} {address!r}") == (meant, False)


def test_the_brokers_localhost_is_the_brokers_host():
    url = "mysql://sysop:localhost@localhost/seiscomp"
    assert Address.parse("proc").seen_from_here(url) == "mysql://sysop:localhost@proc/seiscomp"
    assert Address.parse("127.0.0.1").seen_from_here(url) == url
    with pytest.raises(InputError, match="cannot be read") as error:
        Address.parse("http://me:secret@proc")
    assert "secret" not in str(error.value)
