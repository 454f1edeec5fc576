"""Pieces of XML as text, which is many times faster to make than elements."""

import hashlib
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from xml.sax import saxutils

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Catalog
from rtdd.formats.text.render import Column, as_strings
from rtdd.support.errors import InputError, shown

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufdd0\ufdd1\ufffe\uffff]")
_NOT_PLAIN = re.compile('[\x00-\x1f&<>"\ufdd0\ufdd1\ufffe\uffff]')
EVENT_SUFFIX = "/Event"
"""After an origin's id, names the event that is made for an origin of none."""
_MADE_ID = re.compile(r"Event/rtdd/[0-9a-f]{8}/(.+)", re.DOTALL)


def escaped(text: str) -> str:
    """Text made safe for an element or an attribute. Raises InputError for characters that XML cannot hold."""
    if not _NOT_PLAIN.search(text):
        return text
    if _NOT_XML.search(text):
        raise InputError(f"found {shown(text)}, which XML cannot hold; expected no control characters")
    return saxutils.escape(text, {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"})


def quoted(text: str) -> str:
    """An attribute's value, escaped and in double quotes."""
    return f'"{escaped(text)}"'


def leaf(tag: str, text: str) -> str:
    """An element that holds text, or nothing if the text is empty. Text from a user must have been escaped."""
    return text and f"<{tag}>{text}</{tag}>"


def block(tag: str, level: int, children: Iterable[str], attributes: str = "") -> str:
    """An element with a child on each line, indented by its level."""
    indent = "\n" + "  " * level
    lines = f"{indent}  ".join(filter(None, children))
    return f"<{tag}{attributes}>{indent}  {lines}{indent}</{tag}>" if lines else f"<{tag}{attributes}/>"


def texts(column: Column) -> list[str]:
    """Each value as it stands in XML; empty where a number is unknown."""
    if isinstance(column, Labels):
        used, codes = np.unique(column.codes, return_inverse=True)  # a few rows may have a whole catalog's names
        return np.array([escaped(column.names[code]) for code in used.tolist()], object)[codes].tolist()
    return as_strings(column)


def now() -> str:
    """The present time in UTC, as XML writes it."""
    return f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%f}Z"


class MadeUpIds:
    """Public ids for a catalog that has none.

    They hold a checksum of the catalog, so that in a database event 1 of one cannot overwrite event 1 of another.
    """

    def __init__(self, catalog: Catalog) -> None:
        digest = hashlib.sha256()
        for times in (catalog.events.time, catalog.picks.time):
            digest.update(times.seconds.tobytes() + times.nanos.tobytes())
        digest.update(catalog.events.place.tobytes())
        self._checksum = digest.hexdigest()[:8]

    def of(self, tag: str, name: object) -> str:
        """The public id for an object with this tag, such as `Pick/rtdd/1a2b3c4d/7`."""
        return f"{tag[0].upper()}{tag[1:]}/rtdd/{self._checksum}/{name}"

    @staticmethod
    def original(event_id: str) -> str:
        """The catalog's own id of an event, or the id of the origin that the event was made for."""
        return match[1] if (match := _MADE_ID.fullmatch(event_id)) else event_id.removesuffix(EVENT_SUFFIX)
