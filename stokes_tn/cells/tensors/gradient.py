"""The cell matrices of the paper's viscous term, -div(nu grad u)."""

import numpy as np

from stokes_tn.base import reference
from stokes_tn.base.batches import chunks, times
from stokes_tn.cells.coefficients import Coefficients
from stokes_tn.cells.layout import Layout
from stokes_tn.cells.tensors import from_forms, from_reference
from stokes_tn.cells.tensors.cell_tensors import CellTensors
from stokes_tn.cells.tensors.modal_mass import along_modes
from stokes_tn.elements import traceless_basis
from stokes_tn.mesh.facets import Facets


class GradientTensors(CellTensors):
    """The tuned source serves affine cells with a constant reaction, and any viscosity.

    Eliminating sigma leaves the harmonic mass matrix of the viscosity between two weak gradients.
    """

    def __init__(self, layout: Layout, facets: Facets, coefficients: Coefficients) -> None:
        general = facets.geometry.curved | coefficients.reaction_varies
        nodes = reference.num_polynomials(layout.dim, layout.degree)
        self._shape = nodes, layout.dim, layout.dim
        self._stress_maps = np.empty((general.sum(), nodes * (layout.dim**2 - 1), layout.size))
        super().__init__(layout, facets, coefficients, general)

    def stress_and_gradient(self, dofs: np.ndarray) -> tuple[np.ndarray, None]:
        """sigma = nu dev grad_w (u, lambda)."""
        layout, all_cells = self._layout, self._facets.geometry.cells
        sigma = np.empty((len(all_cells), *self._shape))
        for cells in chunks(all_cells[~self._general], 4 * int(np.prod(self._shape))):
            gradient = from_reference.weak_gradient(layout, self._facets, cells, dofs[cells])
            sigma[cells] = self._nodal_dev(self._times_viscosity(self._viscosity[cells], gradient))
        basis = traceless_basis(layout.dim)
        members = times(self._stress_maps, dofs[self._general])
        sigma[self._general] = np.tensordot(
            members.reshape(-1, self._shape[0], len(basis)), basis, 1
        )
        return sigma, None

    def _from_forms(
        self, cells: np.ndarray, viscosity: np.ndarray, reaction: np.ndarray
    ) -> np.ndarray:
        matrices, self._stress_maps[self._row[cells]] = from_forms.stokes_matrices(
            self._layout, self._facets.geometry, cells, viscosity, reaction
        )
        return matrices

    def _tuned_matrices(self, cells: np.ndarray) -> np.ndarray:
        layout, facets, count = self._layout, self._facets, len(cells)
        viscosity, reaction = self._viscosity[cells], self._reaction[cells, 0]
        if viscosity.shape[1] == 1:
            return from_reference.matrices(layout, facets, cells, viscosity[:, 0], reaction)
        measure = np.abs(facets.geometry.det[cells, None])
        G = from_reference.scalar_gradients(layout, facets.geometry, cells)
        tests = self._times_viscosity(measure * viscosity, G)
        scalar = G.reshape(count, -1, G.shape[3]).mT @ tests.reshape(count, -1, G.shape[3])
        return from_reference.combine(layout, facets, cells, scalar, reaction)

    def _tuned_forces(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        layout, facets, geometry = self._layout, self._facets, self._facets.geometry
        viscosity = np.abs(geometry.det[cells, None]) * self._viscosity[cells]
        G = from_reference.weak_gradient(layout, facets, cells, dofs)
        stress = self._times_viscosity(viscosity, G)
        forces = from_reference.drag_and_pressure(
            layout, geometry, cells, self._reaction[cells, 0], dofs
        )
        return forces + from_reference.weak_gradient_transposed(layout, facets, cells, stress)

    def _times_viscosity(self, viscosity: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """The trace gets the harmonic matrix too, unlike in the form. It vanishes on a solution."""
        if viscosity.shape[1] == 1:
            return viscosity[:, :, None, None] * modes
        return along_modes(self._modal_mass.harmonic(viscosity), modes)
