"""From a subset of a catalog to its velocity model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rtdd.catalog.tables import Stations
from rtdd.inversion.weighting.adaptive.starts import Scales, Starts
from rtdd.support import parallel
from rtdd.support.arrays import Floats
from rtdd.support.progress import Progress
from rtdd.tomography import constants, mesh, start
from rtdd.tomography.appraisal import appraise
from rtdd.tomography.joint import Estimate, JointInversion
from rtdd.tomography.misfit import Layout, Noise
from rtdd.tomography.prior import ModelSpace
from rtdd.tomography.result import ModelResult
from rtdd.tomography.stages import GRID, START, Trial, Wishes, choose_model
from rtdd.tomography.subset import Subset
from rtdd.traveltime.interface import Model, TravelTimes
from rtdd.traveltime.solved.model import LocationErrors, MapFrame, SolvedModel


@dataclass(frozen=True)
class ModelProblem:
    """The data, and where the solution begins."""

    subset: Subset
    starts: Starts
    """Of the subset's events."""
    stations: Stations
    frame: MapFrame
    scales: Scales
    given: Model | None
    """None to start from a model that is fitted to the picks."""

    @property
    def aperture(self) -> float:
        """How far nine in ten of the events lie from their middle, as a share of the usual distance to a station."""
        points = self.frame.project(self.starts.place)
        return (
            float(np.percentile(np.linalg.norm(points - np.median(points, axis=0), axis=1), 90)) / self.scales.range_km
        )


def solve_model(
    problem: ModelProblem, wishes: Wishes, checkerboard: bool, tried: Callable[[Trial], None], progress: Progress
) -> ModelResult | None:
    """None if a model was given, and no solved one predicts the held-out data better. `tried` hears of each model."""
    subset, frame, scales = problem.subset, problem.frame, problem.scales
    listed = frame.project(problem.starts.listed)
    listed[problem.starts.placeholder, 2] = np.nan
    inversion = JointInversion(Layout(subset), frame.project(problem.stations.place), listed, scales)
    # One thread of linear algebra gives the same bits on any number of cores, and leaves them to the kernels.
    with parallel.serial_linear_algebra:
        stage, estimate, trials, doubt_km = choose_model(inversion, _first_estimate(problem, inversion), wishes, tried)
        if stage == START and problem.given is not None:
            return None
        unseen_sigma = constants.GRIDS[0 if wishes.richest == GRID else 1][1]
        appraisal = appraise(inversion, estimate, doubt_km, unseen_sigma, checkerboard, progress)
        if len(subset.first) and stage != START:
            estimate = inversion.with_correlations(estimate)

    space, rays = estimate.space, subset.rays
    picks = np.bincount((2 * rays.receiver + rays.wave)[subset.picks], minlength=2 * space.station_count).reshape(-1, 2)
    used = np.unique(rays.receiver)
    stations, terms_s = problem.stations[used], space.parts(estimate.unknowns)[1][used].round(9)
    centres = np.column_stack(
        [np.bincount(subset.group, km) / np.bincount(subset.group) for km in estimate.hypocentres.T]
    )
    model = SolvedModel(
        frame,
        space.axes,
        *space.speeds_km_s(estimate.unknowns),
        {stations.codes.name(row): (p_s, s_s) for row, (p_s, s_s) in enumerate(terms_s.tolist())},
        LocationErrors(frame.places(centres[:, :3]), appraisal.location_error_km),
    )
    appraisal = replace(appraisal, term_error_s=appraisal.term_error_s[used])
    return ModelResult(
        model,
        stage,
        trials,
        space.start_km_s,
        stations,
        terms_s,
        picks[used],
        appraisal,
        len(subset.events),
        constants.TERM_SIGMA * scales.travel_s,
    )


def _first_estimate(problem: ModelProblem, inversion: JointInversion) -> Estimate:
    subset, starts, scales, stations = problem.subset, problem.starts, problem.scales, inversion.stations
    sources = problem.frame.project(np.where(subset.fixed[:, None], starts.listed, starts.place))
    longest_km = np.linalg.norm(sources[subset.rays.source] - stations[subset.rays.receiver], axis=1).max()
    depths_km = mesh.depth_nodes(
        sources, inversion.stations_in_use, longest_km, constants.SPACING_SHARE * scales.range_km
    )
    commonest = problem.stations.place, int(np.bincount(subset.rays.receiver).argmax())
    speed_km_s = None if problem.given is None else start.profile_of(problem.given, problem.frame, depths_km, commonest)
    if speed_km_s is None:
        speed_km_s = start.fitted_profile(subset, sources, stations, depths_km)
    space = ModelSpace(depths_km, speed_km_s, len(stations), scales.range_km)
    rough_s = constants.FIRST_NOISE * scales.travel_s * np.array([1, 2, 1, 2])
    noise = Noise(rough_s, rough_s[:2], np.zeros(len(subset.kind)))
    given = None if problem.given is None else partial(_given_times, problem, problem.given)
    return Estimate(space, np.zeros(len(space)), np.column_stack([sources, starts.time_shift_s]), noise, given)


def _given_times(problem: ModelProblem, model: Model, points: Floats) -> TravelTimes:
    """A ray for which the model has no time gets 0, which makes its pick an outlier."""
    time_s, gradient, valid = model.times(problem.frame.places(points), problem.stations.place, problem.subset.rays)
    return TravelTimes(np.where(valid, time_s, 0), np.where(valid[:, None], gradient, 0), valid)
