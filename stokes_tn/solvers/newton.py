"""Newton's method through SNES, with each linear system condensed like the Stokes one."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np
from petsc4py import PETSc

from stokes_tn.base.batches import chunks, times
from stokes_tn.base.parallel import collective, norm
from stokes_tn.cells.layout import Layout
from stokes_tn.solvers.condensed import CondensedSystem
from stokes_tn.solvers.krylov import LOOSEST_ATOL, ConvergenceError, destroy, reason_name
from stokes_tn.solvers.saddle_point import DEFAULT_RTOL
from stokes_tn.solvers.settings import Settings
from stokes_tn.system.flow import State
from stokes_tn.system.linear_terms import LinearTerms
from stokes_tn.system.nonlinear_terms import NonlinearTerm

_Reason = PETSc.SNES.ConvergedReason
_ROUND_OFF = 50 * np.finfo(np.float64).eps


class Newton:
    """Solves K x + c(x) - B^T p = load and B x = 0, where c is the sum of the nonlinear terms.

    SNES's vector is the change from the starting point: the global facet unknowns, the cell
    pressures and the interior unknowns, each scaled to the square root of an energy. Collective.
    """

    def __init__(
        self, linear: LinearTerms, nonlinear: Sequence[NonlinearTerm], settings: Settings
    ) -> None:
        self._space, self._unknowns = linear.space, linear.unknowns
        self._linear, self._nonlinear, self._settings = linear, nonlinear, settings
        layout, cells = self._space.layout, self._space.geometry.cells
        self._batches = list(chunks(cells, layout.size**2))
        self._K = np.empty((len(cells), layout.size, layout.size))
        for batch in self._batches:
            self._K[batch] = linear.matrices(batch)
        self._c, self._C = np.empty(self._K.shape[:2]), np.empty_like(self._K)  # c(x) and c'(x)
        self._interior_scale = _interior_scale(layout, self._K)
        self._system: CondensedSystem | None = None
        self._failure: BaseException | None = None

    def solve(
        self, loads: np.ndarray, start: State, progress: bool
    ) -> tuple[State, np.ndarray, int]:
        """From a start with the right boundary values: the flow, c(x) and the number of steps."""
        self._loads, self._start = loads, start
        self._resistance = self._linear.resistance
        for term in self._nonlinear:
            self._resistance = term.resist(self._resistance, start.dofs)
        defaults = {
            "snes_rtol": self._settings.rtol or DEFAULT_RTOL,
            "snes_max_it": 30,
            "snes_stol": 0,
            "snes_atol": 0,
            "newton_ksp_max_it": 20,
        }
        with self._snes() as (snes, change):
            if progress and self._space.comm.rank == 0:
                snes.setMonitor(_report)
            with self._settings.applied(defaults):
                snes.setFromOptions()
                snes.solve(None, change)
            self._check(snes, change)
            return State(self._dofs, self._pressure), self._c, snes.getIterationNumber()

    def _check(self, snes: PETSc.SNES, change: PETSc.Vec) -> None:
        """Options can make SNES report success on other grounds, so we judge the result."""
        if self._failure and not isinstance(self._failure, ConvergenceError):
            raise self._failure
        residual = self._residual(change)
        size = norm(self._space.comm, residual)
        if not size <= self._target(snes):
            cause = f" {self._failure}" if self._failure else ""
            raise ConvergenceError(
                f"Newton's method stopped with {reason_name(_Reason, snes.getConvergedReason())} "
                f"after {snes.getIterationNumber()} steps, at a residual of {size:.1e}. Solve at a "
                "higher viscosity first and pass that solution as solve(initial=...), refine the "
                f"mesh, or raise 'snes_max_it'; the flow may also be unsteady.{cause}"
            )

    @contextmanager
    def _snes(self) -> Iterator[tuple[PETSc.SNES, PETSc.Vec]]:
        """A SNES that calls this object for everything, and its vector."""
        comm = self._space.comm
        size = self._unknowns.owned + len(self._K) + self._interior_scale.size
        with ExitStack() as stack:
            change, residual = (PETSc.Vec().createMPI((size, None), comm=comm) for _ in range(2))
            jacobian = PETSc.Mat().createPython([change.getSizes()] * 2, self, comm=comm).setUp()
            snes = PETSc.SNES().create(comm)
            ksp = snes.getKSP()
            pc = ksp.getPC()
            for thing in (change, residual, jacobian, snes, ksp, pc):
                stack.callback(destroy, thing)
            stack.callback(self._drop_system)
            snes.setOptionsPrefix(self._settings.prefix)
            ksp.setOptionsPrefix(self._settings.prefix + "newton_")
            ksp.setType("preonly")
            pc.setType("python")
            pc.setPythonContext(self)
            snes.setFunction(self._function, residual)
            snes.setJacobian(self._linearise, jacobian)
            snes.setConvergenceTest(self._test)
            yield snes, change

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """The Jacobian times x, for the line search."""
        dofs, pressure = self._unpack(x)
        y.array[:] = self._pack(times(self._K, dofs) + times(self._C, dofs), dofs, pressure)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """The Jacobian's inverse times x."""
        space, unknowns = self._space, self._unknowns
        on_facets, inflow, interior = self._split(x)
        loads = np.zeros_like(self._loads)
        loads[:, space.layout.exterior :] = interior / self._interior_scale
        with self._kept_from_snes():
            self._system = self._system or CondensedSystem(
                unknowns,
                space.chambers,
                lambda cells: self._K[cells] + self._C[cells],
                self._resistance,
                self._settings,
                symmetric=False,
            )
            step = self._system.solve(loads, inflow / unknowns.pressure_scale, on_facets)
        if self._failure:
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
            return
        interior = step.dofs[:, space.layout.exterior :] / self._interior_scale
        y.array[:] = np.r_[
            step.on_facets, step.pressure / unknowns.pressure_scale, interior.ravel()
        ]

    def _function(self, _: PETSc.SNES, x: PETSc.Vec, result: PETSc.Vec) -> None:
        result.array[:] = np.inf
        with self._kept_from_snes():
            result.array[:] = self._residual(x)

    def _residual(self, x: PETSc.Vec) -> np.ndarray:
        """Also leaves the state and c(x) behind."""
        self._dofs, self._pressure = map(np.add, self._start, self._unpack(x))
        with collective(self._space.comm):
            for batch in self._batches:
                self._c[batch] = sum(t.forces(batch, self._dofs[batch]) for t in self._nonlinear)
        forces = times(self._K, self._dofs) + self._c - self._loads
        return self._pack(forces, self._dofs, self._pressure)

    def _linearise(self, _: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self._drop_system()
        dofs = self._start.dofs + self._unpack(x)[0]
        with self._kept_from_snes(), collective(self._space.comm):
            for batch in self._batches:
                self._C[batch] = sum(t.derivative(batch, dofs[batch]) for t in self._nonlinear)

    @contextmanager
    def _kept_from_snes(self) -> Iterator[None]:
        """SNES has to unwind by itself, so an error waits until it has."""
        try:
            yield
        except BaseException as error:
            self._failure = self._failure or error

    def _test(self, snes: PETSc.SNES, step: int, norms: tuple[float, float, float]) -> int:
        if self._failure or not np.isfinite(norms[2]):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        if norms[2] <= self._target(snes):
            return _Reason.CONVERGED_FNORM_RELATIVE
        return _Reason.DIVERGED_MAX_IT if step >= snes.getTolerances()[3] else _Reason.ITERATING

    def _target(self, snes: PETSc.SNES) -> float:
        """As for the linear solvers: relative to the velocity's energy, or at round-off."""
        (rtol, atol, *_), energy = snes.getTolerances(), self._energy_norm()
        floor = _ROUND_OFF * self._size_of_terms()
        return max(rtol * energy, min(atol, LOOSEST_ATOL * energy), floor)

    def _energy_norm(self) -> float:
        """The root of u . K u."""
        n = self._space.layout.velocities
        energy = np.einsum("ci,cij,cj->", self._dofs[:, :n], self._K[:, :n, :n], self._dofs[:, :n])
        return abs(self._space.comm.allreduce(energy)) ** 0.5

    def _size_of_terms(self) -> float:
        """The norm that the residual would have if none of its terms cancelled."""
        terms = np.abs(self._loads) + np.abs(self._space.pressure_loads(self._pressure))
        for batch in self._batches:
            terms[batch] += times(np.abs(self._K[batch]), np.abs(self._dofs[batch]))
        return norm(self._space.comm, self._pack(terms, 0 * self._dofs, 0 * self._pressure))

    def _split(self, x: PETSc.Vec) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        owned, shape = self._unknowns.owned, self._interior_scale.shape
        on_facets, in_cells, interior = np.split(x.array_r, [owned, owned + shape[0]])
        return on_facets, in_cells, interior.reshape(shape)

    def _unpack(self, x: PETSc.Vec) -> tuple[np.ndarray, np.ndarray]:
        on_facets, pressure, interior = self._split(x)
        dofs = np.hstack([self._unknowns.to_cells(on_facets), interior * self._interior_scale])
        return dofs, pressure * self._unknowns.pressure_scale

    def _pack(self, forces: np.ndarray, dofs: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """The scaled residual of all three kinds of equation, given the cells' own forces."""
        space, n = self._space, self._space.layout.exterior
        on_facets = self._unknowns.from_cells((forces - space.pressure_loads(pressure))[:, :n])
        inflow = -space.outflow(dofs).sum(axis=1) * self._unknowns.pressure_scale
        return np.r_[on_facets, inflow, (forces[:, n:] * self._interior_scale).ravel()]

    def _drop_system(self) -> None:
        if self._system is not None:
            self._system.destroy()
        self._system = None


def _interior_scale(layout: Layout, matrices: np.ndarray) -> np.ndarray:
    """The size [cell, interior unknown] of the bubbles and pressure modes with unit energy."""
    bubbles = slice(layout.exterior, layout.velocities)
    stiffness = np.einsum("cii->ci", matrices)[:, bubbles]
    compliance = times(matrices[:, layout.velocities :, bubbles] ** 2, 1 / stiffness)
    return np.hstack([stiffness, compliance]) ** -0.5


def _report(_: PETSc.SNES, step: int, residual: float) -> None:
    print(f"Newton step {step}: residual {residual:.3e}", flush=True)
