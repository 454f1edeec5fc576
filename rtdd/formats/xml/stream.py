"""An XML file of any size, a batch of elements at a time. Entities are never resolved and nothing is fetched."""

import codecs
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from lxml import etree

from rtdd.formats.xml.bulletin_columns import Fields
from rtdd.formats.xml.scanning import Rows, Scanner, UnusualXmlError
from rtdd.support import parallel, text
from rtdd.support.errors import InputError, shown
from rtdd.support.progress import Progress, silent

Element = Any

_BLOCK_BYTES = 1 << 22
_WORTH_SCANNING_BYTES = 1 << 21
"""A smaller file is read in less time than the scanner takes to start."""
_SAFE = {"resolve_entities": False, "no_network": True, "load_dtd": False, "encoding": "utf-8"}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
# Unicode sets these two apart for a program's own use, so no text holds them.
_AFTER_CELL, _AFTER_KIND = "\ufdd0", "\ufdd1"
_NAME = re.compile(r"(?<![\w@$'])(?<!\w:)([A-Za-z]\w*)(?![\w(]|::)")


class _NoElements:
    """As a parser's target, makes it check the XML and build nothing."""

    def close(self) -> None:
        """The parser calls this at the end."""


@dataclass(frozen=True)
class XmlFile:
    """XML on disk or in memory, zipped or not, that can be read more than once. `name` is for messages."""

    name: str
    content: Path | bytes

    @cached_property
    def root(self) -> etree.QName:
        """The name of the root element, for which only the start is read. A file with a DOCTYPE is refused."""
        parser = etree.XMLPullParser(["start"], **_SAFE)
        with self._errors():
            for block, _ in self._blocks(4096):
                parser.feed(block)
                for _, element in parser.read_events():
                    if element.getroottree().docinfo.doctype and element.tag.lower() != "html":
                        raise InputError(f"{self.name}: found a DOCTYPE, expected none: entities are never resolved")
                    return etree.QName(element)
            return etree.QName(parser.close())

    def batches(
        self, parents: Sequence[str], progress: Progress = silent, keep_blanks: bool = True
    ) -> Iterator[tuple[Element, int]]:
        """Stream the children of the root's children that have these names.

        Each item is such a parent, and how many of its children are complete. Those are dropped before the next item.
        """
        tags = [f"{{*}}{name}" for name in parents]
        dropped = {"remove_comments": True, "remove_pis": True, "remove_blank_text": not keep_blanks}
        parser = etree.XMLPullParser(["start", "end"], tag=tags, **dropped, **_SAFE)
        unfinished = None
        with self._errors():
            for block, share in self._blocks(_BLOCK_BYTES):
                parser.feed(block)
                for fault in parser.feed_error_log.filter_from_fatals():  # lxml passes over an unknown entity
                    raise etree.XMLSyntaxError(fault.message, fault.type, fault.line, fault.column)
                for event, element in parser.read_events():
                    if element.getparent() is None or element.getparent().getparent() is not None:
                        continue
                    unfinished = element if event == "start" else None
                    if event == "end":
                        yield element, len(element)
                        del element[:]
                if unfinished is not None and (count := len(unfinished) - 1) > 0:
                    yield unfinished, count
                    del unfinished[:count]
                progress("Reading", min(int(100 * share), 99), 100)
            parser.close()
        progress("Reading", 100, 100)

    def fields(self, wanted: Mapping[str, Sequence[Rows]], progress: Progress = silent) -> Iterator[Fields]:
        """Columns of text, for the rows that are wanted under each parent.

        Each batch holds whole children of the parent, and gives its kinds of rows in the order of `wanted`.
        """
        given: Counter[str] = Counter()
        with self._errors():
            size = len(self.content) if isinstance(self.content, bytes) else self.content.stat().st_size
        if size >= _WORTH_SCANNING_BYTES:
            with suppress(UnusualXmlError):
                for path, fields in self._scanned(wanted, progress):
                    given[path] += fields.count
                    yield fields
                return
        for path, fields in self._walked(wanted, progress):
            repeated = min(given[path], fields.count)
            given[path] -= repeated
            columns = {key: cells[repeated:] for key, cells in fields.columns.items()}
            yield Fields(self.name, fields.kind, fields.count - repeated, columns)

    def _scanned(self, wanted: Mapping[str, Sequence[Rows]], progress: Progress) -> Iterator[tuple[str, Fields]]:
        """The quick way, for plain XML. Each batch comes after the path of its rows."""
        scanner = Scanner(wanted)
        with closing(parallel.ahead(self._checked_blocks())) as blocks:
            for block, share in blocks:
                for rows, count, columns in scanner.feed(block):
                    yield rows.path, Fields(self.name, rows.kind, count, columns)
                progress("Reading", min(int(100 * share), 99), 100)
        progress("Reading", 100, 100)

    def _checked_blocks(self) -> Generator[tuple[bytes, float], None, None]:
        """The blocks, each once libxml2 has found no fault in it."""
        parser = etree.XMLParser(target=_NoElements(), **_SAFE)
        with self._errors():
            for block, share in self._blocks(_BLOCK_BYTES):
                parser.feed(block)
                if parser.feed_error_log.filter_from_errors():  # such as a prefix that is not declared
                    raise UnusualXmlError
                yield block, share
            parser.close()

    def _walked(self, wanted: Mapping[str, Sequence[Rows]], progress: Progress) -> Iterator[tuple[str, Fields]]:
        """The general way, in which libxslt walks the elements."""
        for parent, count in self.batches(list(wanted), progress, keep_blanks=False):
            name = etree.QName(parent)
            kinds = wanted[name.localname]
            sheet = _stylesheet(name.namespace, tuple((rows.path, *rows.columns.values()) for rows in kinds))
            parts = bytes(sheet(parent, count=str(count))).split(_AFTER_KIND.encode())
            for rows, part in zip(kinds, parts, strict=False):
                cells = pc.split_pattern(pa.array([part], pa.large_string()), _AFTER_CELL).flatten()[:-1]
                cells, width = pc.utf8_trim_whitespace(cells), len(rows.columns)
                if len(cells) % width or len(parts) != len(kinds) + 1:
                    raise InputError(f"{self.name}: found the character U+FDD0 or U+FDD1, which is not text")
                columns = {key: cells.take(np.arange(at, len(cells), width)) for at, key in enumerate(rows.columns)}
                yield rows.path, Fields(self.name, rows.kind, len(cells) // width, columns)

    def _blocks(self, size: int) -> Iterator[tuple[bytes, float]]:
        """UTF-8, and the share of the file that is done."""
        raw: BinaryIO
        with io.BytesIO(self.content) if isinstance(self.content, bytes) else self.content.open("rb") as raw:
            total, _ = raw.seek(0, io.SEEK_END), raw.seek(0)
            zipped, _ = raw.read(2) == text.GZIP_MARK, raw.seek(0)
            file = gzip.open(raw) if zipped else raw  # noqa: SIM115
            block = file.read(size)
            decoder, first = codecs.getincrementaldecoder(_encoding(block))(text.WINDOWS_FALLBACK), True
            while block:
                decoded = decoder.decode(block)
                yield (decoded.lstrip("\ufeff \t\r\n") if first else decoded).encode(), raw.tell() / total
                block, first = file.read(size), False

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except etree.XMLSyntaxError as error:
            cause = re.sub(r",? line \d+(, column \d+)?", "", error.msg).strip()
            cut = re.search(r"(?i)premature|extra content at the end|not finished|end of start tag|no element", cause)
            found = "the file is cut off, or goes on after its end" if cut else "found broken XML"
            raise InputError(f"{self.name}, line {max(error.lineno, 1)}: {found} ({cause})") from None
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(f"{self.name}: the gzip file is cut off or damaged") from None
        except LookupError as error:
            raise InputError(f"{self.name}: {error}") from None
        except OSError as error:
            raise InputError(f"{self.name}: cannot be read ({error.strerror})") from None

    def wrong_root(self, expected: str) -> InputError:
        """The error to raise when the file is XML of another kind than expected."""
        return InputError(f"{self.name}: found XML whose root is {shown(self.root.text, 120)}, expected {expected}")


class XmlSource(Protocol):
    """An XML file of a known format. One that holds events is also a `catalog.observatory.provenance.Document`."""

    @property
    def file(self) -> XmlFile:
        """The file that is read."""
        ...

    def fields(self, progress: Progress) -> Iterator[Fields]:
        """The file's picks, origins, events and stations as columns, a batch at a time."""
        ...


class XmlReader(NamedTuple):
    """What an XML format lists in its `READERS`, for `formats.registry`."""

    name: str
    recognises: Callable[[etree.QName], bool]
    """Is given the name of the root element."""
    open: Callable[[XmlFile], XmlSource]


def xml_files_in(folder: Path) -> list[Path]:
    """The files in a folder whose names end as those of XML files do, in alphabetical order."""
    return sorted(
        path for path in folder.iterdir() if re.search(r"(?i)\.(xml|scml|sc3ml|qml|quakeml)(\.gz)?$", path.name)
    )


def _encoding(start: bytes) -> str:
    """An editor that changes the encoding leaves the declaration as it was, so the bytes are asked first."""
    declared = match[1].decode().lower() if (match := _DECLARED.match(start)) else "utf-8"
    return text.wide_encoding(start) or ("utf-8" if declared.startswith("utf") else declared)


@cache
def _stylesheet(namespace: str | None, kinds: tuple[tuple[str, ...], ...]) -> Any:
    xsl = "http://www.w3.org/1999/XSL/Transform"
    sheet = etree.Element(f"{{{xsl}}}stylesheet", version="1.0", nsmap={"xsl": xsl, "x": namespace or "unused"})

    def add(parent: Element, tag: str, **attributes: str) -> Element:
        return etree.SubElement(parent, f"{{{xsl}}}{tag}", attributes)

    def prefixed(path: str) -> str:
        return _NAME.sub(r"x:\1", path) if namespace else path

    add(sheet, "output", method="text", encoding="UTF-8")
    add(sheet, "param", name="count")
    template = add(sheet, "template", match="/")
    add(template, "variable", name="batch", select="*/*[position() <= $count]")
    for path, *columns in kinds:
        cells = ", ".join(f"{prefixed(column)}, '{_AFTER_CELL}'" for column in columns)
        add(add(template, "for-each", select=f"$batch/self::{prefixed(path)}"), "value-of", select=f"concat({cells})")
        add(template, "text").text = _AFTER_KIND
    return etree.XSLT(sheet, access_control=etree.XSLTAccessControl.DENY_ALL)


def fragment(element: Element) -> bytes:
    """The element's text without its own namespace."""
    namespace = etree.QName(element).namespace
    if element.prefix is not None or len(element.nsmap) > 1:
        element = parse(etree.tostring(element, with_tail=False))
        for inner in element.iter(f"{{{namespace}}}*"):
            inner.tag = etree.QName(inner).localname
        etree.cleanup_namespaces(element)
    return etree.tostring(element, encoding="utf-8", with_tail=False).replace(f' xmlns="{namespace}"'.encode(), b"")


def parse(data: bytes) -> Element:
    """The element in a piece of XML, without the blanks between its children."""
    return etree.fromstring(data, _fragment_parser())


@cache
def _fragment_parser() -> Any:
    return etree.XMLParser(remove_blank_text=True, **_SAFE)


def serialized(element: Element, level: int = 2) -> bytes:
    """An element as UTF-8, indented in place to stand at this level of a file."""
    etree.indent(element, level=level)
    return etree.tostring(element, encoding="utf-8", with_tail=False)
