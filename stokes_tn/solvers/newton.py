"""Newton's method, with each linear system condensed like the Stokes one.

A viscosity law changes the scale of the residual by orders of magnitude from step to step, which
the norms and line searches of SNES cannot follow. So the loop is ours, and SNES runs it, with its
tolerances, monitors and reports.
"""

import itertools
from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from stokes_tn.cells.viscosity_law import LawError
from stokes_tn.solvers.condensed import CondensedSystem
from stokes_tn.solvers.krylov import LOOSEST_ATOL, ConvergenceError, destroy, reason_name
from stokes_tn.solvers.saddle_point import DEFAULT_RTOL
from stokes_tn.solvers.settings import Settings
from stokes_tn.system.equations import Equations, Linearisation
from stokes_tn.system.flow import State

_Reason = PETSc.SNES.ConvergedReason
_HALVINGS = 12
_STALLED = 1e3  # a residual that stops falling within this factor of round-off is accepted
_USABLE = 1e-8  # or at this share of the energy, as stretched cells make it
_SETTLED = 1e-3  # of the energy: from this residual on, the viscosity hardly changes
_LOOSEST_STEP = 1e-2  # the share of the residual that an iterative solver may leave


def newton(
    equations: Equations, start: State, settings: Settings, progress: bool
) -> tuple[Linearisation, int]:
    """The solved equations and the number of steps. The start has the right boundary values."""
    comm, loop = equations.linear.space.comm, _Loop(Linearisation(equations, start), settings)
    defaults = {"snes_rtol": settings.rtol or DEFAULT_RTOL, "snes_max_it": 50, "snes_atol": 0}
    with ExitStack() as stack:
        snes = PETSc.SNES().createPython(loop, comm=comm)
        x, y = (PETSc.Vec().createMPI((1, None), comm=comm) for _ in range(2))  # SNES wants some
        for thing in (x, y, snes):
            stack.callback(destroy, thing)
        snes.setOptionsPrefix(settings.prefix)
        snes.setFunction(lambda *_: None, y)
        if progress and comm.rank == 0:
            snes.setMonitor(_report)
        with settings.applied(defaults):
            snes.setFromOptions()
            snes.solve(None, x)
        steps, reason = snes.getIterationNumber(), snes.getConvergedReason()
    if loop.failure and not isinstance(loop.failure, ConvergenceError):
        raise loop.failure
    if reason <= 0:
        raise ConvergenceError(
            f"Newton's method stopped with {reason_name(_Reason, reason)} after {steps} steps, at "
            f"a residual of {loop.size:.1e}. {_advice(equations)} {loop.failure or ''}".strip()
        )
    return loop.point, steps


class _Loop:
    """The context of a SNES. Collective."""

    def __init__(self, start: Linearisation, settings: Settings) -> None:
        self.point, self._settings = start, settings
        self.size = start.size(start.residual)
        self.failure: BaseException | None = None

    def solve(self, snes: PETSc.SNES, *vectors: PETSc.Vec) -> None:
        """Iterate. SNES has to unwind by itself, so an error waits in `failure`."""
        try:
            reason = self._iterate(snes)
        except BaseException as error:
            self.failure, reason = error, _Reason.DIVERGED_LINEAR_SOLVE
        snes.setConvergedReason(reason)

    def _iterate(self, snes: PETSc.SNES) -> int:
        rtol, atol, _, limit = snes.getTolerances()
        previous = np.inf
        for step in itertools.count():
            snes.setIterationNumber(step)
            snes.monitor(step, self.size)
            # As for the linear solvers: relative to the velocity's energy, or at round-off.
            energy, floor = self.point.energy(), self.point.round_off()
            target = max(rtol * energy, min(atol, LOOSEST_ATOL * energy), floor)
            nearly = self.size <= max(
                _STALLED * floor, 0 if self._settings.rtol else _USABLE * energy
            )
            if self.size <= target or (nearly and self.size > previous / 2):
                break
            if step >= limit:
                return _Reason.DIVERGED_MAX_IT
            self.point.settled |= self.size < _SETTLED * energy
            # Solve loosely while the error of the linearisation is larger anyway.
            enough = max(self.size * min(_LOOSEST_STEP, self.size / (energy or 1)), target / 4)
            if not (point := self._line_search(self._direction(enough))):
                return _Reason.CONVERGED_FNORM_RELATIVE if nearly else _Reason.DIVERGED_LINE_SEARCH
            previous, self.point, self.size = self.size, point, point.size(point.residual)
        return _Reason.CONVERGED_FNORM_RELATIVE

    def _direction(self, enough: float) -> State:
        point = self.point
        system = CondensedSystem(
            point.terms, point.matrices, point.resistance(), self._settings, point.symmetric
        )
        try:
            return system.solve(point.residual, 0 if system.direct else enough).change
        finally:
            system.destroy()

    def _line_search(self, change: State) -> Linearisation | None:
        """The longest of the steps 1, 1/2, 1/4, ... that is an improvement."""
        point, invalid = self.point, None
        always = self._settings.option("snes_linesearch_type", "bt") in ("basic", "none")
        length = float(self._settings.option("snes_linesearch_damping", 1))
        for _ in range(_HALVINGS):
            try:
                trial = Linearisation(point.equations, point.state.plus(change, length), point)
            except LawError as error:
                invalid = error
            else:
                if always or self._improves(trial, change, length):
                    return trial
            length /= 2
        if invalid:
            raise invalid
        return None

    def _improves(self, trial: Linearisation, change: State, length: float) -> bool:
        point = self.point
        if point.size(trial.residual) <= (1 - 1e-4 * length) * self.size:
            return True
        # Under a law the flow minimises an energy. Its slope tells whether the step overshoots.
        downhill = point.slope(change) if point.equations.law else 0
        return downhill > 0 and trial.slope(change) >= -downhill / 2


def _advice(equations: Equations) -> str:
    if equations.nonlinear:
        return (
            "Solve at a higher viscosity first and pass that solution as solve(initial=...), "
            "refine the mesh, or raise 'snes_max_it'; the flow may also be unsteady."
        )
    return (
        "Check that the law's stress rises with the shear rate. Solve with a milder law first and "
        "pass that solution as solve(initial=...), or raise 'snes_max_it'."
    )


def _report(_: PETSc.SNES, step: int, residual: float) -> None:
    print(f"Newton step {step}: residual {residual:.3e}", flush=True)
