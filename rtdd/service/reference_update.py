"""Making a new version (edition) of the reference catalog: the old one and the events since, relocated together."""

import logging
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import sqlalchemy as sa

from rtdd.catalog import assembly
from rtdd.catalog.columns import Times
from rtdd.catalog.tables import Catalog
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet, xcorr
from rtdd.service.revisions import SAME_EARTHQUAKE_S, time_suffix
from rtdd.service.store import Row, Store, StoreError
from rtdd.service.worker import Worker
from rtdd.support.errors import RtddError, counted, described
from rtdd.support.progress import Progress, counting
from rtdd.workflows import relocate
from rtdd.workflows.inputs import models
from rtdd.workflows.results import reporting, writing
from rtdd.workflows.single_event.routing import Route
from rtdd.workflows.steps.records import Inputs, Options
from rtdd.workflows.xcorr.correlator import PARTIAL, Correlator

log = logging.getLogger(__name__)

_PLACE = ("latitude", "longitude", "depth")


def update(worker: Worker, route: Route, progress: Progress) -> str:
    """Relocate a profile's reference with the events solved since, store the result, and return a summary.

    Withdrawn events leave it, and revised ones are taken anew. Events that cannot be paired keep their places. The new
    version is entered in the store, where a running service finds it, only once its files are whole.
    """
    store, name, old, began = worker.store, route.settings.name, route.reference.catalog, time.time()
    previous = store.newest_reference(name)
    new, outdated = _changes(worker, route, previous["made"] if previous else np.inf, progress)
    if not new and not outdated:
        return f"Profile {name} has no event that its reference lacks."
    merged = assembly.merge([old.with_events(np.setdiff1d(np.arange(len(old.events)), outdated)), *new], keep_ids=True)
    earlier = (worker.folder_of(previous) if previous else route.files[0].parent) / xcorr.NAME
    files, correlator = [earlier] * earlier.is_file(), route.correlator
    if files or correlator:
        correlator = Correlator(
            route.settings.profile.correlation,
            correlator.source if correlator else None,
            files,
            route.stores,
            store.folder / PARTIAL,
            needs_data=False,  # a SeedLink server no longer has the older events
        )
    with writing.recorded_log() as log_lines:
        relocation = relocate.relocate(
            Inputs(
                merged,
                models.load_model(route.settings),
                route.settings,
                Options(progress=progress, correlator=correlator),
            )
        )
    if not len(relocation.rows):
        raise RtddError(f"no event was relocated; {reporting.main_reason(relocation)}")
    (store.folder / "editions").mkdir(exist_ok=True)
    folder = Path(
        tempfile.mkdtemp(prefix=time.strftime("%Y%m%dT%H%M%S-", time.gmtime()), dir=store.folder / "editions")
    )
    folder.chmod(0o755)
    unmoved: Catalog = merged.with_events(np.setdiff1d(np.arange(len(merged.events)), relocation.rows))
    with Output(folder) as output:
        writing.write_results(output, relocation, log_lines)
        triplet.write(output, assembly.merge([relocation.moved, unmoved], keep_ids=True))
    store.execute(store.edition.insert().values(profile=name, folder=f"editions/{folder.name}", made=began))
    if correlator:
        correlator.forget_partial()
    added = counted(len(new), "new or revised event")
    return f"{reporting.summary(relocation)}\n\nThe new edition, with {added}, is in {folder}."


def _changes(worker: Worker, route: Route, made: float, progress: Progress) -> tuple[list[Catalog], list[int]]:
    """The events to add, each at its solution, and the rows to drop from a reference that was made at this time."""
    store, old = worker.store, route.reference.catalog.events
    event, solution = store.event.c, store.solution.c
    row_of, times_s = {name: row for row, name in enumerate(old.id.tolist())}, old.time.epoch_s()
    columns = (event.key, event.id, event.time, event.updated, event.withdrawn, solution.profile)
    query = sa.select(*columns).outerjoin_from(store.event, store.solution, event.solution == solution.key)
    wanted, outdated = {}, []
    for row in store.rows(query.order_by(event.key)):
        # Another earthquake of the reference may have the same id.
        name, solved = row["id"], row["profile"] == route.settings.name
        if name in row_of and abs(times_s[row_of[name]] - row["time"]) > SAME_EARTHQUAKE_S:
            name += time_suffix(row["time"])
        if name in row_of and (row["withdrawn"] or (solved and row["updated"] > made)):
            outdated.append(row_of.pop(name))
        if solved and name not in row_of:
            wanted[row["key"]] = name
    new = []
    for key, name in counting(wanted.items(), "Reading events", len(wanted), progress):
        try:
            new += [_at_solution(worker, row, name) for row in store.rows(_solved(store).where(event.key == key))]
        except StoreError:
            raise
        except Exception as error:
            log.warning("Event %s is left out of the new edition: %s", name, described(error))
    return new, outdated


def _solved(store: Store) -> Any:
    return store.current(store.event, *(store.solution.c[name].label(f"new_{name}") for name in ("time", *_PLACE)))


def _at_solution(worker: Worker, row: Row, name: str) -> Catalog:
    catalog, time_us = worker.catalog_of({**row, "id": name}), round(row["new_time"] * 1e6)
    place = np.array([[row[f"new_{axis}"] for axis in _PLACE]])
    moved = replace(catalog.events, place=place, time=Times.from_datetime64(np.array([time_us], "datetime64[us]")))
    return replace(catalog, events=moved)
