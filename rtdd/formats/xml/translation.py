"""Single objects from SCML to QuakeML, back, and to older versions of SCML. Elements have no namespace here."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation

from lxml import etree

from rtdd.formats.xml.model import LATER_WORDS, PUBLIC, TYPES, VOCABULARIES, Field
from rtdd.formats.xml.stream import Element
from rtdd.geometry import EARTH_RADIUS_KM

_LOCAL = "smi:local/"
_URI = re.compile(r"(smi|quakeml):[^\W_][\w.*()~'-]{2,}/[\w.*()~'-][\w.*()+?~'=,;#/&-]*")
_NOT_IN_URI = re.compile(r"[^A-Za-z0-9.*()+?_'=,;/&-]|^[+?=,;/&]")
_ESCAPED = re.compile(r"(?:~[0-9A-F]{2})+")
_AMPLITUDE_UNITS = ("m", "s", "m/s", "m/(s*s)", "m*s", "dimensionless")
_WEIGHTS = {
    "timeUsed": "timeWeight",
    "horizontalSlownessUsed": "horizontalSlownessWeight",
    "backazimuthUsed": "backazimuthWeight",
}
# What SCML demands and QuakeML may leave out.
_DEFAULTS = {("Amplitude", "type"): "A", ("EventDescription", "type"): "region name", ("Arrival", "phase"): ""}


def as_uri(public_id: str) -> str:
    """QuakeML allows few characters in an id; the others are written as ~ and their bytes."""
    if _URI.fullmatch(public_id):
        return public_id
    return _LOCAL + _NOT_IN_URI.sub(lambda match: "".join(f"~{byte:02X}" for byte in match[0].encode()), public_id)


def from_uri(uri: str) -> str:
    """The id that `as_uri` made this from, or else the URI itself."""
    plain = _ESCAPED.sub(lambda match: bytes.fromhex(match[0].replace("~", "")).decode(errors="replace"), uri)
    return plain[len(_LOCAL) :] if uri.startswith(_LOCAL) and as_uri(plain[len(_LOCAL) :]) == uri != _LOCAL else uri


def to_quakeml(source: Element, kind: str, tag: str | None = None) -> Element:
    """An SCML element of the type `kind` as QuakeML, without what QuakeML has no place for.

    An origin's magnitudes and an event's references are left to the caller.
    """
    target, fields = etree.Element(tag or source.tag), TYPES[kind]
    if kind in PUBLIC:
        target.set("publicID", as_uri(source.get("publicID", "")))
    target.attrib.update({name: value for name, value in source.items() if f"@{name}" in fields})
    for child in source:
        if (field := fields.get(child.tag)) is None or field.quakeml_name is None:
            continue
        if field.kind in TYPES:
            target.append(to_quakeml(child, field.kind, field.quakeml_name))
        elif text := _value(child, field, forward=True):
            _add(target, field.quakeml_name, text)
    if kind == "Comment" and (name := _text(source, "id")):
        target.set("id", as_uri(name))
    elif kind == "WaveformID" and (uri := _text(source, "resourceURI")):
        target.text = as_uri(uri)
    elif kind == "Arrival":
        _weights_to_quakeml(source, target)
    elif kind == "Origin":
        _scale_uncertainties(target, -1)
        for number, arrival in enumerate(target.iterfind("arrival"), 1):
            arrival.set("publicID", f"{target.get('publicID')}/arrival/{number}")
    return target


def to_scml(source: Element, kind: str, tag: str | None = None) -> Element | None:
    """A QuakeML element as SCML's type `kind`, or None if it lacks something that SCML demands. Public ids stay."""
    target = etree.Element(tag or source.tag)
    if kind in PUBLIC:
        target.set("publicID", source.get("publicID", "").strip())
    own = _scml_only(source, kind)
    for field in TYPES[kind].values():
        if field.name[0] == "@":
            if (value := source.get(field.name[1:])) is not None or field.required:
                target.set(field.name[1:], value or "")
            continue
        before = len(target)
        if own.get(field.name):
            _add(target, field.name, own[field.name])
        elif field.quakeml_name:
            target.extend(list(_children_to_scml(source, field))[: None if field.repeats else 1])
        if field.required and len(target) == before:
            if (kind, field.name) not in _DEFAULTS:
                return None
            _add(target, field.name, _DEFAULTS[kind, field.name])
    if kind == "Origin":
        _scale_uncertainties(target, 1)
    return target


