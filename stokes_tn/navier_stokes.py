"""The steady Navier-Stokes problem."""

from stokes_tn.problem import FlowProblem
from stokes_tn.solution import Solution, flow_of, solution_of
from stokes_tn.solvers.newton import Newton
from stokes_tn.system.nonlinear_terms import Convection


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
        with self._workspace.in_use(self._comm):
            terms, inputs = self._sample()
            if initial is None:
                start, _ = self._solve_linear(terms, inputs)
                self._workspace.free_solver()
            else:
                start = flow_of(initial).as_start(self._space, inputs.prescribed)
            newton = Newton(terms, [Convection(self._space)], self._settings)
            state, inertia, steps = newton.solve(inputs.loads, start, progress)
            self._settings.warn_of_unread()
            return solution_of(terms, inputs, state, steps, inertia)
