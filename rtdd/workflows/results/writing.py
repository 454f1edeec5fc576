"""The files of a run: the results, the pair files and the diagnostics folder."""

import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np

from rtdd import geometry
from rtdd.catalog.links import Measures
from rtdd.catalog.tables import Catalog
from rtdd.formats import results
from rtdd.formats.models import solved
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.formats.scrtdd.pairs import PairRows
from rtdd.formats.text.render import Columns, Flags, Numbers
from rtdd.inversion.forward import State
from rtdd.inversion.system import System
from rtdd.profile.printing import as_profile
from rtdd.support import parallel
from rtdd.support.arrays import Array, Singles, as_index, positions_in, rows_by_group
from rtdd.support.logs import listening
from rtdd.support.progress import Progress, silent
from rtdd.workflows.results import reporting
from rtdd.workflows.results.relocation import Relocation
from rtdd.workflows.results.run_record import record_of

NOT_RELOCATED = "not-relocated.csv"
RESULT_FILES = (*triplet.file_names("reloc-"), NOT_RELOCATED, results.START)
MODEL_FILES = tuple(f"{solved.FOLDER}/{name}" for name in solved.FILES)


def write_results(output: Output, relocation: Relocation, log_lines: list[str]) -> None:
    """Write the locations, and the correlations if waveforms were correlated."""
    write_locations(output, relocation, log_lines)
    if relocation.correlated:
        relocation.correlated.write(output)


def write_locations(output: Output, relocation: Relocation, log_lines: list[str]) -> None:
    """Write the reloc-* files. If nothing was relocated only the reasons are, so that an earlier result stays."""
    if len(relocation.rows):
        output.csv("reloc-event.csv", relocation.event_columns())
        output.csv_in_parts("reloc-phase.csv", parallel.ahead(relocation.pick_parts()))
        output.csv("reloc-station.csv", triplet.station_columns(relocation.catalog.stations))
        output.csv(results.START, triplet.event_columns(relocation.catalog.events))
        output.text(results.RECORD, results.record_text(record_of(relocation, log_lines)))
        if relocation.solved_model:
            solved.write(output, relocation.solved_model)
    output.csv(NOT_RELOCATED, relocation.reason_columns())


def write_pairs(
    output: Output, catalog: Catalog, system: System, folder: str = "", progress: Progress = silent
) -> None:
    """Write a pair file for each cluster, in scrtdd's format, with `folder` before its name."""
    rows = PairRows(catalog, system.events, system.arrivals, system.links)
    for cluster in range(system.cluster_count):
        parts = rows.parts(*system.cluster_equation_start[cluster : cluster + 2].tolist())
        output.csv_in_parts(output.large(f"{folder}cluster-{cluster + 1}-pair.csv"), map(rows.columns, parts))
        progress("Writing pairs", cluster + 1, system.cluster_count)


@contextmanager
def recorded_log() -> Iterator[list[str]]:
    """What the block logs, whatever the log's level, but for the iterations, which the result can describe in full."""
    lines: list[str] = []

    def keep(record: logging.LogRecord) -> None:
        if record.name not in (reporting.iteration_log.name, "rtdd.progress"):
            lines.append(("warning: " if record.levelno == logging.WARNING else "") + record.getMessage())

    with listening(keep, logging.INFO):
        yield lines


def write_diagnostics(output: Output, relocation: Relocation, log_lines: list[str], progress: Progress = silent) -> str:
    """Write scrtdd's diagnostics folder, which can be run again as it is. Returns its name."""
    name = f"multievent_{datetime.now(UTC):%Y%m%d%H%M%S}_{secrets.randbelow(10_000):04}"
    catalog, folder = relocation.catalog, f"{name}/"
    events, picks = relocation.event_columns(), relocation.pick_columns()
    triplet.write(output, catalog, f"{folder}input-")
    output.csv(f"{folder}reloc-event.csv", events)
    output.csv(f"{folder}reloc-phase.csv", picks)
    if relocation.correlated:
        relocation.correlated.write(output, folder)
    else:
        output.text(
            f"{folder}xcorr.csv",
            "eventId1,eventId2,networkCode,stationCode,locationCode,phaseType,valid,coefficient,lag\n",
        )
    output.text(f"{folder}profile.cfg", as_profile(relocation.settings))
    output.text(f"{folder}relocation.log", reporting.full_log(relocation, log_lines))
    if (run := relocation.inversion) is None:
        return name
    assert run.equation_weights is not None
    output.csv(f"{folder}{NOT_RELOCATED}", relocation.reason_columns())
    output.text(f"{folder}{results.RECORD}", results.record_text(record_of(relocation, log_lines)))
    system, count = run.system, run.system.cluster_count
    write_pairs(output, catalog, system, folder, progress)
    pair_rows = PairRows(catalog, system.events, system.arrivals, system.links)
    cluster_of = np.append(system.graph.cluster, count)[positions_in(system.events, len(catalog.events))]
    groups = (
        cluster_of,
        cluster_of[catalog.picks.event],
        relocation.cluster - 1,
        relocation.cluster[relocation.moved.picks.event] - 1,
    )
    tables = (triplet.event_columns(catalog.events), triplet.pick_columns(catalog), events, picks)
    names, stations = ("event", "phase", "reloc-event", "reloc-phase"), triplet.station_columns(catalog.stations)
    for cluster, *rows in zip(range(count), *(rows_by_group(group, count) for group in groups), strict=True):
        prefix = f"{folder}cluster-{cluster + 1}-"
        output.csv(f"{prefix}station.csv", _take(stations, np.unique(catalog.picks.station[rows[1]])))
        for kind, columns, chosen in zip(names, tables, rows, strict=True):
            output.csv(f"{prefix}{kind}.csv", _take(columns, chosen))
        for stage, state, weight in zip(
            ("initial", "final"), (run.start, run.final), run.equation_weights, strict=True
        ):
            parts = _double_differences(relocation, system, pair_rows, cluster, (state, weight))
            output.csv_in_parts(output.large(f"{prefix}{stage}-double-difference.csv"), parts)
        progress("Writing diagnostics", cluster + 1, count)
    return name


def _take(columns: Columns, rows: Array) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def _double_differences(
    relocation: Relocation, system: System, rows: PairRows, cluster: int, stage: tuple[State, Singles]
) -> Iterator[Columns]:
    (state, weight), links, measures = stage, system.links, system.measures
    for part in rows.parts(*system.cluster_equation_start[cluster : cluster + 2].tolist()):
        pair = np.searchsorted(links.start, as_index(np.arange(part.start, part.stop)), "right") - 1
        pairs = slice(pair[0], pair[-1] + 1)
        separation_km = geometry.distance_km(state.place[links.event1[pairs]], state.place[links.event2[pairs]])
        measured = measures[part] if len(measures) else Measures.neutral(len(pair))
        yield rows.columns(part) | {
            "weight": Numbers(weight[part], 6),
            "xcorrUsed": Flags.where(measured.correlated),
            "xcorrCoefficient": Numbers(measured.quality, 6),
            "doubleDifferenceResidual": Numbers(system.residuals_s(state.residual_s, part), relocation.decimals + 1),
            "interEventDistance": Numbers(separation_km[pair - pair[0]], relocation.decimals),
        }
