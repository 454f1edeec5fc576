"""Columns of text from a large XML file, without building its elements.

The scanner checks nothing: libxml2 reads the same bytes and refuses what is not XML. It knows only the plain XML that
programs write. On anything else it raises `UnusualXmlError`, and `stream` reads the file in the general way.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rtdd.support.arrays import Array, Ints, Mask, starts_of
from rtdd.support.jit import kernel, signed, subroutine

Way = tuple[str, ...]
"""The names that lead from the document to an element, or with an `@` before the last, to an attribute."""

_ROOT: Way = ("*",)
_SECTION_LEVEL = 2
_MOST_WAITING_BYTES = 1 << 26
_ENTITIES = {"&lt;": "<", "&gt;": ">", "&quot;": '"', "&apos;": "'", "&amp;": "&"}
_OPEN, _CLOSE, _SLASH, _BANG, _ASK, _DASH, _COLON, _EQUALS, _QUOTE, _APOSTROPHE, _AND, _HASH = b"<>/!?-:=\"'&#"
_SPACE, _RETURN = b" \r"
_UNUSUAL = -2


class UnusualXmlError(Exception):
    """The file is written in a way that the scanner does not know, such as with CDATA or with prefixes."""


class Rows(NamedTuple):
    """Objects of one kind: the way to them from their section, and from them to their values.

    The ways are XPath with no prefixes, of these forms only: `a/b`, `../a/@b`, `.` and `'text'`.
    """

    kind: str
    path: str
    columns: Mapping[str, str]


class _Tree(NamedTuple):
    """The wanted ways as numbered nodes. Node 0 is the document, and 1 its root element."""

    parent: Ints
    level: Ints
    child_start: Ints
    """Node n has the children from `child_start[n]` up to `child_start[n + 1]`."""
    name_start: Ints
    names: Array
    is_attribute: Mask
    is_value: Mask


def _way(start: Way, path: str) -> tuple[Way, Way]:
    """The ancestor that a path climbs to, or else `start`; and where the path ends."""
    steps = [step for step in path.split("/") if step != "."]
    ancestor = start[: len(start) - steps.count("..")]
    return ancestor, (*ancestor, *steps[steps.count("..") :])


class Scanner:
    """Takes a file's bytes in order, and gives the columns of the sections' children that are complete."""

    def __init__(self, wanted: Mapping[str, Sequence[Rows]]) -> None:
        """`wanted` has the rows under the name of their section, which is a child of the root element."""
        self._wanted = [
            ((*_ROOT, section, *rows.path.split("/")), rows) for section, kinds in wanted.items() for rows in kinds
        ]
        values = {_way(own, path)[1] for own, rows in self._wanted for path in rows.columns.values() if path[0] != "'"}
        if any(way[_SECTION_LEVEL][0] == "@" for way in values):  # no batch holds its section's own attributes
            raise UnusualXmlError
        ends = values | {own for own, _ in self._wanted} | {(*_ROOT, "@xmlns")}
        ways = {end[:length] for end in ends for length in range(len(end) + 1)}
        ordered = sorted(ways, key=lambda way: (len(way), way))
        self._node = {way: number for number, way in enumerate(ordered)}
        parent = np.array([self._node[way[:-1]] for way in ordered])
        names = [way[-1].removeprefix("@").encode() if way else b"" for way in ordered]
        self._tree = _Tree(
            parent,
            np.array([len(way) for way in ordered]),
            1 + starts_of(np.bincount(parent[1:], minlength=len(ordered))).astype(np.int64),
            np.cumsum([0, *map(len, names)]),
            np.frombuffer(bytearray(b"".join(names)), np.uint8),
            np.array([bool(way) and way[-1][0] == "@" for way in ordered]),
            np.array([way in values for way in ordered]),
        )
        self._waiting, self._place = b"", np.zeros(2, np.int64)

    def feed(self, block: bytes) -> Iterator[tuple[Rows, int, dict[str, pa.Array]]]:
        """For each kind of rows, in the order in which they are wanted: their number and their columns."""
        data = self._waiting + block
        found = np.empty((len(data) // 3 + 1, 3), np.int64)
        done, count = _scan(np.frombuffer(data, np.uint8), self._tree, self._place, found)
        self._waiting = data[max(done, 0) :]
        if done == _UNUSUAL or len(self._waiting) > _MOST_WAITING_BYTES:
            raise UnusualXmlError
        node, offsets = found[:count, 0].astype(np.uint16), np.append(found[:count, 1:], done)
        # Item 2k is the text of the kth node that was found, and the odd items are what lies between.
        texts = pa.LargeStringArray.from_buffers(2 * count, pa.py_buffer(offsets), pa.py_buffer(data))
        seen = np.split(np.argsort(node, kind="stable"), np.cumsum(np.bincount(node, minlength=len(self._node))))
        has_entities = data.find(b"&", 0, done) >= 0

        def column(own: Way, path: str) -> pa.Array:
            rows = seen[self._node[own]]
            if path[0] == "'":
                return pa.repeat(pa.scalar(path[1:-1], pa.large_string()), len(rows))
            owners, values = (seen[self._node[way]] for way in _way(own, path))
            owner = owners.searchsorted(values, "right") - 1
            is_first, first = np.diff(owner, prepend=-1) > 0, np.full(len(owners), -1)
            first[owner[is_first]] = values[is_first]
            chosen = first[owners.searchsorted(rows, "right") - 1]
            cells = texts.take(pa.array(2 * chosen, mask=chosen < 0)).fill_null("")
            for entity, character in _ENTITIES.items() if has_entities else ():
                cells = pc.replace_substring(cells, entity, character)
            return pc.utf8_trim_whitespace(cells)

        for own, rows in self._wanted:
            yield rows, len(seen[self._node[own]]), {key: column(own, path) for key, path in rows.columns.items()}


@subroutine
def _end_of_markup(data: Array, at: int) -> int:
    """Where the tag, comment or instruction that opens at `at` has its `>`; -1 if it is cut off."""
    if at + 3 >= len(data):
        return -1
    if data[at + 1] == _BANG or data[at + 1] == _ASK:
        comment = data[at + 1] == _BANG
        if comment and data[at + 2] != _DASH:
            return _UNUSUAL
        for end in range(at + (6 if comment else 3), len(data)):
            if data[end] == _CLOSE and (data[end - 1] == data[end - 2] == _DASH if comment else data[end - 1] == _ASK):
                return end
        return -1
    quote = 0
    for end in range(at + 1, len(data)):
        byte = signed(data[end])
        if quote:
            quote = 0 if byte == quote else quote
        elif byte == _CLOSE:
            return end
        elif (byte == _QUOTE) | (byte == _APOSTROPHE):
            quote = byte
    return -1


@subroutine
def _child(tree: _Tree, node: int, is_attribute: bool, data: Array, start: int, end: int) -> int:
    """The node's child whose name is `data[start:end]`, or -1."""
    for child in range(tree.child_start[node], tree.child_start[node + 1]):
        first = tree.name_start[child]
        if tree.name_start[child + 1] - first == end - start and tree.is_attribute[child] == is_attribute:
            same = 0
            while same < end - start and tree.names[first + same] == data[start + same]:
                same += 1
            if same == end - start:
                return child
    return -1


