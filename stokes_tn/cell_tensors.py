"""The Stokes operator and load on each cell, from whichever source suits the cell."""

from typing import NamedTuple

import numpy as np

from stokes_tn import affine_tensors, form_tensors, reference
from stokes_tn.data import Field
from stokes_tn.elements import stress_element, traceless_basis
from stokes_tn.facets import Facets
from stokes_tn.geometry import Geometry, chunks, times
from stokes_tn.layout import Layout


class Coefficients(NamedTuple):
    """Samples [cell, point of `coefficient_rule`]; a single column if constant on every cell."""

    viscosity: np.ndarray
    reaction: np.ndarray

    @classmethod
    def sample(
        cls, viscosity: Field, reaction: Field, geometry: Geometry, degree: int
    ) -> "Coefficients":
        """The present values, checked."""
        points, _ = form_tensors.coefficient_rule(geometry, degree)
        samples = cls(_sample(viscosity, geometry, points), _sample(reaction, geometry, points))
        if (least := samples.viscosity.min(initial=1)) <= 0:
            raise ValueError(
                f"The viscosity must be positive everywhere, but it reaches {least:g}."
            )
        if (least := samples.reaction.min(initial=0)) < 0:
            raise ValueError(f"The reaction must not be negative, but it reaches {least:g}.")
        return samples


def _sample(field: Field, geometry: Geometry, points: np.ndarray) -> np.ndarray:
    if field.uniform:
        return np.broadcast_to(field.value().copy(), (len(geometry.cells), 1))
    samples = np.empty((len(geometry.cells), len(points)))
    for cells in chunks(geometry.cells, 3 * len(points)):
        samples[cells] = field.sample(cells, points)
    return samples if _varies(samples).any() else samples[:, :1].copy()


def _varies(samples: np.ndarray) -> np.ndarray:
    return np.ptp(samples, axis=1) > 1e-14 * np.abs(samples[:, 0])


class CellTensors:
    """The operator for one set of coefficients. Nothing here is collective.

    Affine cells with constant coefficients use reference tensors, on demand. The others use the
    kernels of the forms, once, and keep the result.
    """

    def __init__(self, layout: Layout, facets: Facets, coefficients: Coefficients) -> None:
        self._layout, self._facets, self.coefficients = layout, facets, coefficients
        geometry, size = facets.geometry, layout.size
        self._stress = stress_element(reference.SIMPLEX[layout.dim], layout.degree, True)
        self._general = geometry.curved | _varies(coefficients[0]) | _varies(coefficients[1])
        self._row = np.cumsum(self._general) - 1
        general = geometry.cells[self._general]
        self._matrices = np.empty((len(general), size, size))
        self._stress_maps = np.empty((len(general), self._stress.dim, size))
        num_points = len(form_tensors.coefficient_rule(geometry, layout.degree)[0])
        for cells in chunks(general, (size + self._stress.dim) ** 2):
            samples = (np.broadcast_to(c[cells], (len(cells), num_points)) for c in coefficients)
            tensors = form_tensors.stokes_matrices(layout, geometry, cells, *samples)
            self._matrices[self._row[cells]], self._stress_maps[self._row[cells]] = tensors

    def matrices(self, cells: np.ndarray) -> np.ndarray:
        """A new array [cell, test, trial] in the order of the `Layout`."""
        general = self._general[cells]
        if general.all():
            return self._matrices[self._row[cells]]
        constants = (c[cells, 0] for c in self.coefficients)
        result = affine_tensors.matrices(self._layout, self._facets, cells, *constants)
        result[general] = self._matrices[self._row[cells[general]]]
        return result

    def apply(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """Each listed cell's matrix times its row of dofs[all cells, unknown]."""
        result, general = np.empty((len(cells), self._layout.size)), self._general[cells]
        for rows in chunks(np.flatnonzero(general), self._layout.size**2):
            result[rows] = times(self._matrices[self._row[cells[rows]]], dofs[cells[rows]])
        for rows in chunks(np.flatnonzero(~general), 16 * self._layout.size):
            batch = cells[rows]
            viscosity, reaction = (c[batch, 0] for c in self.coefficients)
            result[rows] = affine_tensors.apply(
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
            gradient = affine_tensors.weak_gradient(layout, self._facets, cells, dofs[cells])
            modes = gradient.reshape(len(cells), -1) * self.coefficients.viscosity[cells, :1]
            sigma[cells] = (modes @ nodal_dev.T).reshape(-1, *shape)
        members = times(self._stress_maps, dofs[self._general]).reshape(-1, len(nodes), len(basis))
        sigma[self._general] = np.tensordot(members, basis, 1)
        return sigma


def load_vectors(layout: Layout, geometry: Geometry, f: Field, degree: int) -> np.ndarray:
    """(f, v) as [cell, unknown], by a rule of the given degree."""
    points, weights = reference.quadrature(layout.dim, degree)
    tests = layout.velocity_table(points)[0] * weights[:, None, None]
    tests = tests.transpose(0, 2, 1).reshape(points.size, -1)
    loads = np.zeros((len(geometry.cells), layout.size))
    for cells in chunks(geometry.cells, 4 * points.size):
        # With v = J V / det J, f . v dx is sign(det J) (J^T f) . V dX.
        J = geometry.jacobians(cells, points) * geometry.sign[cells, None, None, None]
        values = f.sample(cells, points)
        pulled = values @ J[:, 0] if J.shape[1] == 1 else times(J.swapaxes(2, 3), values)
        loads[cells[:, None], layout.velocity] = pulled.reshape(len(cells), -1) @ tests
    return loads
