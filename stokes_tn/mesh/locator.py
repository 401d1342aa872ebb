"""The cells that hold given points."""

import dolfinx.geometry
import numpy as np

from stokes_tn.base import reference
from stokes_tn.base.batches import inverse, times
from stokes_tn.mesh.geometry import Geometry

# How far outside a cell a point may lie, in its own units. A curved wall is only approximated.
_STRAIGHT, _CURVED = 1e-9, 1e-3
_NEWTON_STEPS = 8


class Locator:
    """For the owned cells. Nothing here is collective."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, padding = geometry, geometry.bulge / 2 + _STRAIGHT * geometry.extent
        with geometry.restored():
            self._tree = dolfinx.geometry.bb_tree(
                geometry.mesh, geometry.dim, padding=padding, entities=geometry.cells
            )

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """A row for each of the points x[point, x] in each cell that holds it.

        The columns are the point, the cell, the reference point, and whether it is truly inside.
        """
        geometry = self._geometry
        padded = np.pad(x, [(0, 0), (0, 3 - geometry.dim)])
        nearby = dolfinx.geometry.compute_collisions_points(self._tree, padded)
        points, cells = np.repeat(np.arange(len(x)), np.diff(nearby.offsets)), nearby.array
        X = times(inverse(geometry.J[cells]), x[points] - geometry.corners[cells, 0])
        curved = geometry.curved[cells]
        X[curved] = self._pull_back(cells[curved], x[points[curved]], X[curved])
        depth = reference.barycentric(X).min(axis=1)
        held = depth >= -np.where(curved, _CURVED, _STRAIGHT)
        return points[held], cells[held], X[held], depth[held] >= -_STRAIGHT

    def _pull_back(self, cells: np.ndarray, x: np.ndarray, X: np.ndarray) -> np.ndarray:
        """By Newton's method, from the flat simplex's X. NaN where that finds nothing."""
        step = np.zeros_like(X)
        for _ in range(_NEWTON_STEPS if len(cells) else 0):
            X = np.clip(np.nan_to_num(X), -0.2, 1.2)  # further out, the cell's map may fold
            image, J = self._geometry.at_own_points(cells, X)
            with np.errstate(divide="ignore", invalid="ignore"):
                step = times(inverse(J), x - image)
            X += step
        return np.where(np.abs(step).max(axis=1, keepdims=True) < 1e-6, X, np.nan)
