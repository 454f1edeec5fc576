"""Tables of picks."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Events
from rtdd.formats import readings
from rtdd.formats.readers import InputFile
from rtdd.formats.readings import LONGEST_TRAVEL_S, Readings
from rtdd.formats.scrtdd import triplet
from rtdd.formats.tables import layouts, values
from rtdd.formats.text.numbers import Quantity, read_packed_numbers
from rtdd.formats.text.sheet import Cells, Layout, Sheet
from rtdd.support.arrays import Floats, Ints
from rtdd.support.errors import InputError, shown

log = logging.getLogger(__name__)

_NO_EVENT = ("", "-1", "nan")
_SCORE = Quantity("a score or weight that is not negative, or nothing", 0, optional=True)
_NUMBERED_WAVES = {"0": "P", "1": "S", "0.0": "P", "1.0": "S"}


class PickTable(NamedTuple):
    """One file's picks, whose `event` is not known yet."""

    readings: Readings
    event_id: Labels
    masked: Ints
    """The rows that the locator has marked as outliers."""
    scored: bool
    """Whether the uncertainties come from a picker's scores."""


def read(file: InputFile, layout: Layout, assignments: InputFile | None = None) -> PickTable:
    """The rows of a table with this layout. `assignments` gives the events for a table that has none."""
    sheet = layouts.sheet_of(file, layout)
    cells = sheet.read(["isotime", "score"], extras=True)
    phase, program = cells.labels["type"], layouts.program_of(assignments or file)
    if program == "ADLoc" and {*phase.names} <= {*_NUMBERED_WAVES}:
        phase = phase.renamed(map(_NUMBERED_WAVES.__getitem__, phase.names))
    extra = values.own_columns(sheet, cells, ["eventId", "stationCode"])
    uncertainty_s, scored = _uncertainties_s(sheet, cells)
    if sheet.has("score"):
        extra = extra.beside(type(extra).of({sheet.name_of("score"): cells.packed["score"].as_arrow()}))
    listed = Readings(
        *(np.zeros(len(cells), np.int64), *values.codes_of(sheet, cells), readings.phase_labels(phase)),
        *(values.times_of(sheet, cells, program == "PyOcto"), uncertainty_s, cells.where, extra),
    )
    ids = values.ids_of(cells, "eventId") if assignments is None else _assigned(assignments, sheet, cells)
    return PickTable(listed, ids, np.flatnonzero(cells.labels["mask"].isin(["0", "0.0", "False", "false"])), scored)


def _uncertainties_s(sheet: Sheet, cells: Cells) -> tuple[Floats, bool]:
    if sheet.has("lowerUncertainty"):
        lower_s, upper_s = triplet.read_uncertainties(cells)
        return (lower_s + upper_s) / 2 if sheet.has("upperUncertainty") else lower_s, False
    if sheet.has("score"):
        return readings.uncertainty_of_weight(read_packed_numbers(cells, "score", _SCORE)), True
    return np.full(len(cells), np.nan), False


def _assigned(file: InputFile, sheet: Sheet, picks: Cells) -> Labels:
    """Each loose pick's event id. The assignments name picks by their index, which is their row unless it was saved."""
    cells = layouts.sheet_of(file, layouts.ASSIGNMENTS).read()
    own = values.ids_of(picks, "index") if sheet.has("index") else Labels.of(map(str, range(len(picks))))
    if not sheet.has("index"):
        log.info("%s has no index column, so pick_index is taken to count its rows from 0", sheet.source)
    if len(own.names) < len(own):
        raise InputError(f"{sheet.source}: the index has repeats, so pick_index in {cells.source} is ambiguous")
    wanted = values.ids_of(cells, "pick_index")
    for row in np.flatnonzero(wanted.rows_in(own) < 0)[:1]:
        raise cells.error(row, "pick_index", f"the index of a pick in {sheet.source}")
    return Labels.concatenate([values.ids_of(cells, "eventId"), Labels.filled("-1", 1)])[own.rows_in(wanted)]


def of_events(tables: Sequence[PickTable], events: Events, several_runs: bool) -> Readings:
    """The tables' picks that belong to one of the events, whose ids may still repeat. The others are counted."""
    listed, ids = (
        Readings.concatenate([table.readings for table in tables]),
        Labels.concatenate([t.event_id for t in tables]),
    )
    masked, starts = np.zeros(len(listed), bool), np.cumsum([0, *(len(table.readings) for table in tables)])
    masked[np.concatenate([table.masked + start for table, start in zip(tables, starts, strict=False)])] = True
    event = _nearest_namesake(ids, listed, events) if several_runs else ids.rows_in(events.id)
    loose = ids.isin(_NO_EVENT) & (event < 0)
    lost = (event < 0) & ~loose
    if lost.any() and (event < 0).all():
        row = int(lost.argmax())
        raise InputError(f"{listed.where(row)}: found no event {shown(ids.text(row))}, nor that of any other pick")
    example = shown(ids.text(lost.argmax())) if lost.any() else ""
    listed.count(loose, "associated with no event")
    listed.count(lost, f"their event is not in the table of events, such as {example}", logging.WARNING)
    listed.count(masked & (event >= 0), "masked as outliers by the locator")
    if any(table.scored for table in tables):
        log.info("A pick with the score s is given an uncertainty of %g s / s", readings.UNCERTAINTY_AT_FULL_WEIGHT_S)
    listed, kept = replace(listed, event=event), (event >= 0) & ~masked
    return listed if kept.all() else listed[kept]


def _nearest_namesake(ids: Labels, picks: Readings, events: Events) -> Ints:
    """For each pick, the event with its id that is nearest in time, if it is near enough to be the pick's own."""
    code = ids.rows_in(Labels.of(events.id.names))
    own_code, own_s = events.id.codes.astype(np.int64), events.time.seconds
    first_s = min(own_s.min(), picks.time.seconds.min())
    span_s = max(own_s.max(), picks.time.seconds.max()) - first_s + 2 * LONGEST_TRAVEL_S
    own_keys, keys = own_code * span_s + own_s - first_s, code * span_s + picks.time.seconds - first_s
    order = np.argsort(own_keys)
    after = np.searchsorted(own_keys[order], keys)
    sides = order[np.clip([after - 1, after], 0, len(order) - 1)]
    nearest = np.take_along_axis(sides, np.abs(own_keys[sides] - keys).argmin(axis=0)[None], 0)[0]
    return np.where((code >= 0) & (np.abs(own_keys[nearest] - keys) <= LONGEST_TRAVEL_S), nearest, -1)
