"""What SEISAN and VELEST share: stations known by a short label, and picks whose weight is a code from 0 to 4."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd.catalog.arrivals import usable_arrivals
from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.tables import Picks, Stations
from rtdd.formats.hypodd.maps import Maps
from rtdd.formats.models.layers import LayerTable
from rtdd.formats.readings import Readings, uncertainty_of_weight
from rtdd.formats.text.fixed_columns import FixedLines, Span
from rtdd.formats.writers import Export
from rtdd.support.arrays import Array, Floats, Ints, as_index
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

UNUSED_CODE = 4
"""This weight code and those above it mark picks that the program does not use."""


def dates(lines: FixedLines, day_span: Span, year: Floats, month: Floats, day: Floats) -> Times:
    """The midnight that begins each line's date. Raises InputError for a day that its month does not have."""
    midnight = Times.from_calendar(year, month, day, np.zeros(len(lines)))
    for row in np.flatnonzero(midnight.calendar(0)[2] != day)[:1]:
        raise lines.error(row, day_span, f"a day of month {month[row]:.0f}")
    return midnight


def hemisphere_signs(lines: FixedLines, column: int, letters: str) -> Floats:
    """1 where the column has the first of two letters, `NS` or `EW`, and -1 where it has the second."""
    for row in np.flatnonzero(~lines.has(column, letters + letters.lower()))[:1]:
        raise lines.error(row, Span("the hemisphere", column, column), " or ".join(letters))
    return np.where(lines.has(column, letters[1] + letters[1].lower()), -1.0, 1.0)


def hemisphere_letters(degrees: Floats, letters: str) -> Labels:
    """The first of two letters, `NS` or `EW`, for each positive angle, and the second for a negative one."""
    return Labels(as_index(degrees < 0), letters)


def listed_stations(lines: FixedLines, labels: Labels, place: tuple[Floats, Floats, Floats]) -> Stations:
    """The stations of a file's lines, from their latitudes, longitudes and elevations in m.

    Of those with one label the first counts, as in the programs. A station map beside the file gives the full codes.
    """
    if not len(lines):
        raise InputError(f"{lines.sources[0]}: found no station")
    first = np.unique(labels.codes, return_index=True)[1]
    original, places = first[np.searchsorted(labels.codes[first], labels.codes)], np.column_stack(place)
    if len(moved := np.flatnonzero((np.abs(places - places[original]) > [1e-4, 1e-4, 10]).any(axis=1))):
        log.warning(
            "%s listed again at another place, such as %s (%s); the first place counts",
            *(counted(len(moved), "station"), labels.text(moved[0]), lines.where(moved[0])),
        )
    first = np.sort(first)
    return Stations(Maps(Path(lines.sources[0]).parent).codes(labels[first]), *(values[first] for values in place))


def codes_of(uncertainty_s: Floats, weights: Floats) -> Ints:
    """The code whose weight stands for the nearest uncertainty, by ratio. An unknown uncertainty gets 0."""
    classes_s = uncertainty_of_weight(weights)
    return np.searchsorted(np.sqrt(classes_s[1:] * classes_s[:-1]), np.nan_to_num(uncertainty_s))


def restored(readings: Readings, numbers: Labels, maps: Maps, weights: Floats) -> Readings:
    """The readings with the codes, channels and uncertainties that the maps hold, given their events' numbers.

    A weight code that was changed after the maps were written counts, and not the map.
    """
    labels, own_s, rows = readings.codes.station, readings.uncertainty_s, as_index(readings.event)
    picks = Picks(rows, rows, readings.phase, readings.time, own_s, own_s, readings.channel)
    if (mapped := maps.picks(picks, numbers[rows], labels)) is not picks:
        unchanged = codes_of(mapped.uncertainty_s, weights) == codes_of(own_s, weights)
        uncertainty_s = np.where(unchanged, mapped.uncertainty_s, own_s)
        readings = replace(readings, uncertainty_s=uncertainty_s, channel=mapped.channel)
    codes = maps.codes(Labels.of(labels.names))
    unmapped = codes.station.tolist() == list(labels.names) and not any([*codes.network.names, *codes.location.names])
    return readings if unmapped else replace(readings, codes=codes[labels.codes])


def usable_picks(export: Export) -> tuple[Picks, Array]:
    """The picks that a relocation would use, by event and then in the catalog's order, and the wave of each."""
    arrivals = usable_arrivals(export.catalog, export.pick_rules)
    if export.times is not None:
        log.warning("The correlation times are not converted: the format has no place for them")
    order = np.lexsort((arrivals.pick, arrivals.event))
    return export.catalog.picks[arrivals.pick[order]], arrivals.wave[order]


def few_layers(layers: LayerTable, most: int) -> LayerTable:
    """The layers, joined until a program with room for so many can take them."""
    if len(layers) > most:
        log.warning("The model's %s were joined into %d", counted(len(layers), "layer"), most)
    return layers.at_most(most)
