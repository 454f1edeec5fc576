"""A run's own files, read back: the events with their figures, and the record of the run."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtdd.catalog.tables import Events
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.numbers import Quantity, read_numbers
from rtdd.formats.text.sheet import Cells, Layout, Sheet
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError

RECORD, START = "reloc-run.json", "start-event.csv"
RECORD_VERSION = 1
ERRORS = ("errorEast", "errorNorth", "errorDepth")

_FIGURES = ("startRms", "finalRms", "cluster", *ERRORS, "errorTime")
_ANY = Quantity("a number, or nothing", optional=True)


def read_figures(path: Path, layout: Layout, names: tuple[str, ...]) -> tuple[Cells, dict[str, Floats]]:
    """The layout's cells, and those of the further columns that hold a number."""
    cells = Sheet.open(path, replace(layout, optional=(*layout.optional, *names))).read(
        ["isotime"] * ("isotime" in layout.required)
    )
    figures = read_numbers(cells, dict.fromkeys(names, _ANY))
    return cells, {name: values for name, values in figures.items() if not np.isnan(values).all()}


def read_events(path: Path) -> tuple[Events, dict[str, Floats]]:
    cells, figures = read_figures(path, triplet.EVENT, _FIGURES)
    return triplet.events_of(cells), figures


def record_text(record: dict[str, Any]) -> str:
    return json.dumps({"version": RECORD_VERSION, **plain(record)}, ensure_ascii=False, allow_nan=False) + "\n"


def read_record(path: Path) -> dict[str, Any]:
    """Empty if there is none."""
    try:
        record = json.loads(path.read_bytes())
        if record["version"] > RECORD_VERSION:
            raise InputError(f"{path}: found version {record['version']}, which needs a later rtdd")
    except FileNotFoundError:
        return {}
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
        raise InputError(f"{path}: the file is damaged; without it the report shows less") from None
    return record


def plain(value: Any) -> Any:
    """As JSON holds it: lists for arrays, and None for a number that is unknown."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return (float(f"{value:.9g}") if np.isfinite(value) else None) if isinstance(value, float) else value
