"""Flow without nonlinear terms: lifting the boundary values, and refining where it is needed."""

import numpy as np

from stokes_tn.base.parallel import anywhere, norm
from stokes_tn.mesh.facets import EXTREME
from stokes_tn.solvers.condensed import CondensedSystem, Step
from stokes_tn.solvers.krylov import ConvergenceError
from stokes_tn.solvers.settings import Settings
from stokes_tn.system.flow import State
from stokes_tn.system.linear_terms import LinearTerms

_REFINED = 1e-12  # the relative error at which refinement ends
_USABLE = 1e-8  # and the one that it has to reach before it stalls


class LinearSolver:
    """The linear terms, set up for any number of solves. Every method is collective."""

    def __init__(self, terms: LinearTerms, settings: Settings) -> None:
        self._terms, self._space = terms, terms.space
        self._condensed = CondensedSystem(
            terms.unknowns,
            terms.space.chambers,
            terms.matrices,
            terms.resistance,
            settings,
            symmetric=True,
        )

    def solve(self, loads: np.ndarray, prescribed: np.ndarray) -> tuple[State, int]:
        """The flow and the number of iterations. Both arguments are [cell, unknown]."""
        state = State(prescribed.copy(), np.zeros(len(prescribed)))
        first = self._correct(state, loads.copy())
        if not anywhere(self._space.comm, self._space.facets.aspect > EXTREME):
            return state, first.iterations
        return state, first.iterations + self._refine(state, loads, first)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._condensed.destroy()

    def _correct(self, state: State, loads: np.ndarray, enough: float = 0) -> Step:
        """Solve for the state's residual and add the result. The loads are overwritten."""
        dofs, pressure = state
        moving = np.flatnonzero(dofs.any(axis=1))
        loads[moving] -= self._terms.apply(moving, dofs)
        step = self._condensed.solve(loads, self._space.outflow(dofs).sum(axis=1), enough=enough)
        dofs += step.dofs
        pressure += step.pressure
        return step

    def _refine(self, state: State, loads: np.ndarray, step: Step) -> int:
        """Correct the state until nothing changes, and return the iterations that took.

        The matrices of extremely stretched cells lose digits, but the residual does not use them.
        """
        space, iterations = self._space, 0
        # Of the velocity alone: in a long channel the pressure is far larger.
        enough = _REFINED / 100 * norm(space.comm, step.on_facets)
        first = previous = last = self._size(step)
        while not last**2 <= _REFINED * first * previous:
            step = self._correct(state, loads + space.pressure_loads(state.pressure), enough)
            iterations += step.iterations
            previous, last = last, self._size(step)
            if last < previous / 2:
                continue
            if last <= _USABLE * first:
                break
            aspect = max(space.comm.allgather(space.facets.aspect.max(initial=0)))
            raise ConvergenceError(
                f"Cells stretched {aspect:.2g} to 1 leave a relative error of {last / first:.1e} "
                "in double precision. Shorten their long edges."
            )
        return iterations

    def _size(self, step: Step) -> float:
        pressure = step.pressure / self._terms.unknowns.pressure_scale
        return norm(self._space.comm, np.r_[step.on_facets, pressure])
