"""The velocity block A, and block Gauss-Seidel on it."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.spatial
from dolfinx import la
from petsc4py import PETSc

from stokes_tn import native
from stokes_tn.condensation import eliminate
from stokes_tn.geometry import chunks
from stokes_tn.parallel import share_sum, sum_by_entity
from stokes_tn.unknowns import Unknowns

_TILE = 2**20  # bytes of panels that stay in the processor's cache through all sweeps
_SWEEPS = 6


class FacetMatrix:
    """A PETSc shell matrix of dense facet blocks. Each rank keeps the part of its own cells.

    It stores half of a symmetric matrix, and multiplies twice as fast as PETSc's SBAIJ does at
    these block sizes.
    """

    def __init__(self, unknowns: Unknowns, symmetric: bool) -> None:
        self.unknowns, self.symmetric, facets = unknowns, symmetric, unknowns.facets
        dim, block = unknowns.layout.dim, unknowns.layout.block
        self.loop: Callable[[str], Callable[..., None]] = functools.partial(
            native.load, "facet_matrix", DIM=dim, BLOCK=block
        )
        self.diagonal = np.zeros((facets.count, block, block))
        upper = np.empty((len(facets.of_cell), dim * (dim + 1) // 2 * block**2))
        self.off_diagonal = upper, upper if symmetric else np.empty_like(upper)
        self._x, self._y = (la.vector(facets.index_map, block) for _ in range(2))

    def add(self, cells: np.ndarray, matrices: np.ndarray) -> None:
        """Take in the oriented matrices of these cells."""
        of_cell = self.unknowns.facets.of_cell
        self.loop("store")(len(cells), cells, of_cell, matrices, self.diagonal, *self.off_diagonal)

    def as_petsc(self) -> PETSc.Mat:
        """A new PETSc matrix that stands for this one. Collective."""
        sizes = [(self.unknowns.owned, PETSc.DECIDE)] * 2
        return PETSc.Mat().createPython(sizes, self, comm=self.unknowns.comm).setUp()

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = A x, for PETSc."""
        y.array[:] = self.times(x.array_r)

    def times(self, x: np.ndarray) -> np.ndarray:
        """A x on the owned unknowns, valid until the next product."""
        facets, owned = self.unknowns.facets, self.unknowns.owned
        self._x.array[:owned] = x
        self._x.scatter_forward()
        self.loop("multiply")(
            facets.count,
            len(facets.of_cell),
            facets.of_cell,
            self.diagonal,
            *self.off_diagonal,
            self._x.array,
            self._y.array,
        )
        self._y.scatter_reverse(la.InsertMode.add)
        return self._y.array[:owned]


class GaussSeidel:
    """Forward sweeps over the facets' blocks, in single precision. Collective.

    A facet between two ranks is relaxed by both, from the sum of their residuals, so the
    smoothing is nearly that of one rank.
    """

    def __init__(self, matrix: FacetMatrix, skipped: np.ndarray) -> None:
        self._facets = facets = matrix.unknowns.facets
        dim, block = matrix.unknowns.layout.dim, matrix.unknowns.layout.block
        self._relax = matrix.loop("relax")
        self._panels = _panels(matrix)
        # A missing neighbour is the facet itself, with a block of zeros.
        neighbours = np.repeat(np.arange(facets.count, dtype=np.int32), 2 * dim).reshape(-1, 2, dim)
        others = [np.delete(np.arange(dim + 1), f) for f in range(dim + 1)]
        neighbours[facets.of_cell, facets.sides] = facets.of_cell[:, others]
        self._neighbours = neighbours.reshape(-1, 2 * dim)
        active = facets.touched & ~skipped & ~matrix.unknowns.fixed.all(axis=1)
        self._shared = np.flatnonzero(active & facets.shared).astype(np.int32)
        self._bulk, self._borders = self._schedule(active & ~facets.shared)
        self._residual = la.vector(facets.index_map, block, dtype=np.float32)
        self._solution = np.zeros((facets.count, block), dtype=np.float32)
        self._summed = np.zeros_like(self._solution)

    def __call__(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Smooth from zero. The residual of a shared facet is the sum over its copies."""
        self._residual.array[: len(load)], self._residual.array[len(load) :] = load, 0
        self._solution[:] = 0
        residual = self._residual.array.reshape(self._solution.shape)

        def relax(order: np.ndarray, source: np.ndarray) -> None:
            operator = self._neighbours, self._panels
            self._relax(len(order), order, *operator, source, residual, self._solution)

        relax(self._bulk, residual)
        for border in self._borders:
            relax(border, residual)
            share_sum(self._residual)
            self._summed[self._shared] = residual[self._shared]
            residual[self._shared] = residual[self._facets.owned :] = 0
            relax(self._shared, self._summed)
        return self._solution, residual

    def _schedule(self, inner: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """All sweeps in one list, tile by tile, and for each sweep what waits for other ranks.

        Memory sets the speed, so a tile of facets runs all its sweeps while it is in the cache.
        Each sweep leaves the tile's rim to the later tiles, as their values are not yet there.
        """
        facets = self._facets
        active = np.flatnonzero(inner).astype(np.int32)
        size = max(_TILE // (4 * self._panels.shape[1] * self._panels.shape[2]), 1)
        tile, last = np.zeros(facets.count, dtype=np.int32), len(active) // size + 1
        tree = scipy.spatial.KDTree(
            facets.centres[active], leafsize=max(size // 4, 1), compact_nodes=False
        )
        tile[active[tree.indices]] = np.arange(len(active)) // size
        tile[self._shared] = last
        tiles = [tile[active]]
        for _ in range(_SWEEPS - 1):
            tile[active] = functools.reduce(np.maximum, tile[self._neighbours.T], tile)[active]
            tiles.append(tile[active])
        visits = np.concatenate(tiles)
        bulk = np.tile(active, len(tiles))[np.argsort(visits, kind="stable")][
            : np.sum(visits < last)
        ]
        return bulk, [active[t == last] for t in tiles if facets.comm.size > 1]


def _panels(matrix: FacetMatrix) -> np.ndarray:
    facets, layout = matrix.unknowns.facets, matrix.unknowns.layout
    dim, block = layout.dim, layout.block
    pairs = np.full((facets.count, 2), -1, dtype=np.int32)
    pairs[facets.of_cell, facets.sides] = np.arange(facets.of_cell.size).reshape(-1, dim + 1)
    shared = np.flatnonzero(facets.shared)
    whole = matrix.diagonal[shared]
    for row in range(block if facets.comm.size > 1 else 0):
        whole[:, row] = sum_by_entity(facets.index_map, shared, whole[:, row])[shared]
    panels = np.empty((facets.count, block, (2 * dim + 1) * block), dtype=np.float32)
    for batch in chunks(np.arange(facets.count), block**2):
        inverses, here = matrix.diagonal[batch], slice(batch[0], batch[-1] + 1)
        inverses[facets.shared[here]] = whole[np.searchsorted(shared, batch[facets.shared[here]])]
        inverses[~facets.touched[here]] = np.eye(block)
        eliminate(inverses, 0)
        matrix.loop("make_panels")(
            len(batch), pairs[here], inverses, *matrix.off_diagonal, panels[here]
        )
    return panels
