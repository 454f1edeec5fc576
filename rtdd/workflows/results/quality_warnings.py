"""Warnings of results that a reviewer would question. docs/default-profile.md lists their thresholds."""

import logging

import numpy as np

from rtdd.inversion.solvers.iterative import MOST_STEPS
from rtdd.inversion.weighting.adaptive.event_fit import UNKNOWNS
from rtdd.inversion.weighting.adaptive.noise import even_sample
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index, Mask, Singles
from rtdd.support.errors import counted
from rtdd.support.jit import kernel
from rtdd.traveltime.interface import Calibrated
from rtdd.workflows.results.relocation import Inversion, Relocation
from rtdd.workflows.results.reporting import figure

log = logging.getLogger(__name__)

_POOR_FIT_SHARE = 0.5
_FAR_SHARE = 0.03
"""Of the usual distance to a station."""
_UNRESOLVED_SHARE = 0.25
"""Of that distance too. With such an error, an event could be anywhere in the network."""
_MISFIT_TO_NOISE = 10
_MISFIT_SHARE = 0.01
"""Of the usual travel time."""
_GROWN_RMS = 1.3
_WIDE_GAP_DEGREES = 180
_DEPTH_TO_HORIZONTAL = 10
_RESTLESS = 0.3
"""A last step of this share of the events' errors is no convergence."""


def warn_of_poor_quality(relocation: Relocation) -> None:
    """Log one warning for each kind of weakness, of the run as a whole or of some events, with an example."""
    run, catalog = relocation.inversion, relocation.catalog
    if run is None or not len(relocation.rows):
        return
    range_km = run.range_km
    _warn_of_the_run(relocation, run)

    def warn(events: Mask, what: str) -> None:
        if events.any():
            example = catalog.events.id.text(relocation.rows[events.argmax()])
            log.warning("%s %s; for example event %s", counted(int(events.sum()), "event"), what, example)

    outliers = relocation.of_events(run.final_equations).sum(axis=1) == 0
    warn(outliers, "ended with every equation an outlier, so the location is doubtful (solver.downWeightingByResidual)")
    highest_km = catalog.stations.place[:, 2].min()
    risen = (relocation.moved_events.place[:, 2] < highest_km) & (
        catalog.events.place[relocation.rows, 2] >= highest_km
    )
    warn(risen, "rose above the highest station, so the depth is doubtful")
    warn(
        relocation.moved_events.place[:, 2] <= run.ground_km,
        f"held at the ground, at a depth of {run.ground_km:z.4g} km, so the depth is doubtful (solver.minDepth)",
    )
    arrivals, gap = run.system.arrivals, np.empty(len(run.system.events))
    parallel.divide(
        _azimuthal_gaps, arrivals.start, arrivals.start, run.final.gradient, run.used & run.final.timed, gap
    )
    warn(
        relocation.of_events(gap) > _WIDE_GAP_DEGREES,
        f"with an azimuthal gap above {_WIDE_GAP_DEGREES}°, so a wrong model would shift the epicentre",
    )
    exact = relocation.of_events(np.add.reduceat(run.used, arrivals.start[:-1], dtype=np.int64)) <= UNKNOWNS
    if run.pick_noise_s is not None and exact.mean() > 0.5:
        warn(exact, "with no more picks than unknowns: their noise cannot be measured, so errors may be far too small")
    error_km = relocation.errors["error"][:, :3]
    unknown = ~(error_km < _UNRESOLVED_SHARE * range_km)
    if run.data_error_km is not None:
        unknown |= relocation.of_events(run.data_error_km) > _UNRESOLVED_SHARE * range_km
    warn(
        unknown[:, 0] | unknown[:, 1],
        f"with an epicentre that the data do not constrain to {figure(_UNRESOLVED_SHARE * range_km * 1000)} m, so it"
        " rests on the starting location",
    )
    hardly = (error_km[:, 2] > _DEPTH_TO_HORIZONTAL * error_km[:, :2].max(axis=1)) & (
        error_km[:, 2] > _FAR_SHARE * range_km
    )
    warn(
        hardly | unknown[:, 2],
        f"with a depth that the stations hardly resolve: they leave over {figure(_FAR_SHARE * range_km * 1000)} m open",
    )


