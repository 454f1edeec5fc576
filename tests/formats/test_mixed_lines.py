import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rtdd.formats.text import mixed_lines
from rtdd.formats.text.fortran_rows import Field, text
from rtdd.support import parallel

FIELDS = (text("word", "a word"), Field("number"), mixed_lines.verbatim("rest", "text", optional=True))
WORDS = st.text("abé0.-", min_size=1, max_size=5)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(WORDS, st.integers(-(10**9), 10**9), WORDS | st.just(""))),
    st.sampled_from([" ", "\t ", ",", " , "]),
)
def test_what_is_written_is_read(rows, mark):
    data = "\n# a remark\n".join(mark.join([word, str(number / 1000), rest]) + "\n" for word, number, rest in rows)
    lines = mixed_lines.split(data.encode(), "file", commas="," in mark)
    read = lines.read(lines.count > 0, FIELDS)
    assert lines.count.tolist() == [2 + bool(rest) for *_, rest in rows]
    assert read.line.tolist() == list(range(1, 3 * len(rows), 3))
    columns = read.labels("word").tolist(), read["number"].tolist(), lines.packed(read["rest"]).as_arrow().to_pylist()
    assert list(zip(*columns, strict=True)) == [(word, number / 1000, rest) for word, number, rest in rows]


def test_threads_agree_on_the_words():
    words = [f"w{number}" for number in np.random.default_rng(1).integers(5000, size=60_000)]
    with parallel.threads(3):
        lines = mixed_lines.split("".join(f"{word} 1\n" for word in words).encode(), "file", commas=False)
        assert lines.read(lines.count > 0, FIELDS).labels("word").tolist() == words
