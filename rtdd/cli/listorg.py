"""`rtdd listorg`, also installed as `sclistorg`."""

import argparse
import io
from dataclasses import replace

from rtdd.cli import unused
from rtdd.cli.console import Console
from rtdd.cli.flags.commands import ORIGIN_FILTERS
from rtdd.cli.selection import selection_of, time_of_flag
from rtdd.profile import loader
from rtdd.workflows.inputs.sources import extra_sources_of
from rtdd.workflows.listorg import list_origins


def execute(options: argparse.Namespace, console: Console) -> None:
    """Print one origin for each event that the flags select, from the database or from `--ep`."""
    selected, modified = selection_of(options), time_of_flag(options.modified_after, "modified_after")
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
    criteria = replace(
        selected,
        modified_after=modified,
        event_types=types,
        choice=options.org_type,
        included=included,
        excluded=excluded,
    )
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


def _items(text: str, name: str) -> list[str]:
    return [item.strip().lower() if name in ("status", "type") else item.strip() for item in text.split(",")]
