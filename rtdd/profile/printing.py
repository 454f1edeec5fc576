"""Settings as text: a profile that loads again, and the tables of the manual."""

import os
import textwrap
from itertools import groupby

from rtdd.profile.cfg import format_value, hide_password
from rtdd.profile.keys import Key, keys_of
from rtdd.profile.loader import Settings, load
from rtdd.profile.settings import GridTable, Profile, Section
from rtdd.profile.site import Site
from rtdd.version import __version__


def as_profile(settings: Settings) -> str:
    """The text of `--print-profile`: every key with its description, then the keys outside it that were set."""
    lines = [
        f"# The settings of profile {format_value(settings.name)}, written by rtdd {__version__}.",
        "# Edit this file and load it with --profile FILE. Two values are those of the first and last iteration.",
        "",
        "# The built-in profile that gives the keys missing from this file.",
        f"base = {settings.base}",
    ]
    for heading, keys in groupby(keys_of(Profile).values(), lambda key: key.heading):
        lines += ["", f"### {heading}"]
        for key in keys:
            lines += _entry(key, settings.profile)
    outside = [key for key in keys_of(Site).values() if key.value_in(settings.site) != key.default]
    if outside or settings.model_keys:
        lines += ["", "### Outside the profile", ""]
        lines += [f"{key} = {format_value(entry.items)}" for key, entry in settings.model_keys.items()]
        lines += [line for key in outside for line in _entry(key, settings.site)]
    return "\n".join(lines) + "\n"


def _entry(key: Key, section: Section) -> list[str]:
    line = f"{key.name} = {format_value(key.value_in(section))}".rstrip()
    if key.name in ("database", "recordstream", "connection.server") and hide_password(line) != line:
        line = f"# {hide_password(line)}"
    return ["", *textwrap.wrap(key.description, 100, initial_indent="# ", subsequent_indent="# "), line]


def as_markdown() -> str:
    """The tables of docs/settings.md: one for each group of keys, with the values of both built-in profiles."""
    scrtdd, default = (load(name, os.devnull) for name in ("scrtdd", "default"))
    lines: list[str] = []
    for heading, keys in groupby(keys_of(Profile).values(), lambda key: key.heading):
        rows = list(keys)
        prefix = rows[0].name.rpartition(".")[0]
        lines += ["", f"### {heading}", "", *([f"Keys follow `{prefix}.`", ""] if prefix else [])]
        lines += ["| Key | `scrtdd` | `default` | Meaning |", "|---|---|---|---|"]
        for key in rows:
            theirs, ours = (_cell(key.value_in(settings.profile)) for settings in (scrtdd, default))
            ours = "same" if ours == theirs else f"**{ours}**"
            lines.append(f"| `{key.name.rpartition('.')[2]}` | {theirs} | {ours} | {key.description} |")
    sections: dict[str, type[Section]] = {
        "### Outside a profile": Site,
        "### NonLinLoc grids\n\nKeys follow `ttt.NLLGrid.NAME.`, outside a profile.": GridTable,
    }
    for heading, model in sections.items():
        lines += ["", heading, "", "| Key | Default | Meaning |", "|---|---|---|"]
        lines += [f"| `{key.name}` | {_cell(key.default)} | {key.description} |" for key in keys_of(model).values()]
    return "\n".join(lines) + "\n"


def _cell(value: object) -> str:
    return format_value(value) or "empty"
