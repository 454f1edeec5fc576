"""The settings as SeisComP's description of a module, from which scconfig makes its forms."""

import os
from xml.etree import ElementTree

from rtdd.profile.cfg import format_value
from rtdd.profile.keys import Key, keys_of
from rtdd.profile.loader import BUILT_IN, load
from rtdd.profile.settings import Profile, Section
from rtdd.profile.site import Site

_GLOBAL = ("database", "recordstream", "agencyID", "author", "processing.", "connection.")
"""scconfig shows these already, as every module's."""
_OWN = ("connection.caFile",)
_TYPES = {bool: "boolean", int: "int"}
_BASE = "The built-in profile that gives the unset keys. default needs no tuning; the values shown are scrtdd's."


def module_description() -> str:
    """The text of etc/descriptions/rtdd.xml."""
    root, settings = ElementTree.Element("seiscomp"), load("scrtdd", os.devnull)
    attributes = {"name": "rtdd", "category": "Processing", "inherit-global-bindings": "false"}
    module = _described(
        ElementTree.SubElement(root, "module", attributes), "Double-difference relocation of new origins."
    )
    configuration = ElementTree.SubElement(module, "configuration")
    for key in keys_of(Site).values():
        if key.name in _OWN or not key.name.startswith(_GLOBAL):
            _add(configuration, key, settings.site)
    profiles = _described(_group(configuration, "profile"), "A profile is used once it is listed in activeProfiles.")
    profile = ElementTree.SubElement(profiles, "struct", type="rtdd profile", link="activeProfiles")
    base = {"name": "base", "type": "string", "default": "scrtdd", "values": ",".join(BUILT_IN)}
    _described(ElementTree.SubElement(profile, "parameter", base), _BASE)
    for key in keys_of(Profile).values():
        _add(profile, key, settings.profile)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _add(parent: ElementTree.Element, key: Key, section: Section) -> None:
    """A number that may also be `auto`, or empty, is text to scconfig."""
    *groups, name = key.name.split(".")
    for group in groups:
        parent = _group(parent, group)
    value = key.value_in(section)
    kind = "string" if key.words else "double" if type(value) is float else _TYPES.get(type(value), "string")
    attributes = {
        "name": name,
        "type": "list:string" if key.is_list else kind,
        "default": format_value(value).strip('"'),
    }
    _described(ElementTree.SubElement(parent, "parameter", {k: v for k, v in attributes.items() if v}), key.description)


def _group(parent: ElementTree.Element, name: str) -> ElementTree.Element:
    found = parent.find(f"group[@name='{name}']")
    return ElementTree.SubElement(parent, "group", name=name) if found is None else found


def _described(element: ElementTree.Element, text: str) -> ElementTree.Element:
    ElementTree.SubElement(element, "description").text = text.replace("`", "")
    return element
