"""The order of a cell's unknowns once its stress is eliminated."""

import functools

import numpy as np

from stokes_tn.base import reference
from stokes_tn.elements import velocity_element


class Layout:
    """Exterior unknowns first, then the velocity bubbles, then the pressure but for its constant.

    The exterior ones are ordered [facet][direction][mode]. They are the moments of u . N, which
    are RT's facet dofs, and of lambda . t_i against the orthonormal basis of P_k(F). The cell's
    constant pressure stays outside: it couples to the facet fluxes alone.

    Attributes:
        velocity: Where each dof of RT_k stands.
        multiplier: Where lambda's dofs stand: [facet, (mode, i)], as in a blocked element.
        pressure: Where the pressure modes from the second on stand.
        fluxes: Where each facet's mean flux stands; times `flux_weight` it is the flux along N.
        trace_constant: The least C with ||v||_F^2 <= C |F| / |T| ||v||_T^2 on P_k.
    """

    def __init__(self, dim: int, degree: int) -> None:
        self.dim, self.degree = dim, degree
        self.modes = reference.num_polynomials(dim - 1, degree)
        self.block = dim * self.modes
        self.exterior = (dim + 1) * self.block
        self.velocities = self.exterior + dim * reference.num_polynomials(dim, degree - 1)
        self.size = self.velocities + reference.num_polynomials(dim, degree) - 1

        on_facets = np.arange(self.exterior).reshape(dim + 1, dim, self.modes)
        self.velocity = np.r_[on_facets[:, 0].ravel(), self.exterior : self.velocities]
        self.multiplier = on_facets[:, 1:].transpose(0, 2, 1).reshape(dim + 1, -1)
        self.pressure = np.arange(self.velocities, self.size)
        self.fluxes = on_facets[:, 0, 0]
        self.flux_weight = float(np.sqrt(1 / (dim - 1)))
        self.trace_constant = (degree + 1) * (degree + dim) / dim
        self.velocity_element = velocity_element(reference.SIMPLEX[dim], degree, "RT")

    def on_facet(self, facet: int) -> slice:
        """The unknowns of one local facet."""
        return slice(facet * self.block, (facet + 1) * self.block)

    def velocity_table(self, points: np.ndarray, derivatives: int = 0) -> np.ndarray:
        """The reference RT basis as [derivative, point, dof, component]."""
        return self.velocity_element.basix_element.tabulate(derivatives, points)

    @functools.cached_property
    def c_macros(self) -> dict[str, int]:
        """The macros of the C loops over these cells."""
        sizes = {"DIM": self.dim, "MODES": self.modes, "SIZE": self.size}
        return sizes | {"VELOCITIES": self.velocities, "CELL_MODES": 1 + len(self.pressure)}
