"""The cell matrices of the paper's viscous term, -div(nu grad u)."""

import numpy as np

from stokes_tn.base import reference
from stokes_tn.base.batches import chunks, times
from stokes_tn.cells.coefficients import Coefficients
from stokes_tn.cells.layout import Layout
from stokes_tn.cells.tensors import from_forms, from_reference
from stokes_tn.cells.tensors.cell_tensors import CellTensors
from stokes_tn.elements import traceless_basis
from stokes_tn.mesh.facets import Facets


class GradientTensors(CellTensors):
    """The tuned source serves affine cells with constant coefficients."""

    def __init__(self, layout: Layout, facets: Facets, coefficients: Coefficients) -> None:
        varying = coefficients.viscosity_varies | coefficients.reaction_varies
        general = facets.geometry.curved | varying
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
            viscosity = self._viscosity[cells, :1, None, None]
            sigma[cells] = self._nodal_dev(viscosity * gradient)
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
        viscosity, reaction = self._viscosity[cells, 0], self._reaction[cells, 0]
        return from_reference.matrices(self._layout, self._facets, cells, viscosity, reaction)

    def _tuned_forces(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        viscosity, reaction = self._viscosity[cells, 0], self._reaction[cells, 0]
        return from_reference.apply(self._layout, self._facets, cells, viscosity, reaction, dofs)
