"""`convert --to nordic`: a folder in which HYP runs, with the events in one file, STATION0.HYP, and the maps.

The picks are in the first layout, which every version of SEISAN reads, with milliseconds.
"""

import re
from dataclasses import replace

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.tables import Catalog, Events
from rtdd.formats.hypodd import maps
from rtdd.formats.hypodd.maps import ShortNames
from rtdd.formats.locators import coded
from rtdd.formats.output import Output
from rtdd.formats.readings import phase_labels
from rtdd.formats.seisan import nordic, phase_lines, stations
from rtdd.formats.text.fixed_columns import Cards, Span
from rtdd.formats.writers import Export, Writer
from rtdd.support.arrays import Array

FILE_NAME = "select.out"

_LABEL_LETTERS = 5
_AGENCY = "RDD"
_TITLES = " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7"
_EVENTS_AT_ONCE = 20_000


def _write(output: Output, export: Export) -> None:
    (picks, wave), events = coded.usable_picks(export), export.catalog.events
    # A label that does not fit the four columns, or that SEISAN would take for another wave, becomes P or S.
    phase = phase_labels(picks.phase)
    fits = [phase.isin(name for name in phase.names if re.fullmatch(f"{w}[A-Za-z0-9*]{{0,3}}", name)) for w in "PS"]
    row = np.where(np.choose(wave, fits), np.arange(len(picks)), len(picks) + wave.astype(int))
    catalog = replace(export.catalog, picks=replace(picks, phase=Labels.concatenate([phase, Labels.of("PS")])[row]))
    names = replace(ShortNames.of(catalog, maps.HYPODD_ID_DIGITS, _LABEL_LETTERS), numbers=_seisan_ids(events))
    maps.write(output, catalog, names)
    blocks = np.split(np.arange(len(events)), range(_EVENTS_AT_ONCE, len(events), _EVENTS_AT_ONCE))
    output.pieces(FILE_NAME, (_text(catalog.with_events(rows), names.numbers[rows], names.labels) for rows in blocks))
    trial_depth_km = max(float(np.median(events.place[:, 2])), 1) if len(events) else 10
    text = stations.text(catalog.stations, names.labels, export.layers(), trial_depth_km, _AGENCY)
    output.text(stations.FILE_NAME, text)


def _seisan_ids(events: Events) -> Labels:
    """An ID is a time to the second. Events that have none get their origin's, or the next second that is free."""
    if all(re.fullmatch(r"\d{4}[01]\d[0-3]\d[0-2]\d[0-5]\d[0-6]\d", name) for name in events.id.names):
        return events.id
    order, step = np.argsort(events.time.seconds, kind="stable"), np.arange(len(events))
    seconds = np.empty(len(events), np.int64)
    seconds[order] = np.maximum.accumulate(events.time.seconds[order] - step) + step
    return Labels.of(re.sub(r"\D", "", moment) for moment in seconds.astype("M8[s]").astype(str).tolist())


def _text(catalog: Catalog, ids: Labels, labels: Labels) -> Array:
    events = catalog.events
    origin, precise, action, titles, blank = (Cards(len(events), nordic.WIDTH) for _ in range(5))
    *calendar, second = events.time.calendar(3)
    latitude, longitude, depth_km = events.place.T
    # The coarse second is cut and not rounded, so that both lines have the same minute and date.
    for cards, spans, seconds, kind in (
        (origin, (nordic.SECOND, *nordic.PLACE), np.floor(second * 10 + 1e-6) / 10, "1"),
        (precise, (nordic.PRECISE_SECOND, *nordic.PRECISE_PLACE), second, "H"),
    ):
        values = (*calendar, seconds, latitude, geometry.wrap_longitude(longitude), depth_km)
        for span, column in zip((*nordic.CALENDAR, *spans), values, strict=True):
            cards.put_numbers(span, column, 2 if span in nordic.CALENDAR[3:] else 1)
        cards.put_text(nordic.WIDTH, kind)
    origin.put_text(22, "L")
    origin.put_text(46, _AGENCY)
    origin.put_numbers(nordic.MAGNITUDES[0], events.magnitude)
    action.put_text(1, f"{' ACTION:NEW':27}{'OP:':8}{'STATUS:':22}{'ID:':22}I")
    action.put_text(nordic.ID_COLUMNS[0], ids)
    titles.put_text(1, _TITLES)

    midnight = Times.from_calendar(calendar[0], calendar[1], calendar[2], np.zeros(len(events)))
    parts = [origin, precise, action, titles, _pick_cards(catalog, labels, midnight), blank]
    event = np.concatenate([*[np.arange(len(events))] * 4, catalog.picks.event, np.arange(len(events))])
    return np.concatenate([cards.cells for cards in parts])[np.argsort(event, kind="stable")].ravel()


def _pick_cards(catalog: Catalog, labels: Labels, midnight: Times) -> Cards:
    """Hours count from the origin's midnight, so they are 24 on the next day."""
    picks = catalog.picks
    cards, channels = Cards(len(picks), nordic.WIDTH), picks.channel.names
    cards.put_text(2, labels[picks.station])
    cards.put_text(
        7, picks.channel.renamed(name[::2] if re.fullmatch("[A-Z0-9]{3}", name) else "" for name in channels)
    )
    cards.put_text(11, picks.phase.renamed(name[:4] if name.isascii() else "" for name in picks.phase.names))
    cards.put_numbers(Span("the weight", 15, 15), coded.codes_of(picks.uncertainty_s, phase_lines.WEIGHTS))
    minutes, milliseconds = np.divmod(np.rint(1000 * picks.time.since(midnight[picks.event])), 60_000)
    cards.put_numbers(phase_lines.HOUR, minutes // 60)
    cards.put_numbers(phase_lines.MINUTE, minutes % 60)
    cards.put_numbers(phase_lines.SECOND._replace(last=28, decimals=3), milliseconds / 1000)
    return cards


WRITERS = {"nordic": Writer(_write)}
