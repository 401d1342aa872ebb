"""The term `forms.brinkman_layers`, on the cells that need it."""

import functools

import basix.ufl
import numpy as np
import ufl

from stokes_tn import forms
from stokes_tn.base import reference
from stokes_tn.base.batches import chunks, times
from stokes_tn.base.parallel import anywhere
from stokes_tn.cells.layout import Layout
from stokes_tn.cells.local_spaces import LocalSpaces, local_spaces
from stokes_tn.compiled.ffcx_kernels import CellForm
from stokes_tn.mesh.facets import Facets

# Between these relative jumps of sqrt(nu r), a facet turns from smooth ground into an interface.
_SMOOTH, _INTERFACE = 0.1, 0.3


def layer_resistance(
    layout: Layout, facets: Facets, viscosity: np.ndarray, layer: np.ndarray, walls: np.ndarray
) -> np.ndarray:
    """alpha[cell, local facet], from the cell means of nu and of sqrt(nu r). Collective.

    A layer resists slip with sqrt(nu r), and alpha is what the cell's own polynomials lack of that.
    Layers form on the walls[cell, local facet] and on interfaces. Elsewhere the term would only
    cost the stress an order.
    """
    if not anywhere(facets.comm, layer):
        return np.zeros(facets.of_cell.shape)
    mine = np.broadcast_to(layer[:, None], facets.of_cell.shape)
    both = facets.sum(mine)[facets.of_cell]
    jump = np.abs(2 * mine - both) / np.where(both > 0, both, 1)
    present = np.clip((jump - _SMOOTH) / (_INTERFACE - _SMOOTH), 0, 1)
    present = np.where(facets.exterior[facets.of_cell], walls, present)
    stiffness = layout.trace_constant * viscosity / facets.geometry.volume
    return np.maximum(present * mine - stiffness[:, None] * facets.area[facets.of_cell], 0)


class BrinkmanLayers:
    """The term for a given `layer_resistance`. Nothing here is collective."""

    def __init__(self, layout: Layout, facets: Facets, alpha: np.ndarray) -> None:
        self._layout, self._facets, self._alpha = layout, facets, alpha
        self._needed = alpha.any(axis=1)

    def add_matrices(self, cells: np.ndarray, matrices: np.ndarray) -> None:
        """Add to matrices[listed cell, test, trial]."""
        curved = self._facets.geometry.curved[cells]
        for chosen, source in ((~curved, from_reference), (curved, from_form)):
            if len(rows := np.flatnonzero(chosen & self._needed[cells])):
                alpha = self._alpha[cells[rows]]
                matrices[rows] += source(self._layout, self._facets, cells[rows], alpha)

    def add_forces(self, cells: np.ndarray, dofs: np.ndarray, forces: np.ndarray) -> None:
        """Add the matrices times dofs[all cells, unknown] to forces[listed cell, test]."""
        size = self._layout.size
        for rows in chunks(np.flatnonzero(self._needed[cells]), size**2):
            matrices = np.zeros((len(rows), size, size))
            self.add_matrices(cells[rows], matrices)
            forces[rows] += times(matrices, dofs[cells[rows]])


def from_form(layout: Layout, facets: Facets, cells: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """The matrices [cell, test, trial] on any cell."""
    form, coefficient = _form(local_spaces(facets.geometry, layout.degree))
    return form(facets.geometry.nodes(cells), {coefficient: alpha[..., None]})


def from_reference(
    layout: Layout, facets: Facets, cells: np.ndarray, alpha: np.ndarray
) -> np.ndarray:
    """The same on affine cells, as S^T S, where S gives the weighted slip's modes on each facet."""
    geometry, tangents = facets.geometry, facets.tangents(cells)
    traces, multipliers = _traces(layout.dim, layout.degree)
    # The slip along the edges t_i, where u . t_i = V . (J^T t_i) / det J.
    pulled = tangents @ geometry.piola(cells)[:, None]
    slip = multipliers - pulled @ traces  # [cell, facet, i, (mode, unknown)]
    to_orthonormal = np.linalg.inv(np.linalg.cholesky(tangents @ tangents.mT))
    weights = np.sqrt(alpha * facets.area[facets.of_cell[cells]] * (layout.dim - 1))
    S = ((weights[..., None, None] * to_orthonormal) @ slip).reshape(len(cells), -1, layout.size)
    return S.mT @ S


@functools.cache
def _traces(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The modes in P_{k+1}(F) of V_X and of lambda . t_i: [facet, X or i, (mode, unknown)]."""
    layout = Layout(dim, degree)
    points, weights = reference.quadrature(dim - 1, 2 * degree + 2)
    tests = reference.projection(degree + 1, points, weights)
    traces = np.zeros((dim + 1, dim, len(tests), layout.size))
    multipliers = np.zeros((dim + 1, dim - 1, *traces.shape[2:]))
    mode, i = np.indices((layout.modes, dim - 1)).reshape(2, -1)
    for facet, inside in enumerate(reference.facet_points(points)):
        table = layout.velocity_table(inside)[0]
        traces[facet][..., layout.velocity] = np.einsum("mq,qjX->Xmj", tests, table)
        multipliers[facet, i, mode, layout.multiplier[facet]] = 1
    return traces.reshape(dim + 1, dim, -1), multipliers.reshape(dim + 1, dim - 1, -1)


@functools.cache
def _form(spaces: LocalSpaces) -> tuple[CellForm, ufl.Coefficient]:
    layout, facet_mesh = spaces.layout, spaces.multiplier.ufl_domain()
    constants = basix.ufl.element("DG", reference.SIMPLEX[layout.dim - 1], 0)
    alpha = ufl.Coefficient(ufl.FunctionSpace(facet_mesh, constants))
    mixed = ufl.MixedFunctionSpace(spaces.velocity, spaces.multiplier)
    (u, lam), (v, mu) = ufl.TrialFunctions(mixed), ufl.TestFunctions(mixed)
    dT = ufl.ds(spaces.mesh, degree=2 * (spaces.degree + spaces.order))
    form = forms.brinkman_layers(u, spaces.trace(lam), v, spaces.trace(mu), alpha, dT)
    return CellForm(form, [layout.velocity, layout.multiplier], layout.size), alpha
