"""The two kinds of column that NumPy lacks, exact times and repeated text, and the base class of all tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from rtdd.support.arrays import Array, Floats, Index, Ints, as_index
from rtdd.support.parallel import rowwise, take

NANOS = 1_000_000_000


@dataclass(frozen=True)
class Times:
    """UTC instants as seconds since 1970 and nanoseconds.

    One 64-bit number cannot hold both the year 1001 and the nanoseconds of a laboratory experiment.
    """

    seconds: Ints
    nanos: Array
    """From 0 to 999,999,999. Readers mark an unknown time with a negative value."""

    def __len__(self) -> int:
        return len(self.seconds)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.seconds[rows], self.nanos[rows])

    @classmethod
    def none(cls) -> Self:
        """A column with no rows."""
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int32))

    @classmethod
    def from_datetime64(cls, values: Array) -> Self:
        """From NumPy's times of any unit, which are taken as UTC."""
        seconds = values.astype("datetime64[s]")
        return cls(seconds.astype(np.int64), (values - seconds).astype("timedelta64[ns]").astype(np.int32))

    @classmethod
    def from_calendar(cls, year: Array, month: Array, day: Array, clock_s: Floats) -> Self:
        """From dates and the seconds since their midnight, which may be negative or run past the next midnight."""
        months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
        midnight = months.astype("datetime64[s]").astype(np.int64) + (day.astype(np.int64) - 1) * 86_400
        return cls(midnight, np.zeros(len(midnight), np.int32)).shifted(clock_s)

    def calendar(self, decimals: int) -> tuple[Ints, Ints, Ints, Ints, Ints, Floats]:
        """Year, month, day, hour, minute and second, rounded first so that no second is 60."""
        rounded = type(self)(self.seconds, 0 * self.nanos).shifted(self.nanos / NANOS, decimals)
        days, clock = np.divmod(rounded.seconds, 86_400)
        months = days.astype("datetime64[D]").astype("datetime64[M]")
        year, month = np.divmod(months.astype(np.int64), 12)
        day = days - months.astype("datetime64[D]").astype(np.int64) + 1
        return year + 1970, month + 1, day, clock // 3600, clock // 60 % 60, clock % 60 + rounded.nanos / NANOS

    @classmethod
    def concatenate(cls, parts: Sequence["Times"]) -> Self:
        """The parts, one after another."""
        return cls(np.concatenate([part.seconds for part in parts]), np.concatenate([part.nanos for part in parts]))

    def since(self, earlier: "Times") -> Floats:
        """Seconds from `earlier` to these."""
        return (self.seconds - earlier.seconds) + (self.nanos - earlier.nanos) / NANOS

    def epoch_s(self) -> Floats:
        """Seconds since 1970, good to a microsecond."""
        return self.seconds + self.nanos / NANOS

    def epoch_ns(self) -> Ints:
        """Nanoseconds since 1970. They hold the years 1824 to 2116, and times beyond those become the nearest."""
        return np.clip(self.seconds, -(2**62) // NANOS, 2**62 // NANOS) * NANOS + self.nanos

    def shifted(self, shift_s: Floats, decimals: int = 9) -> Self:
        """These times plus a shift that is rounded to `decimals`."""
        whole = np.floor(shift_s)
        fraction = np.rint((shift_s - whole) * 10**decimals).astype(np.int64) * 10 ** (9 - decimals)
        carry, nanos = np.divmod(self.nanos + fraction, NANOS)
        return type(self)(self.seconds + whole.astype(np.int64) + carry, nanos.astype(np.int32))

    def decimals(self) -> int:
        """The decimals of a second that writing these times needs: 6, or 9 where microseconds would lose something."""
        return 9 if rowwise(lambda nanos: (nanos > 0) & (nanos // 1000 * 1000 != nanos), self.nanos).any() else 6

    def to_datetime64(self) -> Array:
        """As NumPy's times: in microseconds, or in nanoseconds where they matter and the years allow it."""
        if self.decimals() == 9 and np.abs(self.seconds).max() < 2**63 // NANOS:
            return (self.seconds * NANOS + self.nanos).astype("datetime64[ns]")
        return (self.seconds * 1_000_000 + self.nanos // 1000).astype("datetime64[us]")


class FineTimes(Times):
    """A part of a column in which some time needs nanoseconds, so that all are written with them."""

    def decimals(self) -> int:
        """Always 9."""
        return 9


@dataclass(frozen=True)
class Labels:
    """A text column: row i holds `names[codes[i]]`. The names are distinct."""

    codes: Index
    names: Sequence[str]

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.codes[rows], self.names)

    @classmethod
    def of(cls, texts: Iterable[str]) -> Self:
        """A column with a row for each text. The names are in the order of their first use."""
        code_of: dict[str, int] = {}
        codes = [code_of.setdefault(text, len(code_of)) for text in texts]
        return cls(as_index(codes), list(code_of))

    @classmethod
    def filled(cls, text: str, count: int) -> Self:
        """A column with the same text in all of `count` rows."""
        return cls(np.zeros(count, np.uint32), [text])

    @classmethod
    def concatenate(cls, parts: Sequence["Labels"]) -> Self:
        """The parts, one after another, with their names merged."""
        names = cls.of(name for part in parts for name in part.names)
        offsets = np.cumsum([0, *(len(part.names) for part in parts)])
        return names[np.concatenate([part.codes + offset for part, offset in zip(parts, offsets, strict=False)])]

    def renamed(self, names: Iterable[str]) -> Self:
        """The same rows under new names, which may repeat."""
        new = type(self).of(names)
        return type(self)(self.codes, new.names) if len(new.names) == len(self.names) else new[self.codes]

    def text(self, row: int | np.integer[Any]) -> str:
        """The string in one row."""
        return self.names[self.codes[row]]

    def to_array(self) -> Array:
        """Each row's string, in a NumPy array of objects."""
        return np.array(self.names, dtype=object)[self.codes]

    def tolist(self) -> list[str]:
        """Each row's string."""
        return self.to_array().tolist()

    def isin(self, wanted: Iterable[str]) -> Array:
        """For each row, whether its text is one of those wanted."""
        wanted = set(wanted)
        return take(np.array([name in wanted for name in self.names], bool), self.codes)

    def ranks(self) -> Ints:
        """For each row, the position of its text among the names in alphabetical order."""
        return np.argsort(sorted(range(len(self.names)), key=self.names.__getitem__))[self.codes]

    def rows_in(self, other: "Labels") -> Ints:
        """For each row, a row of `other` with the same text, or -1."""
        row_of = {text: row for row, text in enumerate(other.tolist())}
        return take(np.array([row_of.get(name, -1) for name in self.names], np.int64), self.codes)


@dataclass(frozen=True)
class Table:
    """A dataclass whose fields are columns of equal length. Indexing it selects the same rows of every column."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The rows of the parts, one after another."""
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(getattr(type(column[0]), "concatenate", np.concatenate)(column) for column in columns))
