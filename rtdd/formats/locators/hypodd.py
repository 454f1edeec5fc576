"""A folder in which ph2dt and hypoDD can be run at once. `formats.hypodd` has the layout of each of its files."""

from pathlib import Path

import numpy as np

from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.formats.hypodd import control, dtimes, maps, phases, solved_grid, stations
from rtdd.formats.hypodd.maps import ShortNames
from rtdd.formats.locators import ph2dt
from rtdd.formats.models.layers import LayerTable
from rtdd.formats.output import Output
from rtdd.formats.writers import Export, Writer

_MOST_SOLVED_LAYERS = 25
"""The original hypoDD reads only the first 220 characters of a line."""


def _write(output: Output, export: Export) -> None:
    names, model = ShortNames.of(export.catalog, maps.HYPODD_ID_DIGITS, stations.LABEL_WIDTH), _model(output, export)
    phase_file, station_list, pairs = ph2dt.pair(output, export, names)
    times, decimals = export.times or DifferentialTimes.none(), export.catalog.time_decimals()
    output.pieces("phase.dat", phases.text(phase_file, decimals))
    output.pieces("station.dat", stations.text(station_list, decimals + 2))
    pairs.write(output, times.station)  # ph2dt would list only the stations that its own links use
    output.pieces("dt.cc", dtimes.correlation_text(names.numbers, names.labels, times))
    settings = control.Ph2dtControl(Path("station.dat"), Path("phase.dat"), 0, ph2dt.LIMITS)
    output.text("ph2dt.inp", control.ph2dt_text(settings))
    output.text("hypoDD.inp", control.hypodd_text(model, bool(times), pairs.links.shape[1] + len(times)))


def _model(output: Output, export: Export) -> LayerTable | solved_grid.SolvedGrid:
    """The model for the control file. A grid has a file of its own, which is written here."""
    if (solved := export.solved_model()) is None:
        return export.layers()
    if not solved.has_grid:
        return export.layers().from_sea_level().at_most(_MOST_SOLVED_LAYERS)
    grid = solved_grid.SolvedGrid.about(solved, np.vstack([export.catalog.stations.place, export.catalog.events.place]))
    output.text(solved_grid.FILE_NAME, grid.text())
    return grid


WRITERS = {"hypodd": Writer(_write)}
