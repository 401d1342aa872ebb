"""The viscous and Brinkman terms on each cell, from whichever source suits the cell."""

import numpy as np

from stokes_tn.base import reference
from stokes_tn.base.batches import chunks, times
from stokes_tn.cells.coefficients import Coefficients
from stokes_tn.cells.layout import Layout
from stokes_tn.cells.quadrature import coefficient_rule
from stokes_tn.cells.tensors import from_forms, from_reference
from stokes_tn.elements import stress_element, traceless_basis
from stokes_tn.mesh.facets import Facets


class CellTensors:
    """The cell matrices for one set of coefficients. Nothing here is collective.

    Affine cells with constant coefficients use reference tensors, on demand. The others use the
    kernels of the forms, once, and keep the result.
    """

    def __init__(self, layout: Layout, facets: Facets, coefficients: Coefficients) -> None:
        self._layout, self._facets, self.coefficients = layout, facets, coefficients
        geometry, size = facets.geometry, layout.size
        self._stress = stress_element(reference.SIMPLEX[layout.dim], layout.degree, True)
        self._general = geometry.curved | coefficients.varying
        self._row = np.cumsum(self._general) - 1
        general = geometry.cells[self._general]
        self._matrices = np.empty((len(general), size, size))
        self._stress_maps = np.empty((len(general), self._stress.dim, size))
        num_points = len(coefficient_rule(geometry, layout.degree)[0])
        for cells in chunks(general, (size + self._stress.dim) ** 2):
            samples = (
                np.broadcast_to(c[cells], (len(cells), num_points)) for c in coefficients.samples
            )
            tensors = from_forms.stokes_matrices(layout, geometry, cells, *samples)
            self._matrices[self._row[cells]], self._stress_maps[self._row[cells]] = tensors

    def matrices(self, cells: np.ndarray) -> np.ndarray:
        """A new array [cell, test, trial] in the order of the `Layout`."""
        general = self._general[cells]
        if general.all():
            return self._matrices[self._row[cells]]
        constants = (c[cells, 0] for c in self.coefficients.samples)
        result = from_reference.matrices(self._layout, self._facets, cells, *constants)
        result[general] = self._matrices[self._row[cells[general]]]
        return result

    def apply(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """Each listed cell's matrix times its row of dofs[all cells, unknown]."""
        result, general = np.empty((len(cells), self._layout.size)), self._general[cells]
        for rows in chunks(np.flatnonzero(general), self._layout.size**2):
            result[rows] = times(self._matrices[self._row[cells[rows]]], dofs[cells[rows]])
        for rows in chunks(np.flatnonzero(~general), 16 * self._layout.size):
            batch = cells[rows]
            viscosity, reaction = (c[batch, 0] for c in self.coefficients.samples)
            result[rows] = from_reference.apply(
                self._layout, self._facets, batch, viscosity, reaction, dofs[batch]
            )
        return result

    def stress(self, dofs: np.ndarray) -> np.ndarray:
        """sigma = nu dev grad_w (u, lambda) at the nodes of DG_k: [cell, node, row, column]."""
        layout, all_cells = self._layout, self._facets.geometry.cells
        basis, nodes = traceless_basis(layout.dim), self._stress.basix_element.points
        shape = len(nodes), layout.dim, layout.dim
        # From orthonormal modes of any matrix to nodal values of its traceless part.
        flat = basis.reshape(len(basis), -1)
        nodal_dev = np.kron(reference.orthonormal(layout.degree, nodes), flat.T @ flat)
        sigma = np.empty((len(all_cells), *shape))
        for cells in chunks(all_cells[~self._general], 4 * len(nodal_dev)):
            gradient = from_reference.weak_gradient(layout, self._facets, cells, dofs[cells])
            modes = gradient.reshape(len(cells), -1) * self.coefficients.viscosity[cells, :1]
            sigma[cells] = (modes @ nodal_dev.T).reshape(-1, *shape)
        members = times(self._stress_maps, dofs[self._general]).reshape(-1, len(nodes), len(basis))
        sigma[self._general] = np.tensordot(members, basis, 1)
        return sigma
