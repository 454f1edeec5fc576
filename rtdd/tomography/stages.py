"""Ever richer models, each judged by how well it predicts data that it was not fitted to."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtdd.support.arrays import Floats, Mask
from rtdd.tomography import constants, mesh
from rtdd.tomography.joint import Estimate, JointInversion
from rtdd.tomography.prior import ModelSpace
from rtdd.tomography.subset import Subset

START, LAYERS, TERMS, GRID = "start", "layers", "terms", "grid"
_ORDER = (START, LAYERS, TERMS, GRID)
_KEPT_PICKS = 6
"""An event keeps at least this many of its picks."""


@dataclass(frozen=True)
class Wishes:
    """What the user has fixed. None is for the held-out data to choose."""

    richest: str = GRID
    """The last stage that is tried."""
    forced: bool = False
    """Whether that stage is kept, whatever the held-out data say."""
    spacing_km: float | None = None
    anomaly_sigma: float | None = None


@dataclass(frozen=True)
class Trial:
    """One model that was tried, and the median size of the held-out residuals in it."""

    stage: str
    spacing_km: float
    """NaN without a grid, like `anomaly_sigma`."""
    anomaly_sigma: float
    absolute_s: float
    """Of picks at a station that their whole group was fitted without."""
    difference_s: float
    """Of single picks, against their neighbours' at the same station."""
    better: bool
    """Whether it beat the best model before it."""


class _HeldOut(NamedTuple):
    """Masks over the data."""

    absolute: Mask
    difference: Mask
    used: Mask


def _hold_out(subset: Subset) -> _HeldOut:
    """Picks that would leave their event with too few stay in. Correlation times are not used.

    They are so precise that a model too simple for them would bend its layers to fit, and move all events with those.
    """
    random, picks, event = np.random.default_rng(0), subset.picks, subset.rays.source[subset.picks]
    whole = (random.random(subset.path.max() + 1) < constants.HELD_OUT)[subset.path]
    single = random.random(len(picks)) < constants.HELD_OUT
    wanted = whole[picks] | single
    spare = (np.bincount(event, ~wanted) >= np.minimum(_KEPT_PICKS, np.bincount(event) - 1).clip(5))[event]
    whole &= (np.bincount(subset.path[picks], ~spare, subset.path.max() + 1) == 0)[subset.path]
    absolute = np.append(whole[picks], np.zeros(len(subset.first), bool))
    difference = np.append(spare & single & ~whole[picks], np.zeros(len(subset.first), bool))
    return _HeldOut(absolute, difference, subset.is_pick & ~absolute & ~difference)


class _Judge:
    """Compares two models datum by datum, so that the noise that both see cancels."""

    def __init__(self, subset: Subset, held: _HeldOut) -> None:
        self._subset, self._held = subset, held
        self._path = subset.path[np.append(subset.picks, subset.first)]

    def gain(self, old: Estimate, new: Estimate, among: Mask) -> float:
        """By how many standard errors the new model's Cauchy loss is lower. A group's data at a station are one."""
        old_s, new_s, kind = old.noise.residual_s[among], new.noise.residual_s[among], self._subset.kind[among]
        scale_s = constants.CAUCHY * np.minimum(old.noise.datum_s, new.noise.datum_s)[kind]
        gains = np.bincount(self._path[among], np.log((scale_s**2 + old_s**2) / (scale_s**2 + new_s**2)))
        return float(gains.sum() / (np.linalg.norm(gains) + 1e-300))

    def is_better(self, old: Estimate, new: Estimate) -> bool:
        """It must predict the data as a whole significantly better, and their differences no worse."""
        held = self._held
        whole, differences = self.gain(old, new, held.absolute | held.difference), self.gain(old, new, held.difference)
        return max(whole, differences) > constants.SIGNIFICANT and differences > constants.LEAST_DIFFERENCE_GAIN

    def trial(self, stage: str, estimate: Estimate, better: bool) -> Trial:
        """The figures for the user."""
        size_s, held, space = np.abs(estimate.noise.residual_s), self._held, estimate.space
        absolute_s, difference_s = (
            float(np.median(size_s[among])) if among.any() else np.nan for among in (held.absolute, held.difference)
        )
        spacing_km = float(np.diff(space.map_nodes[0]).min()) if space.map_nodes else np.nan
        return Trial(stage, spacing_km, space.anomaly_sigma or np.nan, absolute_s, difference_s, better)


