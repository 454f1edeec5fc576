"""Weights that follow from the data. docs/method.md gives the statistical model behind them."""

from typing import Any

import numpy as np

from rtdd import geometry
from rtdd.inversion import neighbourhood, noise
from rtdd.inversion.anchors import Anchors
from rtdd.inversion.correlated import CorrelationWeights
from rtdd.inversion.errors import Tally, tally
from rtdd.inversion.medians import MAD_PER_SIGMA
from rtdd.inversion.neighbourhood import Company, Sample
from rtdd.inversion.policy import Weights
from rtdd.inversion.state import State
from rtdd.inversion.system import System
from rtdd.profile.settings import AUTO, Solver, ramp_value
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Mask, Singles
from rtdd.support.parallel import rowwise

_COARSE_ITERATIONS = 2
"""While residuals are mostly the events' own errors, they say nothing of stations or of separation."""
_SETTLED = ((50, 0.05), (98, 0.5))
"""Percentiles of the events' steps, and how small they are at the end, in units of the events' errors."""
_CORRELATION_SOFTNESS = 1.15
"""By how much the weights of correlation times overstate a fit's stiffness."""
_FINEST_SHARE = 1e-7
"""Of a travel time. Data that fit better than this fit exactly."""
_RAY_SHARE = 0.13
"""How much of its error a ray shares with one that leaves in the same direction."""
_ROUGH_DEPTH_SHARE = 0.5


