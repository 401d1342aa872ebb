"""The system [[A, B^T], [B, 0]], solved by FGMRES with a Schur fieldsplit preconditioner.

Both solvers work with A + B^T W B, where W is gamma over the cell volume. That changes no
solution, and adds W to the inverse of the Schur complement.
"""

from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any, NamedTuple, TypeVar

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from stokes_tn.parallel import anywhere
from stokes_tn.solvers import krylov
from stokes_tn.solvers.matrices import BlockAssembler, diagonal_matrix, divergence_matrix
from stokes_tn.solvers.multigrid import AuxiliarySpace
from stokes_tn.solvers.settings import Settings
from stokes_tn.unknowns import Unknowns
import os

CellMatrices = Iterable[tuple[np.ndarray, np.ndarray]]  # batches of cells, and their matrices
_Owned = TypeVar("_Owned", bound=PETSc.Object)

DEFAULT_RTOL = 1e-10


class Resistance(NamedTuple):
    """What opposes the flow in each cell, roughly. It only shapes the preconditioners."""

    viscosity: np.ndarray
    drag: np.ndarray  # force per volume and velocity: reaction, walls and inertia


class SaddlePoint:
    """What the two solvers share. Every method is collective."""

    def __init__(
        self,
        unknowns: Unknowns,
        matrices: CellMatrices,
        resistance: Resistance,
        settings: Settings,
        symmetric: bool,
    ) -> None:
        self._unknowns, self._settings, self._comm = unknowns, settings, unknowns.comm
        self._kind = "sbaij" if symmetric else "baij"
        self._defaults: dict[str, Any] = {
            "ksp_type": "fgmres",
            "ksp_gmres_restart": 40,
            "ksp_max_it": 1000,
            "ksp_atol": 0,
            "pc_fieldsplit_type": "schur",
            "pc_fieldsplit_schur_precondition": "a11",
            "fieldsplit_u_ksp_type": "preonly",
            "fieldsplit_p_ksp_type": "preonly",
        }
        with ExitStack() as self._objects:
            self._B = self._own(divergence_matrix(unknowns))
            self._Bt = self._own(self._B.transpose(PETSc.Mat()))
            self._ksp = self._own(PETSc.KSP().create(self._comm))
            self._ksp.setOptionsPrefix(settings.prefix)
            self._set_up(matrices, resistance)
            self._objects = self._objects.pop_all()

    def solve(self, load: np.ndarray, source: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """The owned facet unknowns, the cell pressures and the number of iterations."""
        split = len(load)
        self._load.array[:split], self._load.array[split:] = load, source
        with self._settings.applied(self._defaults):
            iterations = krylov.converge(self._ksp, self._load, self._solution, self._energy)
        solution = self._solution.array_r.copy()
        return solution[:split], solution[split:], iterations

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._objects.close()

    def _set_up(self, matrices: CellMatrices, resistance: Resistance) -> None:
        raise NotImplementedError

    def _own(self, thing: _Owned) -> _Owned:
        self._objects.callback(thing.destroy)
        return thing

    def _assembler(self) -> BlockAssembler:
        facets = self._unknowns.facets
        block = self._unknowns.layout.block
        assembler = BlockAssembler(facets.index_map, facets.of_cell, block, self._kind)
        self._own(assembler.matrix)
        return assembler

    def _inverse_mass(self, factor: np.ndarray) -> np.ndarray:
        """factor over the cell volume, for the scaled pressure unknowns."""
        unknowns = self._unknowns
        return factor / (unknowns.facets.geometry.volume * unknowns.pressure_scale**2)

    def _augment(self, cells: np.ndarray, matrices: np.ndarray, W: np.ndarray) -> None:
        """Add B^T W B to the cell matrices."""
        rows, fluxes = (
            self._unknowns.divergence[cells],
            slice(None, None, self._unknowns.layout.block),
        )
        matrices[:, fluxes, fluxes] += (W[cells, None] * rows)[:, :, None] * rows[:, None, :]

    def _split(self, A: PETSc.Mat, approximate_A: PETSc.Mat, W: np.ndarray, order: str) -> None:
        """Set up the fieldsplit for [[approximate_A, B^T], [B, -W^-1]], with fields u and p."""
        self._A = A
        pressure_block = self._own(diagonal_matrix(-1 / W, self._comm))
        operator, preconditioner = (
            self._own(PETSc.Mat().createNest([[u, self._Bt], [self._B, p]], comm=self._comm))
            for u, p in ((A, None), (approximate_A, pressure_block))
        )
        self._ksp.setOperators(operator, preconditioner)
        fields = dict(zip("up", map(self._own, operator.getNestISs()[0]), strict=True))
        pc = self._own(self._ksp.getPC())
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(*((name, fields[name]) for name in order))
        self._velocity, self._product = map(self._own, A.createVecs())
        sizes = operator.getSizes()[0]
        self._load = self._own(PETSc.Vec().createMPI(sizes, comm=self._comm))
        self._solution = self._own(self._load.duplicate())

    def _energy(self, solution: PETSc.Vec) -> float:
        self._velocity.array[:] = solution.array_r[: self._unknowns.owned]
        self._A.mult(self._velocity, self._product)
        return abs(self._product.dot(self._velocity)) ** 0.5


class Direct(SaddlePoint):
    """MUMPS factorises the augmented A with a gamma so large that a few iterations reach round-off.

    The iteration itself runs on the plain system, so the large gamma costs no accuracy.
    """

    def _set_up(self, matrices: CellMatrices, resistance: Resistance) -> None:
        geometry, (viscosity, drag) = self._unknowns.facets.geometry, resistance
        gamma = 1e5 * viscosity + 1e2 * drag * geometry.extent**2
        W = np.minimum(self._inverse_mass(gamma), 1e10)
        plain, augmented = self._assembler(), self._assembler()
        for cells, batch in matrices:
            plain.add(cells, batch)
            self._augment(cells, batch, W)
            augmented.add(cells, batch)
        definite = self._kind == "sbaij"
        augmented.finish().setOption(PETSc.Mat.Option.SPD, definite)
        self._defaults |= {
            "ksp_rtol": self._settings.rtol or 0,
            "pc_fieldsplit_schur_fact_type": "full",
            "fieldsplit_p_pc_type": "jacobi",
            "fieldsplit_u_pc_type": "cholesky" if definite else "lu",
            "fieldsplit_u_pc_factor_mat_solver_type": "mumps",
            "fieldsplit_u_mat_mumps_icntl_7": 0,
        }
        self._split(plain.finish(), augmented.matrix, W, order="pu")
        with self._settings.applied(self._defaults):
            self._ksp.setFromOptions()
            self._ksp.setUp()


class FieldSplit(SaddlePoint):
    """Block triangular, with an auxiliary-space cycle for A. Its cost is linear in the unknowns."""

    _GAMMA = float(os.environ.get("GA", 3))

    def solve(self, load: np.ndarray, source: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """As for `SaddlePoint`, on the augmented system."""
        self._pressure.array[:] = self._W * source
        self._Bt.mult(self._pressure, self._product)
        return super().solve(load + self._product.array_r, source)

    def _set_up(self, matrices: CellMatrices, resistance: Resistance) -> None:
        self._W = self._inverse_mass(self._GAMMA * resistance.viscosity)
        augmented, cycle = self._assembler(), AuxiliarySpace(self._unknowns)
        for cells, batch in matrices:
            self._augment(cells, batch, self._W)
            augmented.add(cells, batch)
            cycle.add(cells, batch)
        for thing in cycle.finish():
            self._own(thing)
        self._pressure = self._own(self._B.createVecLeft())
        self._defaults |= {
            "ksp_rtol": self._settings.rtol or DEFAULT_RTOL,
            "pc_fieldsplit_schur_fact_type": "upper",
            "fieldsplit_u_pc_type": "none",
            "fieldsplit_p_pc_type": "jacobi",
            "coarse_ksp_type": "preonly",
            "coarse_pc_type": "gamg",
            "darcy_ksp_type": "preonly",
            "darcy_pc_type": "gamg",
        }
        A = augmented.finish()
        inverse_schur = self._inverse_mass(
            (self._GAMMA + float(os.environ.get("SC", 1))) * resistance.viscosity
        )
        self._split(A, A, inverse_schur, order="up")
        with self._settings.applied(self._defaults):
            self._ksp.setFromOptions()
            self._ksp.setUp()
            pc = self._own(self._ksp.getPC())
            velocity, pressure = (self._own(self._own(k).getPC()) for k in pc.getFieldSplitSubKSP())
            if velocity.getType() == "none":
                self._install(velocity, cycle, cycle.coarse, "coarse_")
            if darcy := self._darcy(resistance):
                self._install(pressure, CahouetChabard(inverse_schur, darcy), darcy, "darcy_")

    def _install(self, pc: PETSc.PC, context: object, inner: PETSc.KSP, name: str) -> None:
        inner.setOptionsPrefix(self._settings.prefix + name)
        inner.setFromOptions()
        inner.setUp()
        pc.setType("python")
        pc.setPythonContext(context)

    def _darcy(self, resistance: Resistance) -> PETSc.KSP | None:
        """A solver for -div(grad p / drag), where long waves of the pressure meet mostly drag."""
        unknowns, (viscosity, drag) = self._unknowns, resistance
        facets, geometry, dim = unknowns.facets, unknowns.facets.geometry, unknowns.layout.dim
        if not anywhere(self._comm, drag * geometry.extent**2 > 600 * viscosity):
            return None
        # Two-point fluxes: a centroid lies d |T| / ((d + 1) |F|) from a facet.
        drag = np.maximum(drag, viscosity / geometry.extent**2)
        weights = np.broadcast_to((drag * geometry.volume)[:, None], facets.of_cell.shape)
        mass = facets.sum(weights) * dim / (dim + 1) * unknowns.scale[:, 0] ** 2 * (dim - 1)
        self._product.array[:] = np.repeat(
            1 / np.where(mass > 0, mass, 1)[: facets.owned], unknowns.layout.block
        )
        mobile = self._own(self._Bt.copy())
        mobile.diagonalScale(L=self._product)
        laplacian = self._own(self._B.matMult(mobile))
        # Closed chambers make it singular.
        diagonal = laplacian.getDiagonal(self._pressure)
        diagonal.array[:] = np.where(diagonal.array > 0, diagonal.array * (1 + 1e-9), 1)
        laplacian.setDiagonal(diagonal)
        constant = self._own(self._pressure.duplicate())
        constant.array[:] = 1 / unknowns.pressure_scale
        constant.normalize()
        laplacian.setNearNullSpace(
            self._own(PETSc.NullSpace().create(vectors=[constant], comm=self._comm))
        )
        darcy = self._own(PETSc.KSP().create(self._comm))
        darcy.setOperators(laplacian)
        return darcy


class CahouetChabard:
    """A PETSc preconditioner: minus the inverse Schur complement, as a mass and a Darcy solve."""

    def __init__(self, inverse_mass: np.ndarray, darcy: PETSc.KSP) -> None:
        self._inverse_mass, self._darcy = inverse_mass, darcy

    def apply(self, _: PETSc.PC, load: PETSc.Vec, result: PETSc.Vec) -> None:
        """Apply it."""
        self._darcy.solve(load, result)
        result.array[:] = -result.array - self._inverse_mass * load.array_r