def _warn_of_the_run(relocation: Relocation, run: Inversion) -> None:
    first, last, arrivals = run.history[0], run.history[-1], run.system.arrivals
    before_s, after_s = relocation.median_rms_s
    travel_s = (
        float(np.median(arrivals.travel_time_s[even_sample(run.system.linked)])) if run.system.linked.any() else 0
    )
    if any(figures.solver_steps >= MOST_STEPS for figures in run.history):
        log.warning("The solver stopped after %d steps without converging; raise solver.dampingFactor", MOST_STEPS)
    if first.rms_quartiles_s[1] > _POOR_FIT_SHARE * travel_s:
        log.warning(
            "The starting residuals (median RMS %s s) are as large as the travel times: check the velocity model,"
            " the origin times, and the units of depth (km) and elevation (m)",
            figure(first.rms_quartiles_s[1]),
        )
    elif run.pick_noise_s is not None and after_s > max(
        _MISFIT_TO_NOISE * np.fmin(*run.pick_noise_s), _MISFIT_SHARE * travel_s
    ):
        log.warning(
            "The absolute residuals (median RMS %s ms) are far above the picks' noise (%s ms), so the velocity model or"
            " the starting locations are wrong. That affects a cluster's position and shape more than its detail%s",
            *(figure(after_s * 1000), figure(np.fmin(*run.pick_noise_s) * 1000)),
            "" if isinstance(relocation.model, Calibrated) else "; --solve-model finds a better model",
        )
    if after_s > _GROWN_RMS * before_s + 10.0**-relocation.decimals:
        log.warning(
            "The absolute residuals grew (median RMS from %s to %s ms): the model may not suit the starting locations",
            *(figure(before_s * 1000), figure(after_s * 1000)),
        )
    error_km = np.sqrt(np.nanmedian(np.nan_to_num(run.covariance[:, :3, :3].trace(axis1=1, axis2=2), nan=np.inf)))
    if not run.converged and last.median_step_km > _RESTLESS * error_km + 10.0**-relocation.decimals:
        log.warning(
            "The run did not converge: events still moved a median of %s m in the last iteration; raise"
            " solver.algoIterations",
            figure(last.median_step_km * 1000),
        )
    numbers, _, shifts = relocation.cluster_shifts
    moved_km = np.linalg.norm(shifts[:, :3], axis=1)
    moved_km[np.isin(numbers, relocation.cluster[relocation.of_events(run.located)])] = 0  # that has been said
    if len(far := np.flatnonzero(moved_km > _FAR_SHARE * run.range_km)):
        log.warning(
            "%s moved far as a whole, which says more of the model than of the events; for example cluster %d by %s m",
            *(counted(len(far), "cluster"), numbers[far[0]], figure(moved_km[far[0]] * 1000)),
        )


@kernel
def _azimuthal_gaps(low: int, high: int, start: Index, gradient: Singles, used: Mask, gap: Floats) -> None:
    """The widest angle between an event's rays in map view, in degrees. Only a gap across sectors of 10° is found."""
    first, last = np.empty(36), np.empty(36)
    for event in range(low, high):
        first[:], last[:] = np.inf, -np.inf
        for arrival in range(start[event], start[event + 1]):
            if used[arrival]:
                azimuth = np.degrees(np.arctan2(gradient[arrival, 0], gradient[arrival, 1])) + 180
                sector = min(int(azimuth / 10), 35)
                first[sector], last[sector] = min(first[sector], azimuth), max(last[sector], azimuth)
        widest, previous = 0.0, -np.inf
        for sector in range(36):  # an array's own max would make every run import SciPy's linear algebra
            previous = max(previous, last[sector] - 360)
        for sector in range(36):
            if first[sector] < np.inf:
                widest, previous = max(widest, first[sector] - previous), last[sector]
        gap[event] = widest
