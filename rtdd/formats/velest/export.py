"""`convert --to cnv`: VELEST's events, stations and model, with the maps. Labels have its usual four letters."""

import logging
from dataclasses import replace

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.tables import Catalog, Picks
from rtdd.formats.hypodd import maps
from rtdd.formats.hypodd.maps import ShortNames
from rtdd.formats.locators import coded
from rtdd.formats.models.layers import LayerTable
from rtdd.formats.output import Output
from rtdd.formats.text.fixed_columns import Cards, Span
from rtdd.formats.velest import cnv, stations
from rtdd.formats.writers import Export, Writer
from rtdd.support.arrays import Array, as_index, differs_from_previous
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

EVENT_FILE, STATION_FILE, MODEL_FILE = "events.cnv", "stations.sta", "model.mod"

_LABEL_LETTERS = 4
_PICKS_IN_LINE = 6
_PICK_WIDTH = _LABEL_LETTERS + cnv.PHASE_COLUMNS
_MOST_LAYERS = 50


def _write(output: Output, export: Export) -> None:
    catalog = replace(export.catalog, picks=_first_arrivals(*coded.usable_picks(export)))
    names = ShortNames.of(catalog, maps.HYPODD_ID_DIGITS, _LABEL_LETTERS)
    if max(map(len, names.labels.names), default=0) > _LABEL_LETTERS:
        raise InputError(
            f"found {counted(len(catalog.stations), 'station')} whose codes do not fit VELEST's four letters;"
            " expected at most 999 of those"
        )
    maps.write(output, catalog, names)
    output.pieces(EVENT_FILE, [_events(catalog, names), np.frombuffer(f"{cnv.END}\n".encode(), np.uint8)])
    busiest = int(np.bincount(catalog.picks.station, minlength=1).argmax())
    output.text(STATION_FILE, stations.text(catalog.stations, names.labels, busiest))
    highest_km = np.concatenate([catalog.stations.place[:, 2], catalog.events.place[:, 2]]).min(initial=0)
    output.text(MODEL_FILE, _model(export.layers(), highest_km))


def _first_arrivals(picks: Picks, wave: Array) -> Picks:
    """VELEST stops at a second P or S of one station, so of Pg and Pn only the earlier is written."""
    order = np.lexsort((picks.time.nanos, picks.time.seconds, wave, picks.station, picks.event))
    first = np.any([differs_from_previous(key[order]) for key in (picks.event, picks.station, wave)], axis=0)
    if later := int((~first).sum()):
        log.warning("%s left out: VELEST takes only a station's first P and S", counted(later, "pick"))
    return replace(picks, phase=Labels(as_index(wave), "PS"))[np.sort(order[first])]


def _events(catalog: Catalog, names: ShortNames) -> Array:
    events, picks = catalog.events, catalog.picks
    year, month, day, hour, minute, second = events.time.calendar(2)
    if strays := np.count_nonzero((year < cnv.FIRST_YEAR) | (year >= cnv.FIRST_YEAR + 100)):
        log.warning(
            "The format has no century, so %s would be read back into the years %d to %d",
            *(counted(strays, "event"), cnv.FIRST_YEAR, cnv.FIRST_YEAR + 99),
        )
    origins = Cards(len(events), _PICKS_IN_LINE * _PICK_WIDTH)
    for span, values in zip(cnv.CALENDAR[:-1], (year % 100, month, day, hour, minute), strict=True):
        origins.put_numbers(span, values, 2)
    origins.put_numbers(cnv.CALENDAR[-1], second)
    latitude, longitude = events.place[:, 0], geometry.wrap_longitude(events.place[:, 1])
    for span, degrees, letters in ((cnv.LATITUDE, latitude, "NS"), (cnv.LONGITUDE, longitude, "EW")):
        origins.put_numbers(span, np.abs(degrees))
        origins.put_text(span.last + 1, coded.hemisphere_letters(degrees, letters))
    origins.put_numbers(cnv.DEPTH._replace(first=38, decimals=3), events.place[:, 2])
    origins.put_numbers(cnv.MAGNITUDE._replace(first=47), np.nan_to_num(events.magnitude))
    origins.put_text(54, "EVID:")
    origins.put_text(60, names.numbers)

    # Travel times count from the rounded origin, so that its rounding does not move the picks.
    rounded = Times.from_calendar(year, month, day, 3600 * hour + 60 * minute + second)
    cells = Cards(len(picks), _PICK_WIDTH)
    cells.put_text(1, names.labels[picks.station])
    cells.put_text(5, picks.phase)
    cells.put_numbers(Span("the weight", 6, 6), coded.codes_of(picks.uncertainty_s, cnv.WEIGHTS))
    cells.put_numbers(Span("a travel time", 7, 12, 4), picks.time.since(rounded[picks.event]))

    count = np.bincount(picks.event, minlength=len(events))
    line_counts = 2 + -(-count // _PICKS_IN_LINE)
    first_line, position = np.cumsum(line_counts) - line_counts, np.arange(len(picks))
    line, slot = np.divmod(position - (np.cumsum(count) - count)[picks.event], _PICKS_IN_LINE)
    text = Cards(int(line_counts.sum()), _PICKS_IN_LINE * _PICK_WIDTH).cells
    text[first_line] = origins.cells
    for column in range(_PICK_WIDTH):
        text[first_line[picks.event] + 1 + line, slot * _PICK_WIDTH + column] = cells.cells[:, column]
    return text.ravel()


def _model(layers: LayerTable, highest_km: float) -> str:
    """VELEST wants its first layer to begin above every station, and no other above sea level."""
    layers = coded.few_layers(layers.from_sea_level(), _MOST_LAYERS)
    top_km, text = np.append(np.floor(highest_km) - 1, layers.top_km[1:]), " Layers of P and of S velocity\n"
    for speed_km_s in (layers.vp_km_s, layers.vs_km_s):
        cards = Cards(len(layers), 26)
        cards.put_numbers(Span("a velocity", 1, 5, 3), speed_km_s)
        cards.put_numbers(Span("a layer's top", 11, 17, 3), top_km)
        cards.put_numbers(Span("the damping", 20, 26, 3), np.ones(len(layers)))
        text += f"{len(layers):3d}\n{cards.text()}"
    return text


WRITERS = {"cnv": Writer(_write)}
