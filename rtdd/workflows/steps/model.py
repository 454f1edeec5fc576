"""Solving for the velocity model, where that is wanted, and moving every event to its place in that model."""

import logging
from dataclasses import replace

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.inversion.preparation.locate_first import locate_in_trusted_model
from rtdd.inversion.preparation.locator import Network
from rtdd.profile.settings import AUTO, ModelSolving
from rtdd.support.arrays import Mask
from rtdd.support.errors import InputError, counted, shown
from rtdd.tomography import constants, stages
from rtdd.tomography.result import ModelResult
from rtdd.tomography.solve import ModelProblem, solve_model
from rtdd.tomography.subset import choose_subset
from rtdd.traveltime.solved.model import MapFrame
from rtdd.workflows.inputs import models
from rtdd.workflows.results.reporting import figure
from rtdd.workflows.steps.records import Equations
from rtdd.workflows.steps.starts import scales_of

log = logging.getLogger(__name__)

_MOST_TRIALS = 3 + len(constants.GRIDS)


def in_solved_model(equations: Equations) -> Equations:
    """The same equations with the solved model, and the starts in it. Unchanged if the data support no new model."""
    observed, inputs = equations.observations, equations.observations.inputs
    if (problem := _problem(equations)) is None:
        log.warning(
            "No velocity model is solved for: that takes %d events with %d picks or more",
            *(constants.FEWEST_EVENTS, constants.LEAST_PICKS),
        )
        models.warn_of_iasp91(inputs.model_is_given)
        return equations
    progress, settings, trials = inputs.options.progress, inputs.profile.model_solving, list[stages.Trial]()
    wishes = _wishes(settings)
    if problem.aperture < constants.LEAST_APERTURE and not wishes.forced:
        log.warning(
            "The events span only about %s km, so their rays to a station share one path, and %s",
            figure(2 * problem.aperture * problem.scales.range_km),
            "the given model is kept (velocityModel.stage)" if problem.given else "the model varies only with depth",
        )
        if problem.given:
            return equations
        wishes = replace(wishes, richest=stages.TERMS)

    def tried(trial: stages.Trial) -> None:
        trials.append(trial)
        log.info("%s", _trial_line(trial))
        progress("Solving the model", len(trials), _MOST_TRIALS + 1)

    log.info("Solving for the velocity model on %s", counted(len(problem.subset.events), "event"))
    progress("Solving the model", 0, _MOST_TRIALS + 1)
    result = solve_model(problem, wishes, settings.checkerboard, tried, progress)
    progress("Solving the model", 1, 1)
    if result is None:
        log.warning("No solved model predicts the held-out picks better than the given one, so that is kept")
        return equations
    _report(result, settings)

    model = models.for_catalog(result.model, observed.catalog, equations.arrivals, inputs.profile)
    network = Network(model.model, observed.catalog.stations.place, problem.scales, inputs.profile.solver.outlier_scale)
    progress("Locating", 0, 1)
    picks, starts = observed.model.arrivals, replace(equations.starts, known=_fixed_events(equations))
    starts = locate_in_trusted_model(network, picks, model.phase_of(picks), starts)
    progress("Locating", 1, 1)
    observed = replace(observed, model=replace(model, arrivals=picks))
    return replace(equations, observations=observed, starts=starts, solved_model=result)


def _problem(equations: Equations) -> ModelProblem | None:
    observed, starts, arrivals = equations.observations, equations.starts, equations.arrivals
    catalog, inputs, fixed = observed.catalog, observed.inputs, _fixed_events(equations)
    if not len(arrivals):
        return None
    frame = MapFrame.about(starts.place)
    paired = np.bincount(np.append(equations.links.event1, equations.links.event2), minlength=len(starts)) > 0
    subset = choose_subset(
        frame.project(starts.place), arrivals, equations.links, equations.measures, paired & ~starts.copied, fixed
    )
    if subset is None:
        return None
    given = observed.model.model if inputs.model_is_given else None
    return ModelProblem(
        subset, starts[subset.events], catalog.stations, frame, scales_of(catalog, arrivals, inputs.profile), given
    )


def _fixed_events(equations: Equations) -> Mask:
    wanted = equations.observations.inputs.profile.model_solving.fixed_events
    ids: Labels = equations.observations.catalog.events.id
    fixed = ids.isin(wanted)
    if missing := sorted(set(wanted) - set(ids[fixed].tolist())):
        raise InputError(f"velocityModel.fixedEvents: found {shown(missing[0])}, expected the id of an event")
    return fixed


def _wishes(settings: ModelSolving) -> stages.Wishes:
    richest = settings.stage if settings.stage != AUTO else stages.TERMS if settings.solve == "1d" else stages.GRID
    spacing_km, size = (
        None if value == AUTO else float(value) for value in (settings.spacing_km, settings.anomaly_size)
    )
    return stages.Wishes(richest, settings.stage != AUTO, spacing_km, size)


def _trial_line(trial: stages.Trial) -> str:
    grid = f" of {figure(trial.spacing_km)} km, anomalies of {trial.anomaly_sigma:.1%}" * (trial.stage == stages.GRID)
    sizes = {"absolute": trial.absolute_s, "differences": trial.difference_s}
    held = ", ".join(f"{name} {figure(1000 * size_s)}" for name, size_s in sizes.items() if not np.isnan(size_s))
    verdict = "" if trial.stage == stages.START else "; better" if trial.better else "; no better"
    return f"Model {trial.stage}{grid}: held-out residuals in ms: {held or 'none'}{verdict}"


def _report(result: ModelResult, settings: ModelSolving) -> None:
    best = [trial for trial in result.trials if trial.better][-1]
    log.info("Chose velocityModel.stage = %s", stages.LAYERS if result.stage == stages.START else result.stage)
    if result.model.has_grid:
        log.info("Chose velocityModel.gridSpacing = %.3g", best.spacing_km)
        log.info("Chose velocityModel.anomalySize = %.3g", best.anomaly_sigma)
    elif result.trials[-1].stage == stages.GRID:
        log.info("The data support no 3-D structure, so the model varies only with depth")
    if settings.checkerboard and not result.model.has_grid:
        log.warning("There is no checkerboard test, because the model has no grid (velocityModel.stage)")
    for row in np.flatnonzero(result.suspect):
        log.warning(
            "Station %s has terms far from the others' (P %s ms, S %s ms): check its clock and its position",
            *(result.stations.codes.name(row), *(figure(1000 * term_s) for term_s in result.terms_s[row])),
        )
