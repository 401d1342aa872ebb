"""The cell matrices of the true viscous term, -div(2 nu eps(u))."""

import numpy as np

from stokes_tn.base.batches import chunks
from stokes_tn.cells.coefficients import Coefficients
from stokes_tn.cells.layout import Layout
from stokes_tn.cells.tensors import from_forms, from_reference
from stokes_tn.cells.tensors.cell_tensors import CellTensors
from stokes_tn.cells.tensors.modal_mass import along_modes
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
        shape = len(dofs), self._strains.table.shape[1], dim, dim
        sigma, gradient = np.empty(shape), np.empty(shape)
        for cells in chunks(all_cells, 16 * self._layout.size):
            G = self._strains.gradient(cells, dofs[cells])
            mass = self._modal_mass.arithmetic(self._viscosity[cells])
            sigma[cells] = self._nodal_dev(along_modes(mass, G + G.mT))
            gradient[cells] = self._nodal_dev(G)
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
        layout, facets, count = self._layout, self._facets, len(cells)
        mass = self._mass(cells)
        G, N = self._strains.scalar_maps(cells)  # [cell, mode, column, scalar unknown]
        modes, dim, size = G.shape[1:]
        products = G.reshape(count, modes, -1).mT @ (mass @ G.reshape(count, modes, -1))
        scalar = np.einsum("cysyt->cst", products.reshape(count, dim, size, dim, size))
        tests = along_modes(NON_GRADIENT_WEIGHT**2 * mass, N)
        scalar += N.reshape(count, -1, size).mT @ tests.reshape(count, -1, size)
        reaction = self._reaction[cells, 0]
        matrices = from_reference.combine(layout, facets, cells, scalar, reaction)
        from_reference.add_transposed(layout, facets, cells, products, matrices)
        return matrices

    def _tuned_forces(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        strain, mass = weighted(self._strains.of(cells, dofs)), self._mass(cells)
        stress = np.stack([along_modes(mass, strain[:, part]) for part in (0, 1)], axis=1)
        reaction, geometry = self._reaction[cells, 0], self._facets.geometry
        forces = from_reference.drag_and_pressure(self._layout, geometry, cells, reaction, dofs)
        return forces + self._strains.forces(cells, weighted(stress))

    def _mass(self, cells: np.ndarray) -> np.ndarray:
        """(nu phi_m, phi_n) on affine cells."""
        measure = np.abs(self._facets.geometry.det[cells, None])
        return self._modal_mass.arithmetic(measure * self._viscosity[cells])