class Chosen(NamedTuple):
    """The best model, fitted to all the picks."""

    stage: str
    estimate: Estimate
    trials: list[Trial]
    doubt_km: Floats
    """An error of all hypocentres in x, y and depth that the differences between the stages suggest."""


def choose_model(inversion: JointInversion, start: Estimate, wishes: Wishes, tried: Callable[[Trial], None]) -> Chosen:
    """Fit each stage in turn to most of the data, and keep it if it predicts the rest better than the best so far.

    Each begins from the one before, even if that was not kept. The grids end at the first that gains nothing.
    """
    held, trials = _hold_out(inversion.layout.subset), []
    judge, best_stage = _Judge(inversion.layout.subset, held), START
    first = simpler = best = latest = inversion.iterate(start, held.used, 4, model_moves=False)
    trials.append(judge.trial(START, best, True))
    tried(trials[-1])
    for stage, space, steps in _ladder(inversion, latest, wishes):
        latest = inversion.iterate(latest.within(space), held.used, steps)
        if stage == LAYERS:
            inversion.forget_paths()
        latest = inversion.iterate(latest, held.used, 1, model_moves=False)
        better = judge.is_better(best, latest) or (wishes.forced and stage == wishes.richest != best_stage)
        trials.append(judge.trial(stage, latest, better))
        tried(trials[-1])
        if better:
            simpler, best, best_stage = simpler if stage == best_stage else best, latest, stage
        elif stage == GRID:
            break
    # Station terms always improve the absolute times. Only better differences show that the events lie better.
    if first.given and not wishes.forced and judge.gain(first, best, held.difference) < constants.SIGNIFICANT:
        best, best_stage = first, START
    subset, chosen = inversion.layout.subset, best
    if best_stage != START:  # The picks alone say where the catalog lies: see `with_correlations`.
        best = inversion.iterate(best, subset.is_pick, 2)
    moved_km, corrected_km = (best.hypocentres[:, :3] - other.hypocentres[:, :3] for other in (chosen, simpler))
    # The linear theory knows no structure finer than the nodes, and no ray that takes another way. So errors also count
    # a share of what the last stage corrected, and how far the catalog moved in the last steps.
    doubt_km = np.sqrt(constants.UNCORRECTED**2 * np.mean(corrected_km**2, axis=0) + moved_km.mean(axis=0) ** 2)
    return Chosen(best_stage, best, trials, doubt_km)


def _ladder(inversion: JointInversion, start: Estimate, wishes: Wishes) -> Iterator[tuple[str, ModelSpace, int]]:
    """Each model to try, with its stage and its number of steps."""
    scales, space, last = inversion.scales, start.space, _ORDER.index(wishes.richest)
    yield LAYERS, space, 4
    if last < _ORDER.index(TERMS):
        return
    space = replace(space, term_sigma_s=max(constants.TERM_SIGMA * scales.travel_s, start.noise.shared_s.min() / 3))
    yield TERMS, space, 3
    grids = (
        (wishes.spacing_km or cells * constants.SPACING_SHARE * scales.range_km, wishes.anomaly_sigma or sigma)
        for cells, sigma in constants.GRIDS
    )
    for spacing_km, sigma in dict.fromkeys(grids) if last == _ORDER.index(GRID) else ():
        nodes = mesh.map_nodes(start.hypocentres, inversion.stations_in_use, spacing_km, scales.range_km)
        yield GRID, space.with_grid(nodes, sigma), 2
