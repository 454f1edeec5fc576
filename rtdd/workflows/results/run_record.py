"""What a report needs to know of a run, beyond its CSV files."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtdd import geometry
from rtdd.inversion.sample import Sample
from rtdd.profile.printing import as_profile
from rtdd.support.arrays import Floats
from rtdd.version import __version__
from rtdd.workflows.results.relocation import Relocation

_CLASSES = 12
_FEWEST_IN_CLASS = 15
_HISTOGRAM_BINS = 81


def warnings_in(log_lines: Sequence[str]) -> list[str]:
    """The warnings in a recorded log."""
    return [line.removeprefix("warning: ") for line in log_lines if line.startswith("warning: ")]


def choices_in(log_lines: Sequence[str]) -> list[str]:
    """The values that rtdd chose, from a recorded log, each as `key = value`."""
    return [line.removeprefix("Chose ") for line in log_lines if line.startswith("Chose ")]


def record_of(relocation: Relocation, log_lines: Sequence[str]) -> dict[str, Any]:
    """The content of reloc-run.json. Lists of two are before and after, from an even sample of the equations."""
    told = {
        "program": f"rtdd {__version__}",
        "profile": relocation.settings.name,
        "settings": as_profile(relocation.settings),
        "warnings": warnings_in(log_lines),
        "choices": choices_in(log_lines),
    }
    if relocation.solved_model:
        told["solvedModel"] = relocation.solved_model.stage
    if (run := relocation.inversion) is None:
        return told
    system, states, sample = run.system, (run.start, run.final), Sample.of(run.system)
    ends = system.links.event1[sample.pair], system.links.event2[sample.pair]
    apart_km = [geometry.distance_km(state.place[ends[0]], state.place[ends[1]]) for state in states]
    residual_s = [sample.residuals_s(state.residual_s) for state in states]
    coefficient = system.measures.quality[sample.equation].astype(float) if len(system.measures) else np.zeros(0)
    known = coefficient > 0
    return told | {
        "correlation": relocation.correlated.summary_lines() if relocation.correlated else [],
        **({"waveforms": True} if relocation.correlated and relocation.correlated.panels else {}),
        "iterations": {
            "madS": [figures.mad_s for figures in run.history],
            "stepKm": [figures.median_step_km for figures in run.history],
        },
        **residual_record(apart_km, residual_s),
        "coefficientBySeparation": [by_separation(km[known], coefficient[known]) for km in apart_km]
        if len(np.unique(coefficient[known])) > 1
        else None,
    }


def residual_record(apart_km: Sequence[Floats | None], residual_s: Sequence[Floats | None]) -> dict[str, Any]:
    """The histogram of double-difference residuals, and their quartiles by separation.

    Each argument has an entry for before and one for after, which is None where it is not known.
    """
    widest = max(np.nanpercentile(np.abs(values), 90) for values in residual_s if values is not None)
    edges_s = np.linspace(-1, 1, _HISTOGRAM_BINS + 1) * (widest if widest > 0 else 1e-3)
    shares = [None if values is None else np.histogram(values, edges_s)[0] / len(values) for values in residual_s]
    both = zip(apart_km, residual_s, strict=True)
    return {
        "histogram": {"residualS": (edges_s[1:] + edges_s[:-1]) / 2, "shares": shares},
        "residualBySeparation": [
            None if km is None or values is None else by_separation(km, values) for km, values in both
        ],
    }


def by_separation(apart_km: Floats, values: Floats) -> Floats:
    """Rows of a class's median separation, and the three quartiles of its values."""
    order = np.flatnonzero(np.isfinite(values))
    order = order[np.argsort(apart_km[order])]
    classes = np.array_split(order, min(max(len(order) // _FEWEST_IN_CLASS, 1), _CLASSES))
    return np.array(
        [[np.median(apart_km[rows]), *np.percentile(values[rows], [25, 50, 75])] for rows in classes if len(rows)]
    )
