"""The solvers of one iteration's linear system, and the table that chooses among them.

Each finds the weighted, damped least-squares step of every event. Start with `iterative.Solver`, the interface, and
`conjugate_gradients`, the shortest. `lsqr` builds on `bidiagonal`; all iterative solvers share `preconditioner`; and
`svd` is the direct solver.
"""

import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rtdd.inversion.solvers.iterative import Solver
    from rtdd.inversion.system import System

SOLVERS = {
    "CG": "conjugate_gradients:ConjugateGradients",
    "LSQR": "lsqr:Lsqr",
    "LSMR": "lsqr:Lsmr",
    "SVD": "svd:checked_svd",
}
"""For each `solver.solverType`, the module and the name of what makes its solver from a system and a tolerance."""


def make_solver(method: str, system: "System", tolerance: float) -> "Solver":
    """The solver of this name. Only its module is loaded, so that a run that does not need SciPy does not import it.

    An iterative solver stops once the gradient is `tolerance` times the length of the weighted residuals.
    """
    return pkgutil.resolve_name(f"{__name__}.{SOLVERS[method]}")(system, tolerance)
