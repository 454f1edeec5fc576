"""What every job from files to files is given, and the small jobs. Each of these returns its closing summary."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtdd.catalog import assembly
from rtdd.formats.output import Output, check_output
from rtdd.formats.scrtdd import triplet
from rtdd.profile.loader import Settings
from rtdd.support.errors import InputError, counted
from rtdd.support.progress import Progress
from rtdd.support.text import is_xml
from rtdd.workflows.inputs import sources
from rtdd.workflows.inputs.extra_sources import ExtraSources
from rtdd.workflows.inputs.sources import Paths

if TYPE_CHECKING:
    from rtdd.workflows.xcorr.correlator import Correlator


@dataclass(frozen=True)
class Job:
    """The catalog that the user named, the settings, and the folder for the results."""

    source: Paths
    stores: ExtraSources
    folder: Path
    settings: Settings
    parquet: bool = False
    resume: bool = False
    made_later: tuple[str, ...] = ()
    """Files that are made from the results. Earlier ones go with the earlier results, in case the run is stopped."""


def correlator_for(job: Job, waveforms: Any, files: list[Path], progress: Progress) -> "Correlator | None":
    """What measures lags, or reuses those of `files`. None if nothing is to be correlated, as in a plain run."""
    if waveforms is None and not files and job.settings.profile.correlation.enable is not True:
        return None
    from rtdd.formats.scrtdd import xcorr
    from rtdd.workflows.xcorr.correlator import PARTIAL, correlator_from_settings

    # The run's own output may be named before there is one, so that one command serves for every run.
    own = (job.folder / xcorr.NAME).with_suffix(".parquet" if job.parquet else ".csv").absolute()
    files = [path for path in files if path.exists() or path.absolute() != own or waveforms is None]
    correlator = correlator_from_settings(job.settings, waveforms, files, progress)
    return correlator and replace(correlator, stores=job.stores, partial=job.folder / PARTIAL)


def dump_catalog(job: Job, progress: Progress) -> str:
    """`--dump-catalog`: write the catalog as scrtdd's three CSV files."""
    files = sources.catalog_files(job.source, job.stores)
    inputs = [*files, *job.stores.files]
    check_output(job.folder, triplet.file_names(), inputs)
    catalog = sources.read_catalog(files, job.stores, progress)
    with Output(job.folder, inputs) as output:
        triplet.write(output, catalog)
    return "\n".join(
        [f"Dumped {counted(len(catalog.events), 'event')}.", "", "Wrote", *(f"  {path}" for path in output.paths)]
    )


def merge_catalogs(source: Paths, folder: Path, keep_ids: bool, stores: ExtraSources) -> str:
    """`--merge-catalogs`: write several catalogs as one. Events are numbered anew, unless `keep_ids`."""
    paths, size = sources.split_paths(source), len(triplet.LAYOUTS)
    groups, files = [], sources.catalog_files(paths)
    while paths:
        taken = 1 if paths[0].is_dir() or is_xml(paths[0]) else size
        groups.append(sources.catalog_files(paths[:taken]))
        del paths[:taken]
    if not groups:
        raise InputError("found no file, expected three for each catalog, or folders")
    check_output(folder, triplet.file_names("merged-"), files)
    catalogs = [sources.read_catalog(group, stores) for group in groups]
    merged = assembly.merge(catalogs, keep_ids)
    with Output(folder, files) as output:
        triplet.write(output, merged, "merged-")
    sizes = f"{counted(len(merged.events), 'event')} and {counted(len(merged.picks), 'pick')}"
    return "\n".join([f"Merged {sizes}.", "", "Wrote", *(f"  {path}" for path in output.paths)])
