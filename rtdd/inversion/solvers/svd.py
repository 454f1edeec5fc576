"""The direct solver: a singular value decomposition of each cluster, which also gives covariances.

The scaled, damped matrix A = U·S·Vᵀ has far more rows than columns, and U is never needed, so S and V
are taken from AᵀA = V·S²·Vᵀ. The least damping keeps every singular value well above rounding error.
"""

import functools
import logging
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from rtdd.inversion.normal_equations import LEAST_DAMPING, NormalEquations, Rows, own_weights
from rtdd.inversion.solvers.iterative import Solution, ratio
from rtdd.inversion.system import System
from rtdd.support import memory, parallel
from rtdd.support.arrays import Array, Floats

log = logging.getLogger(__name__)

_DENSE_COPIES = 7
_SLOW_ABOVE_EVENTS = 1000


def check_size(events: int, advice: str) -> None:
    """Refuse a cluster that cannot fit, and warn of one that will be slow."""
    memory.require(_DENSE_COPIES * 8 * (4 * events) ** 2, f"an SVD of a cluster of {events:,} events", advice)
    if events > _SLOW_ABOVE_EVENTS:
        log.warning("An SVD of %s events takes minutes to hours; if that is too long, %s", f"{events:,}", advice)


def checked_svd(system: System, tolerance: float) -> "Svd":
    """The direct solver, if the largest cluster fits in memory. Being exact, it has no use for the tolerance."""
    check_size(int(np.diff(system.cluster_start).max()), "set solver.solverType to CG, which gives the same locations")
    return Svd(system)


_libraries = functools.cache(ThreadpoolController)


