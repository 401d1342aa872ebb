"""Iterating until the velocity has converged, whatever the size of the pressure."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

_Reason = PETSc.KSP.ConvergedReason
_ROUND_OFF = 4 * np.finfo(np.float64).eps
_STALLED = 1e3  # a residual that stops falling within this factor of round-off is accepted
_REFRESH = 1e-3  # the target is worked out anew when the residual has fallen by this factor
_ONE_PASS = 1e-12  # below this, a Krylov method's own residual drifts from the true one


class ConvergenceError(RuntimeError):
    """A solve failed. The message gives PETSc's reason and what to try."""


def reason_name(reasons: type, code: int) -> str:
    """PETSc's name for a reason code."""
    names = [name for name in dir(reasons) if name.isupper() and getattr(reasons, name) == code]
    return names[0].replace("DIVERGED_MAX_IT", "DIVERGED_ITS") if names else str(code)


def converge(
    ksp: PETSc.KSP,
    load: PETSc.Vec,
    solution: PETSc.Vec,
    energy: Callable[[PETSc.Vec], float],
    magnitude: Callable[[PETSc.Vec], float],
    enough: float,
) -> int:
    """Solve until the true residual is below rtol * energy(solution) or `enough`, or at round-off.

    A test relative to the load would stop early when a gradient dominates the force.
    magnitude(x) is the size of the terms in the operator's product with x. Returns the number of
    iterations.
    """
    rtol, atol, _, limit = ksp.getTolerances()
    operator, size = ksp.getOperators()[0], load.norm()
    solution.set(0)
    iterations, error, previous, goal, checked = 0, size, np.inf, 0.0, size

    def floor(x: PETSc.Vec) -> float:
        return _ROUND_OFF * (size + magnitude(x))

    def target(x: PETSc.Vec) -> float:
        return max(rtol * energy(x) if rtol else 0, atol, enough, floor(x))

    def test(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        nonlocal goal, checked
        norm *= error
        if not np.isfinite(norm):
            return _Reason.DIVERGED_NANORINF
        if iteration and (norm <= goal or norm <= _REFRESH * checked):
            ksp.buildSolution(trial).aypx(error, solution)
            goal, checked = max(target(trial), _ONE_PASS * error), norm
        if iteration and norm <= goal:
            return _Reason.CONVERGED_RTOL
        return _Reason.DIVERGED_MAX_IT if iterations + iteration >= limit else _Reason.ITERATING

    with ExitStack() as stack:
        residual, step, trial = (load.copy() for _ in range(3))
        for vector in (residual, step, trial):
            stack.callback(vector.destroy)
        ksp.setConvergenceTest(test)
        stack.callback(ksp.setConvergenceTest, None)

        # The margin keeps noise in the true residual from changing the number of iterations.
        while not error <= max(goal := target(solution), 10 * floor(solution)):
            stalled = not error < previous / 2
            if stalled and error <= _STALLED * floor(solution):
                break
            if stalled or ksp.getConvergedReason() < 0 < iterations:
                raise ConvergenceError(_failure(ksp, iterations, error / size, goal / size))
            checked = error
            residual.scale(1 / error)
            ksp.solve(residual, step)
            iterations += max(ksp.getIterationNumber(), 1)
            solution.axpy(error, step)
            operator.mult(solution, residual)
            residual.aypx(-1, load)
            previous, error = error, residual.norm()
    return iterations


def _failure(ksp: PETSc.KSP, iterations: int, residual: float, goal: float) -> str:
    code = ksp.getConvergedReason()
    reason = reason_name(_Reason, code) + ("" if code < 0 else ", but the true residual stalled")
    return (
        f"The linear solver stopped with {reason} after {iterations} iterations, at a relative "
        f"residual of {residual:.1e} where {goal:.1e} was needed. Try the other `solver`, a larger "
        "`rtol`, or petsc_options={'ksp_max_it': ...}; {'ksp_monitor': None} shows the progress. "
        "Extremely stretched cells can also be the cause."
    )
