"""Friction on slip walls."""

import numpy as np

from stokes_tn.base.batches import times
from stokes_tn.boundaries.values import BoundaryValues
from stokes_tn.system.discretisation import Discretisation


class WallFriction:
    """(friction lambda, mu) on the slip walls, as a part of their cells' equations."""

    def __init__(self, space: Discretisation, walls: BoundaryValues) -> None:
        self._space = space
        self._rough, self._matrices = walls.friction_matrices()

    def add_matrices(self, cells: np.ndarray, matrices: np.ndarray) -> None:
        """Add to matrices[listed cell, test, trial]."""
        if not len(self._rough):
            return
        layout, boundary = self._space.layout, self._space.boundary
        owners, local = boundary.cells[self._rough], boundary.local[self._rough]
        here = np.isin(owners, cells)
        for facet in range(layout.dim + 1):
            chosen, block = here & (local == facet), layout.on_facet(facet)
            matrices[np.searchsorted(cells, owners[chosen]), block, block] += self._matrices[chosen]

    def add_forces(self, cells: np.ndarray, dofs: np.ndarray, forces: np.ndarray) -> None:
        """Add the matrices times dofs[all cells, unknown] to forces[listed cell, test]."""
        if not len(self._rough):
            return
        space = self._space
        drag = np.zeros((len(space.boundary), space.layout.block))
        slip = space.on_boundary(dofs).reshape(drag.shape)
        drag[self._rough] = times(self._matrices, slip[self._rough])
        forces += space.from_boundary(drag)[cells]
