"""Relocating a whole catalog."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from rtdd.api import earlier_tables
from rtdd.api.arguments import CatalogSource, FilePath, layers_of, load_settings
from rtdd.api.catalog import Catalog, read_with
from rtdd.api.result import Result
from rtdd.support import compiling, dask_cluster, parallel
from rtdd.support.errors import InputError
from rtdd.support.progress import silent
from rtdd.traveltime.interface import Model
from rtdd.workflows.inputs import models, sources
from rtdd.workflows.relocate import relocate as relocate_in_steps
from rtdd.workflows.results import reporting, writing
from rtdd.workflows.steps.records import Inputs, Options, Resampling

if TYPE_CHECKING:
    import obspy


def relocate(
    catalog: "Catalog | CatalogSource",
    velocity_model: FilePath | tuple[float, float] | pd.DataFrame | None = None,
    *,
    inventory: "FilePath | Sequence[FilePath] | obspy.Inventory | None" = None,
    columns: Mapping[str, str] | None = None,
    profile: FilePath | None = None,
    config_file: FilePath | None = None,
    settings: Mapping[str, object] | None = None,
    clusters: FilePath | pd.DataFrame | Sequence[FilePath | pd.DataFrame] | None = None,
    differential_times: FilePath | pd.DataFrame | None = None,
    waveforms: "FilePath | obspy.Stream | None" = None,
    xcorr: FilePath | pd.DataFrame | Sequence[FilePath | pd.DataFrame] | None = None,
    solve_model: bool | str | None = None,
    checkerboard: bool = False,
    bootstrap: int = 0,
    jackknife: bool = False,
    seed: int = 1,
    diagnostics: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Result:
    """Relocate a catalog by the double-difference method (Waldhauser and Ellsworth, 2000).

    Each event is paired with its neighbours, and all are moved until the differences of their travel times to common
    stations fit. The default profile needs no tuning.

    Args:
        catalog: A `Catalog`, or anything that `read_catalog` takes.
        velocity_model: `(vp, vs)` in km/s; a DataFrame of layers with the columns `depth` (of the top, km), `vp` and
            `vs`; the path of a model; or a name such as `"iasp91"`. The default is the profile's model.
        inventory: The stations, as for `read_catalog`.
        columns: Your own names for the catalog's columns, as for `read_catalog`.
        profile: The settings to start from: `"default"`, `"scrtdd"`, a `.cfg` file, or the name of a profile in the
            configuration.
        config_file: The configuration. The default is SeisComP's own, if there is one.
        settings: Keys of the profile to override, such as `{"solver.algoIterations": 10}`.
        clusters: Pair files, or a `Result.pairs`: the equations to use, in place of a search for neighbours.
        differential_times: Correlation times, as a file in hypoDD's `dt.cc` format or a `Result.differential_times`.
        waveforms: Waveforms to cross-correlate: an ObsPy `Stream`, or a source as the flag `-I` takes it, such as
            `"sdsarchive:///data/sds"`.
        xcorr: An earlier run's `xcorr.csv` or `Result.correlations`. Only the correlations that it lacks are measured.
        solve_model: `True` to solve for the velocity model too, starting from the given one; `"1d"` to stop before 3-D
            structure; `False` never to. By default that is done only if no model is given.
        checkerboard: Whether to solve for the model and test its resolution with a checkerboard.
        bootstrap: The number of resampled runs from which further errors are estimated, or 0 for none.
        jackknife: Whether to estimate further errors by leaving out each station in turn.
        seed: The seed of the bootstrap's random numbers.
        diagnostics: Whether `Result.write` adds the diagnostics folder.
        threads: How many threads to use. The default is one for each core. The result does not depend on it.
        scheduler: The address of a Dask scheduler, for the work that can be spread over a cluster.
        progress: A function that is called with the name of a stage, the steps done and the steps in all.

    Returns:
        The result, even if no event could be relocated. Its `not_relocated` then says why, and so does a warning.

    Raises:
        InputError: If a file or a setting is wrong, or the work cannot fit in memory.

    Example:
        ```python
        result = rtdd.relocate("station.csv,event.csv,phase.csv", velocity_model=(5.8, 3.36))
        print(result)
        result.write("out")
        ```
    """
    chosen = load_settings(
        velocity_model, profile, config_file, {**_solving(solve_model, checkerboard), **(settings or {})}
    )
    if columns and isinstance(catalog, Catalog):
        raise InputError("columns: found a Catalog, which has been read already; give the names to read_catalog")
    pair_files, pair_tables = earlier_tables.pair_sources(clusters)
    xcorr_files, xcorr_tables = earlier_tables.correlation_sources(xcorr)
    options = Options(pair_files, None, diagnostics, progress or silent, pair_tables=pair_tables, keep_weights=True)
    options = replace(options, resampling=Resampling(bootstrap, jackknife, seed))
    with (
        parallel.threads(threads),
        compiling.relocation_kernels(),
        dask_cluster.connected(scheduler),
        writing.recorded_log() as log_lines,
    ):
        model: Model | None = None
        if isinstance(velocity_model, pd.DataFrame):
            model = layers_of(velocity_model)
        elif models.names_a_model(chosen):
            model = models.load_model(chosen, may_solve=True)
        if not isinstance(catalog, Catalog):
            stores = sources.extra_sources_of(None, inventory, chosen.site.database, columns)
            catalog = read_with(catalog, replace(stores, picks_optional=differential_times is not None))
        chosen = models.with_supplied_model(chosen, catalog._tables)
        model = model or models.load_model(chosen, may_solve=True)
        if waveforms is not None or xcorr is not None or chosen.profile.correlation.enable is True:
            from rtdd.workflows.xcorr.correlator import correlator_from_settings

            correlator = correlator_from_settings(chosen, waveforms, xcorr_files, options.progress, xcorr_tables)
            stores = sources.extra_sources_of(None, inventory, chosen.site.database)
            options = replace(options, correlator=correlator and replace(correlator, stores=stores))
        with earlier_tables.as_dt_cc(differential_times, catalog._tables) as times_file:
            options = replace(options, differential_times=times_file)
            relocation = relocate_in_steps(
                Inputs(catalog._tables, model, chosen, options, model_is_given=models.names_a_model(chosen))
            )
        if not len(relocation.rows):
            reporting.log.warning("No event was relocated; %s", reporting.main_reason(relocation))
    files = [*catalog._files, *options.files, *models.model_files(chosen)]
    return Result(relocation, files, log_lines, diagnostics)


def _solving(solve_model: bool | str | None, checkerboard: bool) -> dict[str, object]:
    """The settings that these two arguments stand for."""
    keys: dict[str, object] = {"velocityModel.checkerboard": True} if checkerboard else {}
    if solve_model is not None or checkerboard:
        keys["velocityModel.solve"] = (
            solve_model if isinstance(solve_model, str) else "off" if solve_model is False else "3d"
        )
    return keys
