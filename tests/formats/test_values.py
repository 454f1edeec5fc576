"""Times, numbers and text, read and written."""

import csv
import io
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdd import InputError
from rtdd.catalog.columns import Labels, Times
from rtdd.formats.text.numbers import Quantity, read_numbers
from rtdd.formats.text.render import CsvWriter, Numbers
from rtdd.formats.text.sheet import Layout, Sheet
from rtdd.formats.text.timestamps import read_times

LAYOUT = Layout("test", ("a", "b"), (), {})
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def cells(*rows, packed=()):
    return Sheet("\n".join(["a;b", *rows]).encode(), "f.csv", [LAYOUT]).read(packed)


def parse(*texts):
    times = read_times(cells(*(f"x;{text}" for text in texts), packed="b"), "b")
    return [
        (EPOCH + timedelta(seconds=int(s))).replace(tzinfo=None).isoformat() + f".{n:09}"
        for s, n in zip(times.seconds, times.nanos, strict=True)
    ]


def render(**columns):
    file = io.BytesIO()
    CsvWriter().write(file, columns)
    return file.getvalue().decode()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2020-03-04T05:06:07Z", "2020-03-04T05:06:07.000000000"),
        ("2020-03-04 05:06:07.5", "2020-03-04T05:06:07.500000000"),
        ("2020-03-04T05:06:07.123456789Z", "2020-03-04T05:06:07.123456789"),
        ("2020-03-04T05:06:07,25+05:30", "2020-03-03T23:36:07.250000000"),
        ("2020-03-04T05:06:07-0800", "2020-03-04T13:06:07.000000000"),
        ("2020-03-04 05:06:07.1+01", "2020-03-04T04:06:07.100000000"),
        ("2020-12-31T23:59:60.25Z", "2021-01-01T00:00:00.250000000"),
        ("2020/3/4 5:06:07.1 UTC", "2020-03-04T05:06:07.100000000"),
        ("20200304T050607.5Z", "2020-03-04T05:06:07.500000000"),
        ("04.03.2020 05:06:07", "2020-03-04T05:06:07.000000000"),
        ("4 March 2020 12:06:07 AM", "2020-03-04T00:06:07.000000000"),
        ("Mar 4, 2020, 5:06:07 pm", "2020-03-04T17:06:07.000000000"),
        ("1001-01-01T00:00:01.5Z", "1001-01-01T00:00:01.500000000"),
    ],
)
def test_spellings_of_a_time(text, expected):
    assert parse(text) == [expected]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "2020-03-04",
        "2020-03-04 05:06",
        "2021-02-29T00:00:00",
        "2020-13-01T00:00:00",
        "2020-03-04T24:00:00",
        "2020-03-04T05:06:61",
        "2020-03-04T05:06:07 CET",
        "1583298367.5",
        "04/03/20 05:06:07",
    ],
)
def test_times_that_are_wrong_or_incomplete(text):
    with pytest.raises(InputError, match=r"f.csv, line 3: b: found .*expected a date and time"):
        parse("2020-03-04T05:06:07", text)


def test_day_and_month_are_settled_by_the_file_or_not_at_all():
    assert parse("03/04/2020 00:00:00", "13/04/2020 00:00:00")[0].startswith("2020-04-03")
    assert parse("03/04/2020 00:00:00", "04/13/2020 00:00:00")[0].startswith("2020-03-04")
    with pytest.raises(InputError, match=r"line 2.*03/04/2020.*ambiguous"):
        parse("03/04/2020 00:00:00")
    with pytest.raises(InputError, match=r"line 3.*same order as on line 2"):
        parse("13/04/2020 00:00:00", "04/13/2020 00:00:00")


@given(st.datetimes(datetime(2, 1, 1), datetime(9998, 1, 1)), st.integers(-720, 840))
def test_times_agree_with_the_standard_library(moment, offset_minutes):
    local = moment.replace(tzinfo=UTC).astimezone(timezone(timedelta(minutes=offset_minutes)))
    expected = moment.isoformat(timespec="microseconds")
    assert parse(local.isoformat()) == [expected + "000"]
    assert render(t=Times.from_datetime64(np.array([moment], "datetime64[us]"))) == f"t\n{expected}Z\n"


def numbers(*rows):
    return [
        column.tolist() for column in read_numbers(cells(*rows), dict.fromkeys("ab", Quantity("a number"))).values()
    ]


def test_the_decimal_mark_is_settled_by_the_file():
    assert numbers("46,25;1,234", "−1,5e1;1 234") == [[46.25, -15], [1.234, 1234]]
    assert numbers("46.25;1.234", "+.5;1,234.5") == [[46.25, 0.5], [1.234, 1234.5]]


@pytest.mark.parametrize("row", ["46,25;1.234", "46.25;1,234"])
def test_a_mark_that_could_be_thousands_is_refused(row):
    with pytest.raises(InputError, match=r"line 2: b: .*decimals or thousands"):
        numbers(row)


@pytest.mark.parametrize("text", ["inf", "1_0", "1.2.3", "12 km", "nan", "0x10"])
def test_what_is_no_number(text):
    with pytest.raises(InputError, match="line 2: b: found"):
        numbers(f"1.5;{text}")


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=5), st.integers(0, 12))
def test_numbers_are_written_to_their_decimals(values, decimals):
    lines = render(x=Numbers(np.array(values), decimals)).split("\n")[1:-1]
    assert [float(line or "nan") for line in lines] == pytest.approx(
        values, abs=0.5001 * 10**-decimals, rel=1e-15, nan_ok=True
    )


def test_numbers_are_written_plainly():
    assert render(x=Numbers(np.array([0, -0.0001, 0.05, -12.5, 99.9996, 1200]), 3)).split() == [
        "x",
        "0",
        "0",
        "0.05",
        "-12.5",
        "100",
        "1200",
    ]


@given(
    st.lists(
        st.text("aé1'\",;=+-@# <", min_size=1).map(str.strip).filter(lambda text: text and text[0] != '"'),
        min_size=1,
        max_size=5,
    )
)
def test_text_comes_back_and_is_never_a_formula(texts):
    written = render(a=Labels.of(texts), b=Labels.filled("x", len(texts)))
    assert Sheet(written.encode(), "f", [LAYOUT]).read().labels["a"].tolist() == texts
    for cell, _ in csv.reader(written.splitlines()):
        assert cell[0] not in "=+-@" or cell[1:].isdigit()
