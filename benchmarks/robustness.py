"""Score the default profile beside `rtdd hypodd` on catalogs drawn at random, and list where it does badly.

Without --first-seed, each run takes seeds that no one has tuned to.
"""

import argparse
import contextlib
import io
import logging
import secrets
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from draws import PLACE, Draw, Shape, draw
from scipy.spatial import KDTree

import rtdd
from rtdd import geometry
from rtdd.cli.main import main as command
from rtdd.formats.hypodd.control import hypodd_text
from rtdd.formats.models.layers import LayerTable
from rtdd.inversion.weighting.adaptive import constants
from rtdd.support.arrays import Floats, Ints
from rtdd.support.parallel import core_count

_ERRORS = ["errorEast", "errorNorth", "errorDepth"]
_MUCH_WORSE = 1.25
_HARM = 1.1
_LEAST_COVERAGE = 0.82
_FEWEST_TO_COMPARE = 10


@dataclass(frozen=True)
class Scores:
    """Relative errors in metres. The default is scored beside each other one on the events that both have."""

    seed: int
    shape: Shape
    relocated: float
    default_m: float
    input_m: float
    default_beside_hypodd_m: float
    hypodd_m: float
    """NaN where hypoDD relocated too few events."""
    coverage: Floats
    """The share of events within 1.96 sigma: east, north and down."""
    warned: bool
    """Of the model or the starts."""

    @property
    def ratio(self) -> float:
        return self.default_beside_hypodd_m / self.hypodd_m

    def faults(self) -> list[str]:
        found = {
            f"{self.ratio:.2f} times hypoDD's error": self.ratio > 1,
            f"{self.default_m / self.input_m:.2f} times the input's error": self.default_m > self.input_m,
            f"errors hold {self.coverage.min():.0%}{', with a warning' * self.warned}": (
                self.coverage.min() < _LEAST_COVERAGE
            ),
        }
        return [fault for fault, applies in found.items() if applies]


def _errors_km(events: pd.DataFrame, truth: pd.DataFrame, neighbours: int) -> tuple[Floats, Ints]:
    """Each event's error, and its truly nearest neighbours."""
    true = truth.loc[events.index, PLACE].to_numpy()
    points = geometry.cartesian(true)
    nearest = KDTree(points).query(points, min(neighbours + 1, len(true)))[1][:, 1:]
    return geometry.offsets_km(true, events[PLACE].to_numpy()), nearest


def relative_m(events: pd.DataFrame, truth: pd.DataFrame) -> float:
    """The median error of the vector from an event to each of its 10 truly nearest neighbours."""
    if len(events) < _FEWEST_TO_COMPARE:
        return np.nan
    error_km, nearest = _errors_km(events, truth, 10)
    return 1000 * float(np.median(np.linalg.norm(error_km[nearest] - error_km[:, None], axis=2)))


def coverage(events: pd.DataFrame, truth: pd.DataFrame) -> Floats:
    """On each axis, the share of events within 1.96 sigma, relative to their 40 truly nearest neighbours."""
    if len(events) < _FEWEST_TO_COMPARE:
        return np.full(3, np.nan)
    error_km, nearest = _errors_km(events, truth, 40)
    return (np.abs(error_km - np.median(error_km[nearest], axis=1)) <= 1.96 * events[_ERRORS].to_numpy()).mean(axis=0)


def run_default(drawn: Draw, folder: Path, settings: dict[str, str] | None = None) -> rtdd.Result:
    (folder / "dt.cc").write_text(drawn.dt_cc)
    model = tuple(drawn.model.iloc[0, 1:]) if len(drawn.model) == 1 else drawn.model
    times = folder / "dt.cc" if drawn.dt_cc else None
    tables = [drawn.stations, drawn.events, drawn.picks]
    return rtdd.relocate(tables, model, differential_times=times, settings=settings, threads=1)


