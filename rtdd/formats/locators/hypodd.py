"""A folder in which ph2dt and hypoDD can be run at once. `formats.hypodd` has the layout of each of its files."""

from pathlib import Path

from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.formats.hypodd import control, dtimes, maps, phases, stations
from rtdd.formats.hypodd.maps import ShortNames
from rtdd.formats.locators import ph2dt
from rtdd.formats.output import Output
from rtdd.formats.writers import Export, Writer


def _write(output: Output, export: Export) -> None:
    names, layers = ShortNames.of(export.catalog, maps.HYPODD_ID_DIGITS, stations.LABEL_WIDTH), export.layers()
    phase_file, station_list, pairs = ph2dt.pair(output, export, names)
    times, decimals = export.times or DifferentialTimes.none(), export.catalog.time_decimals()
    output.pieces("phase.dat", phases.text(phase_file, decimals))
    output.pieces("station.dat", stations.text(station_list, decimals + 2))
    pairs.write(output, times.station)  # ph2dt would list only the stations that its own links use
    output.pieces("dt.cc", dtimes.correlation_text(names.numbers, names.labels, times))
    settings = control.Ph2dtControl(Path("station.dat"), Path("phase.dat"), 0, ph2dt.LIMITS)
    output.text("ph2dt.inp", control.ph2dt_text(settings))
    output.text("hypoDD.inp", control.hypodd_text(layers, bool(times), pairs.links.shape[1] + len(times)))


WRITERS = {"hypodd": Writer(_write)}
