"""The terms that depend on the flow itself, in the shape that Newton's method needs."""

import functools
from typing import Protocol

import numpy as np
import ufl

from stokes_tn import forms
from stokes_tn.base.parallel import collective
from stokes_tn.cells.local_spaces import LocalSpaces, local_spaces
from stokes_tn.cells.nonlinear_form import NonlinearForm
from stokes_tn.system.discretisation import Discretisation
from stokes_tn.system.linear_terms import Resistance


class NonlinearTerm(Protocol):
    """A term c(x) of each cell's equations. Nothing here is collective."""

    def forces(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """c(x) as [cell, test], for x = dofs[cell, unknown]."""

    def derivative(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """c'(x) as [cell, test, trial]."""

    def resist(self, resistance: Resistance, dofs: np.ndarray) -> Resistance:
        """The resistance with this term's share, at dofs[all cells, unknown]."""


class Convection:
    """rho (u . grad) u, with upwinding. Construction is collective."""

    def __init__(self, space: Discretisation, density: float) -> None:
        self._space, self._density = space, density
        with collective(space.comm):
            self._form = _convection_form(local_spaces(space.geometry, space.degree))

    def forces(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """As for `NonlinearTerm`."""
        return self._density * self._form.forces(self._space.geometry.nodes(cells), dofs)

    def derivative(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """As for `NonlinearTerm`."""
        return self._density * self._form.derivative(self._space.geometry.nodes(cells), dofs)

    def resist(self, resistance: Resistance, dofs: np.ndarray) -> Resistance:
        """Inertia acts like a drag of the speed over the size of the domain."""
        inertia = self._density * self._space.speeds(dofs) / self._space.geometry.extent
        return resistance._replace(drag=resistance.drag + inertia)


@functools.cache
def _convection_form(spaces: LocalSpaces) -> NonlinearForm:
    dx, dT = (m(spaces.mesh, degree=3 * spaces.degree + spaces.order) for m in (ufl.dx, ufl.ds))
    return NonlinearForm(spaces, functools.partial(forms.upwind_convection, dx=dx, dT=dT))