class Svd:
    """Solves each cluster exactly, as a dense matrix. Its time grows with the cube of the cluster's size."""

    def __init__(self, system: System, mean_weight: float = 0.0) -> None:
        """`mean_weight` is that of four more rows in each cluster, which ask that its steps sum to zero."""
        self._system, self._mean_weight, self._libraries = system, mean_weight, _libraries()
        self.inverse_diagonal = np.zeros((len(system.events), 4))
        """Of the latest normal matrix: the classical variances, but for the data's own."""

    def solve(self, rows: Rows, normal: NormalEquations) -> Solution:
        """m = V·S⁻²·Vᵀ·b in each cluster, for the right side b. It also renews `inverse_diagonal`."""

        def solve_cluster(cluster: int) -> Floats:
            root = self._inverse_root(rows, normal, cluster)
            self.inverse_diagonal[self._events(cluster)] = np.einsum("ij,ij->i", root, root).reshape(-1, 4)
            return root @ (normal.right[self._events(cluster)].ravel() @ root)

        # LAPACK's sums depend on its own thread count, so it gets one, and the clusters share ours.
        with self._libraries.limit(limits=1):
            steps = list(parallel.stream(solve_cluster, range(self._system.cluster_count)))
        return Solution(np.concatenate(steps).reshape(-1, 4), 1)

    def covariances(self, rows: Rows, normal: NormalEquations, slope: Floats) -> Floats:
        """For each event the 4×4 covariance of its unknowns about its cluster's mean, from independent pick errors.

        Equations share picks, so they are not independent. With L the matrix that turns pick errors into
        each pick's summed weighted residual, and G the picks' rows, the solution moves by N⁻¹·Gᵀ·L·errors.
        `slope` is d(w²·r)/dr for each equation.
        """
        system, links = self._system, self._system.links
        # Damping shortens the steps, but the iterations go on to the undamped solution and its errors.
        undamping = np.where(np.eye(4), (1 + LEAST_DAMPING**2) / (1 + rows.damping**2), 1)
        normal = normal._replace(diagonal=normal.diagonal * undamping)
        used, count = normal.mean_weight > 0, len(system.arrivals)
        coupling = sparse.csr_array((rows.weight.each(links).astype(float) ** 2, links.ends()), (count, count))
        coupling = coupling + coupling.T
        own = coupling.sum(axis=1) + own_weights(system, rows, normal) ** 2
        laplacian = sparse.diags_array(own) - coupling
        entries = np.where(used[:, None], np.column_stack([rows.gradient, np.ones(count)]), 0)
        columns = 4 * system.arrivals.event.astype(np.int64)[:, None] + np.arange(4)
        design = sparse.csr_array(
            (entries.ravel(), columns.ravel(), 4 * np.arange(count + 1)), (count, 4 * len(system.events))
        )
        response = sparse.diags_array(self._pick_sigma_s(rows, coupling, slope)) @ laplacian @ design
        scatter = (response.T @ response).tocsr()

        def of_cluster(cluster: int) -> Floats:
            events, root = self._events(cluster), self._inverse_root(rows, normal, cluster)
            inverse = (root @ root.T).reshape(-1, 4, len(root))
            inverse -= inverse.mean(axis=0)
            unknowns = slice(4 * events.start, 4 * events.stop)
            return inverse @ scatter[unknowns, unknowns].toarray() @ inverse.transpose(0, 2, 1)

        with self._libraries.limit(limits=1):
            return np.concatenate(list(parallel.stream(of_cluster, range(system.cluster_count))))

    def _pick_sigma_s(self, rows: Rows, coupling: Any, slope: Floats) -> Floats:
        """An effective standard error for the P picks of each cluster, and one for its S picks.

        It is the scatter of the picks' summed weighted residuals. Weights that fall with the residual make a
        solution less stiff than its normal matrix says, by the ratio of `slope` to w².
        """
        system, links = self._system, self._system.links
        cluster = system.graph.cluster[system.arrivals.event].astype(np.int64)
        group = 2 * cluster + system.arrivals.wave

        def total(values: Floats, members: Array = group) -> Floats:
            return np.bincount(members, values, 2 * system.cluster_count).astype(float)

        own, pull = (
            coupling.sum(axis=1),
            np.nan_to_num(rows.weight.each(links) ** 2 * system.residuals_s(rows.residual_s)),
        )
        first, second = links.ends()
        score = np.bincount(first, pull, len(own)) - np.bincount(second, pull, len(own))
        variance = ratio(total(score**2), total(own**2 + coupling.power(2).sum(axis=1)))
        softness = ratio(total(own), np.maximum(2 * total(slope, group[first]), 0.1 * total(own)))
        # The fit has taken up four degrees of freedom for each event.
        picks = np.bincount(cluster[own > 0], minlength=system.cluster_count)
        freedom = np.maximum(picks - 4 * np.diff(system.cluster_start).astype(np.int64), 1)
        return (np.sqrt(variance) * softness)[group] * np.sqrt(picks / freedom)[cluster]

    def _events(self, cluster: int) -> slice:
        return slice(*self._system.cluster_start[cluster : cluster + 2].tolist())

    def _inverse_root(self, rows: Rows, normal: NormalEquations, cluster: int) -> Floats:
        """R with R·Rᵀ = N⁻¹: the columns' scales times V·S⁻¹, less any directions that move a held centroid."""
        events, links = self._events(cluster), self._system.links
        pairs = slice(*self._system.cluster_pair_start[cluster : cluster + 2])
        count, first, second = (
            events.stop - events.start,
            links.event1[pairs] - events.start,
            links.event2[pairs] - events.start,
        )
        matrix = np.zeros((count, 4, count, 4))
        matrix[np.arange(count), :, np.arange(count)] = normal.diagonal[events]
        matrix[first, :, second] = normal.coupling[pairs]
        matrix[second, :, first] = normal.coupling[pairs].transpose(0, 2, 1)
        matrix += self._mean_weight**2 * np.eye(4)[:, None, :]
        norm = normal.column_norm[events].ravel()
        scale = np.divide(1, norm, out=np.zeros_like(norm), where=norm > 0)
        square = matrix.reshape(4 * count, 4 * count) * scale * scale[:, None] + np.diag(norm == 0)
        vectors, squared_values, _ = np.linalg.svd(square, hermitian=True)
        root = scale[:, None] * vectors / np.sqrt(squared_values)
        if len(rows.held):
            share, (east, north, down, _) = (
                normal.column_norm[events, 3] ** 2,
                root.reshape(count, 4, -1).swapaxes(0, 1),
            )
            cosine, sine = share * rows.held[events].T
            drift = np.array([cosine @ east + sine @ north, cosine @ north - sine @ east, share @ down])[
                rows.held_axes > 0
            ]
            root -= root @ np.linalg.pinv(drift) @ drift
        return root
