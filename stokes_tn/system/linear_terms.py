"""The linear terms of the equations, for one set of coefficients."""

from typing import NamedTuple

import numpy as np

from stokes_tn.base.batches import times
from stokes_tn.base.parallel import anywhere, collective
from stokes_tn.boundaries.free_motions import check_no_translation
from stokes_tn.boundaries.values import BoundaryValues
from stokes_tn.cells.brinkman_layers import BrinkmanLayers, layer_resistance
from stokes_tn.cells.quadrature import coefficient_rule
from stokes_tn.cells.tensors import CellTensors
from stokes_tn.system.discretisation import Discretisation
from stokes_tn.system.inputs import Inputs
from stokes_tn.system.unknowns import Unknowns


class Resistance(NamedTuple):
    """What opposes the flow in each cell, roughly. It only shapes the preconditioners."""

    viscosity: np.ndarray
    drag: np.ndarray  # force per volume and velocity: reaction, walls and inertia
    contrast: np.ndarray  # the greatest viscosity in the cell over the least


class LinearTerms:
    """Viscosity, reaction and wall friction on each cell. Construction is collective."""

    def __init__(self, space: Discretisation, inputs: Inputs) -> None:
        self.space, self._made_from = space, _defining_values(inputs)
        coefficients = inputs.coefficients
        weights = coefficient_rule(space.geometry, space.degree)[1]
        viscosity, reaction, layer = coefficients.means(weights)
        check_no_translation(space.chambers, space.slip_walls, inputs.boundary, viscosity, reaction)
        space.slip_walls.warn_if_faceted(viscosity, inputs.boundary.friction)
        with collective(space.comm):
            self.tensors = CellTensors(space.layout, space.facets, coefficients)
        walls = space.on_cells(space.assignment.sticks | inputs.boundary.friction.any(axis=1))
        alpha = layer_resistance(space.layout, space.facets, viscosity, layer, walls)
        self._layers = BrinkmanLayers(space.layout, space.facets, alpha)
        self._friction = _WallFriction(space, inputs.boundary)

        contrast = coefficients.viscosity.max(axis=1) / coefficients.viscosity.min(axis=1)
        drag = reaction + viscosity * space.chambers.wall_drag()
        self.resistance = Resistance(viscosity, drag, contrast)
        fixed = space.on_cells(space.assignment.fixed)
        self.unknowns = Unknowns(space.layout, space.facets, fixed, viscosity, reaction, alpha)

    def match(self, inputs: Inputs) -> bool:
        """Whether these inputs make the same terms. Collective."""
        same = all(map(np.array_equal, self._made_from, _defining_values(inputs)))
        return not anywhere(self.space.comm, not same)

    def matrices(self, cells: np.ndarray) -> np.ndarray:
        """A new array [cell, test, trial] for cells in ascending order."""
        matrices = self.tensors.matrices(cells)
        self._layers.add_matrices(cells, matrices)
        self._friction.add_matrices(cells, matrices)
        return matrices

    def apply(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """`matrices` of the listed cells times their rows of dofs[all cells, unknown]."""
        forces = self.inner_forces(cells, dofs)
        self._friction.add_forces(cells, dofs, forces)
        return forces

    def inner_forces(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """`apply` without the friction, which is the wall's force and not the fluid's."""
        forces = self.tensors.apply(cells, dofs)
        self._layers.add_forces(cells, dofs, forces)
        return forces


class _WallFriction:
    """(friction lambda, mu) on the slip walls, as a part of their cells' equations."""

    def __init__(self, space: Discretisation, walls: BoundaryValues) -> None:
        self._space = space
        self._rough, self._matrices = walls.friction_matrices()

    def add_matrices(self, cells: np.ndarray, matrices: np.ndarray) -> None:
        if not len(self._rough):
            return
        layout, boundary = self._space.layout, self._space.boundary
        owners, local = boundary.cells[self._rough], boundary.local[self._rough]
        here = np.isin(owners, cells)
        for facet in range(layout.dim + 1):
            chosen, block = here & (local == facet), layout.on_facet(facet)
            matrices[np.searchsorted(cells, owners[chosen]), block, block] += self._matrices[chosen]

    def add_forces(self, cells: np.ndarray, dofs: np.ndarray, forces: np.ndarray) -> None:
        if not len(self._rough):
            return
        space = self._space
        drag = np.zeros((len(space.boundary), space.layout.block))
        slip = space.on_boundary(dofs).reshape(drag.shape)
        drag[self._rough] = times(self._matrices, slip[self._rough])
        forces += space.from_boundary(drag)[cells]


def _defining_values(inputs: Inputs) -> tuple[np.ndarray, ...]:
    return *inputs.coefficients.samples, inputs.boundary.friction
