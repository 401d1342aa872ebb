"""A form that is nonlinear in the velocity, and its derivative by UFL."""

from collections.abc import Callable

import numpy as np
import ufl

from stokes_tn.cells.local_spaces import LocalSpaces
from stokes_tn.compiled.ffcx_kernels import CellForm
from stokes_tn.forms import Expr


class NonlinearForm:
    """Both methods take nodes [cell, node, x] and the unknowns [cell, unknown]."""

    def __init__(
        self, spaces: LocalSpaces, term: Callable[[Expr, Expr, Expr, Expr], ufl.Form]
    ) -> None:
        """Compile the residual term(u, lam, v, mu)."""
        layout, mixed = spaces.layout, ufl.MixedFunctionSpace(spaces.velocity, spaces.multiplier)
        u, lam = ufl.Coefficient(spaces.velocity), ufl.Coefficient(spaces.multiplier)
        v, mu = ufl.TestFunctions(mixed)
        residual = term(u, spaces.trace(lam), v, spaces.trace(mu))
        parts = zip((u, lam), ufl.TrialFunctions(mixed), strict=True)
        derivative = sum(ufl.derivative(residual, field, trial) for field, trial in parts)
        self._positions = {u: layout.velocity, lam: layout.multiplier}
        self._residual, self._derivative = (
            CellForm(form, [*self._positions.values()], layout.size)
            for form in (residual, ufl.algorithms.expand_derivatives(derivative))
        )

    def forces(self, nodes: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """The residual [cell, test]."""
        return self._residual(nodes, self._fields(dofs))

    def derivative(self, nodes: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """Its derivative [cell, test, trial]."""
        return self._derivative(nodes, self._fields(dofs))

    def _fields(self, dofs: np.ndarray) -> dict[ufl.Coefficient, np.ndarray]:
        return {field: dofs[:, positions] for field, positions in self._positions.items()}
