"""LSQR (Paige and Saunders, 1982) and LSMR (Fong and Saunders, 2011). Scalars have the papers' names."""

import numpy as np

from rtdd.inversion.normal_equations import NormalEquations, Rows
from rtdd.inversion.solvers.bidiagonal import Bidiagonal
from rtdd.inversion.solvers.iterative import MOST_STEPS, Iterative, Solution, ratio


class Lsqr(Iterative):
    """Each step gives the least residual in the Krylov space."""

    def solve(self, rows: Rows, normal: NormalEquations) -> Solution:
        """Bidiagonalise, and update the step by one plane rotation each time, until all clusters converge."""
        self.preconditioner.update(rows, normal)
        process, target = Bidiagonal(self, rows, normal), self.target(normal)
        step, direction = np.zeros_like(process.v), process.v.copy()
        phi_bar, rho_bar = process.beta, process.alpha
        for count in range(MOST_STEPS):
            process.active &= phi_bar * np.abs(rho_bar) > target
            if not process.active.any():
                return Solution(step, count)
            process.advance()
            rho = np.hypot(rho_bar, process.beta)
            cosine, sine = ratio(rho_bar, rho), ratio(process.beta, rho)
            phi, phi_bar = cosine * phi_bar, sine * phi_bar
            theta, rho_bar = sine * process.alpha, -cosine * process.alpha
            self.blend(self.ones, step, ratio(phi, rho) * process.active, direction)
            self.blend(-ratio(theta, rho), direction, self.ones, process.v)
        return Solution(step, MOST_STEPS)


class Lsmr(Iterative):
    """Each step gives the least gradient in the Krylov space."""

    def solve(self, rows: Rows, normal: NormalEquations) -> Solution:
        """Bidiagonalise, and update the step by two plane rotations each time, until all clusters converge."""
        self.preconditioner.update(rows, normal)
        process, target = Bidiagonal(self, rows, normal), self.target(normal)
        step, h, h_bar = np.zeros_like(process.v), process.v.copy(), np.zeros_like(process.v)
        zeta_bar, alpha_bar = process.alpha * process.beta, process.alpha
        rho = rho_bar = cosine_bar = self.ones
        sine_bar = np.zeros_like(self.ones)
        for count in range(MOST_STEPS):
            process.active &= np.abs(zeta_bar) > target
            if not process.active.any():
                return Solution(step, count)
            process.advance()
            earlier = rho * rho_bar
            rho = np.hypot(alpha_bar, process.beta)
            theta, alpha_bar = ratio(process.beta, rho) * process.alpha, ratio(alpha_bar, rho) * process.alpha
            theta_bar, rho_bar = sine_bar * rho, np.hypot(cosine_bar * rho, theta)
            cosine_bar, sine_bar = ratio(cosine_bar * rho, rho_bar), ratio(theta, rho_bar)
            zeta, zeta_bar = cosine_bar * zeta_bar, -sine_bar * zeta_bar
            self.blend(-ratio(theta_bar * rho, earlier), h_bar, self.ones, h)
            self.blend(self.ones, step, ratio(zeta, rho * rho_bar) * process.active, h_bar)
            self.blend(-ratio(theta, rho), h, self.ones, process.v)
        return Solution(step, MOST_STEPS)
