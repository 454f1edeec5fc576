import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtdd import InputError
from rtdd.formats.text.fixed_columns import Cards, FixedLines, Span

DEPTH = Span("the depth", 3, 8, 2)


def lines_of(*texts):
    lines = FixedLines.of(["a", "b"][: len(texts)], [text.encode() for text in texts])
    return lines[lines.length > 0]


def test_numbers_are_read_as_fortran_reads_them():
    lines = lines_of("ø   1.5 9\nx   1234\nx -.25\nx +3.\nx       7\nx")
    assert lines.numbers(DEPTH, 99).tolist() == [1.5, 12.34, -0.25, 3, 99, 99]
    assert lines.labels(1, 2).tolist() == ["ø", *"xxxxx"]
    assert lines.labels(1, 20).text(0) == "ø   1.5 9"


@pytest.mark.parametrize("text", ["1 2.0", "1.2.3", "-", ".", "1,5", "*****", "1-2", "1\t2"])
def test_a_bad_number_is_named_with_its_file_line_and_columns(text):
    with pytest.raises(InputError, match=r"b, line 3: the depth in columns 4-9: found .*, expected a number"):
        lines_of("xx 1.0\n", f"xx 1.0\n\nxx {text}").moved(1).numbers(DEPTH)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.floats(-9999, 99999), min_size=1, max_size=5))
def test_numbers_are_written_with_as_many_decimals_as_fit(values):
    cards = Cards(len(values), 8)
    cards.put_numbers(DEPTH, np.array(values))
    for value, line in zip(values, cards.text().splitlines(), strict=True):
        text = next(text for decimals in (2, 1, 0) if len(text := f"{value:z#.{decimals}f}") <= 6)
        # A tie may be rounded either way.
        assert float(line) == pytest.approx(value, abs=0.500001 * 10.0 ** -len(text.partition(".")[2]))
        assert line.startswith("  ")


def test_a_number_that_cannot_fit_is_refused():
    with pytest.raises(InputError, match="the depth: found 123456"):
        Cards(1, 8).put_numbers(DEPTH, np.array([123456.0]))
