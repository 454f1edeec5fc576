"""SeisComP's configuration syntax."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from rtdd.support.errors import InputError, shown
from rtdd.support.text import LONGEST_LINE_BYTES, read_utf8

_TOKEN = re.compile(r'"((?:\\.|[^"\\])*)"|(#.*)|(,)|(")|([^",#]+)')
_VARIABLE = re.compile(r"\$\{([^}]*)\}")
_ASSIGNMENT = re.compile(r"([^\s=\"#]+)\s*=(.*)", re.DOTALL)
_DIRECTIVE = re.compile(r"(include|del)\s+([^=\s].*)")
_BLOCK = re.compile(r"(?:([^\s=\"#{]+)\s*\{|\})\s*(?:#.*)?")
_PLAIN = re.compile(r"[\w.+\-/:]+")
_MOST_FILES = 1000


@dataclass(frozen=True)
class Assignment:
    """One `key = value`, with the value split at its commas and its variables filled in."""

    key: str
    items: tuple[str, ...]
    where: str
    """The file and line, or the flag, that set it. Messages begin with this."""
    folder: Path | None = None
    """The folder of that file, in which a relative path is looked for first."""

    @property
    def text(self) -> str:
        """The value as one string, for a key that is not a list."""
        return ",".join(self.items)


def seiscomp_root() -> Path:
    """Where SeisComP is installed, or would be: `$SEISCOMP_ROOT`, or else `~/seiscomp`."""
    return Path(os.environ.get("SEISCOMP_ROOT") or Path.home() / "seiscomp")


def read(paths: Sequence[Path]) -> list[Assignment]:
    """The assignments in force after reading the files in turn, in the order in which they were last made."""
    reader = _Reader()
    for path in paths:
        reader.read(path, ())
    return list(reader.assignments.values())


def parse_value(text: str, where: str) -> tuple[str, ...]:
    """Split a value that stands outside a file, as in `--set`, into its items. `where` names it in errors."""
    return _Reader().items(text, where)


def format_value(value: object) -> str:
    """Write a Python value in the files' syntax, with quotes where it would otherwise read back differently."""
    if isinstance(value, tuple | list):
        return ", ".join(map(format_value, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    text = "" if value is None else str(value)
    if not text or _PLAIN.fullmatch(text):
        return text
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


class _Reader:
    """Collects the assignments of several files. A later one replaces an earlier one of the same key."""

    def __init__(self) -> None:
        self.assignments: dict[str, Assignment] = {}
        self.files_read = 0

    def read(self, path: Path, including: tuple[Path, ...], prefix: str = "") -> None:
        """Add a file's assignments. `including` are the files that led to it, and `prefix` their open blocks."""
        self.files_read += 1
        blocks = [prefix]
        for number, line in _statements(read_utf8(path).decode()):
            where = f"{path}, line {number}"
            if match := _ASSIGNMENT.fullmatch(line):
                key = blocks[-1] + match[1]
                items = self.items(match[2], where)
                self.assignments.pop(key, None)
                self.assignments[key] = Assignment(key, items, where, path.parent)
            elif match := _DIRECTIVE.fullmatch(line):
                target = ",".join(self.items(match[2], where))
                if match[1] == "del":
                    self.assignments.pop(blocks[-1] + target, None)
                else:
                    file = path.parent / Path(target).expanduser()
                    self._include(file, (*including, path.resolve()), blocks[-1], where)
            elif (match := _BLOCK.fullmatch(line)) and (match[1] or len(blocks) > 1):
                blocks = [*blocks, f"{blocks[-1]}{match[1]}."] if match[1] else blocks[:-1]
            else:
                raise InputError(f"{where}: found {shown(hide_password(line))}, expected `key = value`")
        if len(blocks) > 1:
            raise InputError(f"{path}: the block {blocks[-1][:-1]} is never closed, expected `}}`")

    def _include(self, file: Path, including: tuple[Path, ...], prefix: str, where: str) -> None:
        if file.resolve() in including:
            raise InputError(f"{where}: {file} includes itself")
        if not file.is_file():
            raise InputError(f"{where}: the included file {file} does not exist")
        if self.files_read >= _MOST_FILES or len(including) >= 100:
            raise InputError(f"{where}: too many includes; the limits are {_MOST_FILES} files and 100 levels")
        self.read(file, including, prefix)

    def items(self, text: str, where: str) -> tuple[str, ...]:
        """Split a value at the commas outside quotes. A comment at its end and empty items are dropped."""
        items = [""]
        for token in _TOKEN.finditer(text):
            quoted, _comment, comma, stray_quote, bare = token.groups()
            if stray_quote:
                raise InputError(f"{where}: a quote is never closed")
            if comma:
                items.append("")
            elif quoted is not None:
                items[-1] += ",".join(self._expand(re.sub(r'\\(["\\])', r"\1", quoted), where))
            elif bare:
                first, *rest = self._expand(bare.strip(), where)
                items[-1] += first
                items += rest
        return tuple(item for item in items if item)

    def _expand(self, text: str, where: str) -> list[str]:
        """Fill in variables. One that is not defined stays as typed, and is an error only if its key is used."""
        items, length = [""], 0
        for position, piece in enumerate(_VARIABLE.split(text)):
            if position % 2 == 0:
                values: Sequence[str] = [with_folders(piece)]
            elif piece in self.assignments:
                values = self.assignments[piece].items or [""]
            else:
                values = [os.environ.get(piece, f"${{{piece}}}")]
            length += sum(len(value) + 1 for value in values)
            if length > LONGEST_LINE_BYTES:
                raise InputError(f"{where}: the value is too long; the limit is {LONGEST_LINE_BYTES:,} characters")
            items[-1] += values[0]
            items += values[1:]
        return items


def hide_password(text: str) -> str:
    """Put `***` for the password of any `user:password@` in the text."""
    return re.sub(r"([^\s:/@]*:)(?!//)\S*@", r"\1***@", text)


def with_folders(text: str) -> str:
    """Fill in SeisComP's names for its folders, such as `@DATADIR@`."""
    if "@" not in text:
        return text
    root, home = seiscomp_root(), Path.home()
    folders = {
        "ROOTDIR": root,
        "DATADIR": root / "share",
        "SYSTEMCONFIGDIR": root / "etc",
        "DEFAULTCONFIGDIR": root / "etc" / "defaults",
        "CONFIGDIR": home / ".seiscomp",
        "LOGDIR": home / ".seiscomp" / "log",
        "HOMEDIR": home,
    }
    return re.sub(r"@([A-Z]+)@", lambda match: str(folders.get(match[1], match[0])), text)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield each statement with the number of its first line. A backslash continues it on the next line."""
    statement, first = "", 0
    for number, line in enumerate([*text.split("\n"), ""], 1):
        line = line.strip()
        if line.startswith("#"):
            continue
        first = first if statement else number
        statement += line
        if statement.endswith("\\") and not any(token[2] for token in _TOKEN.finditer(statement)):
            statement = statement[:-1]
        elif statement:
            yield first, statement
            statement = ""
