"""The tasks that flags choose. The engine is imported only once the settings have been checked."""

import argparse
import logging
import sys

from rtdd.cli.console import SUMMARY, Console
from rtdd.profile import loader
from rtdd.profile.printing import as_profile
from rtdd.support.errors import InputError, shown

log = logging.getLogger(__name__)


def execute(options: argparse.Namespace, console: Console) -> None:
    merged = options.merge_catalogs or options.merge_catalogs_keepid
    if options.print_profile:
        sys.stdout.write(as_profile(chosen_settings(options)))
        return
    if options.reloc_catalog is None and options.dump_clusters is None and not merged:
        raise InputError("nothing to do: give --reloc-catalog CATALOG, or try `rtdd demo` (see rtdd --help)")
    settings = None if merged else chosen_settings(options)

    from rtdd.support.parallel import threads
    from rtdd.workflows import jobs, sources
    from rtdd.workflows.multievent import Options

    with threads(options.threads):
        if settings is None:
            text = jobs.merge_catalogs(merged, options.output_dir, keep_ids=bool(options.merge_catalogs_keepid))
        else:
            run = Options(
                sources.split_paths(options.clusters or []),
                options.differential_times,
                options.dump_diagnostics,
                console.progress,
            )
            if options.reloc_catalog is not None:
                text = jobs.relocate_catalog(options.reloc_catalog, options.output_dir, settings, run)
            else:
                text = jobs.dump_clusters(options.dump_clusters, options.output_dir, settings, run)
    log.log(SUMMARY, "\n%s", text)


def chosen_settings(options: argparse.Namespace) -> loader.Settings:
    overrides = []
    if options.velocity_model is not None:
        overrides += loader.model_overrides(options.velocity_model, "--velocity-model")
    for text in options.set:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--set: found {shown(key)}, expected KEY=VALUE")
        overrides.append(loader.override(key, value, "--set"))
    return loader.load(options.profile, options.config_file, overrides)
