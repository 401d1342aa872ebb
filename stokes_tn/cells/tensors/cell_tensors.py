"""What the cell matrices of the two stresses share: the choice of their source."""

import abc
import functools

import numpy as np

from stokes_tn.base import reference
from stokes_tn.base.batches import chunks, rows_of, times
from stokes_tn.cells.coefficients import Coefficients
from stokes_tn.cells.layout import Layout
from stokes_tn.cells.quadrature import coefficient_rule
from stokes_tn.cells.tensors.modal_mass import ModalMass
from stokes_tn.elements import stress_element, traceless_basis
from stokes_tn.mesh.facets import EXTREME, Facets

_KEPT_IN_TIME = 4_000_000  # entries: over many time steps, so few are quicker to read than to make


class CellTensors(abc.ABC):
    """The cell matrices for one set of coefficients. Nothing here is collective.

    The `general` cells use the kernels of the forms, once, and keep the result. The others use a
    tuned source, on demand.
    """

    def __init__(
        self, layout: Layout, facets: Facets, coefficients: Coefficients, general: np.ndarray
    ) -> None:
        self._layout, self._facets = layout, facets
        self._viscosity, self._reaction = samples = coefficients.samples
        self._modal_mass = ModalMass(facets.geometry, layout.degree)
        self._general, self._row = general, rows_of(general)
        self._matrices = np.empty((general.sum(), layout.size, layout.size))
        num_points = len(coefficient_rule(facets.geometry, layout.degree)[0])
        for cells in chunks(facets.geometry.cells[general], 4 * layout.size**2):
            at_points = (np.broadcast_to(c[cells], (len(cells), num_points)) for c in samples)
            self._matrices[self._row[cells]] = self._from_forms(cells, *at_points)
        self._kept: np.ndarray | None = None
        small = len(general) * layout.size**2 <= _KEPT_IN_TIME
        if coefficients.inertia and small and facets.aspect.max(initial=0) < EXTREME:
            self._kept = self._all_matrices()

    def matrices(self, cells: np.ndarray) -> np.ndarray:
        """A new array [cell, test, trial] in the order of the `Layout`."""
        general = self._general[cells]
        if general.all():
            return self._matrices[self._row[cells]]
        result = self._tuned_matrices(cells)
        result[general] = self._matrices[self._row[cells[general]]]
        return result

    def apply(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """Each listed cell's matrix times its row of dofs[all cells, unknown]."""
        if self._kept is not None and len(cells) == len(dofs):
            return (self._kept @ dofs[..., None])[..., 0]
        if self._kept is not None:
            return times(self._kept[cells], dofs[cells])
        result, general = np.empty((len(cells), self._layout.size)), self._general[cells]
        for rows in chunks(np.flatnonzero(general), self._layout.size**2):
            result[rows] = times(self._matrices[self._row[cells[rows]]], dofs[cells[rows]])
        for rows in chunks(np.flatnonzero(~general), 16 * self._layout.size):
            result[rows] = self._tuned_forces(cells[rows], dofs[cells[rows]])
        return result

    @abc.abstractmethod
    def stress_and_gradient(self, dofs: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """sigma, and dev grad_w u unless it is sigma / nu: [cell, node of DG_k, row, column]."""

    @abc.abstractmethod
    def _from_forms(
        self, cells: np.ndarray, viscosity: np.ndarray, reaction: np.ndarray
    ) -> np.ndarray: ...

    @abc.abstractmethod
    def _tuned_matrices(self, cells: np.ndarray) -> np.ndarray: ...

    @abc.abstractmethod
    def _tuned_forces(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray: ...

    def _all_matrices(self) -> np.ndarray:
        all_cells, size = self._facets.geometry.cells, self._layout.size
        matrices = np.empty((len(all_cells), size, size))
        for cells in chunks(all_cells, size**2):
            matrices[cells] = self.matrices(cells)
        return matrices

    def _nodal_dev(self, modes: np.ndarray) -> np.ndarray:
        """From orthonormal modes [cell, mode, row, column] to their traceless part at the nodes."""
        matrix = _modes_to_nodal_dev(self._layout.dim, self._layout.degree)
        return (modes.reshape(len(modes), len(matrix)) @ matrix.T).reshape(modes.shape)


@functools.cache
def _modes_to_nodal_dev(dim: int, degree: int) -> np.ndarray:
    nodes = stress_element(reference.SIMPLEX[dim], degree, True).basix_element.points
    basis = traceless_basis(dim).reshape(-1, dim**2)
    return np.kron(reference.orthonormal(degree, nodes), basis.T @ basis)
