"""The momentum (u, v) of a known velocity."""

import numpy as np

from stokes_tn.base.batches import chunks, determinant, times
from stokes_tn.cells.quadrature import coefficient_rule
from stokes_tn.cells.tensors import from_reference
from stokes_tn.system.discretisation import Discretisation


class Mass:
    """The same matrix as the reaction's, which carries the unknown velocity. Not collective."""

    def __init__(self, space: Discretisation) -> None:
        self._layout, self._geometry = layout, geometry = space.layout, space.geometry
        points, weights = coefficient_rule(geometry, space.degree)
        table, self._curved = layout.velocity_table(points)[0], geometry.cells[geometry.curved]
        self._matrices = np.empty((len(self._curved), *[len(layout.velocity)] * 2))
        for rows in chunks(np.arange(len(self._curved)), table.size):
            J = geometry.jacobians(self._curved[rows], points)
            images = (table @ J.mT) * np.sqrt(weights / np.abs(determinant(J)))[..., None, None]
            self._matrices[rows] = np.einsum("cqix,cqjx->cij", images, images, optimize=True)

    def __call__(self, dofs: np.ndarray) -> np.ndarray:
        """[cell, unknown], like the dofs."""
        layout, velocity = self._layout, dofs[:, self._layout.velocity]
        result = np.empty_like(velocity)
        for cells in chunks(self._geometry.cells, layout.dim**2 * velocity.shape[1]):
            result[cells] = from_reference.mass(layout, self._geometry, cells, velocity[cells])
        result[self._curved] = times(self._matrices, velocity[self._curved])
        momentum = np.zeros_like(dofs)
        momentum[:, layout.velocity] = result
        return momentum
