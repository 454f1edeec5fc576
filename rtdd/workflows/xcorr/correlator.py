"""Correlating a catalog's pairs: what earlier runs measured is reused, and the rest is measured sensor by sensor."""

import logging
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.correlation_outcomes import REASONS, Lags, Outcome
from rtdd.catalog.inventory import Inventory
from rtdd.catalog.links import Links
from rtdd.catalog.tables import Catalog
from rtdd.correlation import sensor_pairs
from rtdd.correlation.sensor_pairs import SensorResult
from rtdd.correlation.sensor_task import SensorTask
from rtdd.formats.output import Output
from rtdd.formats.results import WAVEFORMS, read_panels, record_text
from rtdd.formats.scrtdd import xcorr
from rtdd.profile.cfg import format_value
from rtdd.profile.keys import keys_of
from rtdd.profile.loader import Settings
from rtdd.profile.settings import AUTO, Correlation
from rtdd.support import dask_cluster
from rtdd.support.arrays import Ints, find_sorted, join_keys
from rtdd.support.errors import InputError, RtddError, counted
from rtdd.support.progress import DETAIL, Progress, silent
from rtdd.waveforms import filters
from rtdd.waveforms.matching import log_assumptions
from rtdd.waveforms.sources import open_source
from rtdd.waveforms.traces import Source
from rtdd.workflows.inputs.extra_sources import ExtraSources
from rtdd.workflows.xcorr import gallery, lag_checks, station_names, station_table
from rtdd.workflows.xcorr.measurements import MeasuredCorrelations
from rtdd.workflows.xcorr.sensors import SensorGroups

log = logging.getLogger(__name__)

PARTIAL = "xcorr.partial"
"""The folder in which a run saves what it has measured so far."""

_SAVE_EVERY_S = 3.0
_NOTHING = (Outcome.NO_WAVEFORM, Outcome.REFUSED, Outcome.SEVERAL_NETWORKS)
# These choose among measurements, and change none.
_CHOOSING_KEYS = (
    *("enable", "minCCCoef", "minStationDistance", "maxStationDistance", "maxInterEventDistance"),
    *("checkLags", "shownEvents", "channelMap"),
)


