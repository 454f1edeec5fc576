"""ph2dt: from picks to differential times."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.formats.hypodd import dtimes, events, phases, stations
from rtdd.formats.hypodd.control import Ph2dtControl
from rtdd.formats.hypodd.phases import PhaseFile
from rtdd.formats.hypodd.stations import StationList
from rtdd.formats.output import Output, check_output
from rtdd.formats.text.fortran_records import Records
from rtdd.formats.text.render import Numbers, aligned, padded
from rtdd.pairing import ph2dt
from rtdd.pairing.ph2dt import Limits, Linking
from rtdd.support.arrays import Array, Ints, Mask, as_index, differs_from_previous, join_keys, positions_in, starts_of
from rtdd.support.errors import RtddError, counted
from rtdd.workflows.hypodd.transcript import Show, Transcript, transcript_of
from rtdd.workflows.inputs import sources

log = logging.getLogger(__name__)

FILES = ("dt.ct", "event.dat", "event.sel", "station.sel", "ph2dt.log")
SELECTION_FILE = Path("events.select")


@dataclass(frozen=True)
class Linked:
    """A phase file, the events and picks that were selected from it, and their links."""

    given: PhaseFile
    selected: PhaseFile
    station_list: StationList
    linking: Linking
    limits: Limits
    removed: dict[str, int]
    """The events that were not selected, by cause."""


def run(control: Ph2dtControl, show: Show) -> None:
    """Do what ph2dt does: read the picks, pair the events, and write its five files into the working folder."""
    inputs = [control.stations, control.phases]
    check_output(Path(), FILES, inputs)
    linked, transcript = read_and_link(control, show, SELECTION_FILE)
    with Output(Path(), inputs) as output:
        write_with_log(output, linked, transcript)


def read_and_link(control: Ph2dtControl, show: Show, selection: Path | None) -> tuple[Linked, Transcript]:
    """All of ph2dt but its files. `selection` is where an `events.select` may lie. Fails if no pair is linked."""
    with transcript_of("ph2dt", show) as transcript:
        station_list, given = stations.read(control.stations, lenient=True), phases.read(control.phases, lenient=True)
        sources.check_phase_file(given, station_list)
        wanted = _wanted(given.listed.events.id, selection) if selection and selection.is_file() else None
        linked = link(given, station_list, control.min_weight, control.limits, wanted)
        transcript.say(*_statistics(linked))
    if not linked.linking.written.any():
        raise RtddError(f"no pair of events was selected; {main_cause(linked)}; no file was written")
    transcript.say(
        "",
        f"Output files: {'; '.join(FILES)}",
        "MINWGHT MAXDIST MAXSEP MAXNGH MINLNK MINOBS MAXOBS: "
        + " ".join(f"{v:g}" for v in (control.min_weight, *control.limits)),
    )
    return linked, transcript


def write_with_log(output: Output, linked: Linked, transcript: Transcript) -> None:
    """Write hypoDD's inputs, and `ph2dt.log` with the outliers at its end."""
    write(output, linked)
    text = f"{transcript.text}\nOutliers: STA ID1 ID2 separation (km) T1 T2 T1-T2\n"
    output.pieces("ph2dt.log", chain([np.frombuffer(text.encode(), np.uint8)], _outlier_text(linked)))


def link(
    given: PhaseFile, station_list: StationList, min_weight: float, limits: Limits, wanted: Mask | None = None
) -> Linked:
    """Select the picks of at least `min_weight` and the `wanted` events that have enough of them, and pair those."""
    readings, count = given.readings, len(given.listed)
    wave, wanted = phases.waves_of(readings.phase), np.ones(count, bool) if wanted is None else wanted
    station = readings.station.rows_in(station_list.labels)
    _report(given, wave == phases.OTHER_WAVE, "left out: the phase begins with neither P nor S")
    _report(given, station < 0, "left out: the station is not in the station file")
    usable = (wave != phases.OTHER_WAVE) & ((readings.weight < 0) | (readings.weight >= min_weight))
    key = as_index(2 * readings.station.codes + wave)
    _report(
        given,
        _repeats(join_keys(readings.event, key), usable),
        "repeated; as in ph2dt, a repeat can give a second link",
    )

    before, after = (np.bincount(readings.event[rows], minlength=count) for rows in (wave != phases.OTHER_WAVE, usable))
    chosen = np.flatnonzero(wanted & (after >= limits.least_links))
    removed = {
        f"not being in {SELECTION_FILE}": int((~wanted).sum()),
        f"MINOBS = {limits.least_links}": int((wanted & (before < limits.least_links)).sum()),
        f"MINWGHT = {min_weight:g}": int(
            (wanted & (before >= limits.least_links) & (after < limits.least_links)).sum()
        ),
    }
    if not len(chosen):
        cause = max(removed, key=removed.__getitem__)
        raise RtddError(f"no event was selected; {cause} removed {removed[cause]:,} of {count:,}; no file was written")
    event = positions_in(chosen, count)[readings.event]
    rows = usable & (event >= 0)
    selected = PhaseFile(given.source, given.listed[chosen], replace(readings[rows], event=as_index(event[rows])))
    table = ph2dt.Readings(
        starts_of(after[chosen]), key[rows], station[rows], readings.travel_time_s[rows], readings.weight[rows] < 0
    )
    linking = ph2dt.link(selected.listed.events.place, station_list.stations.place, table, limits)
    return Linked(given, selected, station_list, linking, limits, removed)


