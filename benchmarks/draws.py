"""Catalogs drawn at random, with known truth, in the shapes that users bring.

The true times are closed forms (straight rays, or arcs in a linear gradient) plus smooth delays, so they owe nothing to
rtdd's own travel times.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from rtdd import geometry
from rtdd.support.arrays import Array, Floats, Ints

PLACE = ["latitude", "longitude", "depth"]
_EPOCH = np.datetime64("2021-01-01T00:00:00", "ns")
_RIPPLES = 6


@dataclass(frozen=True)
class Shape:
    """What kind of catalog a seed draws."""

    events: int
    stations: int
    width_km: float
    range_km: float
    """Of the farthest station from the middle."""
    one_sided: bool
    phases: str
    noise: str
    outliers: float
    model: str
    starts: str
    correlations: str

    def __str__(self) -> str:
        return (
            f"{self.events} events, {self.width_km:.2g} km wide; {self.stations} stations to {self.range_km:.2g} km"
            f"{' on one side' * self.one_sided}; {self.phases}, {self.noise}, {self.outliers:.0%} outliers;"
            f" model {self.model}; starts {self.starts}; {self.correlations} dt.cc"
        )


@dataclass(frozen=True)
class Draw:
    shape: Shape
    stations: pd.DataFrame
    events: pd.DataFrame
    picks: pd.DataFrame
    model: pd.DataFrame
    dt_cc: str
    truth: pd.DataFrame


@dataclass(frozen=True)
class _Earth:
    """Vp = `vp_km_s` + `gradient` · depth. Ripples of each ray's time with the source's place stand for 3-D rock."""

    vp_km_s: float
    gradient: float
    vp_vs: float
    delay_s: Floats
    ripple_s: Floats
    wavenumber: Floats
    phase: Floats

    def times_s(self, sources: Floats, stations: Floats) -> Floats:
        """For [event, station, wave]."""
        chord_km = np.linalg.norm(geometry.cartesian(sources)[:, None] - geometry.cartesian(stations), axis=2)
        ends = np.outer(*(self.vp_km_s + self.gradient * place[:, 2] for place in (sources, stations)))
        p_s = chord_km / self.vp_km_s
        if self.gradient:
            p_s = 2 * np.arcsinh(self.gradient * chord_km / (2 * np.sqrt(ends))) / self.gradient
        angle = np.einsum("ex,swrx->eswr", geometry.cartesian(sources), self.wavenumber) + self.phase
        return p_s[..., None] * [1, self.vp_vs] + self.delay_s + (self.ripple_s * np.sin(angle)).sum(axis=3)


def _log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _shape(random: Generator) -> Shape:
    def one_of(**chances: float) -> str:
        return str(random.choice(list(chances), p=list(chances.values())))

    width_km = _log_uniform(random, 0.01, 300)
    return Shape(
        events=round(_log_uniform(random, 30, 600)),
        stations=round(_log_uniform(random, 3.6, 40.4)),
        width_km=width_km,
        range_km=max(min(width_km * _log_uniform(random, 1.5, 40), 220), 0.3),
        one_sided=random.random() < 0.25,
        phases=one_of(PS=0.8, P=0.2),
        noise=one_of(normal=0.5, laplace=0.5),
        outliers=float(random.choice([0, 0.02, 0.08])),
        model=one_of(exact=0.3, off=0.25, layers=0.25, uniform=0.2),
        starts=one_of(good=0.25, rough=0.25, located=0.25, flat=0.15, point=0.1),
        correlations=one_of(no=0.5, sparse=0.25, dense=0.25),
    )


def _sources_km(shape: Shape, random: Generator) -> Floats:
    """A few faults, which together span the width."""
    faults = int(random.integers(1, 6))
    length_km = shape.width_km / np.sqrt(faults)
    depth_km = min(shape.range_km * random.uniform(0.12, 0.45), random.uniform(8, 20))
    height_km = min(length_km * 0.7, depth_km)
    middle = random.uniform(-0.5, 0.5, (faults, 3)) * [shape.width_km - length_km, shape.width_km - length_km, 0]
    middle[:, 2] = depth_km + random.uniform(-0.25, 0.25, faults) * height_km
    fault = random.integers(faults, size=shape.events)
    strike, dip = random.uniform(0, np.pi, faults)[fault], np.radians(random.uniform(40, 90, faults))[fault]
    along, down = (random.uniform(-0.5, 0.5, shape.events) * km for km in (length_km, height_km))
    across = down * np.cos(dip) + random.normal(0, 0.01 * height_km, shape.events)
    east, north = along * np.sin(strike) + across * np.cos(strike), along * np.cos(strike) - across * np.sin(strike)
    return middle[fault] + np.column_stack([east, north, down * np.sin(dip)])


def _stations_km(shape: Shape, random: Generator) -> Floats:
    count, sector = shape.stations, random.uniform(0.3, 0.5) if shape.one_sided else 1
    turn = random.random() + sector * (np.arange(count) + random.uniform(-0.4, 0.4, count)) / count
    radius_km = shape.range_km * random.permutation(np.linspace(0.3 if shape.one_sided else 0.15, 1, count))
    height_km = random.uniform(0, min(0.03 * shape.range_km, 1.5), count)
    return np.column_stack([radius_km * np.sin(2 * np.pi * turn), radius_km * np.cos(2 * np.pi * turn), -height_km])


def _earth(shape: Shape, depth_km: float, random: Generator) -> _Earth:
    rays, vp_km_s = (shape.stations, 2), random.uniform(4.5, 6)
    rough = 0 if shape.model == "exact" else random.uniform(0.003, 0.03)
    growth = random.uniform(0.05, 0.25) * (shape.model in ("layers", "uniform"))
    wavenumber = random.normal(0, 1, (*rays, _RIPPLES, 3)) * np.geomspace(2, 20, _RIPPLES)[:, None] / shape.range_km
    slowness = np.array([1, 1.73]) / vp_km_s
    return _Earth(
        vp_km_s,
        min(growth * vp_km_s / depth_km, vp_km_s / shape.range_km),
        random.uniform(1.68, 1.8),
        random.normal(0, rough * shape.range_km / 2, rays) * slowness,
        rough * slowness[:, None] / np.linalg.norm(wavenumber, axis=3),
        wavenumber,
        random.uniform(0, 2 * np.pi, (*rays, _RIPPLES)),
    )


def _given_model(shape: Shape, earth: _Earth, depth_km: float, random: Generator) -> pd.DataFrame:
    top_km = np.zeros(1)
    middle_km = np.array([depth_km / 2])
    if shape.model == "layers":
        top_km = np.append(0, np.sort(random.uniform(0.1, 4, random.integers(2, 7)))) * depth_km
        middle_km = (top_km + np.append(top_km[1:], 1.3 * top_km[-1])) / 2
    error = random.normal(0, [0.04, 0.02]) * (shape.model != "exact")
    vp_km_s = (earth.vp_km_s + earth.gradient * middle_km) * (1 + error[0])
    return pd.DataFrame({"depth": top_km, "vp": vp_km_s, "vs": vp_km_s / earth.vp_vs * (1 + error[1])})


def _located_km(true_km: Floats, stations_km: Floats, observed_s: Floats, speed_km_s: Floats) -> Floats:
    """As a routine locator would: each event alone, from the same picks, along straight rays."""
    rows, range_km = [], np.linalg.norm(stations_km, axis=1).mean()
    trial = np.append(true_km.mean(axis=0), 0)
    for own_s in observed_s:

        def misfit(guess: Floats, own_s: Floats = own_s) -> Floats:
            computed_s = np.linalg.norm(stations_km - guess[:3], axis=1)[:, None] / speed_km_s + guess[3]
            damping = 0.03 * (guess - trial)[:3] / speed_km_s[0]
            return np.append(((own_s - computed_s) / [1, 2])[np.isfinite(own_s)], damping)

        scale_s = 0.01 * range_km / speed_km_s[0]
        rows.append(least_squares(misfit, trial, loss="soft_l1", f_scale=scale_s, xtol=1e-4, ftol=1e-4).x)
    return np.array(rows)


def _starts_km(shape: Shape, true_km: Floats, noise_km: float, random: Generator) -> Floats:
    """East, north, depth, and the error of the origin time in s."""
    scatter_km = noise_km * _log_uniform(random, 0.7, 6)
    if shape.starts != "good":
        scatter_km = shape.range_km * _log_uniform(random, 0.02, 0.1)
    sigma = scatter_km * np.array([1, 1, 2, 0.2])
    start = np.column_stack([true_km, np.zeros(len(true_km))]) + random.normal(0, sigma, (len(true_km), 4))
    start[:, :3] += random.normal(0, 0.3 * scatter_km, 3)
    if shape.starts == "point":
        start[:, :2] = start[:, :2].mean(axis=0)
    if shape.starts in ("flat", "point"):
        start[:, 2] = true_km[:, 2].mean() * random.choice([0, 0.6, 1.5])
    return start


def _correlation_text(
    shape: Shape, true_km: Floats, travel_s: Floats, codes: list[str], noise_s: Floats, random: Generator
) -> str:
    """`travel_s` is NaN where there is no record."""
    if shape.correlations == "no":
        return ""
    neighbours, share = (10, 1.0) if shape.correlations == "dense" else (2, random.uniform(0.3, 0.8))
    near: Ints = KDTree(true_km).query(true_km, neighbours + 1)[1]
    pairs = np.unique(np.sort(np.column_stack([np.repeat(near[:, 0], neighbours), near[:, 1:].ravel()])), axis=0)
    lines, measured = [], random.uniform(0.4, 0.9)
    for a, b in pairs[random.random(len(pairs)) < share]:
        time_s = travel_s[a] - travel_s[b] + getattr(random, shape.noise)(0, noise_s, travel_s.shape[1:])
        time_s += (random.random(time_s.shape) < shape.outliers / 2) * random.choice([-30, 30], time_s.shape) * noise_s
        rays = np.argwhere(np.isfinite(time_s) & (random.random(time_s.shape) < measured))
        lines += [f"# {a + 1} {b + 1} 0.0\n"] * bool(len(rays))
        lines += [f"{codes[s]} {time_s[s, w]:.7f} {random.uniform(0.7, 1):.2f} {'PS'[w]}\n" for s, w in rays]
    return "".join(lines)


def _iso(seconds: Floats) -> Any:
    return np.datetime_as_string(_EPOCH + np.rint(seconds * 1e6).astype("timedelta64[us]"), "us", "UTC")


def draw(seed: int) -> Draw:
    """The catalog that belongs to this seed."""
    random = np.random.default_rng(seed)
    shape, centre = _shape(random), np.array([[random.uniform(-60, 60), random.uniform(-170, 170), 0]])

    def geographic(local_km: Floats) -> Floats:
        flat = geometry.moved(np.repeat(centre, len(local_km), axis=0), local_km[:, :3] * [1, 1, 0])
        return np.column_stack([flat[:, :2], local_km[:, 2]])

    true_km, stations_km = _sources_km(shape, random), _stations_km(shape, random)
    earth = _earth(shape, true_km[:, 2].mean(), random)
    model = _given_model(shape, earth, true_km[:, 2].mean(), random)
    travel_s = earth.times_s(geographic(true_km), geographic(stations_km))

    few = shape.stations < 7
    picked = random.random(travel_s.shape) < [random.uniform(0.9 if few else 0.6, 1), random.uniform(0.4, 0.9)]
    picked[..., 1] &= shape.phases == "PS"
    noise_s = (
        0.02 * (shape.range_km / 30) ** 0.8 * _log_uniform(random, 0.4, 2) * np.array([1, random.uniform(1.3, 2.5)])
    )
    error_s = getattr(random, shape.noise)(0, noise_s * random.lognormal(0, 0.2, (shape.stations, 1)), travel_s.shape)
    blunder_s = random.choice([-1, 1], travel_s.shape) * random.uniform(8, 50, travel_s.shape) * noise_s[0]
    travel_s[~picked] = np.nan
    observed_s = travel_s + error_s + blunder_s * (random.random(travel_s.shape) < shape.outliers)

    start = _starts_km(shape, true_km, noise_s[0] * earth.vp_km_s, random)
    if shape.starts == "located":
        layer = model[model.depth <= true_km[:, 2].mean() / 2].iloc[-1]
        start = _located_km(true_km, stations_km, observed_s, layer[["vp", "vs"]].to_numpy(float))
    start[:, 2] = start[:, 2].clip(0)
    start[:, 3] = np.fmin(start[:, 3], 0.9 * np.fmin.reduce(observed_s, axis=(1, 2))).round(2)

    ids, origin_s = np.arange(1, shape.events + 1), 1000.0 * np.arange(shape.events)
    codes, sites = [f"S{number:02}" for number in range(shape.stations)], geographic(stations_km)
    event, station, wave = np.nonzero(picked)
    names = {"networkCode": "XX", "locationCode": ""}

    def events(local_km: Floats, time_s: Array) -> pd.DataFrame:
        place = dict(zip(PLACE, geographic(local_km).T, strict=True))
        return pd.DataFrame({"id": ids, "isotime": _iso(time_s), **place, "magnitude": 1.0})

    return Draw(
        shape,
        pd.DataFrame(
            {"latitude": sites[:, 0], "longitude": sites[:, 1], "elevation": -1000 * sites[:, 2], "stationCode": codes}
            | names
        ),
        events(start, origin_s + start[:, 3]),
        pd.DataFrame(
            {
                "eventId": ids[event],
                "isotime": _iso(origin_s[event] + observed_s[picked]),
                "type": np.array(["P", "S"])[wave],
                "stationCode": np.array(codes)[station],
            }
            | names
        ),
        model,
        _correlation_text(
            shape, true_km, travel_s - start[:, 3, None, None], codes, noise_s / _log_uniform(random, 3, 20), random
        ),
        events(true_km, origin_s),
    )
