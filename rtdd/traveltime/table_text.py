"""The text of tables and their headers: lines of words, with `#` before a comment."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from rtdd.support.errors import InputError, shown
from rtdd.support.text import read_utf8

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)


def is_number(word: str) -> bool:
    """Whether the word is a decimal number, with Fortran's exponent `D` allowed."""
    return bool(_NUMBER.fullmatch(word))


class Line(NamedTuple):
    """The words of one line, with its file and its number from 1, for messages."""

    path: Path
    row: int
    words: list[str]

    def error(self, found: str, expected: str) -> InputError:
        """The error to raise for something that was found on this line."""
        return InputError(f"{self.path}, line {self.row}: found {found}, expected {expected}")

    def unexpected(self, expected: str) -> InputError:
        """The error to raise if the whole line is out of place."""
        return self.error(shown(" ".join(self.words)), expected)

    def number(self, position: int, expected: str, least: float = -math.inf, most: float = math.inf) -> float:
        """The word at this position, which must be a finite number from `least` to `most`."""
        if position >= len(self.words):
            raise self.error("the end of the line", expected)
        word = self.words[position]
        value = float(word.lower().replace("d", "e")) if is_number(word) else math.nan
        if not (math.isfinite(value) and least <= value <= most):
            raise self.error(shown(word), expected)
        return value

    def whole_number(self, position: int, expected: str, least: int) -> int:
        """The word at this position, which must be a whole number of `least` or more."""
        value = self.number(position, f"{expected}, {least} or more", least, 2**31)
        if not value.is_integer():
            raise self.error(shown(self.words[position]), f"{expected}, a whole number")
        return int(value)


def read_lines(path: Path, keep_comments: bool = False) -> list[Line]:
    """The file's lines that have words. With `keep_comments`, one that is all comment is listed too, with no words."""
    rows = enumerate(read_utf8(path).decode().replace("−", "-").split("\n"), 1)
    lines = (Line(path, row, text.partition("#")[0].split()) for row, text in rows if text.strip())
    return [line for line in lines if line.words or keep_comments]
