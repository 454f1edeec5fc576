"""Vp/Vs from the slope of S times against P times."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtdd.catalog.tables import Catalog
from rtdd.inversion.medians import MAD_PER_SIGMA, group_medians
from rtdd.support.arrays import Floats, Ints
from rtdd.support.errors import counted
from rtdd.traveltime.interface import FIRST_ARRIVALS, Model, Rays, Tabulated
from rtdd.workflows.check.sample import Paths
from rtdd.workflows.check.section import Section

_FEWEST_PATHS, _FEWEST_STATIONS = 10, 3
_BIWEIGHT_SIGMAS = 4.685
_ITERATIONS = 6
_JACKKNIFE_GROUPS = 30
_USUAL = (1.5, 2.1)


class Ratio(NamedTuple):
    """Vp/Vs with its standard error, and the paths that it rests on."""

    value: float
    error: float
    paths: Paths


def vp_vs(catalog: Catalog, paths: Paths, model: Model | None) -> Section:
    """The picks' Vp/Vs, and what the same estimate gives for the model's times along the same paths."""
    if (ratio := estimate(paths)) is None:
        return Section("Vp/Vs", ["Not estimated: too few events have P and S at stations at different distances"])
    lines = [
        f"{ratio.value:.3f} ± {ratio.error:.3f} (Wadati, one sigma), from {len(ratio.paths):,} pairs of P and S"
        f" of {counted(len(np.unique(ratio.paths.event)), 'event')}"
    ]
    if not _USUAL[0] - 2 * ratio.error < ratio.value < _USUAL[1] + 2 * ratio.error:
        lines.append(f"That is outside the {_USUAL[0]} to {_USUAL[1]} of most rock; check the S picks")
    if model is not None:
        if (modelled := estimate(_in_model(catalog, ratio.paths, model))) is None:
            lines.append("The model has times for too few of these paths to be compared")
        else:
            # The last printed digit is allowed for, so that exact picks do not contradict their own model.
            agrees = abs(modelled.value - ratio.value) <= 3 * ratio.error + 0.001
            verdict = "agrees" if agrees else f"is too {'high' if modelled.value > ratio.value else 'low'}"
            lines.append(f"The model gives {modelled.value:.3f} along the same paths, which {verdict}")
    return Section("Vp/Vs", lines)


def estimate(paths: Paths) -> Ratio | None:
    """Σ w·r·S / Σ w·r·P, with the distance r and the times P and S each taken about their event's mean.

    The means take out the origin times. Noise in P would flatten a regression of S on P; here the distance serves as an
    instrumental variable, which shares no noise with either, and need only be roughly right. The w are Tukey's
    biweights of S − ratio·P. The error is a jackknife over stations, because their delays do not average out.
    """
    paths = paths[paths.has_both & ~paths.reversed]
    paths = paths[np.bincount(paths.event)[paths.event] > 1]
    stations, station = np.unique(paths.station, return_inverse=True)
    if len(paths) < _FEWEST_PATHS or len(stations) < _FEWEST_STATIONS:
        return None
    events, event = np.unique(paths.event, return_inverse=True)
    distance_km, (p_s, s_s) = paths.distance_km, paths.time_s.T

    step = np.flatnonzero((np.diff(event) == 0) & (np.diff(p_s) != 0))
    if not len(step):
        return None
    lever_km = np.abs(np.diff(distance_km)[step])
    step = step[lever_km >= np.median(lever_km)]
    ratio = float(np.median(np.diff(s_s)[step] / np.diff(p_s)[step]))
    for _ in range(_ITERATIONS):
        off_s = s_s - ratio * p_s
        off_s -= group_medians(event, off_s, len(events))[event]
        # An event's middle path fits by construction, and says nothing of the scatter.
        sigma_s = np.median(np.abs(off_s[off_s != 0])) / MAD_PER_SIGMA if off_s.any() else 1.0
        weight = (1 - (off_s / (_BIWEIGHT_SIGMAS * sigma_s)) ** 2).clip(0) ** 2
        if not np.isfinite(ratio := _slope(event, weight, distance_km, paths.time_s)):
            return None
    groups = min(len(stations), _JACKKNIFE_GROUPS)
    others = [_slope(event, weight * (station % groups != out), distance_km, paths.time_s) for out in range(groups)]
    error = float(np.sqrt((groups - 1) * np.var(others)))
    return Ratio(ratio, error, paths) if error < ratio - 1 else None


def _slope(event: Ints, weight: Floats, distance_km: Floats, time_s: Floats) -> float:
    mean_km = np.bincount(event, weight * distance_km) / np.bincount(event, weight).clip(1e-300)
    p_sum, s_sum = (weight * (distance_km - mean_km[event])) @ time_s
    return float(s_sum / p_sum) if p_sum > 0 else np.nan


def _in_model(catalog: Catalog, paths: Paths, model: Model) -> Paths:
    """The paths with the model's travel times, or NaN where it has none."""
    if isinstance(model, Tabulated):
        model, has_table = model.select(catalog.stations, FIRST_ARRIVALS)
        paths = paths[has_table[paths.station].all(axis=1)]
    rays = Rays(paths.event.repeat(2), paths.station.repeat(2), np.tile(np.arange(2, dtype=np.uint8), len(paths)))
    computed = model.times(catalog.events.place, catalog.stations.place, rays)
    return replace(paths, time_s=np.where(computed.valid, computed.time_s, np.nan).reshape(-1, 2))
