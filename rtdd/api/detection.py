"""Finding missed events by matched filtering."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rtdd.api.arguments import CatalogSource, FilePath, load_settings
from rtdd.api.catalog import Catalog, read_catalog
from rtdd.api.relocation import relocate
from rtdd.api.result import Result
from rtdd.formats import dataframes
from rtdd.formats.output import Output
from rtdd.support import dask_cluster, parallel
from rtdd.support.progress import silent

if TYPE_CHECKING:
    import obspy

    from rtdd.workflows.detection.run import ScanResult


class Detections:
    """The events that `detect` found. Printing it gives a summary, and each access to a table gives a new DataFrame."""

    def __init__(self, _detected: "ScanResult", _files: Sequence[Path]) -> None:
        self._detected, self._files = _detected, _files

    @property
    def events(self) -> pd.DataFrame:
        """A row for each detection, as in `detections.csv`.

        The columns include the `id`, the origin `time`, the best `template`, its mean correlation `coefficient`, the
        `magnitude`, and `catalogEvent` if the event was known.
        """
        return dataframes.to_frame(self._detected.found.columns)

    @property
    def unused_templates(self) -> pd.DataFrame:
        """A row for each event that made no template, with its `id` and the `reason`."""
        return dataframes.to_frame(self._detected.unused)

    @property
    def catalog(self) -> Catalog:
        """The templates' catalog with the new events and their picks."""
        return Catalog(self._detected.found.catalog, self._files)

    def write(self, folder: FilePath) -> list[Path]:
        """Write the files of `rtdd detect`: `detections.csv`, the larger catalog, and the lags as `dt.cc`.

        Args:
            folder: Where to write them. It is made if it does not exist.

        Returns:
            The paths of the files.
        """
        with Output(Path(folder), self._files) as output:
            self._detected.write(output)
        return output.paths

    def relocate(
        self, velocity_model: FilePath | tuple[float, float] | pd.DataFrame | None = None, **options: Any
    ) -> Result:
        """Relocate the templates and the new events together, with the lags that were measured between them.

        Args:
            velocity_model: As for `rtdd.relocate`.
            **options: Other arguments of `rtdd.relocate`, except `differential_times`.

        Returns:
            The result for `catalog`.
        """
        with tempfile.TemporaryDirectory() as name:
            self.write(name)
            times = Path(name, "dt.cc") if len(self._detected.found.times) else None
            return relocate(self.catalog, velocity_model, differential_times=times, **options)

    def __repr__(self) -> str:
        return self._detected.summary()


def detect(
    templates: "Catalog | CatalogSource",
    waveforms: "FilePath | obspy.Stream",
    begin: "str | datetime | obspy.UTCDateTime",
    end: "str | datetime | obspy.UTCDateTime",
    *,
    template_waveforms: "FilePath | obspy.Stream | None" = None,
    profile: FilePath | None = None,
    config_file: FilePath | None = None,
    settings: Mapping[str, object] | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Detections:
    """Find events that resemble known ones, by sliding the known waveforms over continuous data (matched filtering).

    Args:
        templates: The known events: a `Catalog`, or anything that `read_catalog` takes.
        waveforms: The continuous data: an ObsPy `Stream`, or a source as the flag `-I` takes it.
        begin: The earliest origin time to look for, in UTC.
        end: The latest origin time to look for.
        template_waveforms: The data that the templates are cut from. The default is `waveforms`.
        profile: As for `relocate`.
        config_file: As for `relocate`.
        settings: As for `relocate`. The keys that matter here begin with `detection.`.
        threads: As for `relocate`.
        scheduler: As for `relocate`.
        progress: As for `relocate`.

    Returns:
        The detections.

    Raises:
        InputError: If a file, a time or a setting is wrong.

    Example:
        ```python
        found = rtdd.detect("out", "sdsarchive:///data/sds", "2024-03-01", "2024-03-08")
        print(found.events)
        result = found.relocate("model.csv")
        ```
    """
    from rtdd.workflows.detection import run

    chosen = load_settings(None, profile, config_file, settings)
    search = run.Search.of(waveforms, template_waveforms, begin, end)
    with parallel.threads(threads), dask_cluster.connected(scheduler):
        catalog = (
            templates
            if isinstance(templates, Catalog)
            else read_catalog(templates, database=chosen.site.database, threads=threads)
        )
        return Detections(run.detect(catalog._tables, search, chosen, progress or silent), catalog._files)
