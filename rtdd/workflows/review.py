"""What a run says about itself: a line for each iteration, doubts, and the closing summary."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rtdd.inversion.krylov import MOST_STEPS
from rtdd.inversion.statistics import Statistics
from rtdd.support.arrays import Mask
from rtdd.support.errors import counted
from rtdd.workflows.relocation import Relocation

log = logging.getLogger(__name__)

DETAIL = 15
"""The logging level of `--verbosity=3`."""

_CLUSTERS_SHOWN = 10
_POOR_FIT_SHARE = 0.5


def _figure(value: float) -> str:
    """Three significant digits or more, with no exponent."""
    if not np.isfinite(value) or value == 0:
        return f"{abs(value):.0f}"
    return f"{value:,.{min(max(0, 2 - int(np.floor(np.log10(abs(value))))), 6)}f}"


def log_iteration(figures: Statistics, iterations: int) -> None:
    step = f", median step {_figure(figures.median_step_km * 1000)} m" if figures.iteration else ""
    log.info(
        "Iteration %*d of %d: %s, residual median %s ms, MAD %s ms, event RMS quartiles %s ms%s",
        *(len(str(iterations)), figures.iteration, iterations, counted(figures.equations, "equation")),
        *(_figure(figures.median_s * 1000), _figure(figures.mad_s * 1000)),
        *(" / ".join(map(_figure, figures.rms_quartiles_s * 1000)), step),
    )
    for near_km, far_km, *quartiles_s in figures.by_separation:
        quartiles = " / ".join(_figure(value * 1000) for value in quartiles_s)
        log.log(
            DETAIL,
            "    pairs %s to %s km apart: residual quartiles %s ms",
            _figure(near_km),
            _figure(far_km),
            quartiles,
        )
    if figures.iteration:
        log.log(DETAIL, "    the solver took %s", counted(figures.solver_steps, "step"))


def warn_of_doubts(relocation: Relocation) -> None:
    run, catalog = relocation.inversion, relocation.catalog
    if run is None or not len(relocation.rows):
        return

    def warn(events: Mask, what: str) -> None:
        if events.any():
            example = catalog.events.id.text(relocation.rows[events.argmax()])
            log.warning("%s %s; for example event %s", counted(int(events.sum()), "event"), what, example)

    if any(figures.solver_steps >= MOST_STEPS for figures in run.history):
        log.warning("The solver stopped after %d steps without converging; raise solver.dampingFactor", MOST_STEPS)
    if run.history[0].rms_quartiles_s[1] > _POOR_FIT_SHARE * np.median(run.system.arrivals.travel_time_s[::16]):
        log.warning(
            "The starting residuals (median RMS %s s) are as large as the travel times: check the velocity model,"
            " the origin times, and the units of depth (km) and elevation (m)",
            _figure(run.history[0].rms_quartiles_s[1]),
        )
    warn(
        relocation.of_events(run.final_equations) == 0,
        "ended with every equation an outlier, so the location is doubtful (solver.downWeightingByResidual)",
    )
    highest_km = catalog.stations.place[:, 2].min()
    risen = (relocation.moved.events.place[:, 2] < highest_km) & (
        catalog.events.place[relocation.rows, 2] >= highest_km
    )
    warn(risen, "rose above the highest station, so the depth is doubtful")


def main_reason(relocation: Relocation) -> str:
    reason, count = relocation.reason_counts()[0]
    return f"for {count:,} of {len(relocation.catalog.events):,} the reason is: {reason}"


def summary(relocation: Relocation, written: Sequence[Path] = (), clusters_shown: int | None = _CLUSTERS_SHOWN) -> str:
    done, total = len(relocation.rows), len(relocation.catalog.events)
    share = np.floor(1000 * done / max(total, 1)) / 10
    lines = [f"Relocated {done:,} of {counted(total, 'event')} ({share:g}%) with profile {relocation.settings.name}."]
    lines += [f"  {count:,} not relocated: {reason}" for reason, count in relocation.reason_counts()]
    if done and relocation.inversion:
        first, last = relocation.inversion.history[0], relocation.inversion.history[-1]
        rows = {
            "double differences, MAD": (first.mad_s, last.mad_s),
            "absolute, median RMS": (first.rms_quartiles_s[1], last.rms_quartiles_s[1]),
        }
        lines += ["", f"{'Residuals (ms)':28}{'before':>10}{'after':>10}"]
        lines += [f"  {name:26}{_figure(a * 1000):>10}{_figure(b * 1000):>10}" for name, (a, b) in rows.items()]
        lines += ["", *_cluster_lines(relocation, clusters_shown)]
    if written:
        lines += ["", "Wrote", *(f"  {path}" for path in written)]
    return "\n".join(lines)


def _cluster_lines(relocation: Relocation, most: int | None) -> list[str]:
    numbers, sizes, shifts = relocation.cluster_shifts
    shifts, places = shifts * 1000, relocation.decimals - 5
    titles = ("events", "east (m)", "north (m)", "down (m)", "time (ms)")
    lines = [f"{'Mean shift':16}" + "".join(f"{title:>11}" for title in titles)]
    for number, size, shift in zip(numbers[:most], sizes, shifts, strict=False):
        lines.append(f"  cluster {number:<6}{size:>11,}" + "".join(f"{value:>z11,.{places}f}" for value in shift))
    if most is not None and len(numbers) > most:
        distance_m = np.linalg.norm(shifts[most:, :3], axis=1)
        lines.append(
            f"  {counted(len(distance_m), 'smaller cluster')} moved by a median of {_figure(np.median(distance_m))} m"
            f" and at most {_figure(distance_m.max())} m (cluster {numbers[most + distance_m.argmax()]})"
        )
    return lines
