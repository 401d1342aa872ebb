"""User data (loads, coefficients, boundary values), checked and sampled at points."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import ufl
from dolfinx import fem

from stokes_tn.base import reference
from stokes_tn.compiled.ffcx_kernels import PointExpression
from stokes_tn.mesh.geometry import Geometry

Data: TypeAlias = (
    float | Sequence[Any] | np.ndarray | ufl.core.expr.Expr | Callable[[np.ndarray], Any]
)


class Sampler:
    """One piece of data. Sampling reads its present value and is not collective.

    Attributes:
        uniform: Whether it is the same everywhere.
    """

    def __init__(self, data: Data, shape: tuple[int, ...], name: str, geometry: Geometry) -> None:
        self.name, self._shape, self._geometry = name, shape, geometry
        self._kernels: dict[tuple[int, bytes], PointExpression] = {}
        if isinstance(data, tuple | list) and any(isinstance(d, ufl.core.expr.Expr) for d in data):
            data = ufl.as_vector(data)
        self._data: Any = data
        if isinstance(data, ufl.core.expr.Expr):
            self._check_shape(data.ufl_shape)
            self._check_terminals(data)
            self.uniform = isinstance(data, fem.Constant)
        else:
            self.uniform = not callable(data)
        if self.uniform:
            self.value()

    def degree(self) -> int:
        """UFL's estimate of the polynomial degree, or 0 where there is none."""
        if not isinstance(self._data, ufl.core.expr.Expr):
            return 0
        lowered = ufl.algorithms.expand_derivatives(self._data)
        return ufl.algorithms.estimate_total_polynomial_degree(lowered)

    def value(self) -> np.ndarray:
        """The value of uniform data."""
        data = self._data.value if isinstance(self._data, fem.Constant) else self._data
        value = self._as_real(data)
        self._check_shape(value.shape)
        return self._finite(value)

    def sample(self, cells: np.ndarray, points: np.ndarray, facet: int | None = None) -> np.ndarray:
        """Values [cell, point, ...] at reference points of the cells, or of one of their facets."""
        shape = (len(cells), len(points), *self._shape)
        if self.uniform:
            return np.broadcast_to(self.value(), shape)
        if len(cells) == 0:
            return np.zeros(shape)
        if isinstance(self._data, ufl.core.expr.Expr):
            key = points.shape[1], points.tobytes()
            if key not in self._kernels:
                self._kernels[key] = PointExpression(self._data, points)
            facets = np.full(len(cells), facet or 0)
            return self._finite(self._kernels[key](cells, self._geometry.nodes(cells), facets))
        inside = points if facet is None else reference.facet_points(points)[facet]
        x = self._geometry.points(cells, inside).reshape(self._geometry.dim, -1)
        return self._finite(self._call(x).T.reshape(shape))

    def _call(self, x: np.ndarray) -> np.ndarray:
        """The callable's values as [component, point]."""
        count, size = x.shape[1], int(np.prod(self._shape))
        result = call_at(self._data, x, self.name)
        if self._shape and isinstance(result, tuple | list):  # such as (x[1], 0)
            rows = [self._as_real(row) for row in result]
            if len(rows) == size and all(row.shape in ((), (count,)) for row in rows):
                return np.array([np.broadcast_to(row, count) for row in rows])
        values = self._as_real(result)
        if values.shape == (*self._shape, count):
            return values.reshape(size, count)
        if values.shape == (size, count) or (size == 1 and values.shape in ((), (count,))):
            return np.broadcast_to(values, (size, count))
        raise ValueError(
            f"For x of shape (3, {count}), {self.name} must return the shape "
            f"{(*self._shape, count)}, not {values.shape}."
        )

    def _as_real(self, data: Any) -> np.ndarray:
        try:
            array = np.asarray(data)
        except ValueError as error:
            raise ValueError(f"The rows of {self.name} must all have one shape.") from error
        if array.dtype.kind not in "iufb":
            raise TypeError(
                f"{self.name} must be real: a number or tuple, a Constant, a Function, a UFL "
                f"expression or a callable of x. It gave {data!r:.60}."
            )
        return array.astype(np.float64, copy=False)

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self._shape:
            wanted = f"of the shape {self._shape}" if self._shape else "a scalar"
            raise ValueError(f"{self.name} must be {wanted}, but it has the shape {shape}.")

    def _check_terminals(self, expression: ufl.core.expr.Expr) -> None:
        mesh = self._geometry.mesh
        if any(domain != mesh.ufl_domain() for domain in ufl.domain.extract_domains(expression)):
            raise ValueError(
                f"{self.name} belongs to another mesh. Define it on the problem's mesh, or move "
                "it there with Function.interpolate_nonmatching."
            )
        if ufl.algorithms.extract_arguments(expression):
            raise ValueError(f"{self.name} must not contain a trial or test function.")

    def _finite(self, values: np.ndarray) -> np.ndarray:
        if not np.isfinite(values).all():
            raise ValueError(f"{self.name} is NaN or infinite somewhere. Make it finite.")
        return values


def call_at(function: Callable[[np.ndarray], Any], x: np.ndarray, name: str) -> Any:
    """Call a user's function of x as DOLFINx does, with x of shape (3, points)."""
    padded = np.zeros((3, x.shape[1]))
    padded[: len(x)] = x
    try:
        return function(padded)
    except Exception as error:
        raise ValueError(f"The callable for {name} raised {error!r}.") from error
