"""The auxiliary-space preconditioner of the velocity block."""

import numpy as np
from dolfinx import la
from petsc4py import PETSc

from stokes_tn import native, reference
from stokes_tn.condensation import eliminate
from stokes_tn.geometry import chunks
from stokes_tn.parallel import share_sum
from stokes_tn.solvers.matrices import BlockAssembler
from stokes_tn.unknowns import Unknowns
import os

SWEEPS = int(os.environ.get("SW", 2))


class Smoother:
    """Block Gauss-Seidel over the facets, in single precision.

    A facet between two ranks is relaxed by both, from the sum of their residuals, so the
    smoothing is nearly that of one rank.
    """

    def __init__(self, unknowns: Unknowns) -> None:
        self._facets = facets = unknowns.facets
        dim, block = unknowns.layout.dim, unknowns.layout.block
        self._sizes = {"DIM": dim, "MODES": unknowns.layout.modes}
        self._panels = np.zeros((facets.count, block, (2 * dim + 1) * block), dtype=np.float32)
        self._diagonal = la.vector(facets.index_map, block**2)

        # A missing neighbour is the facet itself, with a block of zeros.
        neighbours = np.repeat(np.arange(facets.count, dtype=np.int32), 2 * dim).reshape(-1, 2, dim)
        others = [np.delete(np.arange(dim + 1), f) for f in range(dim + 1)]
        neighbours[facets.of_cell, facets.sides] = facets.of_cell[:, others]
        self._neighbours = neighbours
        active = facets.touched & ~unknowns.fixed.all(axis=1)
        forward = np.flatnonzero(active & ~facets.shared).astype(np.int32)
        self._orders = forward, forward[::-1].copy()
        self._shared = np.flatnonzero(facets.shared).astype(np.int32)
        self._untouched = np.flatnonzero(~facets.touched)
        self._fixed = np.flatnonzero(facets.touched & ~active)
        self._residual = la.vector(facets.index_map, block, dtype=np.float32)
        self._solution = np.zeros((facets.count, block), dtype=np.float32)
        self._summed = np.zeros_like(self._solution)

    def add(self, cells: np.ndarray, matrices: np.ndarray) -> None:
        """Take in the cell matrices of the velocity block."""
        native.load("multigrid", "fill_panels", **self._sizes)(
            *(len(cells), self._facets.of_cell[cells], self._facets.sides[cells]),
            *(matrices, self._diagonal.array, self._panels),
        )

    def finish(self) -> None:
        """Multiply each panel by the inverse of its diagonal block. Collective."""
        block = self._solution.shape[1]
        share_sum(self._diagonal)
        inverses = self._diagonal.array.reshape(-1, block, block)
        inverses[self._untouched] = np.eye(block)
        eliminate(inverses, 0)
        for facets in chunks(np.arange(len(inverses)), self._panels[:1].size):
            panels = self._panels[facets[0] : facets[-1] + 1]
            panels[:, :, :block] = np.eye(block)
            panels[:] = inverses[facets].astype(np.float32) @ panels
        del self._diagonal

    def __call__(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Smooth from zero. The residual of a shared facet is the sum over its copies."""
        relax = native.load("multigrid", "relax", **self._sizes)
        self._residual.array[: len(load)], self._residual.array[len(load) :] = load, 0
        residual, solution = self._residual.array.reshape(self._solution.shape), self._solution
        solution[:] = 0
        solution[self._fixed] = residual[self._fixed]
        operator = self._neighbours, self._panels
        for order in self._orders * SWEEPS:
            relax(len(order), order, *operator, residual, residual, solution)
            if self._facets.comm.size > 1:
                share_sum(self._residual)
                self._summed[self._shared] = residual[self._shared]
                residual[self._shared] = residual[self._facets.owned :] = 0
                relax(len(self._shared), self._shared, *operator, self._summed, residual, solution)
        return solution, residual


class AuxiliarySpace:
    """A PETSc preconditioner: smoothing, then a correction in continuous vector P1.

    The coarse matrix is the Galerkin product, so boundary conditions and coefficients need no
    treatment of their own.

    Attributes:
        coarse: The solver on the P1 space, for its owner to configure and destroy.
    """

    def __init__(self, unknowns: Unknowns) -> None:
        self._facets = facets = unknowns.facets
        layout = unknowns.layout
        self._sizes = {"DIM": layout.dim, "MODES": layout.modes}
        self._smoother = Smoother(unknowns)

        points, weights = reference.quadrature(layout.dim - 1, layout.degree + 1)
        hats = (
            reference.barycentric(points).T * weights @ reference.orthonormal(layout.degree, points)
        )
        free = unknowns.scale > 0
        axes = facets.axes * (free / np.where(free, unknowns.scale, 1))[:, :, None]
        self._prolongation = np.ascontiguousarray(axes), np.ascontiguousarray(hats)
        vertex_map = facets.geometry.mesh.topology.index_map(0)
        self._assembler = BlockAssembler(vertex_map, facets.cell_vertices, layout.dim, "baij")
        self._vertex_values = la.vector(vertex_map, layout.dim)
        self.coarse = PETSc.KSP().create(facets.comm)

    def add(self, cells: np.ndarray, matrices: np.ndarray) -> None:
        """Take in the cell matrices of the velocity block."""
        self._smoother.add(cells, matrices)
        facets, dim = self._facets, self._sizes["DIM"]
        coarse = np.empty((len(cells), (dim + 1) * dim, (dim + 1) * dim))
        native.load("multigrid", "coarsen", **self._sizes)(
            *(len(cells), facets.of_cell[cells], facets.corners[cells]),
            *(*self._prolongation, matrices, coarse),
        )
        self._assembler.add(cells, coarse)

    def finish(self) -> list[PETSc.Object]:
        """End the assembly, and return the PETSc objects to destroy. Collective."""
        self._smoother.finish()
        blocked = self._assembler.finish()
        matrix = blocked.convert("aij", PETSc.Mat())
        blocked.destroy()
        # A vertex, or a combination of vertices, may show on prescribed unknowns only.
        self._load, self._correction = matrix.createVecs()
        diagonal = matrix.getDiagonal(self._load)
        largest = np.repeat(
            diagonal.array.reshape(-1, self._sizes["DIM"]).max(axis=1), self._sizes["DIM"]
        )
        diagonal.array[:] += np.where(largest > 0, 1e-10 * largest, diagonal.max()[1] or 1)
        matrix.setDiagonal(diagonal)
        self.coarse.setOperators(matrix)
        return [self.coarse, matrix, self._load, self._correction]

    def apply(self, _: PETSc.PC, load: PETSc.Vec, result: PETSc.Vec) -> None:
        """One cycle."""
        facets, values = self._facets, self._vertex_values
        owned = self._load.getLocalSize()
        smoothed, residual = self._smoother(load.array_r)
        values.array[:] = 0
        native.load("multigrid", "restrict_to_vertices", **self._sizes)(
            facets.count, facets.vertices, *self._prolongation, residual, values.array
        )
        values.scatter_reverse(la.InsertMode.add)
        self._load.array[:] = values.array[:owned]
        self.coarse.solve(self._load, self._correction)
        values.array[:owned] = self._correction.array_r
        values.scatter_forward()
        native.load("multigrid", "prolong", **self._sizes)(
            facets.owned, facets.vertices, *self._prolongation, values.array, smoothed, result.array
        )
