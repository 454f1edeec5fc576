"""Stations whose picks disagree with their position, their clock or their labels."""

from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.catalog.tables import Catalog
from rtdd.support.arrays import Floats, Ints, rows_by_group
from rtdd.support.errors import counted
from rtdd.workflows.check.causes import DECISIVE, Diagnosis, diagnose
from rtdd.workflows.check.curves import FEWEST_PICKS, FEWEST_STATIONS, Residuals
from rtdd.workflows.check.sample import Paths
from rtdd.workflows.check.section import Section, examples, figure, period
from rtdd.workflows.check.stretches import Stretch, find_stretches

_FEWEST_OF_EVENT = 3
"""Stations, for an origin time that one bad station cannot set."""
_KINDS = ("P", "S", "S-P")


class Fault(NamedTuple):
    """A station's row, and what is wrong with it."""

    station: int
    text: str


def judge_stations(catalog: Catalog, paths: Paths) -> tuple[Section, Ints]:
    """The report on the stations, and the rows of those that have a fault."""
    count, name = len(catalog.stations), catalog.stations.codes.name
    both, backward = (np.bincount(paths.station[rows], minlength=count) for rows in (paths.has_both, paths.reversed))
    if 2 * backward.sum() > both.sum():
        text = f"S comes before P in {backward.sum():,} of {both.sum():,} pairs: the labels look swapped throughout"
        return Section("Stations", [text]), np.arange(count)
    swapped = (2 * backward > both) & (backward > 1)
    faults = [
        Fault(int(row), f"P and S labels swapped: S comes first in {backward[row]:,} of {both[row]:,} events")
        for row in np.flatnonzero(swapped)
    ]
    notes, picked = [], np.bincount(paths.station, minlength=count) > 0
    if (stray := backward * ~swapped).any():
        worst = np.argsort(-stray, kind="stable")[: np.count_nonzero(stray)]
        where = examples([f"{stray[row]:,} at {name(row)}" for row in worst])
        notes.append(f"S comes before P in {counted(int(stray.sum()), 'pair')} of picks: {where}")

    paths = paths[~paths.reversed & ~swapped[paths.station]]
    paths, limit_s = paths[np.bincount(paths.event)[paths.event] >= _FEWEST_OF_EVENT], np.full(count, np.nan)
    if len(paths):
        residuals = Residuals.of(paths, count)
        limit_s = np.fmin(residuals.curves[0].limit_s, residuals.curves[1].limit_s)
        for station, rows in enumerate(rows_by_group(paths.station, count)):
            if np.isfinite(limit_s[station]):
                faults += [Fault(station, text) for text in _faults_of(catalog, residuals, rows)]
    faulty, judged = np.unique([fault.station for fault in faults]).astype(np.int64), np.isfinite(limit_s)
    if judged.any():
        sound = int(judged.sum() - judged[faulty].sum())
        notes.append(
            f"No fault found at {counted(sound, 'station')}; at a typical one, a lasting error under"
            f" {figure(np.median(limit_s[judged]))} s would pass for structure"
        )
        if len(rest := np.flatnonzero(picked & ~judged & ~swapped)):
            notes.append(f"Too few picks to judge {counted(len(rest), 'station')}: {examples([*map(name, rest)])}")
    else:
        notes.append(
            f"Clocks and positions not judged: that takes {FEWEST_STATIONS} stations with {FEWEST_PICKS} picks"
        )
    faults.sort(key=lambda fault: name(fault.station))
    return Section("Stations", [*(f"{name(row)}: {text}" for row, text in faults), *notes]), faulty


