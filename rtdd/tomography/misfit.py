"""What the residuals say of the model, once the hypocentres have taken what they can.

A pick's residual is its event's move, plus an error of the model that its group shares at that station, plus noise. The
shared error is an unknown with a prior. If that prior is narrow, the absolute times count; if it is wide, only the
differences within the group do. A correlation time is such a difference already. Groups share no unknowns of these two
kinds, so they are eliminated exactly, one small matrix at a time (Pavlis and Booker, 1980).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from rtdd.inversion.medians import MAD_PER_SIGMA, group_medians
from rtdd.inversion.weighting.adaptive.event_fit import Prior
from rtdd.support.arrays import Floats, Mask, starts_of
from rtdd.tomography import constants
from rtdd.tomography.subset import Subset

_LEAST_NOISE = np.array([0.3, 0.7, 0.03, 0.03])
_FINEST_SHARE = 2e-4
"""Of the usual travel time: about the precision of the rays."""


@dataclass(frozen=True)
class Noise:
    """The sizes of the errors, in seconds."""

    datum_s: Floats
    """Of P and S picks, and of P and S correlation times."""
    shared_s: Floats
    """Of the model's P and S times, as far as a group shares that."""
    residual_s: Floats
    """For each datum, what the last step left of it."""

    def weights(self, subset: Subset) -> Floats:
        """Each datum's squared weight in s⁻², by Cauchy's function. n correlation times at one arrival count as √n."""
        sigma_s = self.datum_s[subset.kind]
        weight = 1 / (sigma_s**2 + (self.residual_s / constants.CAUCHY) ** 2)
        counts = np.bincount(np.append(subset.first, subset.second), minlength=len(subset.observed_s))
        weight[len(subset.picks) :] /= (counts[subset.first] * counts[subset.second]) ** 0.25
        return weight


class Layout:
    """Where the local unknowns stand: each group has a block, with four for each event and then its shared errors."""

    def __init__(self, subset: Subset) -> None:
        self.subset, group, count = subset, subset.group, len(subset.observed_s)
        first_arrival = np.unique(subset.path, return_index=True)[1]
        path_group, self.path_wave = group[subset.rays.source[first_arrival]], subset.rays.wave[first_arrival]
        events, paths = np.bincount(group), np.bincount(path_group, minlength=group.max() + 1)
        self.shape = len(events), int((4 * events + paths).max())
        in_group = np.arange(len(group)) - starts_of(events)[group]
        self.of_event = (group * self.shape[1] + 4 * in_group)[:, None] + np.arange(4)
        in_group = np.arange(len(path_group)) - starts_of(paths)[path_group]
        self.of_path = path_group * self.shape[1] + 4 * events[path_group] + in_group
        one = sparse.eye_array(count, format="csr")
        self.data = sparse.vstack([one[subset.picks], one[subset.first] - one[subset.second]], "csr")
        """A: from a value for each arrival to one for each datum."""

    def columns(self, gradient: Floats) -> sparse.csr_array:
        """Z: how each arrival's time changes with the local unknowns."""
        count, subset = len(gradient), self.subset
        column = np.column_stack([self.of_event[subset.rays.source], self.of_path[subset.path]])
        values = np.column_stack([gradient, np.ones((count, 2))])
        return sparse.csr_array(
            (values.ravel(), column.ravel(), 5 * np.arange(count + 1)), (count, int(np.prod(self.shape)))
        )


