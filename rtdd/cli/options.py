"""What the parsed flags ask for, as settings, a job and final steps. The engine is imported only when it is needed."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from rtdd.cli import unused
from rtdd.cli.console import Console
from rtdd.profile import loader
from rtdd.profile.cfg import Assignment
from rtdd.support.errors import InputError, shown

if TYPE_CHECKING:
    from rtdd.workflows.inputs.extra_sources import ExtraSources
    from rtdd.workflows.jobs import Job
    from rtdd.workflows.results.relocation import Relocation


def chosen_settings(options: argparse.Namespace, profile: str | None = None) -> loader.Settings:
    """The settings in force: those of `profile`, or else of `--profile`, with the flags' overrides on top.

    Without `profile`, this also warns of the flags and keys that the command has no use for.
    """
    overrides = []
    if options.velocity_model is not None:
        overrides += loader.model_overrides(options.velocity_model, "--velocity-model")
    checkerboard = getattr(options, "checkerboard", False)
    if solve := getattr(options, "solve_model", None) or (checkerboard and "3d"):
        overrides.append(loader.override("velocityModel.solve", solve, "--solve-model"))
    if checkerboard:
        overrides.append(loader.override("velocityModel.checkerboard", "true", "--checkerboard"))
    for text in options.set:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--set: found {shown(key)}, expected KEY=VALUE")
        overrides.append(loader.override(key, value, "--set"))
    if getattr(options, "channel_map", None):
        overrides.append(Assignment("crossCorrelation.channelMap", (options.channel_map,), "--channel-map"))
    group = getattr(options, "primary_group", None)
    for key, value in (("agencyID", options.agency_id), ("author", options.author), ("connection.primaryGroup", group)):
        overrides += [Assignment(key, (value,), f"--{key}")] if value else []
    settings = loader.load(profile or options.profile, options.config_file, overrides)
    if profile is None:
        unused.warn_of_unused(options, settings)
    return settings


def chosen_sources(options: argparse.Namespace, settings: loader.Settings) -> "ExtraSources":
    """Where origins and stations are looked up: `--ep`, `--inventory-db`, and `-d` or the configured database."""
    from rtdd.workflows.inputs.sources import extra_sources_of

    database, columns = options.database or settings.site.database, getattr(options, "columns", None)
    return extra_sources_of(options.ep, options.inventory_db, database, columns)


def warn_of_unread(options: argparse.Namespace, stores: "ExtraSources") -> None:
    """Warn of `--inventory-db`, `--ep` and `-d` if the work, which is done by now, had no need of them."""
    if options.inventory_db and "inventory" not in stores.consulted:
        unused.warn("--inventory-db", "the catalog's own files hold its stations")
    if options.ep and "events" not in stores.consulted and unused.task_of(options) not in ("serve", "update-reference"):
        unused.warn("--ep", "the catalog's own files hold its events")
    if options.database and "database" not in stores.consulted:
        unused.warn("-d/--database", "the files hold the origins and the stations")


def chosen_job(options: argparse.Namespace, source: str | list[str], folder: Path, settings: loader.Settings) -> "Job":
    """The job of reading the catalog `source` and writing to `folder`, with the sources that the flags name."""
    from rtdd.workflows.jobs import Job

    stores = chosen_sources(options, settings)
    if "area" in options and (url := unused.database_as_catalog(options)):
        from rtdd.cli.selection import selection_of

        if options.database:
            raise InputError("the catalog is a database already; leave out -d")
        return Job([], replace(stores, database=url, events=(), selection=selection_of(options)), folder, settings)
    return Job(source, stores, folder, settings)


def final_steps(options: argparse.Namespace, console: Console) -> list[Callable[["Relocation"], list[Path]]]:
    """What `--xmlout`, `--report` and `--figures` ask to be done with a relocation. Each returns what it wrote."""
    steps = [_xml_printer(options, console)] if options.xmlout else []
    if options.report or options.figures:
        from rtdd.cli import report
        from rtdd.report.page import NAME

        path = options.output_dir / NAME if options.report else None
        steps.append(lambda _: report.show(options.output_dir, path, options.figures, console))
    return steps


def _xml_printer(options: argparse.Namespace, console: Console) -> Callable[["Relocation"], list[Path]]:
    from rtdd.workflows.results import xmlout

    version = xmlout.chosen_version(options.scml_version)

    def show(relocation: "Relocation") -> list[Path]:
        console.progress("Writing XML", 0, 1)
        if options.xmlout == "quakeml":
            console.write(xmlout.quakeml_text(relocation.catalog, relocation))
        else:
            console.write(xmlout.scml_text(relocation.catalog, relocation, version))
        console.progress("Writing XML", 1, 1)
        return []

    return show