def write(output: Output, linked: Linked) -> None:
    """Write hypoDD's inputs: `dt.ct`, `event.dat`, `event.sel` and `station.sel`."""
    selected, linking = linked.selected, linked.linking
    output.pieces("dt.ct", dtimes.catalog_text(selected.listed.events.id, selected.readings, *linking.links))
    output.pieces("event.dat", events.text(linked.given.listed))
    output.pieces("event.sel", events.text(selected.listed))
    output.pieces("station.sel", stations.text(linked.station_list[linking.stations_linked]))


def _wanted(ids: Labels, selection: Path) -> Mask | None:
    records, names = Records(selection, skip_blank=True), []
    while records:
        names.append(records.take("an event id").word())
    listed = events.plain_ids(Labels.of(names))
    log.info("%s lists %s", selection, counted(len(listed), "event"))
    if len(lost := np.flatnonzero(listed.rows_in(ids) < 0)):
        log.warning(
            "%s: %s not in the phase file, such as %s", selection, counted(len(lost), "id"), listed.text(lost[0])
        )
    return ids.isin(listed.names) if names else None


def _repeats(keys: Ints, among: Mask) -> Mask:
    rows, repeated = np.flatnonzero(among), np.zeros(len(keys), bool)
    rows = rows[np.argsort(keys[rows], kind="stable")]
    repeated[rows] = ~differs_from_previous(keys[rows])
    return repeated


def _report(given: PhaseFile, picks: Mask, what: str) -> None:
    if picks.any():
        row = int(picks.argmax())
        example = f"{given.readings.phase.text(row)} at {given.readings.station.text(row)} ({given.where(row)})"
        log.warning("%s %s; for example %s", counted(int(picks.sum()), "pick"), what, example)


def _statistics(linked: Linked) -> list[str]:
    linking, selected = linked.linking, linked.selected
    tally, separation_km = linking.pairs.tally.sum(axis=0, dtype=np.int64), linking.pairs.separation_km
    strong_km = separation_km[linking.pairs.tally[:, ph2dt.LINKS] >= linked.limits.strong_links]
    by_wave, pairs = (
        np.bincount(phases.waves_of(selected.readings.phase)[linking.links[0]], minlength=2),
        linking.written.sum(),
    )
    common = tally[[ph2dt.COMMON_P, ph2dt.COMMON_S]]

    def share(part: int, whole: int) -> str:
        return f"{part} ({100 * part // max(whole, 1)}%)"

    figures = {
        "stations": len(linked.station_list),
        "events total": len(linked.given.listed),
        "events selected": len(selected.listed),
        **{f"events removed by {cause}": count for cause, count in linked.removed.items() if count},
        "phases": len(selected.readings),
        "stations selected": linking.stations_linked.sum(),
        "P-phase pairs total": common[0],
        "S-phase pairs total": common[1],
        "outliers": share(tally[ph2dt.OUTLIERS], common.sum()),
        "phases at stations not in station list": tally[ph2dt.UNKNOWN],
        "phases at distances larger than MAXDIST": tally[ph2dt.TOO_FAR],
        "P-phase pairs selected": share(by_wave[0], common[0]),
        "S-phase pairs selected": share(by_wave[1], common[1]),
        "weakly linked events": share(
            (linking.strong_neighbours < linked.limits.neighbours).sum(), len(selected.listed)
        ),
        "linked event pairs": pairs,
        "average links per pair": by_wave.sum() // max(pairs, 1),
        "average offset (km) betw. linked events": f"{separation_km[linking.written].sum() / max(pairs, 1):.6f}",
        "average offset (km) betw. strongly linked events": f"{strong_km.sum() / max(len(strong_km), 1):.6f}",
        "maximum offset (km) betw. strongly linked events": f"{strong_km.max(initial=0):.6f}",
    }
    return [f" > {name} = {value}" for name, value in figures.items()]


def main_cause(linked: Linked) -> str:
    """For a run that wrote no pair, a phrase that names the limit which removed the most."""
    pairs, limits = linked.linking.pairs, linked.limits
    if len(linked.selected.listed) < 2 and any(linked.removed.values()):
        return f"{max(linked.removed, key=linked.removed.__getitem__)} removed the most events"
    if not len(pairs):
        return f"no two events are within MAXSEP = {limits.separation_km:g} km"
    tally = pairs.tally.sum(axis=0, dtype=np.int64)
    causes = {
        f"MINOBS = {limits.least_links}": tally[ph2dt.LINKS],
        f"MAXDIST = {limits.station_distance_km:g} km": tally[ph2dt.TOO_FAR],
        "stations missing from the station file": tally[ph2dt.UNKNOWN],
        "the test for outliers": tally[ph2dt.OUTLIERS],
    }
    cause = max(causes, key=causes.__getitem__)
    return f"{cause} removed the most: {causes[cause]:,} of {sum(causes.values()):,} common phases"


def _outlier_text(linked: Linked) -> Iterator[Array]:
    (first, second), readings = linked.linking.outliers, linked.selected.readings
    ids, pairs = padded(linked.selected.listed.events.id, -8), linked.linking.pairs
    one_s, other_s = readings.travel_time_s[first], readings.travel_time_s[second]
    values = (np.repeat(pairs.separation_km, pairs.tally[:, ph2dt.OUTLIERS]), one_s, other_s, one_s - other_s)
    names = [
        padded(readings.station, stations.LABEL_WIDTH)[first],
        ids[readings.event[first]],
        ids[readings.event[second]],
    ]
    return aligned([Labels.filled("Outlier:", len(first)), *names, *(Numbers(column, 3, 8) for column in values)])