class Misfit:
    """The weighted misfit of changes in the arrivals' times, with the local unknowns at their best for each."""

    def __init__(self, layout: Layout, gradient: Floats, noise: Noise, used: Mask, start: Prior) -> None:
        """`used` are the data that count, and `start` has the rows that hold each event's four unknowns."""
        self._layout, subset, (groups, size) = layout, layout.subset, layout.shape
        self._used, self.weight = used, noise.weights(subset) * used
        self._local = layout.columns(gradient)
        self.coupling = sparse.csr_array(layout.data.T @ sparse.diags_array(self.weight) @ layout.data)
        """L = AᵀWA."""
        self._pull = sparse.csr_array(self._local.T @ self.coupling)
        self.stiffness = np.ones(groups * size)
        """Of each local unknown's prior."""
        self.stiffness[layout.of_event] = start.stiffness
        self.start_pull = np.zeros(groups * size)
        """With which that prior draws them."""
        self.start_pull[layout.of_event] = start.stiffness * start.target
        self.stiffness[layout.of_path] = noise.shared_s[layout.path_wave] ** -2
        normal, blocks = sparse.coo_array(self._pull @ self._local), np.zeros((groups * size, size))
        blocks[normal.row, normal.col % size] = normal.data
        blocks[np.arange(groups * size), np.arange(groups * size) % size] += self.stiffness
        # With N⁻¹ = UᵀU, what is taken off for the local unknowns stays a sum of squares, however rounding falls.
        factors = np.linalg.cholesky(blocks.reshape(groups, size, size))
        self._root = np.array([lapack.dtrtri(factor, lower=True)[0] for factor in factors], order="C")

    def _solve(self, right: Floats) -> Floats:
        return (self._root.mT @ (self._root @ right.reshape(*self._layout.shape, -1))).reshape(right.shape)

    def local_step(self, residual_s: Floats, pull: Floats | float = 0.0) -> Floats:
        """The local unknowns that best fit these residuals of the data, with a further `pull` on them."""
        return self._solve(self._local.T @ (self._layout.data.T @ (self.weight * residual_s)) + pull)

    def left_s(self, residual_s: Floats, local: Floats) -> Floats:
        """What a step of the local unknowns leaves of the data's residuals."""
        return residual_s - self._layout.data @ (self._local @ local)

    def pull(self, residual_s: Floats, local_pull: Floats | float = 0.0) -> Floats:
        """For each arrival, the weighted sum of what the local unknowns leave of its data's residuals."""
        return self._layout.data.T @ (self.weight * self.left_s(residual_s, self.local_step(residual_s, local_pull)))

    def apply(self, time_s: Floats) -> Floats:
        """P·time, with P = L − L·Z·(ZᵀLZ + prior)⁻¹·Zᵀ·L. It is `pull` for a change of the arrivals' times."""
        return self.coupling @ (time_s - self._local @ self._solve(self._pull @ time_s))

    def between(self, columns: sparse.csr_array) -> Floats:
        """CᵀPC, as a dense matrix, for a few columns C over the arrivals."""
        pulled = self._root @ (self._pull @ columns).toarray().reshape(*self._layout.shape, -1)
        pulled = pulled.reshape(-1, columns.shape[1])
        return (columns.T @ (self.coupling @ columns)).toarray() - pulled.T @ pulled

    def random_errors(self, random: np.random.Generator) -> tuple[Floats, Floats]:
        """One draw of the assumed errors: the data's in seconds, and the pull of the local unknowns' priors."""
        noise_s = random.standard_normal(len(self.weight)) / np.sqrt(np.where(self._used, self.weight, np.inf))
        return noise_s, random.standard_normal(len(self.stiffness)) * np.sqrt(self.stiffness)

    def revised(self, noise: Noise, left_s: Floats, local: Floats, travel_s: float) -> Noise:
        """The noise that a step's residuals show, with the degrees of freedom that the step took counted."""
        layout, kind, used = self._layout, self._layout.subset.kind, self._used
        variance = np.einsum("gij,gij->gj", self._root, self._root).ravel()
        taken = 1 - self.stiffness * variance
        # Each kind of datum gives up its share of what the local unknowns take; picks are the last to be fitted.
        picks = max(int(used[: len(layout.subset.picks)].sum()), 1)
        lost = np.minimum([taken.sum() / picks, taken[layout.of_event].sum() / max(used.sum() - picks, 1)], 0.75)
        seen_s = group_medians(kind[used], np.abs(left_s[used]), 4) / MAD_PER_SIGMA / np.sqrt(1 - lost.repeat(2))
        squares, freedom = (np.bincount(layout.path_wave, part[layout.of_path], 2) for part in (local**2, taken))
        # A few data of one kind can be fitted exactly, so each is held above a share of the commoner kind of pick.
        picks_s = max(seen_s[np.bincount(kind[used], minlength=2)[:2].argmax()], _FINEST_SHARE * travel_s)
        datum_s = np.maximum(np.nan_to_num(seen_s, nan=picks_s), picks_s * _LEAST_NOISE)
        shared_s = np.sqrt((squares + noise.shared_s**2) / (freedom + 1))
        return Noise(datum_s, np.maximum(shared_s, datum_s[:2] / 10), left_s)
