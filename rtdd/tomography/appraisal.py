"""How well a solved model is known: made-up models are turned into data along the real rays, and solved for again."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import splu

from rtdd.support.arrays import Floats
from rtdd.support.progress import Progress, counting
from rtdd.tomography import constants, mesh
from rtdd.tomography.joint import Estimate, JointInversion, Solver

_CHECKER_SIZE = 0.05
_CHECKER_CELLS = 3


@dataclass(frozen=True)
class Appraisal:
    """Errors are one sigma, and count the noise, the prior and the trade with the hypocentres."""

    profile_error: Floats
    """Of the 1-D velocities as a share of them, over [wave, z]."""
    term_error_s: Floats
    """Over [station, wave]."""
    speed_error: Floats | None
    """Of the whole model as a share of its velocities, over [wave, z, y, x]. None without a grid, like the next."""
    resolution: Floats | None
    """The share of an anomaly's prior variance that the data remove, from 0 to 1."""
    location_error_km: Floats
    """For each group, what the model's error adds to its events' places: on a horizontal axis, and in depth."""
    checkerboard: Floats | None
    """The anomalies that were put in and those that came back, as shares of the velocity, over [2, wave, z, y, x]."""


def appraise(
    inversion: JointInversion, solved: Estimate, doubt_km: Floats, sigma: float, checkerboard: bool, progress: Progress
) -> Appraisal:
    """Draw models from the prior, and see by how much the solution for their data misses each.

    A model with no grid is appraised as if the rock had anomalies of the size `sigma`, which it could not show.
    `doubt_km` is a further error of all hypocentres, on each axis.
    """
    space, layout, scales = solved.space, inversion.layout, inversion.scales
    if not space.map_nodes:
        spacing_km = 2 * constants.SPACING_SHARE * scales.range_km
        space = space.with_grid(
            mesh.map_nodes(solved.hypocentres, inversion.stations_in_use, spacing_km, scales.range_km), sigma
        )
    picks, random = layout.subset.is_pick, np.random.default_rng(0)
    truth = inversion.linearise(solved.within(space), picks)
    system = truth if solved.space.map_nodes else inversion.linearise(solved, picks)
    solver, misfit, colouring = Solver(system), truth.misfit, splu(space.whitening.tocsc(), "MMD_AT_PLUS_A")

    drawn, missed, moves = [], [], []
    for _ in counting(range(constants.SAMPLES), "Appraising the model", constants.SAMPLES, progress):
        drawn.append(colouring.solve(random.standard_normal(len(space))))
        signal_s = layout.subset.of_data(truth.sensitivity.times(drawn[-1]))
        noise_s, local_pull = misfit.random_errors(random)
        found = solver.step(signal_s + noise_s, np.zeros(len(system.space)), local_pull)
        missed.append(drawn[-1] - np.pad(found, (0, len(space) - len(found))))
        left_s = layout.subset.of_data(truth.sensitivity.times(missed[-1]))
        moves.append(misfit.local_step(left_s, local_pull)[layout.of_event[:, :3]])

    profile, terms_s, anomalies = (np.array(part) for part in zip(*map(space.parts, missed), strict=True))
    squares, group = np.mean(np.square(moves), axis=0), layout.subset.group
    by_group = [
        np.bincount(group, column) / np.bincount(group) for column in (squares[:, :2].mean(axis=1), squares[:, 2])
    ]
    by_group = [by_group[0] + np.mean(doubt_km[:2] ** 2), by_group[1] + doubt_km[2] ** 2]
    speed_error = resolution = None
    if solved.space.map_nodes:
        speed_error = np.sqrt(_variance(profile[..., None, None] + anomalies))
        resolution = np.clip(1 - speed_error**2 / _variance(np.array([space.parts(one)[2] for one in drawn])), 0, 1)
    return Appraisal(
        np.sqrt(np.mean(profile.cumsum(axis=1) ** 2, axis=0)),
        np.sqrt(np.mean(terms_s**2, axis=0)),
        speed_error,
        resolution,
        np.sqrt(np.column_stack(by_group)),
        _checkerboard(solver, random) if checkerboard and solved.space.map_nodes else None,
    )


def _variance(samples: Floats) -> Floats:
    """Of P and of S, from samples over [sample, kind, z, y, x]. Nodes lend their neighbours more samples."""
    return ndimage.uniform_filter(np.mean(samples.cumsum(axis=1) ** 2, axis=0), (1, 3, 3, 3), mode="nearest")


def _checkerboard(solver: Solver, random: np.random.Generator) -> Floats:
    """Blocks of three nodes on each side are faster and slower in turn. The data get the real ones' noise."""
    system, space = solver.system, solver.system.space
    pattern = np.zeros(len(space))
    space.parts(pattern)[2][0] = _CHECKER_SIZE * (-1.0) ** (np.indices(space.shape) // _CHECKER_CELLS).sum(axis=0)
    noise_s, local_pull = system.misfit.random_errors(random)
    data_s = system.subset.of_data(system.sensitivity.times(pattern)) + noise_s
    found = solver.step(data_s, np.zeros(len(space)), local_pull)
    return -np.array([space.parts(unknowns)[2].cumsum(axis=0) for unknowns in (pattern, found)])
