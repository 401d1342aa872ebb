"""Newton's method through SNES, with each linear system condensed like the Stokes one."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from stokes_tn.discretisation import Discretisation
from stokes_tn.geometry import chunks, times
from stokes_tn.parallel import collective
from stokes_tn.solvers.condensed import CondensedSystem
from stokes_tn.solvers.krylov import ConvergenceError, reason_name
from stokes_tn.solvers.saddle_point import DEFAULT_RTOL
from stokes_tn.solvers.settings import Settings
from stokes_tn.stokes_operator import Resistance
from stokes_tn.unknowns import Unknowns

_Reason = PETSc.SNES.ConvergedReason
_ROUND_OFF = 50 * np.finfo(np.float64).eps


class Newton:
    """Solves K x + c(x) - B^T p = load and B x = 0, where c is homogeneous of degree two.

    SNES's vector is the change from the starting point: the global facet unknowns, the cell
    pressures and the interior unknowns, each scaled to the square root of an energy. Collective.
    """

    def __init__(
        self,
        space: Discretisation,
        unknowns: Unknowns,
        linear: Callable[[np.ndarray], np.ndarray],
        derivative: Callable[[np.ndarray, np.ndarray], np.ndarray],
        resistance: Resistance,
        settings: Settings,
    ) -> None:
        """linear(cells) gives the matrices K, and derivative(cells, x) those of c'(x)."""
        self._space, self._unknowns, self._derivative = space, unknowns, derivative
        self._resistance, self._settings = resistance, settings
        layout, cells = space.layout, space.geometry.cells
        self._batches = list(chunks(cells, layout.size**2))
        self._K = np.empty((len(cells), layout.size, layout.size))
        for batch in self._batches:
            self._K[batch] = linear(batch)
        self._C = np.empty_like(self._K)
        self._system: CondensedSystem | None = None
        self._failure = ""

        bubbles = slice(layout.exterior, layout.velocities)
        stiffness = np.einsum("cii->ci", self._K)[:, bubbles]
        compliance = times(self._K[:, layout.velocities :, bubbles] ** 2, 1 / stiffness)
        self._interior_scale = np.hstack([stiffness, compliance]) ** -0.5

    def solve(
        self, loads: np.ndarray, dofs: np.ndarray, pressure: np.ndarray, progress: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        """From a start with the right boundary values: c(x), x, p and the number of steps."""
        self._loads, self._start, comm = loads, (dofs, pressure), self._space.comm
        size = self._unknowns.owned + len(pressure) + self._interior_scale.size
        with ExitStack() as stack:
            change, residual = (PETSc.Vec().createMPI((size, None), comm=comm) for _ in range(2))
            jacobian = PETSc.Mat().createPython([change.getSizes()] * 2, self, comm=comm).setUp()
            snes = PETSc.SNES().create(comm)
            ksp = snes.getKSP()
            pc = ksp.getPC()
            for thing in (change, residual, jacobian, snes, ksp, pc):
                stack.callback(thing.destroy)
            stack.callback(self._drop_system)
            snes.setOptionsPrefix(self._settings.prefix)
            ksp.setOptionsPrefix(self._settings.prefix + "newton_")
            ksp.setType("preonly")
            pc.setType("python")
            pc.setPythonContext(self)
            snes.setFunction(self._residual, residual)
            snes.setJacobian(lambda *_: self._drop_system(), jacobian)
            snes.setConvergenceTest(self._test)
            if progress and comm.rank == 0:
                snes.setMonitor(_report)
            defaults = {
                "snes_rtol": self._settings.rtol or DEFAULT_RTOL,
                "snes_max_it": 30,
                "snes_stol": 0,
                "snes_atol": 0,
            }
            with self._settings.applied(defaults):
                snes.setFromOptions()
                snes.solve(None, change)
            steps, reason = snes.getIterationNumber(), snes.getConvergedReason()
            if reason <= 0:
                raise ConvergenceError(
                    f"Newton's method stopped with {reason_name(_Reason, reason)} after {steps} "
                    f"steps, at a residual of {snes.getFunctionNorm():.1e}. Solve at a higher "
                    "viscosity first and pass that solution as solve(initial=...), refine the "
                    f"mesh, or raise 'snes_max_it'; the flow may also be unsteady.{self._failure}"
                )
        return times(self._C, self._dofs) / 2, self._dofs, self._pressure, steps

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
        try:
            self._system = self._system or CondensedSystem(
                unknowns,
                space.chambers,
                lambda cells: self._K[cells] + self._C[cells],
                self._resistance,
                self._settings,
                symmetric=False,
            )
            step = self._system.solve(loads, inflow / unknowns.pressure_scale, on_facets)
        except ConvergenceError as error:  # SNES has to unwind by itself
            self._failure = f" {error}"
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
            return
        interior = step.dofs[:, space.layout.exterior :] / self._interior_scale
        y.array[:] = np.r_[
            step.on_facets, step.pressure / unknowns.pressure_scale, interior.ravel()
        ]

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, result: PETSc.Vec) -> None:
        """Also leaves the state and c'(x) behind. By Euler's theorem, c(x) = c'(x) x / 2."""
        self._dofs, self._pressure = map(np.add, self._start, self._unpack(x))
        with collective(self._space.comm):
            for batch in self._batches:
                self._C[batch] = self._derivative(batch, self._dofs[batch])
        forces = times(self._K, self._dofs) + times(self._C, self._dofs) / 2 - self._loads
        result.array[:] = self._pack(forces, self._dofs, self._pressure)

    def _test(self, snes: PETSc.SNES, step: int, norms: tuple[float, float, float]) -> int:
        """As for the linear solvers: relative to the velocity's energy, or at round-off."""
        (rtol, atol, _, limit), n = snes.getTolerances(), self._space.layout.velocities
        velocity = self._dofs[:, :n]
        energy = np.einsum("ci,cij,cj->", velocity, self._K[:, :n, :n], velocity)
        magnitudes = np.abs(self._loads) + np.abs(self._space.pressure_loads(self._pressure))
        for batch in self._batches:
            magnitudes[batch] += times(np.abs(self._K[batch]), np.abs(self._dofs[batch]))
        noise = self._pack(magnitudes, 0 * self._dofs, 0 * self._pressure)
        energy, noise = (abs(self._space.comm.allreduce(v)) ** 0.5 for v in (energy, noise @ noise))
        if not np.isfinite(norms[2]):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        if norms[2] <= max(rtol * energy, atol, _ROUND_OFF * noise):
            return _Reason.CONVERGED_FNORM_RELATIVE
        return _Reason.DIVERGED_MAX_IT if step >= limit else _Reason.ITERATING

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


def _report(_: PETSc.SNES, step: int, norm: float) -> None:
    print(f"Newton step {step}: residual {norm:.3e}", flush=True)