@dataclass(frozen=True)
class Correlator:
    """Gives correlation times for a run's pairs of picks, from earlier files and from waveforms."""

    settings: Correlation
    source: Source | None
    """None if nothing is to be measured, and only the files are used."""
    files: Sequence[Path]
    """Earlier runs' correlation files, or folders of them. The first that has a pair gives it."""
    stores: ExtraSources = field(default_factory=ExtraSources)
    """Where the channels' orientations are looked up."""
    partial: Path | None = None
    """The folder in which measurements are saved as they come, for an interrupted run to go on from."""
    tables: Sequence[xcorr.InMemory] = ()
    """Like `files`, and used after them."""
    needs_data: bool = True
    """Whether it is an error that the source has nothing for any pick."""

    def run(
        self, catalog: Catalog, arrivals: Arrivals, links: Links, progress: Progress = silent
    ) -> MeasuredCorrelations:
        """A lag and a coefficient for each equation of the links, or the reason why it has none.

        The profile's thresholds are applied last, to reused and new measurements alike.
        """
        shown = gallery.choose_groups(catalog.events, links, self.settings.shown_events) if self.source else []
        sensors = SensorGroups(catalog, arrivals, self.settings, self.orientations(catalog), shown=shown)
        note = xcorr.Note([], self.source.name if self.source else "", xcorr.pick_checksums(catalog))
        done = MeasuredCorrelations(catalog, arrivals, links, sensors.unmeasured(links), note, [], 0, {})
        for path in self._left_by_earlier_run(note):
            done = self._reuse(done, path)
            done.panels.extend(read_panels(path))
        unchecked = done.lags.measured
        earlier: list[Path | xcorr.InMemory] = [*self.files, *self.tables]
        for source in earlier:
            done = self._reuse(done, source)
        unchecked |= ~done.lags.measured
        results: dict[int, SensorResult] = {}
        if self.source is not None and (done.lags.outcome == Outcome.NO_SOURCE).any():
            own = _measuring_keys(self.settings)
            done.note.settings[:] = [own, *(other for other in done.note.settings if other != own)]
            station_names.warn_of_unused_rows(catalog.stations, self.settings.channel_map)
            results = self._measure(done, sensors, self.source, progress)
            self._refuse_empty_source(done, sensors, results)
            log_assumptions(result.assumed for result in results.values())
        self._apply_thresholds(done)
        if self.settings.check_lags and done.note.periods_s:
            periods_s = np.array([done.note.periods_s.get(sensors.name(at), 0) for at in range(len(sensors.members))])
            lag_checks.reject_skipped_cycles(catalog, arrivals, links, done.lags, periods_s[sensors.group], unchecked)
        found = np.zeros(len(arrivals), bool)
        for group, result in results.items():
            found[sensors.members[group]] = result.outcome == Outcome.ACCEPTED
        table = station_table.summarise(sensors, links, done.lags, found, done.note.sensors, bool(done.reused))
        _warn_if_none_accepted(done)
        return replace(done, by_sensor=table, panels=gallery.aligned(done.panels, sensors, links, done.lags))

    def _refuse_empty_source(
        self, done: MeasuredCorrelations, sensors: SensorGroups, results: dict[int, SensorResult]
    ) -> None:
        """A result from picks alone would pass for one from waveforms."""
        outcome = np.concatenate([result.outcome for result in results.values()])
        if self.needs_data and not done.reused and np.isin(outcome, _NOTHING).all():
            task, arrival = sensors.task_without_pairs(group := min(results))[0], sensors.members[group][0]
            time = done.catalog.picks.time[done.arrivals.pick[[arrival]]].to_datetime64().astype("M8[s]")[0]
            worst = Outcome(outcome.max())
            cause = f" ({REASONS[worst]})" * (worst != Outcome.NO_WAVEFORM)
            raise RtddError(
                f"{done.note.source} has no waveform for any pick, such as that of {task.wanted.name} at {time}{cause}."
                " Check its codes and dates with `rtdd check CATALOG -I SOURCE`, or leave out -I"
            )

    def orientations(self, catalog: Catalog) -> Inventory | None:
        """The inventory with the channels' azimuths, or None if no component can need them."""
        lists = self.settings.p.components, self.settings.s.components
        if self.source is None or not any(not names or {"R", "T"} & set(names) for names in lists):
            return None
        if catalog.provenance is not None:
            return catalog.provenance.inventory
        from rtdd.workflows.inputs.bulletins import read_inventory

        return read_inventory(self.stores.consult_inventory() or list(filter(None, [self.stores.consult_database()])))

    def _left_by_earlier_run(self, note: xcorr.Note) -> list[Path]:
        if self.partial is None or not self.partial.is_dir() or (earlier := xcorr.read_note(self.partial)) is None:
            return []
        if earlier.settings[:1] == [_measuring_keys(self.settings)] and note.source in (earlier.source, ""):
            log.info("Going on from the correlations in %s", self.partial)
            return [self.partial]
        if self.source is not None and not any(self.partial.samefile(path) for path in self.files):
            raise InputError(
                f"{self.partial} holds an interrupted run's correlations, made with other settings or waveforms;"
                " remove it, or choose another --output-dir"
            )
        return []

    def _reuse(self, done: MeasuredCorrelations, path: Path | xcorr.InMemory) -> MeasuredCorrelations:
        """Fill unmeasured equations from an earlier file, except for events whose picks have changed since."""
        note, links, reused = xcorr.read_note(path) if isinstance(path, Path) else path.note, done.links, done.reused
        self._say_how_made(path, note)
        changed = {
            name for name, checksum in done.note.picks.items() if note and note.picks.get(name, checksum) != checksum
        }
        keys = join_keys(links.arrival1, links.arrival2)
        order = np.append(np.argsort(keys), -1)
        keys, stale = keys[order[:-1]], 0
        for file in sorted(path.glob("*.csv")) if isinstance(path, Path) and path.is_dir() else [path]:
            rows = xcorr.read(file, done.catalog, done.arrivals)
            low, high = np.minimum(rows.first, rows.second), np.maximum(rows.first, rows.second)
            equation = order[find_sorted(keys, np.where(low < 0, -1, join_keys(low, high)))]
            fresh = ~(rows.names["eventId1"].isin(changed) | rows.names["eventId2"].isin(changed))
            state = np.append(done.lags.outcome, np.uint8(Outcome.TOO_FAR))[equation]
            used = fresh & (state == Outcome.NO_SOURCE)
            done.lags.put(equation[used], rows.lags.turned(rows.first > rows.second)[used])
            if (spare := fresh & (state > Outcome.REJECTED_EARLIER) & ~used).any():
                names = {name: column[spare] for name, column in rows.names.items()}
                done.others.append(names | xcorr.columns(rows.lags[spare], done.catalog.time_decimals()))
            stale += int((~fresh).sum())
        if stale:
            log.warning(
                "%s: %s not used: the event's picks have changed since; for example event %s",
                *(path, counted(stale, "correlation"), min(changed)),
            )
        reused = int(done.lags.measured.sum()) - reused
        log.info("%s gives %s", path, counted(reused, "correlation"))
        if note is not None:
            done.note.settings.extend(other for other in note.settings if other not in done.note.settings)
            done.note.picks.update(note.picks | done.note.picks)
            done.note.periods_s.update(note.periods_s | done.note.periods_s)
            done.note.sensors.update(note.sensors | done.note.sensors)
        return replace(done, reused=done.reused + reused)

    def _say_how_made(self, path: Path | xcorr.InMemory, note: xcorr.Note | None) -> None:
        own = _measuring_keys(self.settings)
        if note is None:
            lacking = f"{xcorr.note_path(path).name} beside it" if isinstance(path, Path) else "note in its attrs"
            log.info("%s has no %s, so its settings and picks cannot be checked", path, lacking)
        elif others := {key: made[key] for made in note.settings for key in own if made.get(key, own[key]) != own[key]}:
            listed = "; ".join(
                f"{key} was {value or 'empty'}, not {own[key] or 'empty'}" for key, value in others.items()
            )
            log.warning("%s was made with other settings, and is used as it is: %s", path, listed)

    def _measure(
        self, done: MeasuredCorrelations, sensors: SensorGroups, source: Source, progress: Progress
    ) -> dict[int, SensorResult]:
        """Correlate the equations that are still unmeasured. Returns each group's result, without its lags."""
        links, kept, decimals = done.links, {}, done.catalog.time_decimals()
        work = [
            entry
            for entry in enumerate(sensors.equations(links, done.lags.outcome == Outcome.NO_SOURCE))
            if len(entry[1])
        ]
        tasks = (sensors.task(group, links.arrival1[rows], links.arrival2[rows]) for group, rows in work)
        results = dask_cluster.spread(_measured, source, tasks) if len(work) > 1 else map(_measured, [source], tasks)
        unsaved: list[Ints] = []
        saved_at, count, total = time.monotonic() - _SAVE_EVERY_S, 0, sum(len(rows) for _, rows in work)
        progress("Correlating", 0, total)
        try:
            for (group, rows), result in zip(work, results, strict=True):
                done.lags.put(rows, xcorr.rounded(result.lags, decimals))
                kept[group] = replace(result, lags=Lags.filled(Outcome.NO_SOURCE, 0))
                done.panels.extend(gallery.panels_of(sensors, group, result.shown))
                if result.sensors:
                    earlier = done.note.sensors.get(sensors.name(group), [])
                    done.note.sensors[sensors.name(group)] = list(dict.fromkeys([*earlier, *result.sensors]))
                if result.period_s:
                    done.note.periods_s.setdefault(sensors.name(group), float(f"{result.period_s:.3g}"))
                unsaved.append(rows[result.lags.measured])
                for plan in result.plans:
                    log.log(DETAIL, "    %s", plan)
                progress("Correlating", count := count + len(rows), total)
                if source.remote or time.monotonic() - saved_at > _SAVE_EVERY_S:
                    self._save(done, unsaved)
                    saved_at = time.monotonic()
        except RtddError as error:
            if self.partial is None or not (count or self.partial.exists()):
                raise
            raise type(error)(
                f"{error}; the same command goes on from what was measured, which is in {self.partial}"
            ) from None
        finally:
            self._save(done, unsaved)
        return kept

    def _save(self, done: MeasuredCorrelations, unsaved: list[Ints]) -> None:
        if self.partial is not None and any(len(rows) for rows in unsaved):
            with Output(self.partial) as output:
                # An event whose picks differ between the parts gets a checksum that nothing matches.
                earlier, own = (xcorr.read_note(self.partial) or done.note).picks, done.note.picks
                picks = {name: value if own.get(name, value) == value else -1 for name, value in earlier.items()}
                output.text("xcorr.json", replace(done.note, picks=own | picks).text())
                output.text(WAVEFORMS, record_text({"panels": done.panels}))
                output.csv(f"{time.time_ns()}-{secrets.token_hex(2)}.csv", done.columns(np.concatenate(unsaved)))
        unsaved.clear()

    def forget_partial(self) -> None:
        """Remove the measurements saved along the way. Call it once the result files hold them all."""
        if self.partial is not None and self.partial.is_dir():
            with suppress(OSError):
                for pattern in ("[0-9]*-????.csv", ".*.part", "xcorr.json", WAVEFORMS):
                    for file in self.partial.glob(pattern):
                        file.unlink()
                self.partial.rmdir()

    def _apply_thresholds(self, done: MeasuredCorrelations) -> None:
        lags, settings = done.lags, self.settings
        least = np.array([settings.p.min_coefficient, settings.s.min_coefficient], np.float32)
        valid, weak = (
            lags.outcome <= Outcome.WEAK,
            np.abs(lags.coefficient) < least[done.arrivals.wave[done.links.arrival1]],
        )
        lags.outcome[valid] = np.where(weak[valid], Outcome.WEAK, Outcome.ACCEPTED)
        lags.outcome[valid & (lags.coefficient < 0) & (not settings.allow_reversed)] = Outcome.REVERSED


