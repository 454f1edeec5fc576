"""What a run says about itself: a line for each iteration, the values that it chose, and the closing summary."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from rtdd.inversion.statistics import Statistics
from rtdd.support.errors import counted
from rtdd.support.logs import tapped
from rtdd.support.progress import DETAIL
from rtdd.version import __version__
from rtdd.workflows.results.relocation import Relocation

log = logging.getLogger(__name__)
iteration_log = tapped(log.getChild("iterations"))


_CLUSTERS_SHOWN = 10
_AXES = ("east (m)", "north (m)", "down (m)", "time (ms)")


def figure(value: float) -> str:
    """Write a number with three significant digits or more, and no exponent."""
    if not np.isfinite(value) or value == 0:
        return f"{abs(value):.0f}"
    return f"{value:,.{min(max(0, 2 - int(np.floor(np.log10(abs(value))))), 6)}f}"


def _iteration_lines(figures: Statistics, iterations: int) -> list[str]:
    """The headline, then the details."""
    step = f", median step {figure(figures.median_step_km * 1000)} m" if figures.iteration else ""
    lines = [
        f"Iteration {figures.iteration:{len(str(iterations))}}/{iterations}: {counted(figures.equations, 'equation')},"
        f" residual median {_ms(figures.median_s)} ms, MAD {_ms(figures.mad_s)} ms"
    ]
    if np.isfinite(figures.rms_quartiles_s[1]):  # An event's RMS is that of its picks, and a catalog may have none.
        lines[0] += f", RMS {_ms(figures.rms_quartiles_s[1])} ms"
        lines.append(f"    event RMS quartiles {_ms(*figures.rms_quartiles_s)} ms")
    lines[0] += step
    for near_km, far_km, *quartiles_s in figures.by_separation:
        lines.append(
            f"    pairs {figure(near_km)} to {figure(far_km)} km apart: residual quartiles {_ms(*quartiles_s)} ms"
        )
    return lines + [f"    the solver took {counted(figures.solver_steps, 'step')}"] * bool(figures.iteration)


def _ms(*values_s: float) -> str:
    return " / ".join(figure(value * 1000) for value in values_s)


def log_iteration(figures: Statistics, iterations: int) -> None:
    """Log a line with an iteration's residuals, and more lines at the level of detail."""
    for number, line in enumerate(_iteration_lines(figures, iterations)):
        iteration_log.log(DETAIL if number else logging.INFO, "%s", line)


def full_log(relocation: Relocation, messages: Sequence[str]) -> str:
    """The text of `relocation.log`, which does not depend on the verbosity."""
    history = relocation.inversion.history if relocation.inversion else []
    iterations = [
        line for figures in history for line in _iteration_lines(figures, relocation.settings.profile.solver.iterations)
    ]
    return "\n".join([f"rtdd {__version__}", *messages, "", *iterations, "", summary(relocation, (), None), ""])


def main_reason(relocation: Relocation) -> str:
    """A clause for an error message, with the commonest reason why events were not relocated."""
    reason, count = relocation.reason_counts()[0]
    return f"for {count:,} of {relocation.total:,} the reason is: {reason}"


def summary(relocation: Relocation, written: Sequence[Path] = (), clusters_shown: int | None = _CLUSTERS_SHOWN) -> str:
    """The closing text: counts, residuals before and after, median errors, the shifts of clusters, and the files."""
    done, total = len(relocation.rows), relocation.total
    share = np.floor(1000 * done / max(total, 1)) / 10
    lines = [f"Relocated {done:,} of {counted(total, 'event')} ({share:g}%) with profile {relocation.settings.name}."]
    lines += [f"  {count:,} not relocated: {reason}" for reason, count in relocation.reason_counts()]
    if relocation.correlated:
        lines += ["", *relocation.correlated.summary_lines()]
    if done and relocation.inversion:
        first, last = relocation.inversion.history[0], relocation.inversion.history[-1]
        rows: dict[str, Sequence[float]] = {
            "double differences, MAD": (first.mad_s, last.mad_s),
            "absolute, median RMS": relocation.median_rms_s,
        }
        lines += ["", f"{'Residuals (ms)':28}{'before':>10}{'after':>10}"]
        lines += [f"  {name:26}{_ms(a):>10}{_ms(b):>10}" for name, (a, b) in rows.items() if not np.isnan(b)]
        lines += ["", *_error_lines(relocation), "", *_cluster_lines(relocation, clusters_shown)]
    elif done:
        lines += ["", *_error_lines(relocation)]
    if written:
        lines += ["", "Wrote", *(f"  {path}" for path in written)]
    return "\n".join(lines)


def _error_lines(relocation: Relocation) -> list[str]:
    lines = [f"{'Median error':27}" + "".join(f"{title:>11}" for title in _AXES)]
    for name, errors in relocation.errors.items():
        known = errors[np.isfinite(errors).all(axis=1)]
        medians = np.median(known, axis=0) * 1000 if len(known) else np.full(4, np.nan)
        lines.append(
            f"  {'among neighbours' if name == 'error' else name:25}"
            + "".join(f"{figure(value):>11}" for value in medians)
        )
    if relocation.absolute is not None and np.isfinite(relocation.absolute[:, :2]).all(axis=1).any():
        medians = np.nanmedian(relocation.absolute[:, [0, 0, 1]], axis=0) * 1000
        lines.append(f"  {'absolute':25}" + "".join(f"{figure(value):>11}" for value in medians))
    return lines


def log_choices(choices: Mapping[str, tuple[float, ...]]) -> None:
    """Log estimated values as the settings that would fix them. A wave with no data takes the value of the other."""
    for key, values in choices.items():
        if known := [value for value in values if not np.isnan(value)]:
            log.info("Chose solver.%s = %s", key, ", ".join(f"{min(value, 1e6):.3g}" for value in known))


def _cluster_lines(relocation: Relocation, most: int | None) -> list[str]:
    numbers, sizes, shifts = relocation.cluster_shifts
    shifts, places = shifts * 1000, relocation.decimals - 5
    titles = ("events", *_AXES)
    lines = [f"{'Mean shift':16}" + "".join(f"{title:>11}" for title in titles)]
    for number, size, shift in zip(numbers[:most], sizes, shifts, strict=False):
        lines.append(f"  cluster {number:<6}{size:>11,}" + "".join(f"{value:>z11,.{places}f}" for value in shift))
    if most is not None and len(numbers) > most:
        distance_m = np.linalg.norm(shifts[most:, :3], axis=1)
        lines.append(
            f"  {counted(len(distance_m), 'smaller cluster')} moved by a median of {figure(np.median(distance_m))} m"
            f" and at most {figure(distance_m.max())} m (cluster {numbers[most + distance_m.argmax()]})"
        )
    return lines
