"""The steady Navier-Stokes problem."""

import functools

import numpy as np

from stokes_tn import form_tensors
from stokes_tn.problem import FlowProblem, Inputs
from stokes_tn.solution import Solution, flow_of
from stokes_tn.solvers.newton import Newton


class NavierStokesProblem(FlowProblem):
    """(u . grad) u - div(nu grad u) + r u + grad p = f and div u = 0, with upwinding.

    It takes the arguments of `StokesProblem`. The density is 1.
    """

    def solve(self, initial: Solution | None = None, *, progress: bool = True) -> Solution:
        """Solve by Newton's method.

        Args:
            initial: A solution on the same mesh with the same degree. By default Newton starts
                from the Stokes flow.
            progress: Print each step's residual, on rank 0.

        Raises:
            ValueError: The data is not finite, or leaves the problem without a unique solution.
            ConvergenceError: Newton's method or a linear solve failed.
        """
        space, inputs = self._space, self._inputs()
        dofs, pressure = self._start(inputs, initial)
        operator, geometry = inputs.operator, space.geometry
        speed = np.abs(space.outflow(dofs)).sum(axis=1) / space.facets.area[
            space.facets.of_cell
        ].sum(axis=1)
        resistance = operator.resistance._replace(
            drag=operator.resistance.drag + speed / geometry.extent
        )
        derivative = functools.partial(form_tensors.convection_jacobians, space.layout, geometry)
        newton = Newton(
            space, operator.unknowns, operator.matrices, derivative, resistance, self._settings
        )
        inertia, dofs, pressure, steps = newton.solve(
            inputs.body_loads + inputs.wall_loads, dofs, pressure, progress
        )
        return self._solution(inputs, inputs.body_loads - inertia, dofs, pressure, steps)

    def _start(self, inputs: Inputs, initial: Solution | None) -> tuple[np.ndarray, np.ndarray]:
        space = self._space
        if initial is None:
            dofs, pressure, _ = self._solve_linear(inputs)
            self._drop_system()
            return dofs, pressure
        flow = flow_of(initial)
        if flow.space.mesh is not space.mesh or flow.space.degree != space.degree:
            raise ValueError(
                "An initial solution from another mesh or degree is not supported. Pass one from "
                f"this mesh with degree={space.degree}, or none."
            )
        fixed = np.repeat(space.conditions.fixed(), space.layout.modes, axis=1)
        return np.where(space.from_boundary(fixed), inputs.prescribed, flow.dofs), flow.pressure
