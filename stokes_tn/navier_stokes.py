"""The steady Navier-Stokes problem."""

from stokes_tn.problem import FlowProblem
from stokes_tn.system.nonlinear_terms import Convection, NonlinearTerm


class NavierStokesProblem(FlowProblem):
    """(u . grad) u - div(sigma) + r u + grad p = f and div u = 0, with upwinding.

    It takes the arguments of `StokesProblem`. The density is 1.
    """

    def _nonlinear_terms(self) -> list[NonlinearTerm]:
        return [Convection(self._space)]