def _measured(source: Source, task: SensorTask) -> SensorResult:
    return sensor_pairs.measure(task, source)


def correlator_from_settings(
    settings: Settings,
    waveforms: Any,
    files: Sequence[Path],
    progress: Progress = silent,
    tables: Sequence[xcorr.InMemory] = (),
) -> Correlator | None:
    """The correlator that the profile and the given waveforms or files call for, or None if they call for none.

    Faults in the settings or the source raise InputError here, before any long work.
    """
    chosen = settings.profile.correlation
    reuses = bool(files or tables)
    if chosen.enable is False and waveforms is not None:
        log.warning("The waveforms (-I) are not used, because crossCorrelation.enable is false in this profile")
    if not (chosen.enable is True or reuses or (chosen.enable == AUTO and waveforms is not None)):
        return None
    for path in files:
        if not path.exists():
            raise InputError(f"{path}: no such file")
    source = None if chosen.enable is False else waveform_source(settings, waveforms, progress)
    if source is None and not reuses:
        raise InputError("crossCorrelation.enable is true, but there are no waveforms; give -I SOURCE, or --xcorr FILE")
    return Correlator(chosen, source, files, tables=tables)


def waveform_source(settings: Settings, waveforms: Any, progress: Progress, fill_cache: bool = False) -> Source | None:
    """The waveforms that were given, else the configuration's record stream, else None. It checks the settings too."""
    if settings.profile.correlation.filtering.filter != AUTO:
        filters.parse(settings.profile.correlation.filtering.filter)
    station_names.read_map(settings.profile.correlation.channel_map)
    if waveforms is None and not (waveforms := settings.site.record_stream):
        return None
    return open_source(waveforms, settings.site.performance, progress, fill_cache)


def _measuring_keys(settings: Correlation) -> dict[str, str]:
    """The settings that shape a measurement, as text by their keys, for comparing one run with another."""
    keys = (key for key in keys_of(Correlation).values() if not key.name.endswith(_CHOOSING_KEYS))
    return {key.name: format_value(key.value_in(settings)) for key in keys}


def _warn_if_none_accepted(done: MeasuredCorrelations) -> None:
    counts = np.bincount(done.lags.outcome, minlength=len(Outcome))
    if counts[Outcome.ACCEPTED] == 0 and len(done.lags):
        log.warning(
            "No correlation was accepted, so only picks are used; for most pairs %s",
            REASONS[Outcome(int(counts.argmax()))],
        )
