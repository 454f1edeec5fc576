"""What messages say. A body is input from outside, so its size and its counts are bounded, and reading never raises."""

import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from lxml import etree

from rtdd.formats.xml import scml
from rtdd.formats.xml.model import TYPES
from rtdd.formats.xml.stream import Element, parse
from rtdd.formats.xml.translation import conform
from rtdd.messaging import archive
from rtdd.messaging.frames import Frame
from rtdd.support.errors import InputError, shown

BINARY, XML = "application/x-sc-bin", "application/x-sc-xml"
NOTIFIERS = "notifier_message"
REQUESTS, RESPONSES = "SERVICE_REQUEST", "SERVICE_PROVIDE"
"""The groups for the request to reload a profile, and for its answer."""
RELOAD_REQUEST, RELOAD_RESPONSE = "rtdd_reload_profile_request_message", "rtdd_reload_profile_response_message"
LARGEST_INFLATED_BYTES = 32 << 20

_OPERATIONS = ("add", "update", "remove")
_TAGS = {"EventDescription": "description"}
_EITHER_HEADER = 47
"""For zlib. What SeisComP 7 sends as gzip has the header of deflate, so both are taken under both names."""


class Notifier(NamedTuple):
    """That an object was added to its parent, updated or removed. Its children come as notifiers of their own."""

    parent_id: str
    operation: str
    element: Element
    """The object as SCML has it, such as `<origin publicID="…">`."""


@dataclass
class Message:
    """As much of a body as could be read."""

    kind: str = ""
    notifiers: list[Notifier] = field(default_factory=list)
    values: dict[str, str] = field(default_factory=dict)
    """The fields of a message that is no list of notifiers."""
    fault: str = ""
    """Why the rest could not be read, if any could not."""


def read(frame: Frame) -> Message:
    """The message in a frame that the broker has passed on."""
    message = Message()
    try:
        data, media_type = _inflated(frame.body, frame.headers.get("E", "identity")), frame.headers.get("T", "")
        if media_type not in (BINARY, XML):
            raise InputError(f"found the type {shown(media_type)}, which rtdd does not read")
        for parent_id, operation, element in (_binary if media_type == BINARY else _xml)(data, message):
            if operation in _OPERATIONS:
                element.tag = _TAGS.get(element.tag, element.tag[0].lower() + element.tag[1:])
                message.notifiers.append(Notifier(parent_id.strip(), operation, element))
    except InputError as error:
        message.fault = str(error)
    return message


def _inflated(body: bytes, encoding: str) -> bytes:
    try:
        if encoding == "lz4":
            import lz4.frame

            data = lz4.frame.LZ4FrameDecompressor().decompress(body, LARGEST_INFLATED_BYTES + 1)
        elif encoding in ("deflate", "gzip"):
            data = zlib.decompressobj(_EITHER_HEADER).decompress(body, LARGEST_INFLATED_BYTES + 1)
        elif encoding == "identity":
            data = body
        else:
            raise InputError(f"found the encoding {shown(encoding)}, which rtdd does not read")
    except (zlib.error, RuntimeError, ImportError) as error:
        raise InputError(f"the body cannot be inflated: {error}") from None
    if len(data) > LARGEST_INFLATED_BYTES:
        raise InputError(f"the body is over {LARGEST_INFLATED_BYTES:,} bytes when it is inflated")
    return data


def _binary(data: bytes, message: Message) -> Iterator[tuple[str, str, Element]]:
    reader = archive.Reader(data)
    message.kind = reader.kind
    if reader.kind == NOTIFIERS:
        yield from reader.notifiers()
    elif reader.kind in (RELOAD_REQUEST, RELOAD_RESPONSE):
        message.values = dict(reader.plain_message().attrib)


def _xml(data: bytes, message: Message) -> Iterator[tuple[str, str, Element]]:
    if b"<!DOCTYPE" in data:
        raise InputError("found a DOCTYPE, expected none")
    if data.count(b"<") > 10 * archive.MOST_NOTIFIERS:
        raise InputError(f"found over {10 * archive.MOST_NOTIFIERS:,} tags")
    try:
        root = parse(data)
        etree.strip_tags(root, etree.Comment, etree.ProcessingInstruction)
        for element in root.iter():
            element.tag = etree.QName(element).localname
    except (etree.XMLSyntaxError, ValueError) as error:
        raise InputError(f"found broken XML ({error})") from None
    etree.cleanup_namespaces(root)
    if not len(root) or len(root[0]) > archive.MOST_NOTIFIERS:
        raise InputError(f"expected one message, of at most {archive.MOST_NOTIFIERS:,} notifiers")
    message.kind, message.values = root[0].tag, dict(root[0].attrib)
    for notifier in root[0].xpath("notifier[*]") if message.kind == NOTIFIERS else ():
        notifier.remove(element := notifier[0])
        element.tail = None
        yield notifier.get("parentID", ""), notifier.get("operation", ""), element


def deflated(xml: bytes) -> bytes:
    """A body in the encoding that SeisComP's own modules use."""
    return zlib.compress(xml, 1)


def notifying(objects: Iterable[bytes], version: int, operation: str = "add") -> bytes:
    """The message that adds picks and origins of SCML with all their children, or that updates them alone.

    Children must come as notifiers of their own, after their parents. A receiver drops nested ones without a word.
    """
    message = etree.Element(NOTIFIERS)

    def add(parent_id: str, element: Element, kind: str) -> None:
        own = [(child, field) for child in element if (field := TYPES[kind].get(child.tag)) and field.repeats]
        etree.SubElement(message, "notifier", parentID=parent_id, operation=operation).append(element)
        element.tag = kind
        for child, field in own:
            element.remove(child)
            if operation == "add":
                add(element.get("publicID"), child, field.kind)

    for element in map(parse, objects):
        conform(element, kind := TYPES[scml.EVENTS][element.tag].kind, version)
        add(scml.EVENTS, element, kind)
    return _document(message, version)


def plain(kind: str, version: int, **values: str) -> bytes:
    """A message of a few fields, such as the request to reload a profile."""
    return _document(
        etree.Element(kind, {name: re.sub(r"[\x00-\x1f]", " ", text) for name, text in values.items()}), version
    )


def _document(message: Element, version: int) -> bytes:
    return scml.opening(version) + etree.tostring(message, encoding="utf-8") + b"</seiscomp>"
