"""The table of iterations, in hypoDD's columns."""

import numpy as np

from rtdd.formats.hypodd.control import Control
from rtdd.inversion.hypodd.schedule import Attempt
from rtdd.workflows.hypodd.cluster import Cluster

_KINDS = ("CT", "CC")


class IterationTable:
    """The lines that hypoDD prints for one cluster. It remembers the last row, to give changes from it."""

    def __init__(self, cluster: Cluster, control: Control) -> None:
        self._cluster, self._with_condition = cluster, not control.svd
        self._kinds = [kind for kind, bit in enumerate((2, 1)) if control.selection.data & bit]
        self._given = [np.count_nonzero(cluster.times.correlated == kind) for kind in (False, True)]
        self._rms_s, self._count = np.zeros(2), 0
        # Those of the latest step that was taken.
        self._worst_station_s, self._shift_m = 0.0, np.zeros(3)

    def heading(self) -> list[str]:
        """The columns' names and units, for the kinds of data and the solver in use."""
        names, both = [_KINDS[kind] for kind in self._kinds], len(self._kinds) == 2
        rms = "    RMSCT      RMSCC   " if both else f"    RMS{names[0]}   "
        return [
            "",
            "  IT   EV"
            + "".join(f"  {name}" for name in names)
            + rms
            + "RMSST   DX   DY   DZ   DT   OS  AQ"
            + "  CND" * self._with_condition,
            "        %" + "   %" * len(names) + "   ms     %" * len(names) + "    ms    m    m    m   ms    m",
        ]

    def row(self, attempt: Attempt) -> str:
        """The line for one solve: the shares of events and data left, RMS residuals, mean steps and air-quakes."""
        cluster, fit, present = self._cluster, attempt.fit, attempt.present
        before_s = self._rms_s if attempt.first_fit is None else attempt.first_fit.rms_s
        self._rms_s, self._count = fit.rms_s, self._count + 1
        if attempt.iteration:
            self._worst_station_s = float(np.nan_to_num(cluster.station_usage(attempt).rms_s).max())
            moved_km = cluster.frame.project(cluster.engine.state.place) - cluster.frame.project(cluster.start)
            self._shift_m = 1000 * moved_km[present].mean(axis=0)
        cells = [f"{self._count:2}", f"{attempt.iteration or '':>2}", f"{100 * present.mean():3.0f}"]
        cells += [f"{100 * fit.sums[kind, 0] / max(self._given[kind], 1):3.0f}" for kind in self._kinds]
        for kind in self._kinds:
            change = self._rms_s[kind] / before_s[kind] - 1 if before_s[kind] else 0
            cells += [f"{1000 * self._rms_s[kind]:4.0f}", f"{100 * change:5.1f}"]
        steps = 1000 * np.abs(attempt.solution.step[present]).mean(axis=0)
        cells += [
            f"{1000 * self._worst_station_s:5.0f}",
            *(f"{value:4.0f}" for value in (*steps, np.abs(self._shift_m).max())),
        ]
        cells += [f"{attempt.air_quakes.sum():3}", *[f"{attempt.solution.condition:4.0f}"] * self._with_condition]
        return " ".join(cells)

    def details(self, attempt: Attempt) -> list[str]:
        """More lines on the same solve, for the log file alone. Call `row` first."""
        cluster = self._cluster
        lines = [
            f"      {_KINDS[kind]}: {attempt.fit.sums[kind, 0]:.0f} data, weighted rms {attempt.fit.rms_s[kind]:.4f} s,"
            f" residual cut-off {f'{cutoff_s:.4f} s' if (cutoff_s := cluster.policy.cutoffs_s[kind]) else 'off'}"
            for kind in self._kinds
        ]
        if self._with_condition:
            lines.append(
                f"      acond (CND)= {attempt.solution.condition:.1f} after {attempt.solution.solver_steps} LSQR steps"
            )
        lines.append("      mean shift of the centroid in x, y, z (m): " + " ".join(f"{m:.1f}" for m in self._shift_m))
        if attempt.air_quakes.any():
            lines.append("      negative depth: " + " ".join(cluster.listed.events.id[attempt.air_quakes].tolist()))
        return lines
