"""The linear operator for one set of coefficients."""

from typing import NamedTuple

import numpy as np

from stokes_tn import form_tensors
from stokes_tn.boundary_data import BoundarySamples
from stokes_tn.cell_tensors import CellTensors, Coefficients
from stokes_tn.discretisation import Discretisation
from stokes_tn.geometry import times
from stokes_tn.parallel import anywhere, collective
from stokes_tn.unknowns import Unknowns


class Resistance(NamedTuple):
    """What opposes the flow in each cell, roughly. It only shapes the preconditioners."""

    viscosity: np.ndarray
    drag: np.ndarray  # force per volume and velocity: reaction, walls and inertia
    contrast: np.ndarray  # the greatest viscosity in the cell over the least


class StokesOperator:
    """Viscosity, reaction and wall friction on each cell. Construction is collective."""

    def __init__(
        self, space: Discretisation, coefficients: Coefficients, samples: BoundarySamples
    ) -> None:
        self._space, self._friction = space, samples.friction
        space.chambers.check_no_translation(samples, coefficients.reaction)
        with collective(space.comm):
            self.tensors = CellTensors(space.layout, space.facets, coefficients)
        self._rough, self._wall_matrices = space.conditions.friction_matrices(samples)

        _, weights = form_tensors.coefficient_rule(space.geometry, space.degree)
        viscosity, reaction = (
            c[:, 0] if c.shape[1] == 1 else c @ weights / weights.sum() for c in coefficients
        )
        contrast = coefficients.viscosity.max(axis=1) / coefficients.viscosity.min(axis=1)
        self.resistance = Resistance(
            viscosity, reaction + viscosity * space.chambers.wall_drag(), contrast
        )
        fixed = np.zeros((*space.facets.of_cell.shape, space.dim), dtype=bool)
        fixed[space.boundary.cells, space.boundary.local] = space.conditions.fixed()
        self.unknowns = Unknowns(space.layout, space.facets, fixed, viscosity, reaction)

    def differs(self, coefficients: Coefficients, samples: BoundarySamples) -> bool:
        """Whether these values make another operator. Collective."""
        old, new = (*self.tensors.coefficients, self._friction), (*coefficients, samples.friction)
        return anywhere(self._space.comm, not all(map(np.array_equal, old, new)))

    def matrices(self, cells: np.ndarray) -> np.ndarray:
        """A new array [cell, test, trial] for cells in ascending order, friction included."""
        layout, boundary = self._space.layout, self._space.boundary
        matrices = self.tensors.matrices(cells)
        if len(self._rough):
            here = np.isin(boundary.cells[self._rough], cells)
            for facet in range(layout.dim + 1):
                chosen = here & (boundary.local[self._rough] == facet)
                rows, block = (
                    np.searchsorted(cells, boundary.cells[self._rough[chosen]]),
                    layout.on_facet(facet),
                )
                matrices[rows, block, block] += self._wall_matrices[chosen]
        return matrices

    def apply(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """`matrices` of the listed cells times their rows of dofs[all cells, unknown]."""
        space, result = self._space, self.tensors.apply(cells, dofs)
        if len(self._rough):
            drag = np.zeros((len(space.boundary), space.layout.block))
            slip = space.on_boundary(dofs).reshape(drag.shape)
            drag[self._rough] = times(self._wall_matrices, slip[self._rough])
            result += space.from_boundary(drag)[cells]
        return result