def conform(element: Element, kind: str, version: int) -> None:
    """Take out what came after SCML 0.`version`, and put the rest in the schema's order."""
    put_in_order(element, kind)
    for child in list(element):
        if (field := TYPES[kind].get(child.tag)) is None:
            continue
        too_new = field.kind in ("eventType", "certainty") and LATER_WORDS.get(child.text, 0) > version
        if field.since > version:
            element.remove(child)
        elif field.kind in TYPES:
            conform(child, field.kind, version)
        elif too_new:
            child.text = "other" if field.kind == "eventType" else "known"


def put_in_order(element: Element, kind: str) -> None:
    """Sort an element's children into the order that SCML's schema demands, with unknown ones last."""
    rank = {name: at for at, name in enumerate(TYPES[kind])}
    element[:] = sorted(element, key=lambda child: rank.get(child.tag, len(rank)))


def _children_to_scml(source: Element, field: Field) -> Iterator[Element]:
    for child in source.iterchildren(field.quakeml_name):
        if field.kind in TYPES:
            if (made := to_scml(child, field.kind, field.name)) is not None:
                yield made
        elif text := _value(child, field, forward=False):
            yield _add(None, field.name, text)


def _value(element: Element, field: Field, forward: bool) -> str:
    text = (element.text or "").strip()
    if not text:
        return ""
    if field.kind == "km":
        try:
            return f"{Decimal(text).scaleb(3 if forward else -3):f}"
        except InvalidOperation:
            return ""
    if field.kind in VOCABULARIES:
        return VOCABULARIES[field.kind][not forward].get(text, text)
    if field.kind == "unit" and forward:
        return text if text in _AMPLITUDE_UNITS else "other"
    if field.kind == "ref" and (forward or field.name in ("methodID", "earthModelID", "filterID")):
        return as_uri(text) if forward else from_uri(text)
    return text


def _weights_to_quakeml(source: Element, target: Element) -> None:
    """SCML has one weight and three flags, QuakeML three weights."""
    weight = _text(source, "weight")
    for flag, name in _WEIGHTS.items():
        if used := _text(source, flag):
            _add(target, name, weight or "1" if used in ("true", "1") else "0")
        elif weight and flag == "timeUsed":
            _add(target, name, weight)
    if angle := _text(source, "takeOffAngle"):
        _add(etree.SubElement(target, "takeoffAngle"), "value", angle)


def _scml_only(source: Element, kind: str) -> dict[str, str]:
    """The fields that QuakeML keeps in another shape."""
    if kind == "Comment":
        return {"id": from_uri(source.get("id", ""))}
    if kind == "WaveformID":
        return {"resourceURI": (source.text or "").strip()}
    if kind != "Arrival":
        return {}
    weights = {flag: text for flag, name in _WEIGHTS.items() if (text := _text(source, name))}
    used = {flag: text for flag, text in weights.items() if re.search(r"^[^eE]*[1-9]", text)}
    flags = {flag: "true" if flag in used else "false" for flag in weights}
    weight = next(iter((used or weights).values()), "")
    return flags | {"weight": weight, "takeOffAngle": _text(source, "takeoffAngle/value")}


def _scale_uncertainties(origin: Element, power: int) -> None:
    """Those of latitude and longitude are km in SCML and degrees in QuakeML."""
    spreads = origin.xpath("(latitude|longitude)/*[contains(name(), 'ncertainty')]")
    for spread in spreads:
        try:
            shrink = math.cos(math.radians(float(_text(origin, "latitude/value"))))
            km_per_degree = math.radians(EARTH_RADIUS_KM) * (shrink if spread.getparent().tag == "longitude" else 1)
            spread.text = f"{float(spread.text) * km_per_degree**power:.9g}"
        except ValueError:
            spread.getparent().remove(spread)


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _add(parent: Element | None, tag: str, text: str) -> Element:
    child = etree.Element(tag) if parent is None else etree.SubElement(parent, tag)
    child.text = text
    return child
