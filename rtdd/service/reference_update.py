"""Making a new version (edition) of the reference catalog: the old one and the events since, relocated together."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd.catalog import assembly
from rtdd.catalog.columns import Times
from rtdd.catalog.tables import Catalog
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet, xcorr
from rtdd.service.worker import Worker
from rtdd.support.errors import RtddError, counted
from rtdd.support.progress import Progress, counting
from rtdd.workflows import relocate
from rtdd.workflows.inputs import models
from rtdd.workflows.results import reporting, writing
from rtdd.workflows.single_event.routing import Route
from rtdd.workflows.steps.records import Inputs, Options
from rtdd.workflows.xcorr.correlator import PARTIAL, Correlator


def update(worker: Worker, route: Route, progress: Progress) -> str:
    """Relocate a profile's reference with the events solved since, store the result, and return a summary.

    Events that cannot be paired keep their places. The new version is entered in the store, where a running service
    finds it, only once its files are whole.
    """
    store, name, old = worker.store, route.settings.name, route.reference.catalog
    solved = (store.solution.c[column].label(f"new_{column}") for column in ("time", "latitude", "longitude", "depth"))
    known, query = set(old.events.id.names), store.current(store.event, *solved).where(store.solution.c.profile == name)
    rows = [row for row in store.rows(query.order_by(store.event.c.key)) if row["id"] not in known]
    if not rows:
        return f"Profile {name} has no event that its reference lacks."
    new = []
    for row in counting(rows, "Reading events", len(rows), progress):
        catalog, time_us = worker.catalog_of(row), np.array([round(row["new_time"] * 1e6)], "datetime64[us]")
        place = np.array([[row["new_latitude"], row["new_longitude"], row["new_depth"]]])
        new.append(replace(catalog, events=replace(catalog.events, place=place, time=Times.from_datetime64(time_us))))
    merged, previous = assembly.merge([old, *new], keep_ids=True), store.newest_reference(name)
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
    store.execute(store.edition.insert().values(profile=name, folder=f"editions/{folder.name}", made=time.time()))
    if correlator:
        correlator.forget_partial()
    return (
        f"{reporting.summary(relocation)}\n\nThe new edition, with {counted(len(rows), 'new event')}, is in {folder}."
    )