class AdaptivePolicy:
    def __init__(self, system: System, settings: Solver, uncertainty_s: Floats, stations: Floats, start: State) -> None:
        self._system, self._settings, self.iterations = system, settings, settings.iterations
        self._noise = noise.PickNoise(system.arrivals, system.graph.cluster, uncertainty_s, settings.outlier_scale)
        self._anchors = Anchors(system, start, stations, _given(settings.start_scatter_km))
        self._sample = Sample.of(system)
        self._uniqueness: Array = np.ones(len(system.arrivals))
        rays = start.gradient, system.arrivals.wave, start.timed
        parallel.divide(
            neighbourhood.uniqueness,
            system.arrivals.start,
            system.arrivals.start,
            rays,
            _RAY_SHARE,
            self._uniqueness,
            cost=10,
        )
        self._correlations = (
            CorrelationWeights(system, self._uniqueness, _given(settings.correlation_noise_s))
            if system.measures.correlated.any()
            else None
        )
        self._uniqueness = self._uniqueness.astype(np.float32)
        self._finest_s = _FINEST_SHARE * self._anchors.range_km / 5
        self._weight = np.empty(len(system.links.arrival1), np.float32)
        self._precision: Floats = system.graph.picked.astype(float)
        self._from_correlations = np.zeros(len(system.arrivals))
        self._reach_km, self._count = np.inf, 0
        self.pick_weight = np.ones(len(system.arrivals))
        self.settled = False

    def __getstate__(self) -> dict[str, Any]:
        """The equations' weights are large, and each round makes them anew."""
        return vars(self) | {"_weight": len(self._weight)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _weight=np.empty(state["_weight"], np.float32))

    def weigh(self, iteration: int, state: State) -> Weights:
        system, settings, fine = self._system, self._settings, self._count >= _COARSE_ITERATIONS
        separation_km = np.empty(len(system.links.event1))
        parallel.divide(
            neighbourhood.separate, len(separation_km), system.links, geometry.cartesian(state.place), separation_km
        )
        taper = self._taper(state, separation_km, fine)
        usable = system.graph.picked & ~np.isnan(state.residual_s)
        if self._count == 0:
            self._guess_noise(state, taper, usable)
        total = self._judge_picks(state, taper, usable, fine)
        root = rowwise(
            _root_weight, system.graph.picked, self._precision, self._noise.variance, self._uniqueness, total
        )
        parallel.divide(neighbourhood.weigh_picks, system.links.start, system.links, taper, root, self._weight)
        if self._correlations:
            self._correlations.apply(
                (state.residual_s, separation_km, self._doubt), fine, self._noise.variance, self._weight
            )
            self._from_correlations = tally(system, self._weight, state.residual_s, only_correlated=True).information
        variance = self._covariance.diagonal(axis1=1, axis2=2)
        self._anchors.follow(state, variance, self._count > 0)
        steps = np.abs(self._anchors.step[:, :3] / np.sqrt(variance[:, :3])).max(axis=1)
        self.settled = self._count > _COARSE_ITERATIONS + 1 and all(
            np.percentile(steps, at) < most for at, most in _SETTLED
        )
        self._count += 1
        damping, absolute = (
            ramp_value(ramp, iteration, self.iterations) for ramp in (settings.damping, settings.absolute_weight)
        )
        held = (settings.hold_centroid,) * 2 + (settings.hold_centroid and not settings.float_depth,)
        stiffness, target = self._anchors.rows()
        return Weights(self._weight, damping, absolute, held, None, stiffness, target, self._blur_km(variance[:, 2]))

    def _blur_km(self, depth_variance: Floats) -> Floats:
        """Twice the depth's error; or more where correlations show that the model, and so its interfaces, are rough."""
        level_s, reach_km = self._correlations.growth[0] if self._correlations else (0.0, np.inf)
        roughness = np.nan_to_num(level_s / reach_km / self._anchors.slowness) * (self._count > _COARSE_ITERATIONS)
        return np.maximum(2 * np.sqrt(depth_variance), _ROUGH_DEPTH_SHARE * roughness * self._anchors.range_km)

    def _taper(self, state: State, separation_km: Floats, fine: bool) -> Singles:
        if self._settings.taper_km != AUTO:
            self._reach_km = self._settings.taper_km
        elif fine:
            links, rows, apart_km = self._system.links, self._sample.equation, separation_km[self._sample.pair]
            a, b, variance = links.arrival1[rows], links.arrival2[rows], self._noise.variance
            scaled = (state.residual_s[a] - state.residual_s[b]) / np.sqrt(variance[a] + variance[b])
            if (own := np.isfinite(scaled) & self._system.graph.picked[a] & self._system.graph.picked[b]).any():
                # Whatever the residuals say, half of the pairs keep a good part of their weight.
                self._reach_km = max(noise.fit_growth(apart_km[own], scaled[own]).reach_km, 2 * np.median(apart_km))
        return neighbourhood.taper_of.py_func(separation_km / self._reach_km).astype(np.float32)  # type: ignore[attr-defined]

    def _company(self, state: State, taper: Singles, usable: Mask) -> tuple[Floats, Floats, Floats]:
        """For each pick: its error against its neighbours, the precision of their mean with it, and their share of
        that.
        """
        system, company = self._system, Company(np.empty(len(usable)), np.empty(len(usable)))
        values = rowwise(_weighed_residuals, self._precision, usable, state.residual_s)
        parallel.divide(neighbourhood.compare, system.work, system.graph, system.links, taper, values, company, cost=20)
        total = rowwise(np.add, company.precision, values[:, 0])
        share, error_s = (
            rowwise(lambda x, use, total: x * (use / (total + 1e-300)), x, usable, total) for x in company
        )
        return error_s, total, share

    def _guess_noise(self, state: State, taper: Singles, usable: Mask) -> None:
        error_s, _, share = self._company(state, taper, usable)
        scaled_s = np.abs(error_s[share > 0]) / np.sqrt(share[share > 0])
        guess_s = np.median(scaled_s) / MAD_PER_SIGMA if len(scaled_s) else 0.01 * self._anchors.range_km / 5
        self._noise.set_level(np.full(2, max(guess_s, self._finest_s)))
        self._precision = self._noise.precision(error_s, 0 * error_s)

    def _judge_picks(self, state: State, taper: Singles, usable: Mask, fine: bool) -> Floats:
        """Returns the precision of each pick and its neighbours together."""
        error_s, total, share = self._company(state, taper, usable)
        information = rowwise(
            lambda own, share, more: own * share + more, self._precision, share, self._from_correlations
        )
        self._used, (self._covariance, spread) = share > 0, self._own_covariances(state, information)
        del information
        # A fit hides part of each error: what the event's own move and the neighbours' mean have taken up.
        doubt = rowwise(lambda spread, share: spread * share**2, spread, share)
        squared = rowwise(
            lambda error_s, doubt, used, total: error_s**2 + doubt + used / (total + 1e-300) + self._finest_s**2,
            *(error_s, doubt, self._used, total),
        )
        self._doubt = spread if self._correlations else np.zeros(0)
        del spread
        given_s = _given(self._settings.pick_noise_s)
        if given_s:
            self._noise.set_level(np.array([given_s[0], given_s[-1]]))
        names = ["wave", "cluster"][: 1 + (self._system.cluster_count > 1)] * 3 * (not given_s)
        names += ["class", "station", "event"] * fine
        self._noise.update(squared, self._used, names)
        del squared
        previous, self._precision = self._precision, rowwise(np.multiply, self._noise.precision(error_s, doubt), usable)
        self._error_s = error_s.astype(np.float32)
        self._information = rowwise(lambda own, share: (own * share).astype(np.float32), self._precision, share)
        usual = max(np.percentile(self._precision[::7], 90), 1e-300)
        self.pick_weight = rowwise(lambda own: np.sqrt(own / usual).clip(0, 1), self._precision)
        return rowwise(lambda total, new, old, use: total + new - old * use, total, self._precision, previous, usable)

    def _own_covariances(self, state: State, information: Floats) -> tuple[Floats, Floats]:
        start, count = self._system.arrivals.start, len(state.place)
        out = np.empty((count, 4, 4)), np.empty(len(information))
        prior = 0.1 / self._anchors.scatter**2
        parallel.divide(neighbourhood.own_covariances, start, start, state.gradient, information, prior, out, cost=4)
        return out[0], rowwise(lambda known, spread: np.where(known > 0, spread, 0), information, out[1])

    @property
    def sunk_km(self) -> Floats:
        return self._anchors.sunk_km

    def covariances(self, state: State, sums: Tally) -> Floats:
        """At the latest weights: each event's own block, scaled by how much its data's summed residuals really
        scatter.
        """
        start = self._system.arrivals.start[:-1]
        correlated = (
            tally(self._system, self._weight, state.residual_s, only_correlated=True) if self._correlations else None
        )
        measured = np.zeros(len(self._used)) if correlated is None else correlated.information
        picked = np.minimum(self._information, sums.information - measured) if correlated else self._information
        covariance, spread = self._own_covariances(state, picked + measured)
        hidden = np.minimum(spread * (picked + measured), 1)
        stiff = max(self._noise.stiffness(self._error_s, spread, self._information), 0.3)
        scatter = np.square(self._precision * self._error_s).sum() / max(
            (self._information * (1 - hidden * picked / (picked + measured + 1e-300))).sum(), 1e-300
        )
        # An event with few picks is fitted less well than the limit for many says (Huber, 1973).
        factor = max(scatter / stiff**2, 1) * (1 + 3 / np.add.reduceat(self._used, start, dtype=float).clip(4)) ** 2
        if correlated is not None:
            own = (
                np.square(correlated.score).sum()
                / max((measured * (1 - hidden)).sum(), 1e-300)
                * _CORRELATION_SOFTNESS**2
            )
            part = np.add.reduceat(measured, start) / (np.add.reduceat(picked + measured, start) + 1e-300)
            factor += part * (own - factor)
        return covariance * factor[:, None, None]

    def choices(self) -> dict[str, tuple[float, ...]]:
        """The latest values, under the keys that would fix them."""
        chosen = {
            "pickNoise": tuple(self._noise.typical_s(self._used)),
            "taperDistance": (self._reach_km,),
            "startScatter": tuple(self._anchors.scatter[1:3]),
        }
        if self._correlations:
            chosen["correlationNoise"] = tuple(growth.level for growth in self._correlations.growth)
        return chosen


def _weighed_residuals(precision: Floats, usable: Mask, residual_s: Floats) -> Floats:
    return np.column_stack([precision * usable, np.where(usable, precision * residual_s, 0)])


def _root_weight(picked: Mask, precision: Floats, variance: Floats, uniqueness: Floats, total: Floats) -> Singles:
    """An arrival with no pick is in correlation times alone, and stands there for a usual pick."""
    precision = np.where(picked, precision, 1 / variance)
    return np.sqrt(precision * np.sqrt(uniqueness / (total + ~picked * 10 * precision + 1e-300))).astype(np.float32)


def _given(values: tuple[float | str, ...]) -> tuple[float, ...] | None:
    return None if AUTO in values else tuple(map(float, values))
