"""Single-event mode: `--reloc-events`, `--origin-id`, `--event-id`, and `--ep` alone."""

import argparse
import logging
from dataclasses import replace

from rtdd.cli import messaging, unused
from rtdd.cli.console import SUMMARY, Console
from rtdd.cli.options import chosen_settings, chosen_sources, final_steps, warn_of_unread
from rtdd.formats.output import Output, check_output
from rtdd.messaging.address import Address
from rtdd.profile.loader import Settings
from rtdd.support.errors import InputError, RtddError
from rtdd.support.parallel import threads
from rtdd.workflows.inputs import bulletins, sources
from rtdd.workflows.inputs.extra_sources import ExtraSources
from rtdd.workflows.results import origins, reporting, writing
from rtdd.workflows.results.relocation import Relocation
from rtdd.workflows.single_event import routing
from rtdd.workflows.single_event.routing import Route

log = logging.getLogger(__name__)


def broker_of(options: argparse.Namespace, settings: Settings) -> Address | None:
    """The address of SeisComP's messaging, if this command uses that."""
    talks = unused.Work.SENDING in unused.work_of(unused.task_of(options), options, settings)
    return messaging.chosen_address(options, settings.site) if talks else None


def routes_of(options: argparse.Namespace, console: Console) -> tuple[list[Route], ExtraSources]:
    """The profiles that single events choose from, and the sources of origins and stations.

    A profile that was named holds everywhere. Otherwise the active profiles hold in their regions.
    """
    settings = chosen_settings(options)
    stores = chosen_sources(options, settings)
    if not stores.database and (address := broker_of(options, settings)):
        stores = replace(stores, database=messaging.database_of(address, settings.site))
    profiles: list[Settings] = [replace(settings, profile=settings.profile.model_copy(update={"region": ()}))]
    if options.profile is None and settings.site.active_profiles and options.reference is None:
        profiles = [chosen_settings(options, name) for name in settings.site.active_profiles]
    return [
        Route(profile, options.reference, stores, options.waveforms, console.progress) for profile in profiles
    ], stores


def execute(options: argparse.Namespace, console: Console) -> None:
    """Relocate each of the given events against the reference, and write, print or store the results."""
    with threads(options.threads), writing.recorded_log() as log_lines:
        routes, stores = routes_of(options, console)
        stores, files = (
            routing.with_reference_stations(stores, routes),
            sources.catalog_files(options.reloc_events or []),
        )
        inputs, written = [*files, *stores.files, *(file for route in routes for file in route.files)], []
        if options.reloc_events is not None:
            check_output(options.output_dir, writing.RESULT_FILES, inputs)
            new = sources.read_catalog(files, stores, console.progress)
        else:
            new = bulletins.read([], stores, console.progress, _listed(options, stores, routes[0].settings))
            options.xmlout = options.xmlout or ("scml" if stores.events else None)
        steps = final_steps(options, console)
        relocation = routing.relocate(new, routes, progress=console.progress)
        if options.reloc_events is not None or options.report or options.figures:
            with Output(options.output_dir, inputs) as output:
                writing.write_results(output, relocation, log_lines)
            written = output.paths
        if not len(relocation.rows):
            raise RtddError(f"no event was relocated; {reporting.main_reason(relocation)}")
        if (options.origin_id or options.event_id) and not stores.events and not options.test:
            _hand_on(relocation, options, stores)
        written += [path for step in steps for path in step(relocation)]
    warn_of_unread(options, stores)
    log.log(SUMMARY, "\n%s", reporting.summary(relocation, written))


def _listed(options: argparse.Namespace, stores: ExtraSources, settings: Settings) -> dict[str, str] | None:
    """The origins that were asked for, each with where it was named. None means all those of `--ep`."""
    flag = "--event-id" if options.event_id else "--origin-id"
    if options.event_id and stores.events:
        raise InputError("--event-id looks events up in a database; with --ep, give --origin-id or nothing")
    if not stores.events and not stores.database:
        if address := broker_of(options, settings):
            messaging.connected(address, settings.site).close()  # which says why if it cannot be reached
        raise InputError(f"{flag} needs -d URL or --ep FILE to look the origins up in")
    names = [name.strip() for name in (options.event_id or options.origin_id or "").split(",")]
    if options.event_id:
        return bulletins.listed_events(stores, names, flag)
    return dict.fromkeys(names, flag) if options.origin_id else None


def _hand_on(relocation: Relocation, options: argparse.Namespace, stores: ExtraSources) -> None:
    if address := broker_of(options, relocation.settings):
        return messaging.send_origins(relocation, address, relocation.settings.site)
    for name in origins.store(relocation, bulletins.open_database(stores.consult_database())):
        log.log(SUMMARY, "Stored %s", name)
