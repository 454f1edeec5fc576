"""The unknowns of a model, and what is assumed of them before any data.

They are, in this order: the change from the start of ln(P slowness) and of ln(Vp/Vs) at each depth; a P and an S term
for each station, in seconds; and the same two logarithms' anomalies at each node. The profile and the anomalies are
Gaussian random fields of the Matérn kind, whose inverse covariance is sparse (Lindgren, Rue and Lindström, 2011). So
smoothing and damping come from a size and a length that mean something, and do not change with the spacing of the
nodes.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rtdd.support.arrays import Floats
from rtdd.tomography import constants
from rtdd.traveltime.solved.model import FLAT_AXES, Axes, interpolate

_TERMS_APART = np.array([[1, 0], [-1.8, 1]])
"""Takes from an S term what the P term explains: a station's rock delays S by about Vp/Vs times as much as P."""
_NO_TERM_S = 1e-7


@dataclass(frozen=True, eq=False)
class ModelSpace:
    """Which unknowns a model has, and their prior."""

    depths_km: Floats
    start_km_s: Floats
    """The starting model, over [wave, z]."""
    station_count: int
    range_km: float
    term_sigma_s: float = 0.0
    """0 for a model with no station terms."""
    map_nodes: tuple[Floats, Floats] | None = None
    """None for a model that varies only with depth."""
    anomaly_sigma: float = 0.0
    term_widening: Floats | None = None
    """For each term, how many times as wide as usual its prior is."""

    @property
    def axes(self) -> Axes:
        """The nodes in x, y and depth."""
        x, y = self.map_nodes or FLAT_AXES
        return x, y, self.depths_km

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a value at each node: z, y and x."""
        return tuple(len(axis) for axis in self.axes[::-1])

    @property
    def smooth_count(self) -> int:
        """How many unknowns the profile and the terms have."""
        return 2 * len(self.depths_km) + 2 * self.station_count

    def __len__(self) -> int:
        return self.smooth_count + (2 * int(np.prod(self.shape)) if self.map_nodes else 0)

    def parts(self, unknowns: Floats) -> tuple[Floats, Floats, Floats]:
        """The profile over [kind, z], the terms over [station, wave], and the anomalies over [kind, z, y, x]."""
        profile, terms_s, anomalies = np.split(unknowns, [2 * len(self.depths_km), self.smooth_count])
        on_nodes = anomalies.reshape(2, *self.shape) if self.map_nodes else np.zeros((2, *self.shape))
        return profile.reshape(2, -1), terms_s.reshape(-1, 2), on_nodes

    def speeds_km_s(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The 1-D velocities over [wave, z], and the whole model's over [wave, z, y, x]."""
        profile, _, anomalies = self.parts(unknowns)
        profile_km_s = self.start_km_s * np.exp(-profile.cumsum(axis=0))
        return profile_km_s, profile_km_s[..., None, None] * np.exp(-anomalies.cumsum(axis=0))

    def taken_from(self, other: "ModelSpace", unknowns: Floats) -> Floats:
        """Another space's unknowns, with its anomalies interpolated to these nodes."""
        if not self.map_nodes:
            return unknowns[: self.smooth_count].copy()
        nodes = np.stack(np.meshgrid(*self.axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
        return np.append(unknowns[: self.smooth_count], interpolate(other.axes, other.parts(unknowns)[2], nodes))

    def with_grid(self, map_nodes: tuple[Floats, Floats], sigma: float) -> "ModelSpace":
        """The same, with anomalies of this size at these nodes."""
        return replace(self, map_nodes=map_nodes, anomaly_sigma=sigma)

    def for_terms(self, unknowns: Floats) -> "ModelSpace":
        """The same, with a wider prior for terms that are large, so that a wrong clock stays out of the velocities.

        That makes the prior Student's t with 4 degrees of freedom.
        """
        if not self.term_sigma_s:
            return self
        squares = (self.parts(unknowns)[1] @ _TERMS_APART.T / self.term_sigma_s) ** 2
        return replace(self, term_widening=np.sqrt((4 + squares) / 5).ravel())

    @cached_property
    def whitening(self) -> sparse.csr_array:
        """R, which turns the unknowns into independent ones of unit variance. Their inverse covariance is RᵀR."""
        profile = _matern_root([self.depths_km / (constants.PROFILE_LENGTH * self.range_km)]) / 2
        terms = sparse.kron(sparse.eye_array(self.station_count), _TERMS_APART)
        if self.term_widening is not None:
            terms = sparse.diags_array(1 / self.term_widening) @ terms
        blocks = [*(profile / sigma for sigma in constants.PROFILE_SIGMA), terms / (self.term_sigma_s or _NO_TERM_S)]
        if self.map_nodes:
            length_km, (x, y, z) = constants.ANOMALY_LENGTH * self.range_km, self.axes
            root = _matern_root([z * constants.FLATNESS / length_km, y / length_km, x / length_km])
            root = root / (np.sqrt(8 * np.pi) * self.anomaly_sigma)
            blocks += [root, root / constants.RATIO_SHARE]
        return sparse.block_diag(blocks, format="csr")


def _matern_root(axes: list[Floats]) -> sparse.csr_array:
    """M^(−1/2)·(M + K), for the nodes' volumes M and the Laplacian's stiffness K. Axes are in correlation lengths.

    The field that this whitens has a variance of 1/4 on one axis, and of 1/8π on three.
    """
    volume, operator = np.ones(1), sparse.csr_array((1, 1))
    for nodes in axes:
        steps, difference = np.diff(nodes), sparse.csr_array(np.diff(np.eye(len(nodes)), axis=0))
        width = (np.append(steps, 0) + np.append(0, steps)) / 2
        stiffness = difference.T @ sparse.diags_array(1 / steps) @ difference
        operator = sparse.kron(operator, sparse.diags_array(width)) + sparse.kron(sparse.diags_array(volume), stiffness)
        volume = np.kron(volume, width)
    return sparse.csr_array(sparse.diags_array(volume**-0.5) @ (sparse.diags_array(volume) + operator))
