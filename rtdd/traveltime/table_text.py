"""The text of tables and their headers: lines of words, with `#` before a comment."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from rtdd.support.errors import InputError, shown
from rtdd.support.text import read_utf8

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


class Line(NamedTuple):
    path: Path
    row: int
    words: list[str]

    def error(self, found: str, expected: str) -> InputError:
        return InputError(f"{self.path}, line {self.row}: found {found}, expected {expected}")

    def wrong(self, expected: str) -> InputError:
        return self.error(shown(" ".join(self.words)), expected)

    def number(self, position: int, expected: str, least: float = -math.inf, most: float = math.inf) -> float:
        if position >= len(self.words):
            raise self.error("the end of the line", expected)
        word = self.words[position]
        value = float(word.lower().replace("d", "e")) if is_number(word) else math.nan
        if not (math.isfinite(value) and least <= value <= most):
            raise self.error(shown(word), expected)
        return value

    def whole(self, position: int, expected: str, least: int) -> int:
        value = self.number(position, f"{expected}, {least} or more", least, 2**31)
        if not value.is_integer():
            raise self.error(shown(self.words[position]), f"{expected}, a whole number")
        return int(value)


def read_lines(path: Path, keep_comments: bool = False) -> list[Line]:
    """Those that have words. A line that is all comment has none."""
    rows = enumerate(read_utf8(path).decode().replace("−", "-").split("\n"), 1)
    lines = (Line(path, row, text.partition("#")[0].split()) for row, text in rows if text.strip())
    return [line for line in lines if line.words or keep_comments]
