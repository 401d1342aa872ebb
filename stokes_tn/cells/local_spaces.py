"""One cell's unknowns as UFL spaces, on which the terms in `forms` are compiled."""

import functools

import basix
import basix.ufl
import numpy as np
import ufl

from stokes_tn.base import reference
from stokes_tn.cells.layout import Layout
from stokes_tn.cells.quadrature import coefficient_rule
from stokes_tn.elements import Element
from stokes_tn.forms import Expr
from stokes_tn.mesh.geometry import Geometry


class LocalSpaces:
    """They belong to no particular mesh, so each term is compiled once for all meshes of a kind.

    Attributes:
        velocity: RT_k.
        multiplier: The components lambda . t_i, as true polynomials on a mesh of facets.
        pressure: P_k, in the orthonormal basis.
        samples: Values at the points of `coefficient_rule`, which `dx` integrates with.
        dT: The cell's boundary, with a rule for products of two fields.
    """

    def __init__(
        self, coordinates: Element, degree: int, points: np.ndarray, weights: np.ndarray
    ) -> None:
        dim = coordinates.reference_value_size
        cell, facet = reference.SIMPLEX[dim], reference.SIMPLEX[dim - 1]
        self.mesh, self.layout = ufl.Mesh(coordinates), Layout(dim, degree)
        self.cell, self.degree, self.order = cell, degree, coordinates.degree
        self.velocity = self.space(self.layout.velocity_element)
        self.multiplier = ufl.FunctionSpace(
            ufl.Mesh(basix.ufl.element("Lagrange", facet, 1, shape=(dim,))),
            basix.ufl.blocked_element(_orthonormal_element(facet, degree), shape=(dim - 1,)),
        )
        self.pressure = self.space(_orthonormal_element(cell, degree))
        self.samples = self.space(
            basix.ufl.quadrature_element(cell, points=points, weights=weights)
        )
        rule = {"quadrature_points": points, "quadrature_weights": weights}
        self.dx = ufl.dx(self.mesh, metadata={**rule, "quadrature_rule": "custom"})
        self.dT = ufl.ds(self.mesh, degree=2 * degree + 2 * (self.order - 1))

    def space(self, element: Element) -> ufl.FunctionSpace:
        """Another field on the cell."""
        return ufl.FunctionSpace(self.mesh, element)

    def polynomials(self, degree: int, rank: int) -> ufl.FunctionSpace:
        """Scalars, vectors or matrices in the orthonormal basis, ordered [mode, row, column]."""
        element = _orthonormal_element(self.cell, degree)
        shape = (self.layout.dim,) * rank
        return self.space(basix.ufl.blocked_element(element, shape) if rank else element)

    def trace(self, components: Expr) -> Expr:
        """The tangential vector of a field in `multiplier`. All geometry is the cell's."""
        return ufl.geometry.FacetJacobianInverse(self.mesh).T * components


def local_spaces(geometry: Geometry, degree: int) -> LocalSpaces:
    """The spaces for this mesh's kind of cell. Equal kinds get the same object."""
    points, weights = coefficient_rule(geometry, degree)
    coordinates = geometry.mesh.ufl_domain().ufl_coordinate_element()
    return _cached(coordinates, degree, tuple(map(tuple, points)), tuple(weights))


@functools.cache
def _cached(coordinates: Element, degree: int, points: tuple, weights: tuple) -> LocalSpaces:
    return LocalSpaces(coordinates, degree, np.array(points), np.array(weights))


def _orthonormal_element(cell: basix.CellType, degree: int) -> Element:
    return basix.ufl.element("DG", cell, degree, basix.LagrangeVariant.legendre)
