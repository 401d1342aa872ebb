"""The two fields of `forms.strain`: the weak gradient G, and its part N that is no gradient.

Both are linear in the unknowns, and depend on the geometry alone. They are held as coefficients
[cell, G or N, mode, row, column] in the orthonormal basis of P_k.
"""

import functools

import numpy as np
import scipy.linalg

from stokes_tn.base import reference
from stokes_tn.base.batches import chunks, rows_of
from stokes_tn.cells.condensation import eliminate
from stokes_tn.cells.layout import Layout
from stokes_tn.cells.quadrature import coefficient_rule
from stokes_tn.cells.tensors import from_forms, from_reference
from stokes_tn.cells.tensors.rigid_motions import exact_on_rigid_motions
from stokes_tn.forms import NON_GRADIENT_WEIGHT, SYMMETRIC_WEIGHT
from stokes_tn.mesh.facets import Facets


class Strains:
    """Affine cells use reference tensors, and curved ones the forms. Nothing here is collective.

    Attributes:
        table: The modes at the points of `coefficient_rule`: [point, mode].
    """

    def __init__(self, layout: Layout, facets: Facets) -> None:
        self._layout, self._facets, self._geometry = layout, facets, facets.geometry
        points, _ = coefficient_rule(self._geometry, layout.degree)
        self.table = reference.orthonormal(layout.degree, points)
        self._shape = 2, self.table.shape[1], layout.dim, layout.dim
        curved = self._geometry.cells[self._geometry.curved]
        self._row = rows_of(self._geometry.curved)
        self._curved_maps = np.empty((len(curved), *self._shape, layout.velocities))
        for cells in chunks(curved, self._curved_maps[:1].size):
            maps = from_forms.strain_maps(layout, self._geometry, cells)
            maps = exact_on_rigid_motions(layout, self._geometry, cells, maps)
            self._curved_maps[self._row[cells]] = maps

    def maps(self, cells: np.ndarray) -> np.ndarray:
        """The coefficients for each velocity unknown, which is the last axis."""
        curved = self._geometry.curved[cells]
        if curved.all():
            return self._curved_maps[self._row[cells]]
        parts = [
            from_reference.for_velocities(self._layout, self._facets, cells, scalar)
            for scalar in self.scalar_maps(cells)
        ]
        maps = np.stack(parts, axis=1)
        maps[curved] = self._curved_maps[self._row[cells[curved]]]
        return maps

    def scalar_maps(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On affine cells, a row of G and one of N, each [cell, mode, column, scalar unknown]."""
        G = from_reference.scalar_gradients(self._layout, self._geometry, cells)
        return G, self._non_gradient_part(cells, G)

    def gradient(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """G alone, for dofs[listed cell, unknown]."""
        G = from_reference.weak_gradient(self._layout, self._facets, cells, dofs)
        return self._with_curved_cells(G, 0, cells, dofs)

    def of(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """Both fields, for dofs[listed cell, unknown]."""
        G = self.gradient(cells, dofs)
        N = self._with_curved_cells(self._non_gradient_part(cells, G.mT).mT, 1, cells, dofs)
        return np.stack([G, N], axis=1)

    def forces(self, cells: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """The transpose of `of` on affine cells, where G gives N by an orthogonal projection."""
        on_G = modes[:, 0] + self._non_gradient_part(cells, modes[:, 1].mT).mT
        return from_reference.weak_gradient_transposed(self._layout, self._facets, cells, on_G)

    def at_points(self, modes: np.ndarray) -> np.ndarray:
        """`forms.strain` as [cell, G or N, point, row, column]."""
        flat = weighted(modes).reshape(*modes.shape[:3], self._layout.dim**2)
        return (self.table @ flat).reshape(len(modes), 2, len(self.table), *self._shape[2:])

    def _with_curved_cells(
        self, field: np.ndarray, part: int, cells: np.ndarray, dofs: np.ndarray
    ) -> np.ndarray:
        curved = self._geometry.curved[cells]
        maps = self._curved_maps[self._row[cells[curved]], part]
        field[curved] = np.einsum("cmxyi,ci->cmxy", maps, dofs[curved, : self._layout.velocities])
        return field

    def _non_gradient_part(self, cells: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Of vector fields [cell, mode, x, field] on affine cells.

        If Z is orthogonal to the gradients on the reference cell, J Z is so on the cell.
        """
        Z = _orthogonal_to_gradients(self._layout.dim, self._layout.degree)
        basis = np.tensordot(self._geometry.J[cells], Z, (2, 1)).swapaxes(1, 2)
        basis = basis.reshape(len(cells), -1, Z.shape[2])
        flat, inverse_gram = fields.reshape(len(cells), -1, fields.shape[3]), basis.mT @ basis
        eliminate(inverse_gram, 0)
        return (basis @ (inverse_gram @ (basis.mT @ flat))).reshape(fields.shape)


def weighted(pairs: np.ndarray) -> np.ndarray:
    """`forms.strain` of pairs[cell, G or N, any, row, column]. The map is its own transpose."""
    G, N = pairs[:, 0], pairs[:, 1]
    return np.stack([SYMMETRIC_WEIGHT / 2 * (G + G.mT), NON_GRADIENT_WEIGHT * N], axis=1)


@functools.cache
def _orthogonal_to_gradients(dim: int, degree: int) -> np.ndarray:
    """A basis [mode, X, member] of the fields in P_k that are orthogonal to grad P_{k+1}."""
    points, weights = reference.quadrature(dim, 2 * degree)
    slopes = reference.orthonormal_gradients(degree + 1, points)
    moments = np.einsum("q,Xqw,qm->wmX", weights, slopes, reference.orthonormal(degree, points))
    basis = scipy.linalg.null_space(moments.reshape(len(moments), -1), rcond=1e-10)
    return basis.reshape(-1, dim, basis.shape[1])
