"""The Navier-Stokes problem."""

from stokes_tn.problem import FlowProblem


class NavierStokesProblem(FlowProblem):
    """rho (du/dt + (u . grad) u) - div(sigma) + r u + grad p = f and div u = 0, with upwinding.

    It takes the arguments of `StokesProblem`.
    """

    _convects = True
