"""The Navier-Stokes problem."""

from stokes_tn.problem import FlowProblem
from stokes_tn.system.inputs import Inputs
from stokes_tn.system.nonlinear_terms import Convection, NonlinearTerm


class NavierStokesProblem(FlowProblem):
    """rho (u . grad) u - div(sigma) + r u + grad p = f and div u = 0, with upwinding.

    It takes the arguments of `StokesProblem`.
    """

    def _nonlinear_terms(self, inputs: Inputs) -> list[NonlinearTerm]:
        return [Convection(self._space, inputs.density)]
