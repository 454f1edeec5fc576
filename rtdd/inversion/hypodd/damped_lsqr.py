"""LSQR as hypoDD runs it: unit columns and no other preconditioner, with its stopping rule and its condition estimate.

LSQR's iterates are those of conjugate gradients on the normal equations, and its bidiagonal matrix B gives
their Lanczos matrix BᵀB. So all that it reports follows from steps that touch pairs instead of equations.
"""

import math

import numpy as np

from rtdd.inversion.normal_equations import NormalEquations, Rows, multiply
from rtdd.inversion.solvers.iterative import Solution
from rtdd.inversion.system import System
from rtdd.support.arrays import Floats
from rtdd.support.jit import kernel
from rtdd.support.quads import fused, load, quad, store, total

_TOLERANCE = 1e-6
_LARGEST_CONDITION = 1e5
_STEPS_PER_UNKNOWN = 100


class HypoddLsqr:
    """hypoDD's solver for ISOLV = 2, for a system of one cluster."""

    def __init__(self, system: System) -> None:
        self._system = system

    def solve(self, rows: Rows, normal: NormalEquations) -> Solution:
        """The damped least-squares step, with the condition estimate ‖B‖·‖B⁻¹‖ that hypoDD prints as CND."""
        norm, active = normal.column_norm, np.ones(1, bool)
        scale = np.divide(1, norm, out=np.zeros_like(norm), where=norm > 0)
        gradient, (step, product) = scale * normal.right, np.zeros((2, *norm.shape))
        direction, energy, misfit = gradient.copy(), _dot(gradient, gradient), float(normal.misfit.sum())
        # The squared Frobenius norms of B and of its inverse, whose product is the squared condition estimate.
        size = inverse_size = carried = 0.0
        count, scaled = 0, scale * direction
        while energy > _TOLERANCE**2 * size * max(misfit, 0) and count < _STEPS_PER_UNKNOWN * norm.size:
            multiply(self._system, normal, scaled, active, product)
            if not (curvature := _dot(scaled, product)) > 0 or size * inverse_size > _LARGEST_CONDITION**2:
                break
            length, count, previous = energy / curvature, count + 1, energy
            misfit -= length * energy
            size += 1 / length + carried
            energy, squared = _advance(length, previous, scale, product, (step, gradient, direction, scaled))
            inverse_size += squared / curvature
            carried = energy / previous / length
        return Solution(scale * step, count, math.sqrt(size * inverse_size))


def _dot(x: Floats, y: Floats) -> float:
    return float(np.einsum("ij,ij->", x, y))  # not BLAS, whose sums depend on its threads


@kernel
def _advance(
    length: float, energy: float, scale: Floats, product: Floats, vectors: tuple[Floats, Floats, Floats, Floats]
) -> tuple[float, float]:
    """One step of conjugate gradients. Returns the squared lengths of the new gradient and of the old direction."""
    (step, gradient, direction, scaled), squared = vectors, quad(0.0, 0.0, 0.0, 0.0)
    new_energy = squared
    for event in range(len(step)):
        along, left = (
            load(direction, event),
            fused(load(product, event) * -length, load(scale, event), load(gradient, event)),
        )
        store(step, event, fused(length, along, load(step, event)))
        store(gradient, event, left)
        new_energy, squared = fused(left, left, new_energy), fused(along, along, squared)
    kept = total(new_energy) / energy
    for event in range(len(step)):
        store(direction, event, fused(kept, load(direction, event), load(gradient, event)))
        store(scaled, event, load(direction, event) * load(scale, event))
    return total(new_energy), total(squared)
