"""Telling the text files of velocity models apart by what is in them, before NumPy is imported.

Each test takes a file's lines. It says only which reader is to get the file; that reader checks it.
"""

import re
from collections.abc import Sequence
from itertools import islice, pairwise, takewhile
from pathlib import Path

from rtdd.support.text import opening_as_text, plain_name, read_opening

Lines = Sequence[str]

COLUMN_ALIASES = {"depth": ("depth km", "top", "top km"), "vp": ("vp km/s",), "vs": ("vs km/s",)}
"""The columns of rtdd's own table of layers, and their other names."""
SEISAN_STATION = re.compile(r".{6}[ \d]\d[ \d.]{5}[NS][ \d]{2}\d[ \d.]{5}[EW]")
HYPOINVERSE_MODEL = re.compile(r"""\s*(CR[HE])\s+(\d+)[\s,]+['"]([^'"]+)['"]([^/]*)""", re.IGNORECASE)

# NonLinLoc's layers come after pages of comments.
_OPENING_BYTES = 200_000
_MOST_TITLES = 6
_FASTEST_KM_S = 15
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)


def opening_lines(path: Path) -> Lines:
    """The first pages of a text file, in any encoding and gzipped or not. A pipe is not touched, and gives none."""
    return opening_as_text(read_opening(path, _OPENING_BYTES)).removesuffix("\x1a").split("\n")


def words_of(line: str) -> list[str]:
    """The values before any `#`. In a row whose values are parted otherwise, a comma is a decimal one."""
    line = line.partition("#")[0].replace('"', " ").replace("−", "-")
    if "." not in line and re.search(r"\d[\s;]+[-+]?\d", line):
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    return re.findall(r"[^\s,;|]+", line)


def numbers_of(line: str) -> list[float]:
    """The numbers with which a line begins."""
    return [float(word.lower().replace("d", "e")) for word in takewhile(_NUMBER.fullmatch, words_of(line))]


def hypoinverse_layer(line: str) -> list[float]:
    """The velocity and the top, or nothing. Values that touch, or that have no point, are in the format 2F5.2."""
    if len(free := numbers_of(line)) >= 2 and free[0] <= _FASTEST_KM_S:
        return free
    fields = [line[:5].strip(), line[5:10].strip() or "0" * ("." in line[:5])]
    if not all(map(_NUMBER.fullmatch, fields)) or numbers_of(line[10:]) or line[10:11].isdigit():
        return []
    return [numbers_of(field)[0] / (1 if "." in field else 100) for field in fields]


def _filled(lines: Lines, count: int) -> list[str]:
    return list(islice((line for line in lines if words_of(line) and "*" not in line[:2]), count))


def _header_columns(line: str) -> list[int]:
    """Where the names of depth, Vp and Vs stand in the line, split in the way that finds the most of them."""
    if not re.search("(?i)v[\\W_]*[ps]", line):
        return []
    found: list[list[int]] = []
    for delimiter in (",", ";", "\t", "|", None):
        cells = [plain_name(cell) for cell in line.lstrip("#%").split(delimiter)]
        names = ([plain_name(name) for name in (own, *others)] for own, others in COLUMN_ALIASES.items())
        found.append([cells.index(hits[0]) for each in names if (hits := [name for name in each if name in cells])])
    return max(found, key=len)


def is_table(lines: Lines) -> bool:
    """A header with depth, vp and vs, and under it only rows of three or more values."""
    for at, line in enumerate(lines[:200]):
        if len(_header_columns(line)) == len(COLUMN_ALIASES):
            rows = [words for row in lines[at + 1 :] if (words := words_of(row))]
            return bool(rows) and all(len(words) >= len(COLUMN_ALIASES) for words in rows[:-1] or rows)
    return False


def is_nonlinloc(lines: Lines) -> bool:
    """A `LAYER` statement, or one that only a control file has."""
    statement = re.compile(r"\s*(LAYER(\s+[-+.\d]\S*){7}|VGGRID\s+\d|LOCMETH\s+[A-Z]|TRANS\s+[A-Z]{3}|VGTYPE\s+[PS])")
    return any(map(statement.match, lines))


def is_seisan(lines: Lines) -> bool:
    """`RESET TEST` lines, or stations in degrees and minutes."""
    return any(line.startswith("RESET TEST") or SEISAN_STATION.match(line) for line in lines[:200])


