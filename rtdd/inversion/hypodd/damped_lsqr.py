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
        count = 0
        while energy > _TOLERANCE**2 * size * max(misfit, 0) and count < _STEPS_PER_UNKNOWN * norm.size:
            multiply(self._system, normal, scale * direction, active, product)
            product *= scale
            if not (curvature := _dot(direction, product)) > 0 or size * inverse_size > _LARGEST_CONDITION**2:
                break
            length, count = energy / curvature, count + 1
            step += length * direction
            gradient -= length * product
            misfit -= length * energy
            size += 1 / length + carried
            inverse_size += _dot(direction, direction) / curvature
            previous, energy = energy, _dot(gradient, gradient)
            direction = gradient + energy / previous * direction
            carried = energy / previous / length
        return Solution(scale * step, count, math.sqrt(size * inverse_size))


def _dot(x: Floats, y: Floats) -> float:
    return float(np.einsum("ij,ij->", x, y))  # not BLAS, whose sums depend on its threads
