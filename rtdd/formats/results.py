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

CORRELATION_SUMMARY, WAVEFORMS = "xcorr-summary.csv", "xcorr-waveforms.json"

_FIGURES = ("startRms", "finalRms", "cluster", *ERRORS, "errorTime")
_ANY = Quantity("a number, or nothing", optional=True)


def read_figures(path: Path, layout: Layout, names: tuple[str, ...]) -> tuple[Cells, dict[str, Floats]]:
    """A table's cells, and those of the numeric columns in `names` that it has values for."""
    cells = Sheet.open(path, replace(layout, optional=(*layout.optional, *names))).read(
        ["isotime"] * ("isotime" in layout.required)
    )
    figures = read_numbers(cells, dict.fromkeys(names, _ANY))
    return cells, {name: values for name, values in figures.items() if not np.isnan(values).all()}


def read_events(path: Path) -> tuple[Events, dict[str, Floats]]:
    """The events of `reloc-event.csv` or any event file, with their RMS, cluster and errors where it has them."""
    cells, figures = read_figures(path, triplet.EVENT, _FIGURES)
    return triplet.events_of(cells), figures


def record_text(record: dict[str, Any]) -> str:
    """The text of `reloc-run.json` or `xcorr-waveforms.json`, with the version of its layout."""
    return json.dumps({"version": RECORD_VERSION, **json_ready(record)}, ensure_ascii=False, allow_nan=False) + "\n"


def read_panels(folder: Path) -> list[dict[str, Any]]:
    """The content of the folder's `xcorr-waveforms.json`, or nothing if it is not there."""
    return list(read_record(folder / WAVEFORMS).get("panels", []))


def read_record(path: Path) -> dict[str, Any]:
    """The content of `reloc-run.json` or `xcorr-waveforms.json`, or an empty dict if the file does not exist."""
    try:
        record = json.loads(path.read_bytes())
        if record["version"] > RECORD_VERSION:
            raise InputError(f"{path}: found version {record['version']}, which needs a later rtdd")
    except FileNotFoundError:
        return {}
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
        raise InputError(f"{path}: the file is damaged; without it the report shows less") from None
    return record


def json_ready(value: Any) -> Any:
    """A value as JSON can hold it: lists for arrays, nine significant digits, and None for an unknown number."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return (float(f"{value:.9g}") if np.isfinite(value) else None) if isinstance(value, float) else value
