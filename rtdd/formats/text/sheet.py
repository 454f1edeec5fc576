"""A delimited text file as people and spreadsheets save it: its header, and its cells as text."""

import csv
import io
import logging
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from rtdd.catalog.columns import Labels
from rtdd.catalog.extras import Extras
from rtdd.formats.text.cells import Packed, labels_of, tidy, tidy_all, tidy_labels
from rtdd.formats.text.regular import read_regular
from rtdd.support.errors import InputError, counted, shown
from rtdd.support.text import LONGEST_LINE_BYTES, is_parquet, plain_name, read_utf8

log = logging.getLogger(__name__)

_DELIMITERS = ",;\t| "
_HEADER_WITHIN_LINES = 200
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t| ])"')
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #REF! or #DIV/0!


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of file, under the names that rtdd writes."""

    kind: str
    required: Sequence[str]
    optional: Sequence[str]
    aliases: Mapping[str, Sequence[str]]
    """Other names of a column. They include a unit only where it is the one that rtdd expects, or is checked."""
    preferred: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The user's own names, which come even before a column's own."""

    def spellings(self, name: str) -> list[str]:
        """The plain names by which a column is looked for, in turn."""
        return list(map(plain_name, (*self.preferred.get(name, ()), name, *self.aliases.get(name, ()))))

    def find(self, header: Sequence[str]) -> dict[str, list[int]]:
        """The positions in the header of each column that is there. A column's own name wins over an alias."""
        cells, found = [plain_name(cell) for cell in header], {}
        cells[:1] = [cell or "unnamed0" for cell in cells[:1]]  # pandas leaves the name of its index empty
        claimed = {plain_name(own) for names in self.preferred.values() for own in names}
        for name in (*self.required, *self.optional):
            others = claimed - set(map(plain_name, self.preferred.get(name, ())))
            for spelling in (spelling for spelling in self.spellings(name) if spelling not in others):
                if positions := [at for at, cell in enumerate(cells) if cell == spelling]:
                    found[name] = positions
                    break
        return found


@dataclass(frozen=True)
class Cells:
    """The text of a table's cells by column, and the line number of each row."""

    source: str
    delimiter: str
    lines: Sequence[int]
    labels: dict[str, Labels]
    packed: dict[str, Packed]
    """Columns whose cells hardly repeat."""
    extra: Extras = field(default_factory=Extras.none)
    """The columns that the layout does not have, if they were asked for."""
    typed_names: Mapping[str, str] = field(default_factory=dict)
    """What the file calls each of the layout's columns, for messages."""

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        """The file and line of a row, for messages."""
        return f"{self.source}, line {self.lines[row]}"

    def error(self, row: int, column: str, expected: str) -> InputError:
        """The error to raise for a bad cell. It quotes the cell and says what was expected."""
        text = self.labels[column].text(row) if column in self.labels else self.packed[column].text(row)
        name, found = self.typed_names.get(column) or column, shown(text) if text else "nothing"
        return InputError(f"{self.where(row)}: {name}: found {found}, expected {expected}")