@subroutine
def _stands_for_itself(data: Array, start: int, end: int, is_attribute: bool) -> bool:
    """Whether a value has no character reference, and no line break that a parser would change."""
    for at in range(start, end):
        byte = data[at]
        if byte == _RETURN or (is_attribute and byte < _SPACE) or (byte == _AND and data[at + 1] == _HASH):
            return False
    return True


@subroutine
def _note_attributes(tree: _Tree, node: int, data: Array, at: int, end: int, found: Ints, count: int) -> int:
    """Add the wanted attributes in `data[at:end]` to `found`, and return its new count."""
    while True:
        while at < end and data[at] <= _SPACE:
            at += 1
        name = at
        while at < end and data[at] > _SPACE and data[at] != _EQUALS:
            at += 1
        name_end = at
        while at < end and data[at] != _QUOTE and data[at] != _APOSTROPHE:
            at += 1
        if at >= end:
            return count
        start, quote = at + 1, data[at]
        at = start
        while at < end and data[at] != quote:
            at += 1
        if _child(tree, 1, True, data, name, name_end) >= 0:  # the root's only attribute in the tree is xmlns
            return _UNUSUAL
        attribute = _child(tree, node, True, data, name, name_end)
        if attribute >= 0 and tree.is_value[attribute]:
            if not _stands_for_itself(data, start, at, True):
                return _UNUSUAL
            found[count, 0], found[count, 1], found[count, 2] = attribute, start, at
            count += 1
        at += 1


@kernel
def _scan(data: Array, tree: _Tree, place: Ints, found: Ints) -> tuple[int, int]:
    """Fill `found` with rows of a node and the start and end of its text, in the file's order.

    Returns how many bytes and rows are done, which is up to the end of a section's last complete child. `place`
    holds the node that the file is in there, and how many unwanted elements are open inside that.
    """
    node, unwanted, at, count, open_row, done, done_count = place[0], place[1], 0, 0, 0, 0, 0
    while True:
        text_start = at
        while at < len(data) and data[at] != _OPEN:
            at += 1
        end = _end_of_markup(data, at)
        if end == -1:
            return done, done_count
        if end == _UNUSUAL or (tree.is_value[node] and data[at + 1] != _SLASH):
            return _UNUSUAL, 0
        if data[at + 1] == _SLASH:
            if tree.is_value[node]:
                if not _stands_for_itself(data, text_start, at, False):
                    return _UNUSUAL, 0
                found[open_row, 1], found[open_row, 2] = text_start, at
            node, unwanted = (node, unwanted - 1) if unwanted else (tree.parent[node], 0)
        elif data[at + 1] != _BANG and data[at + 1] != _ASK:
            child, local, name_end = -1, at + 1, at + 1
            if not unwanted:
                while name_end < end and data[name_end] > _SPACE and data[name_end] != _SLASH:
                    local = name_end + 1 if data[name_end] == _COLON else local
                    name_end += 1
                child = _child(tree, node, False, data, local, name_end) if node else 1
            if child > 1 and local > at + 1:
                return _UNUSUAL, 0
            if child > 1 and tree.level[child] > _SECTION_LEVEL:
                found[count, 0], found[count, 1], found[count, 2] = child, at, at
                open_row, count = count, _note_attributes(tree, child, data, name_end, end, found, count + 1)
                if count == _UNUSUAL or (tree.is_value[child] and count > open_row + 1):
                    return _UNUSUAL, 0
            if data[end - 1] != _SLASH:
                node, unwanted = (child, 0) if child >= 0 else (node, unwanted + 1)
        at = end + 1
        if tree.level[node] <= _SECTION_LEVEL:
            done, done_count, place[0], place[1] = at, count, node, unwanted
