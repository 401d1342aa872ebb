"""The terms that depend on the flow itself, in the shape that Newton's method needs."""

from typing import Protocol

import numpy as np

from stokes_tn.base.batches import times
from stokes_tn.cells.form_tensors import convection_derivative
from stokes_tn.cells.local_spaces import local_spaces
from stokes_tn.system.discretisation import Discretisation
from stokes_tn.system.linear_terms import Resistance


class NonlinearTerm(Protocol):
    """A term c(x) of each cell's equations. Nothing here is collective."""

    def linearise(self, cells: np.ndarray, dofs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """c(x) as [cell, test] and c'(x) as [cell, test, trial], for x = dofs[cell, unknown]."""

    def resist(self, resistance: Resistance, dofs: np.ndarray) -> Resistance:
        """The resistance with this term's share, at dofs[all cells, unknown]."""


class Convection:
    """(u . grad) u, with upwinding."""

    def __init__(self, space: Discretisation) -> None:
        self._space, self._spaces = space, local_spaces(space.geometry, space.degree)

    def linearise(self, cells: np.ndarray, dofs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The term is homogeneous of degree two, so c(x) = c'(x) x / 2 by Euler's theorem."""
        matrices = convection_derivative(self._spaces)(self._space.geometry.nodes(cells), dofs)
        return times(matrices, dofs) / 2, matrices

    def resist(self, resistance: Resistance, dofs: np.ndarray) -> Resistance:
        """Inertia acts like a drag of the speed over the size of the domain."""
        space, facets = self._space, self._space.facets
        speed = np.abs(space.outflow(dofs)).sum(axis=1) / facets.area[facets.of_cell].sum(axis=1)
        return resistance._replace(drag=resistance.drag + speed / space.geometry.extent)
