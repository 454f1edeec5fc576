"""Read a catalog as a relocation would, and report on it."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd.catalog.arrivals import Arrivals, usable_arrivals
from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.tables import Catalog
from rtdd.profile.loader import Settings
from rtdd.support.logs import listening
from rtdd.support.progress import Progress, silent
from rtdd.workflows.check.contents import contents
from rtdd.workflows.check.events import doubtful_events
from rtdd.workflows.check.sample import Paths
from rtdd.workflows.check.section import Section
from rtdd.workflows.check.stations import judge_stations
from rtdd.workflows.check.wadati import vp_vs
from rtdd.workflows.inputs import models, sources
from rtdd.workflows.inputs.dt_cc import times_for
from rtdd.workflows.inputs.extra_sources import ExtraSources


def check(
    source: sources.Paths,
    stores: ExtraSources,
    settings: Settings,
    differential_times: Path | None = None,
    progress: Progress = silent,
    waveforms: str | None = None,
) -> list[Section]:
    """The sections of the report. What the readers log becomes a part of it, so the log must let INFO through."""
    heard: list[logging.LogRecord] = []
    with listening(heard.append, logging.INFO):
        stores = replace(stores, picks_optional=True)
        catalog = sources.read_catalog(sources.catalog_files(source, stores), stores, progress)
        settings = models.with_supplied_model(settings, catalog)
        profile, model = settings.profile, models.load_model(settings) if models.names_a_model(settings) else None
        arrivals = usable_arrivals(catalog, profile.pick_rules)
        if model is not None and len(arrivals):
            arrivals = models.for_catalog(model, catalog, arrivals, profile).arrivals
        times = times_for(catalog, differential_times) or DifferentialTimes.none()
        recorded = [] if waveforms is None else [_waveforms(catalog, arrivals, settings, stores, waveforms, progress)]

    warnings = [record.getMessage() for record in heard if record.levelno >= logging.WARNING]
    sections = [
        Section("Read", [record.getMessage() for record in heard if record.levelno < logging.WARNING]),
        Section("Left out or doubtful on reading", warnings),
        contents(catalog, arrivals, times),
        doubtful_events(catalog, arrivals, times, profile.pairing.events.min_phases),
    ]
    if len(catalog.picks) and len(paths := Paths.of(catalog, profile.pick_rules)):
        stations, faulty = judge_stations(catalog, paths)
        sections += [vp_vs(catalog, paths[~np.isin(paths.station, faulty)], model), stations]
        if (used := len(np.unique(paths.event))) < np.count_nonzero(np.diff(arrivals.start)):
            sections.append(Section("Sample", [f"Vp/Vs and the stations were judged from {used:,} of the events"]))
    return [section for section in (*sections, *recorded) if section.lines]


def _waveforms(
    catalog: Catalog, arrivals: Arrivals, settings: Settings, stores: ExtraSources, url: str, progress: Progress
) -> Section:
    from rtdd.workflows.check.waveforms import waveforms
    from rtdd.workflows.xcorr.correlator import Correlator, waveform_source

    source = waveform_source(settings, url, progress)
    return waveforms(catalog, arrivals, Correlator(settings.profile.correlation, source, [], stores), progress)