def _faults_of(catalog: Catalog, residuals: Residuals, rows: Ints) -> list[str]:
    station, (p_curves, s_curves, _) = int(residuals.paths.station[rows[0]]), residuals.curves
    wave = 0 if np.isfinite(p_curves.sigma_s[station]) else 1
    stretches = find_stretches(residuals, rows, wave)
    if p_curves.fails[station] or s_curves.fails[station]:
        found, place = diagnose(residuals, rows), catalog.stations.place[station]
        event = catalog.events.place[residuals.paths.event[rows[len(rows) // 2]]]
        # As activity moves about, a wrong position shifts the times too; that is no second fault.
        moved = found.cause == "position" and found.move_km is not None
        if moved or not stretches:
            return [_lasting(found, place, event)]
        rest = np.setdiff1d(rows, np.concatenate([stretch.rows for stretch in stretches]))
        if abs(np.nanmedian(residuals.residual_s[rest, wave])) > residuals.curves[wave].limit_s[station]:
            lasting = _lasting(diagnose(residuals, rest), place, event)
            return [*(_passing(catalog, residuals, each, wave) for each in stretches), f"otherwise, {lasting}"]
    return [_passing(catalog, residuals, each, wave) for each in stretches]


def _late(seconds: float) -> str:
    return f"{figure(abs(seconds), 3 if abs(seconds) >= 1 else 2)} s {'late' if seconds > 0 else 'early'}"


def _slip(found: Diagnosis, place: Floats, event: Floats) -> str:
    """The slip of the pen, if any, that would put a station at about the right distance from one of its events."""
    slips = {
        "is the sign of its longitude wrong": place * [1, -1, 1],
        "is the sign of its latitude wrong": place * [-1, 1, 1],
        "are its latitude and longitude swapped": place[[1, 0, 2]],
    }
    places = np.array([place, *slips.values()])
    listed_km, *others_km = np.linalg.norm(geometry.offsets_km(np.tile(event, (len(places), 1)), places), axis=1)
    off_km = np.abs(np.array(others_km) - listed_km - found.further_km)
    return f"; {list(slips)[off_km.argmin()]}?" if off_km.min() < min(abs(found.further_km), listed_km) / 10 else ""


def _lasting(found: Diagnosis, place: Floats, event: Floats) -> str:
    times = ", ".join(f"{kind} {_late(s)}" for kind, s in zip("PS", found.late_s, strict=False) if np.isfinite(s))
    if found.move_km is None:
        where = (
            f"{figure(abs(found.further_km))} km {'further from' if found.further_km > 0 else 'nearer to'} the events"
        )
    else:
        latitude, longitude, _ = geometry.moved(place[None], np.append(found.move_km, 0)[None])[0]
        azimuth = round(np.degrees(np.arctan2(*found.move_km))) % 360
        where = (
            f"{figure(np.hypot(*found.move_km))} km away at azimuth {azimuth}°, near {latitude:.2f}, {longitude:.2f}"
            f" ± {figure(found.error_km, 1)} km"
        )
    wave = int(np.isnan(found.late_s[0]))
    return {
        "clock": f"clock error: picks are {_late(found.clock_s)} ({times})",
        "position": f"wrong position: the picks put it {where} ({times}){_slip(found, place, event)}",
        "either": f"clock or position: {times}, as if it stood {where}; the picks cannot tell which"
        + _slip(found, place, event),
        "labels": f"wrong labels, it seems: its {_KINDS[wave]} picks come when {_KINDS[1 - wave]} is due ({times})",
        "unknown": f"picks fit neither a clock error nor another position ({times})",
    }[found.cause]


def _passing(catalog: Catalog, residuals: Residuals, stretch: Stretch, wave: int) -> str:
    events = catalog.events.time[residuals.paths.event[stretch.rows]]
    when = f"{_late(stretch.shift_s)} {period(events)} ({counted(len(stretch.rows), 'event')})"
    if np.isnan(stretch.lag_s):
        return f"clock error, or a moved sensor: {_KINDS[wave]} is {when}; too few S-P to tell which"
    # A longer path lengthens S − P in the proportion that S − P has to the travel time.
    own_s = residuals.time_s[stretch.rows] - residuals.residual_s[stretch.rows]
    if_moved_s = stretch.shift_s * np.nanmedian(own_s[:, 2]) / np.nanmedian(own_s[:, wave])
    evidence = (stretch.lag_s - if_moved_s) ** 2 - stretch.lag_s**2
    if abs(evidence) <= DECISIVE * stretch.lag_error_s**2:
        return f"clock error, or a moved sensor: {_KINDS[wave]} is {when}; S-P is too noisy to tell which"
    if evidence > 0 and abs(stretch.lag_s) < abs(if_moved_s) / 2 + 3 * stretch.lag_error_s:
        return f"clock error: picks are {when}"
    return f"moved sensor, or changed picking: {_KINDS[wave]} is {when}, and S-P changes by {figure(stretch.lag_s)} s"