def run_hypodd(drawn: Draw, folder: Path) -> pd.DataFrame:
    """With the limits that a careful user would choose for this network, and the weights that `convert` writes."""
    shape, stations, events = drawn.shape, drawn.stations, drawn.events.set_index("id")
    origin = pd.to_datetime(events.isotime)
    picks = drawn.picks.assign(s=(pd.to_datetime(drawn.picks.isotime) - origin[drawn.picks.eventId].array))
    lines = []
    for number, own in picks.groupby("eventId"):
        place = " ".join(f"{value:.8f}" for value in events.loc[number, PLACE])
        lines.append(f"# {origin[number]:%Y %m %d %H %M %S.%f} {place} 1.0 0 0 0 {number}\n")
        lines += [f"{pick.stationCode} {pick.s.total_seconds():.6f} 1 {pick.type}\n" for pick in own.itertuples()]
    (folder / "phase.dat").write_text("".join(lines))
    stations[["stationCode", "latitude", "longitude", "elevation"]].to_csv(
        folder / "station.dat", sep=" ", header=False, index=False
    )
    links = int(np.clip(0.7 * len(picks) / len(events), 4, 8))
    reach_km = max(shape.range_km / 3, shape.width_km / 3)
    (folder / "ph2dt.inp").write_text(f"station.dat\nphase.dat\n0 1000 {reach_km} 20 {links} {links} 60\n")
    (folder / "dt.cc").write_text(drawn.dt_cc)
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        failed = command(["ph2dt", "ph2dt.inp", "--threads", "1"])
        if not failed:
            equations = Path("dt.ct").read_text().count("\n") + drawn.dt_cc.count("\n")
            control = hypodd_text(LayerTable(*drawn.model.to_numpy().T), bool(drawn.dt_cc), equations)
            control = control.replace("\n0 8 ", f"\n0 {links} ").replace(" 2 0.01 0.005", " -999 0.01 0.005")
            Path("hypoDD.inp").write_text(control)
            failed = command(["hypodd", "hypoDD.inp", "--threads", "1"])
    if failed:
        return events[:0]
    table = pd.read_csv(folder / "hypoDD.reloc", sep=r"\s+", header=None, usecols=range(4), index_col=0)
    return table.set_axis(PLACE, axis=1)


def compare(seed: int, drawn: Draw, result: rtdd.Result, theirs: pd.DataFrame, warnings: str) -> Scores:
    ours, truth = result.events.set_index("id"), drawn.truth.set_index("id")
    both = ours.index.intersection(theirs.index)
    return Scores(
        seed,
        drawn.shape,
        len(ours) / len(truth),
        relative_m(ours, truth),
        relative_m(drawn.events.set_index("id").loc[ours.index], truth),
        relative_m(ours.loc[both], truth),
        relative_m(theirs.loc[both], truth),
        coverage(ours, truth),
        "velocity model" in warnings,
    )