class Sheet:
    """A table whose header has been found and matched to one of some layouts, which becomes its `layout`.

    The delimiter is found too, and a title may stand above the header. Raises InputError if no layout fits.
    """

    def __init__(self, data: bytes, source: str, layouts: Sequence[Layout]) -> None:
        self.source, self._data = source, data
        best, offset = (0.0, 0), 0
        for number, raw in enumerate(islice(io.BytesIO(data), _HEADER_WITHIN_LINES), 1):
            offset += len(raw)
            line = raw.decode().strip("\n").lstrip("#%")
            for delimiter in _DELIMITERS:
                header = _split(line, delimiter)
                for layout in layouts:
                    columns = layout.find(header)
                    present = sum(name in columns for name in layout.required)
                    if (score := (present / len(layout.required), present)) > best:
                        best, self.layout, self._columns, self._header = score, layout, columns, header
                        self._delimiter, self._header_line, self._body = delimiter, number, offset
            if best[0] == 1:
                break
        self._check_header(layouts, best[1])

    @classmethod
    def open(cls, path: Path, *layouts: Layout) -> "Sheet":
        """The table in a file of text or Parquet."""
        if is_parquet(path):
            return _ParquetSheet(path, layouts)
        return cls(read_utf8(path), str(path), layouts)

    @property
    def header(self) -> list[str]:
        """The names of all columns, as typed."""
        return list(map(tidy, self._header))

    def has(self, name: str) -> bool:
        """Whether one of the layout's columns is there."""
        return name in self._columns

    def name_of(self, name: str) -> str:
        """What the table calls one of the layout's columns that it has."""
        return self.header[self._columns[name][0]]

    def _other_columns(self) -> dict[str, int]:
        """The position of each named column that the layout does not take. A repeated name is numbered."""
        taken, others = {at for (at,) in self._columns.values()}, dict[str, int]()
        for at, name in enumerate(self.header):
            if at not in taken and name and not name.startswith("Unnamed: "):
                others[name if name not in others else f"{name}_{at + 1}"] = at
        return others

    def _check_header(self, layouts: Sequence[Layout], present: int) -> None:
        if present < min(2, len(layouts[0].required)):
            first = self._data[:1000].decode(errors="ignore").strip().partition("\n")[0]
            expected = " or ".join(",".join(layout.required) for layout in layouts)
            found = f", line 1: found {shown(first)}" if first else ": the file is empty"
            if self._data.count(b"\n", 0, 1_000_000) >= _HEADER_WITHIN_LINES:
                expected += f" (the limit is {_HEADER_WITHIN_LINES - 1} lines above it)"
            raise InputError(f"{self.source}{found}, expected a header with the columns {expected}")
        where = f"{self.source}, line {self._header_line}"
        if missing := [name for name in self.layout.required if name not in self._columns]:
            raise InputError(
                f"{where}: the {self.layout.kind} file has no column {' or '.join(missing)}; found"
                f" {shown(','.join(self._header), 200)}, expected {','.join(self.layout.required)}"
            )
        for name, positions in self._columns.items():
            if len(positions) > 1:
                raise InputError(f"{where}: found the column {name} {len(positions)} times, expected it once")

    def read(self, packed: Collection[str] = (), extras: bool = False) -> Cells:
        """The trimmed cells of the layout's columns, with empty ones for a missing optional column.

        Columns named in `packed`, such as times, go to `Cells.packed` and not to `Cells.labels`. With `extras`, all
        other columns go to `Cells.extra`.
        """
        others = self._other_columns() if extras else {}
        wanted = {name: at for name, (at,) in self._columns.items()} | {f"#{name}": at for name, at in others.items()}
        cells = self._cells(wanted, {*packed, *(f"#{name}" for name in others)})
        absent = {name: Labels.filled("", len(cells)) for name in self.layout.optional if name not in self._columns}
        extra = Extras.of({name: tidy_all(cells.packed.pop(f"#{name}")) for name in others})
        typed_names = {name: self.name_of(name) for name in self._columns}
        return replace(cells, labels=cells.labels | absent, extra=extra, typed_names=typed_names)

    def close(self) -> None:
        """Free the text of a table that has been read for the last time."""
        del self._data

    def _cells(self, wanted: Mapping[str, int], packed: Collection[str]) -> Cells:
        lines, labels, packs = self._read_regular(wanted, packed) or self._read_any(wanted, packed)
        labels = {name: tidy_labels(column) for name, column in labels.items()}
        return Cells(self.source, self._delimiter, lines, labels, packs)

    def _read_regular(
        self, wanted: Mapping[str, int], packed: Collection[str]
    ) -> tuple[Sequence[int], dict[str, Labels], dict[str, Packed]] | None:
        """The fast way, for a body with one full row on every line; None for any other."""
        data, end = self._data, len(self._data)
        while end > self._body and data[end - 1 : end] == b"\n":
            end -= 1
        commented = data.find(b"#", self._body) >= 0 and data.find(b"\n#", self._body - 1) >= 0
        twice = len(set(wanted.values())) < len(wanted)  # such as a time that is the id too
        if self._delimiter == " " or end <= self._body or commented or twice:
            return None
        if (
            found := read_regular(data, slice(self._body, end), self._delimiter, len(self._header), wanted, packed)
        ) is None:
            return None
        count, labels, packs = found
        # Rows of bare delimiters, and a header that comes again, show in any required column.
        name = next(name for name in reversed(self.layout.required) if name in labels)
        if {"", self._header[self._columns[name][0]].strip()} & {text.strip() for text in labels[name].names}:
            return None
        return range(self._header_line + 1, self._header_line + 1 + count), labels, packs

    def _read_any(
        self, wanted: Mapping[str, int], packed: Collection[str]
    ) -> tuple[Sequence[int], dict[str, Labels], dict[str, Packed]]:
        lines: list[int] = []
        texts: dict[str, list[str]] = {name: [] for name in wanted}
        seen: dict[str, str] = {}
        for line, row in self._data_rows():
            lines.append(line)
            for name, at in wanted.items():
                texts[name].append(row[at] if name in packed else seen.setdefault(row[at], row[at]))
        labels = {name: Labels.of(column) for name, column in texts.items() if name not in packed}
        return lines, labels, {name: Packed.of(column) for name, column in texts.items() if name in packed}

    def _data_rows(self) -> Iterator[tuple[int, list[str]]]:
        text = io.TextIOWrapper(io.BytesIO(self._data[self._body :]), "utf-8", newline="\n")
        width = max(at for at, cell in enumerate(self._header) if cell.strip()) + 1
        following = enumerate(text, self._header_line + 1)
        commented_out = []
        for line, content in following:
            if _COMMENT.match(content):
                if content.count(self._delimiter) == len(self._header) - 1 and self._delimiter != " ":
                    commented_out.append(line)
                continue
            while content.count('"') % 2 and _OPEN_QUOTE.search(content):  # a cell of several lines
                if not (more := next(following, (0, ""))[1]) or len(content) > LONGEST_LINE_BYTES:
                    raise InputError(f"{self.source}, line {line}: a quote is never closed")
                content += more
            row = _split(content, self._delimiter)
            if not "".join(row).strip() or row == self._header:
                continue
            if len(row) < width or "".join(row[len(self._header) :]).strip():
                cause = "; the file looks cut off" if len(row) < width and not text.read().strip() else ""
                raise InputError(
                    f"{self.source}, line {line}: found {len(row)} cells, expected {width} as in the header{cause}"
                )
            yield line, row
        if commented_out:
            rows = counted(len(commented_out), "row")
            log.warning("%s: %s left out: begins with #; for example line %d", self.source, rows, commented_out[0])


