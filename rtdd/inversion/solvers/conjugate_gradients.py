"""Preconditioned conjugate gradients on the block normal equations: a step touches pairs, not equations."""

import numpy as np

from rtdd.inversion.normal_equations import NormalEquations, Rows, multiply
from rtdd.inversion.solvers.iterative import MOST_STEPS, Iterative, Solution, ratio


class ConjugateGradients(Iterative):
    """Solves N·m = b, with N = Gᵀ·W²·G plus damping and b = Gᵀ·W²·r (Hestenes and Stiefel, 1952)."""

    def solve(self, rows: Rows, normal: NormalEquations) -> Solution:
        """Start from no step, and improve it until every cluster has met its target."""
        self.preconditioner.update(rows, normal)
        step, (direction, scaled, product) = np.zeros_like(normal.right), np.zeros((3, *normal.right.shape))
        gradient, target, previous = normal.right.copy(), self.target(normal), np.zeros_like(self.ones)
        active = np.ones(len(target), bool)
        for count in range(MOST_STEPS):
            self.preconditioner.apply(gradient, scaled)
            energy = self.dot(gradient, scaled)
            active &= energy > target**2
            self.blend(ratio(energy, previous) * active, direction, self.ones, scaled)
            if not self.system.team.share(direction, flag=bool(active.any())):
                return Solution(step, count)
            multiply(self.system, normal, direction, active, product)
            length = ratio(energy, self.dot(direction, product)) * active
            self.blend(self.ones, step, length, direction)
            self.blend(self.ones, gradient, -length, product)
            previous = energy
        return Solution(step, MOST_STEPS)