def is_grid(lines: Lines) -> bool:
    """A step and three counts of nodes, and then the nodes."""
    rows = [numbers_of(line) for line in _filled(lines, 2)]
    if len(rows) < 2 or len(rows[0]) < 4 or len(rows[1]) < 2:
        return False
    return rows[0][0] > 0 and all(count >= 2 and count.is_integer() for count in rows[0][1:4])


def _control_shapes(lines: Lines) -> list[int]:
    """How many numbers begin each line of a control file of hypoDD's family. A blank line stands for a file."""
    return [len(numbers_of(line)) for line in islice((line for line in lines if "*" not in line[:2]), 24)]


def _files_before_values(lines: Lines) -> int:
    """The lines of file names before `IDAT IPHA DIST` and two more lines of values, or 0 if there are not those."""
    shapes = _control_shapes(lines)
    at = next((at for at, count in enumerate(shapes) if count >= 3), 0)
    return at if len(shapes) > at + 2 and shapes[at + 1] >= 2 and shapes[at + 2] >= 3 else 0


def is_hypodd_control(lines: Lines) -> bool:
    """The mark of version 2, or the nine files of version 1."""
    marked = any(line.strip().lower().startswith(("hypodd_2", "hypodd_v2")) for line in _filled(lines, 1))
    return marked or (_files_before_values(lines) == 9 and _names_files(lines))


def is_tomodd_control(lines: Lines) -> bool:
    """hypoDD's files, and four more."""
    return _files_before_values(lines) == 13 and _names_files(lines)


def _names_files(lines: Lines) -> bool:
    return sum(len(line.split()) == 1 and "#" not in line for line in _filled(lines, 4)) >= 2


def is_growclust_control(lines: Lines) -> bool:
    """A format and a file for the events, the stations and the times."""
    rows = [numbers_of(line) for line in _filled(lines, 6)]
    return [min(len(row), 2) for row in rows] == [1, 0, 1, 0, 2, 0] and rows[4][1] in (12, 21)


def is_hypoinverse(lines: Lines) -> bool:
    """Layers of a velocity and a top, the first at 0 km; or a command file that names such layers."""
    rows = (row for line in _filled(lines, _MOST_TITLES) if (row := hypoinverse_layer(line)))
    first = next(rows, [])
    is_layer = len(first) == 2 and 0.1 < first[0] <= _FASTEST_KM_S and first[1] <= 0
    return is_layer or any(map(HYPOINVERSE_MODEL.match, lines))


def is_velest(lines: Lines) -> bool:
    """A count of layers, and then a velocity and a top, with perhaps a damping."""
    for first, second in pairwise(_filled(lines, _MOST_TITLES)):
        counts, row = numbers_of(first), numbers_of(second)
        is_count = 1 <= len(counts) <= 3 and all(map(str.isdecimal, words_of(first)[: len(counts)])) and all(counts)
        if len(counts) >= 2 and not is_count:
            break
        if is_count and len(row) in (2, 3):
            is_a_title = first == lines[0] and len(row) == 2  # Hypoinverse's may begin with a number
            return 0.1 < row[0] <= _FASTEST_KM_S and not is_a_title
    return False


def is_taup(lines: Lines) -> bool:
    """Rows with a named discontinuity, as in `.nd`, or with a density and under two titles, as in `.tvel`."""
    named = any(line.strip().lower() in ("mantle", "moho", "outer-core", "cmb") for line in lines)
    widths = [len(numbers_of(line)) for line in _filled(lines, 3)]
    titled = len(widths) == 3 and widths[0] < 3 and not widths[1] and widths[2] >= 4
    return (named or titled) and begins_at_the_top(lines)


def is_bare_rows(lines: Lines) -> bool:
    """Rows of depth, Vp and perhaps Vs, with no header that names them."""
    titles = takewhile(lambda line: len(numbers_of(line)) < 2, lines)
    return begins_at_the_top(lines) and not any(len(_header_columns(line)) >= 2 for line in titles if words_of(line))


def begins_at_the_top(lines: Lines) -> bool:
    """Whether the first row of numbers is a depth at or above sea level, and then a velocity."""
    first = next((row for line in _filled(lines, _MOST_TITLES) if len(row := numbers_of(line)) >= 2), None)
    return first is not None and first[0] <= 0 < first[1]