class _ParquetCells(Cells):
    def where(self, row: int) -> str:
        return f"{self.source}, row {self.lines[row]}"


class _ParquetSheet(Sheet):
    """A Parquet file whose cells are read as their text, so that the rules for CSV hold for it too."""

    def __init__(self, path: Path, layouts: Sequence[Layout]) -> None:
        from rtdd.formats.text import parquet

        self._path = path
        header = "\t".join(" ".join(name.split()) or "_" for name in parquet.column_names(path))
        super().__init__(f"{header}\n".encode(), str(path), layouts)

    def _cells(self, wanted: Mapping[str, int], packed: Collection[str]) -> Cells:
        from rtdd.formats.text import parquet

        names, labels, packs = list(wanted), {}, {}

        def take(number: int, text: pa.ChunkedArray) -> None:
            if (name := names[number]) in packed:
                packs[name] = Packed.of_arrow(*text.chunks)
            else:
                column = labels_of(text.dictionary_encode())
                labels[name] = column.renamed(cell.strip() for cell in column.names)

        count = parquet.read_as_text(self._path, list(wanted.values()), take)
        if not count:
            labels |= {name: Labels.of([]) for name in names if name not in packed}
            packs |= {name: Packed.of([]) for name in names if name in packed}
        return _ParquetCells(self.source, ",", range(1, count + 1), labels, packs)


def _split(content: str, delimiter: str) -> list[str]:
    content = " ".join(content.split()) if delimiter == " " else content.rstrip("\n")
    if '"' not in content:
        return content.split(delimiter)
    return next(csv.reader([content.replace("\n", " ")], delimiter=delimiter, skipinitialspace=True))