def score(seed: int) -> Scores:
    drawn, logger = draw(seed), logging.getLogger("rtdd")
    logger.addHandler(handler := logging.StreamHandler(warnings := io.StringIO()))
    handler.setLevel(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        result = run_default(drawn, Path(name))
        logger.removeHandler(handler)
        return compare(seed, drawn, result, run_hypodd(drawn, Path(name)), warnings.getvalue())


def summary(scores: list[Scores]) -> str:
    ratio = np.array([one.ratio for one in scores if np.isfinite(one.ratio)])
    lines = [
        f"{len(scores)} draws; hypoDD gave a result in {len(ratio)}.",
        f"The default's error is a median of {np.median(ratio):.2f} times hypoDD's, and at most {ratio.max():.2f}.",
        f"It is at most hypoDD's in {(ratio <= 1).mean():.1%}, over {_MUCH_WORSE} times that in"
        f" {(ratio > _MUCH_WORSE).sum()}, and above the input's in {sum(s.default_m > s.input_m for s in scores)}.",
        f"It relocates a median of {np.median([one.relocated for one in scores]):.1%} of the events.",
    ]
    for name, exact in (("an exact", True), ("a wrong", False)):
        held = np.array([one.coverage for one in scores if (one.shape.model == "exact") == exact]).reshape(-1, 3)
        lines.append(
            f"With {name} model, a median of {np.nanmedian(held):.1%} lie within 1.96 sigma;"
            f" an axis is under {_LEAST_COVERAGE:.0%} in {(held.min(axis=1) < _LEAST_COVERAGE).sum()} of {len(held)}."
        )
    return "\n".join(lines)


def _solving_ratio(seed: int) -> float:
    """The relative error with --solve-model over that without, on one draw."""
    drawn, errors_m = draw(seed), []
    logging.disable(logging.WARNING)
    for solve in ("off", "3d"):
        with tempfile.TemporaryDirectory() as folder:
            events = run_default(drawn, Path(folder), {"velocityModel.solve": solve}).events
        errors_m.append(relative_m(events.set_index("id"), drawn.truth.set_index("id")))
    return errors_m[1] / errors_m[0]


def solving_harm(seeds: range) -> None:
    """List the draws on which solving for the model does harm."""
    ratios = []
    with ProcessPoolExecutor(core_count()) as pool:
        for seed, ratio in zip(seeds, pool.map(_solving_ratio, seeds), strict=True):
            ratios.append(ratio)
            if ratio > _HARM:
                print(f"{seed}: {ratio:.2f} times the default's error\n    {draw(seed).shape}", flush=True)
    changed = [ratio for ratio in ratios if np.isfinite(ratio) and ratio != 1]
    print(
        f"A model was solved in {len(changed)} of {len(ratios)} draws, with a median ratio of {np.median(changed):.2f}."
    )
    print(f"The error is over {_HARM} times the default's in {sum(ratio > _HARM for ratio in ratios)}.")


def _errors_under(changes: list[tuple[str, float]], seed: int) -> list[float]:
    """The default's relative error on one draw, with each constant in turn multiplied by its factor."""
    drawn, errors_m = draw(seed), []
    logging.disable(logging.WARNING)
    for name, factor in changes:
        usual = getattr(constants, name)
        changed = {key: value * factor for key, value in usual.items()} if isinstance(usual, dict) else usual * factor
        with tempfile.TemporaryDirectory() as folder, mock.patch.object(constants, name, changed):
            events = run_default(drawn, Path(folder)).events
        errors_m.append(relative_m(events.set_index("id"), drawn.truth.set_index("id")))
    return errors_m


def vary(names: list[str], seeds: range) -> None:
    """Print what halving and doubling each constant does to the geometric mean of the relative errors."""
    changes = [(names[0], 1.0), *((name, factor) for name in names for factor in (0.5, 2.0))]
    with ProcessPoolExecutor(core_count()) as pool:
        errors_m = np.array(list(pool.map(partial(_errors_under, changes), seeds)))
    effects = np.exp(np.nanmean(np.log(errors_m[:, 1:] / errors_m[:, :1]), axis=0)) - 1
    for name, (halved, doubled) in zip(names, effects.reshape(-1, 2), strict=True):
        print(f"{name:20}{halved:+z8.1%}{doubled:+z8.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=secrets.randbelow(10**9), help="to repeat a run or a draw")
    parser.add_argument("--vary", nargs="+", metavar="CONSTANT", help="halve and double these of the default's instead")
    parser.add_argument("--solve-model", action="store_true", help="compare that flag with the default instead")
    options, scores = parser.parse_args(), []
    print(f"Seeds from {options.first_seed}")
    seeds = range(options.first_seed, options.first_seed + options.draws)
    if options.solve_model:
        solving_harm(seeds)
        return
    if options.vary:
        vary(options.vary, seeds)
        return
    with ProcessPoolExecutor(core_count()) as pool:
        for one in pool.map(score, seeds):
            scores.append(one)
            if faults := one.faults():
                print(f"{one.seed}: {'; '.join(faults)}\n    {one.shape}", flush=True)
    print(summary(scores))


if __name__ == "__main__":
    main()
