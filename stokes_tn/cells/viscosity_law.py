"""A shear-dependent viscosity and its derivative, at the quadrature points of each cell."""

from typing import NamedTuple

import basix.ufl
import numpy as np
import ufl

from stokes_tn.base.cell_values import set_cell_values
from stokes_tn.base.functions import function_factory
from stokes_tn.base.parallel import anywhere, collective
from stokes_tn.cells.quadrature import coefficient_rule
from stokes_tn.compiled.ffcx_kernels import PointExpression
from stokes_tn.mesh.expressions import check_points, check_terminals
from stokes_tn.mesh.geometry import Geometry, near
from stokes_tn.rheology import ShearDependent

_NAME = "the law of ShearDependent"
_GUESSES = (1.0, 1e-4, 1e-8, 1e-12, 1e-16, 1e4)  # shear rates at which a law may be valid


class LawError(ValueError):
    """The law has no valid value at some shear rate."""


class LawValues(NamedTuple):
    """Both are [cell, point]."""

    viscosity: np.ndarray
    slope: np.ndarray  # d log(viscosity) / d log(rate): -2/3 for Glen's law


class ViscosityLaw:
    """The user's law, differentiated by UFL. Construction and every method are collective."""

    def __init__(self, fluid: ShearDependent, geometry: Geometry, degree: int) -> None:
        self._geometry, mesh = geometry, geometry.mesh
        self._points, weights = coefficient_rule(geometry, degree)
        self._shape = len(geometry.cells), len(weights)
        element = basix.ufl.quadrature_element(
            mesh.basix_cell(), points=self._points, weights=weights
        )
        self._rates = function_factory(mesh, element)(np.zeros(self._shape), "shear_rate")
        with collective(geometry.comm):
            rate = ufl.variable(self._rates)
            viscosity = _expression(fluid, rate)
            check_terminals(viscosity, mesh, _NAME)
            check_points(viscosity, self._points, geometry.dim, _NAME)
            both = ufl.as_vector([viscosity, ufl.diff(viscosity, rate)])
            both = ufl.algorithms.expand_derivatives(both)
            self._kernel = PointExpression(both, self._points, mesh.ufl_domain())

    def __call__(self, rates: np.ndarray) -> LawValues:
        """The values at rates[cell, point]. Raises LawError unless finite and positive."""
        geometry, cells = self._geometry, self._geometry.cells
        set_cell_values(self._rates, rates)
        values = self._kernel(cells, geometry.nodes(cells), np.zeros_like(cells))
        viscosity, derivative = values[..., 0].copy(), values[..., 1]
        invalid = ~(np.isfinite(viscosity) & (viscosity > 0))
        if anywhere(geometry.comm, invalid):
            with collective(geometry.comm):
                for cell, point in np.argwhere(invalid)[:1]:
                    x = geometry.points(cells[[cell]], self._points[[point]]).ravel()
                    raise LawError(
                        f"The viscosity law gives {viscosity[cell, point]:.6g} at the shear rate "
                        f"{rates[cell, point]:.6g}, {near(x)}. It has to be finite and positive "
                        "at every rate that occurs: bound it, or regularise it."
                    )
        slope = np.where(np.isfinite(derivative), derivative, 0) * rates / viscosity
        return LawValues(viscosity, slope)

    def guess(self) -> np.ndarray:
        """The viscosity at some uniform shear rate. Only its shape in space matters."""
        errors = []
        for rate in _GUESSES:
            try:
                return self(np.full(self._shape, rate)).viscosity
            except LawError as error:
                errors.append(error)
        raise errors[0]


def _expression(fluid: ShearDependent, rate: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    try:
        viscosity = ufl.as_ufl(fluid.law(rate))
    except Exception as error:
        raise TypeError(
            f"{_NAME} has to turn the shear rate, a UFL expression, into another, but it raised "
            f"{error!r}. Use ufl.sqrt, ufl.exp, ufl.min_value or ufl.conditional, not NumPy's."
        ) from error
    if viscosity.ufl_shape:
        raise ValueError(f"{_NAME} must give a scalar, not the shape {viscosity.ufl_shape}.")
    return viscosity
