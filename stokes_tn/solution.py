"""What a solve returns."""

import os

import numpy as np
from dolfinx import fem

from stokes_tn import postprocessing
from stokes_tn.base.parallel import interruptible, total
from stokes_tn.conditions import Where
from stokes_tn.results import paraview
from stokes_tn.results.forces import boundary_reactions, facet_forces
from stokes_tn.results.pressure import nodal_pressure, with_zero_mean
from stokes_tn.results.velocity import velocity_function
from stokes_tn.system.flow import Flow, State
from stokes_tn.system.inputs import Inputs
from stokes_tn.system.linear_terms import LinearTerms


class Solution:
    """A computed flow. Later solves leave it as it is. Every method is collective.

    Attributes:
        u: The H(div) velocity.
        p: The pressure. It has zero mean in each enclosed part of the domain.
        sigma: The discontinuous d x d stress: nu dev grad u, or 2 nu dev eps(u) if symmetric.
        iterations: The Krylov iterations of a linear solve, or the steps of Newton's method.
    """

    def __init__(
        self, flow: Flow, pressure: np.ndarray, reactions: np.ndarray, iterations: int
    ) -> None:
        """Made by a problem's `solve`. reactions is [boundary facet, direction, mode]."""
        space, boundary = flow.space, flow.space.boundary
        self.u: fem.Function = velocity_function(space, flow.dofs)
        self.p: fem.Function = space.pressures(pressure, "p")
        self.sigma: fem.Function = space.stresses(flow.stress, "sigma")
        self.iterations = iterations
        self._flow = flow
        self._forces = facet_forces(boundary, reactions)
        self._fluxes = space.outflow(flow.dofs)[boundary.cells, boundary.local]

    def force(self, on: Where = None) -> np.ndarray:
        """The force -(sigma - p I) n that the fluid exerts on a boundary, by default all of it."""
        space = self._flow.space
        return total(space.comm, self._forces[space.selector.select(on)].sum(axis=0))

    def flux(self, on: Where = None) -> float:
        """The outward volume flux through a boundary, by default all of it."""
        space = self._flow.space
        return space.comm.allreduce(float(self._fluxes[space.selector.select(on)].sum()))

    def write(self, path: str | os.PathLike[str], *, time: float | None = None) -> None:
        """Write u, u_star, p and sigma for ParaView, at their full degree.

        Args:
            path: A `.pvd` file, or a `.bp` folder where DOLFINx has ADIOS2. If writing fails,
                what was there before stays whole.
            time: Makes this a step of a `.pvd` time series. Steps at earlier times are kept.
        """
        space = self._flow.space
        with interruptible(space.comm), space.geometry.restored():
            functions = [self.u, postprocess(self), self.p, self.sigma]
            paraview.write(path, functions, space.degree + 1, time)


def postprocess(solution: Solution) -> fem.Function:
    """The recovered velocity u* of degree k + 1, which converges one order faster. Collective.

    It is divergence-free in each cell and has the mean fluxes of u, but is discontinuous.
    """
    flow = flow_of(solution)
    with interruptible(flow.space.comm):
        return postprocessing.recovered_velocity(flow)


def solution_of(
    terms: LinearTerms,
    inputs: Inputs,
    state: State,
    iterations: int,
    nonlinear_forces: np.ndarray | float = 0,
) -> Solution:
    """The solution with these solved unknowns. Collective."""
    loads = inputs.body_loads - nonlinear_forces
    if len(terms.constraints):
        loads -= terms.constraints.forces(state.multipliers)
    state, pressure = with_zero_mean(terms.space, state, nodal_pressure(terms, loads, state))
    fields = terms.tensors.stress_and_gradient(state.dofs)
    flow = Flow(
        terms.space, state.dofs, state.pressure, *fields, terms.viscosity, inputs.boundary.velocity
    )
    return Solution(flow, pressure, boundary_reactions(terms, loads, state), iterations)


def flow_of(solution: Solution) -> Flow:
    """The package's own record of a solution."""
    if not isinstance(solution, Solution):
        raise TypeError(
            f"Expected what a problem's solve() returns, not {type(solution).__name__}."
        )
    return solution._flow
