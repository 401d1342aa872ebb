"""The cell matrices of the true viscous term, -div(2 nu eps(u))."""

import numpy as np

from stokes_tn.cells.coefficients import Coefficients
from stokes_tn.cells.layout import Layout
from stokes_tn.cells.tensors import from_forms, from_reference
from stokes_tn.cells.tensors.cell_tensors import CellTensors
from stokes_tn.cells.tensors.strains import Strains, weighted
from stokes_tn.forms import NON_GRADIENT_WEIGHT
from stokes_tn.mesh.facets import Facets


class SymmetricTensors(CellTensors):
    """The tuned source serves affine cells with a constant reaction, and any viscosity."""

    def __init__(
        self, layout: Layout, facets: Facets, coefficients: Coefficients, strains: Strains
    ) -> None:
        self._strains = strains
        general = facets.geometry.curved | coefficients.reaction_varies
        super().__init__(layout, facets, coefficients, general)

    def stress_and_gradient(self, dofs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """sigma is the projection of 2 nu dev sym G on P_k."""
        all_cells, dim = self._facets.geometry.cells, self._layout.dim
        sigma, gradient = (
            np.empty((len(dofs), self._strains.table.shape[1], dim, dim)) for _ in "sg"
        )
        for cells in self._strains.batches(all_cells):
            G = self._strains.of(cells, dofs[cells])[:, 0]
            mass = self._strains.mass(self._coefficients.viscosity[cells])
            sigma[cells], gradient[cells] = map(self._nodal_dev, (_along_modes(mass, G + G.mT), G))
        return sigma, gradient

    def _from_forms(
        self, cells: np.ndarray, viscosity: np.ndarray, reaction: np.ndarray
    ) -> np.ndarray:
        geometry, maps = self._facets.geometry, self._strains.maps(cells)
        return from_forms.symmetric_matrices(
            self._layout, geometry, cells, maps, viscosity, reaction
        )

    def _tuned_matrices(self, cells: np.ndarray) -> np.ndarray:
        """As 2 sym G : sym H = G : H + G : H^T, only the last term couples the components."""
        layout, facets, count, n = self._layout, self._facets, len(cells), self._layout.velocities
        rows = self._strains.scalar_maps(cells)
        rows[:, 1] *= NON_GRADIENT_WEIGHT
        tests = self._times_mass(cells, rows)
        size = rows.shape[-1]
        scalar = rows.reshape(count, -1, size).mT @ tests.reshape(count, -1, size)
        reaction = self._coefficients.reaction[cells, 0]
        matrices = from_reference.combine(layout, facets, cells, scalar, reaction)

        G, H = (
            from_reference.for_velocities(layout, facets, cells, a[:, 0]) for a in (rows, tests)
        )
        matrices[:, :n, :n] += G.reshape(count, -1, n).mT @ H.swapaxes(2, 3).reshape(count, -1, n)
        return matrices

    def _tuned_forces(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        stress = self._times_mass(cells, weighted(self._strains.of(cells, dofs)))
        reaction, geometry = self._coefficients.reaction[cells, 0], self._facets.geometry
        forces = from_reference.drag_and_pressure(self._layout, geometry, cells, reaction, dofs)
        return forces + self._strains.forces(cells, weighted(stress))

    def _times_mass(self, cells: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """(nu field, phi_m) for the fields pairs[affine cell, G or N, mode, ...]."""
        measure = np.abs(self._facets.geometry.det[cells, None])
        mass = self._strains.mass(measure * self._coefficients.viscosity[cells])
        return np.stack([_along_modes(mass, pairs[:, part]) for part in (0, 1)], axis=1)


def _along_modes(matrices: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Each cell's matrix times its fields[cell, mode, ...]."""
    return (matrices @ fields.reshape(*fields.shape[:2], -1)).reshape(fields.shape)
