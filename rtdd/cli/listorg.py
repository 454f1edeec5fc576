"""`rtdd listorg`, also installed as `sclistorg`."""

import argparse
import io
from datetime import datetime

from rtdd.catalog.observatory.origin_selection import Criteria
from rtdd.cli import unused
from rtdd.cli.console import Console
from rtdd.cli.flags.commands import ORIGIN_FILTERS
from rtdd.formats.text.timestamps import parse_moment
from rtdd.profile import loader
from rtdd.support.errors import InputError, shown
from rtdd.workflows.inputs.sources import extra_sources_of
from rtdd.workflows.listorg import list_origins


def execute(options: argparse.Namespace, console: Console) -> None:
    """Print one origin for each event that the flags select, from the database or from `--ep`."""
    begin, end, modified = (time_of_flag(getattr(options, name), name) for name in ("begin", "end", "modified_after"))
    if begin and end and begin > end:
        raise InputError(f"--begin is after --end ({begin} and {end})")
    included, excluded = (
        {
            name: _items(text, name)
            for name in ORIGIN_FILTERS
            if (text := getattr(options, f"{side}_{name}")) is not None
        }
        for side in ("inc", "excl")
    )
    if options.mode:
        included["mode"] = [options.mode]
    types = None if options.ev_type is None else _items(options.ev_type, "type")
    criteria = Criteria(begin, end, modified, types, options.org_type, included, excluded, _area(options.area))
    url = options.database or ("" if options.ep else loader.load("default", options.config_file).site.database)
    for dest, applies, why in (
        ("plugins", True, f"it acts only {unused.Work.NEVER.value}"),
        ("database", options.ep, "--ep holds the origins"),
        ("config_file", options.ep or options.database, "only its key database counts here"),
    ):
        if applies and dest in options.given:
            unused.warn(options.given[dest], why)
    list_origins(
        extra_sources_of(options.ep, None, url), criteria, options.simple, rows := io.BytesIO(), console.progress
    )
    console.write([rows.getvalue()])


def time_of_flag(text: str | None, name: str) -> datetime | None:
    """The UTC time that the flag of this name was given, or None if it was not."""
    if text is None:
        return None
    if (parsed := parse_moment(text)) is None:
        raise InputError(
            f'--{name.replace("_", "-")}: found {shown(text)}, expected a time such as "2018-11-27 00:00:00"'
        )
    return parsed


def _items(text: str, name: str) -> list[str]:
    return [item.strip().lower() if name in ("status", "type") else item.strip() for item in text.split(",")]


def _area(text: str | None) -> tuple[float, float, float, float] | None:
    if text is None:
        return None
    try:
        south, west, north, east = map(float, text.split(","))
        if -90 <= south <= north <= 90 and -360 <= west <= 360 and -360 <= east <= 360:
            return south, west, north, east
    except ValueError:
        pass
    raise InputError(f"--area: found {shown(text)}, expected SOUTH,WEST,NORTH,EAST in degrees, with south below north")
