"""Short files in Fortran's free format, read value by value so that an error can name the parameter."""

import logging
import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from rtdd.formats.text.fortran_spelling import as_usual_number, values_of
from rtdd.support.errors import InputError, shown
from rtdd.support.text import read_utf8

log = logging.getLogger(__name__)

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)


def as_number(word: str) -> float:
    """A word as Fortran would read it, such as `1.5D3`, or NaN if it is not a finite number."""
    word = word.replace("−", "-").replace("–", "-")
    value = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else math.nan
    return value if math.isfinite(value) else math.nan


@dataclass
class Record:
    """One line, whose values are taken from left to right. `3*1.7` is three values."""

    where: str
    text: str
    words: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self.words = values_of(self.text)

    def error(self, name: str, word: str, expected: str) -> InputError:
        """The error to raise when the parameter `name` has the wrong value `word`."""
        found = shown(word) if word else "the end of the line" if self.text.strip() else "a blank line"
        return InputError(f"{self.where}: {name}: found {found}, expected {expected}")

    def word(self) -> str:
        """Take the next value as text, which is empty at the end of the line."""
        return self.words.pop(0) if self.words else ""

    def number(self, name: str, expected: str = "a number", least: float = -math.inf, most: float = math.inf) -> float:
        """Take the next value, which must be a number within the bounds."""
        value = as_number(as_usual_number(word := self.word()))
        if not least <= value <= most:
            raise self.error(name, word, expected)
        return value

    def whole(self, name: str, least: int = 0, most: int = 2**31 - 1) -> int:
        """Take the next value, which must be an integer within the bounds."""
        value = as_number(word := self.word())
        if not (least <= value <= most and value.is_integer()):
            raise self.error(name, word, f"a whole number from {least}" + f" to {most}" * (most < 2**31 - 1))
        return int(value)

    def choice(self, name: str, meanings: dict[int, str], otherwise: int = 0) -> int:
        """Take the next value, which must be a key of `meanings`. The error lists them all.

        Any other whole number means `otherwise`, with a warning, unless that is 0.
        """
        value = as_number(word := self.word())
        if value in meanings:
            return int(value)
        error = self.error(name, word, ", ".join(f"{number} ({meaning})" for number, meaning in meanings.items()))
        if not otherwise or not value.is_integer():
            raise error
        log.warning("%s; it is taken as %d, as the original takes it", error, otherwise)
        return otherwise

    def count_numbers(self) -> int:
        """How many numbers come before the first word that is none."""
        return next((n for n, word in enumerate(self.words) if math.isnan(as_number(word))), len(self.words))


class Records:
    """A file's lines in turn, without those that have `*` in column 1 or 2. A blank line is a line."""

    def __init__(self, source: Path | str, data: bytes | None = None, skip_blank: bool = False) -> None:
        text = (read_utf8(Path(source)) if data is None else data).decode()
        self.source, lines = source, text.removesuffix("\n").split("\n")
        self._end = len(lines)
        self._lines = [
            (number, line)
            for number, line in reversed(list(enumerate(lines, 1)))
            if "*" not in line[:2] and not (skip_blank and line.strip()[:1] in ("", "#"))
        ]

    def __bool__(self) -> bool:
        return bool(self._lines)

    def remaining(self) -> list[str]:
        """The lines that have not been taken yet."""
        return [line.rstrip() for _, line in reversed(self._lines)]

    def peek(self) -> str:
        """The next line without taking it, or the empty string at the end."""
        return self._lines[-1][1].strip() if self._lines else ""

    def take(self, expected: str) -> Record:
        """Take the next line. At the end of the file, raises InputError with what was expected."""
        if not self._lines:
            raise InputError(f"{self.source}, line {self._end}: found the end of the file, expected {expected}")
        number, line = self._lines.pop()
        return Record(f"{self.source}, line {number}", line)

    def numbers(self, count: int, name: str, expected: str, least: float = -math.inf) -> list[float]:
        """Take `count` values that may run over several lines. The rest of the last line is passed over."""
        values: list[float] = []
        while len(values) < count:
            record = self.take(f"{count} values of {name}")
            values += [record.number(name, expected, least) for _ in range(min(len(record.words), count - len(values)))]
        return values
