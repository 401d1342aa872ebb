"""`forms.upwind_convection` and its derivative on affine cells, from reference tables."""

import basix
import numpy as np

from stokes_tn.base import reference
from stokes_tn.cells.layout import Layout
from stokes_tn.cells.tensors.from_reference import directions
from stokes_tn.compiled import c_loops
from stokes_tn.mesh.facets import Facets


class AffineUpwind:
    """The tuned source. Both methods take cells and their unknowns [cell, unknown]."""

    def __init__(self, layout: Layout, facets: Facets, quadrature_degree: int) -> None:
        """The rules are those of the form, as none is exact for the upwind terms."""
        self._layout, self._facets, self._size, dim = layout, facets, layout.size, layout.dim
        self._positions = layout.velocity.astype(np.int32)
        macros = layout.c_macros | {"RT": len(layout.velocity)}
        self._inside, self._on_facet = (
            c_loops.load("upwind", name, **macros) for name in ("inside", "on_facet")
        )

        points, weights = basix.make_quadrature(reference.SIMPLEX[dim], quadrature_degree)
        # As [point, X, derivative, dof].
        table = layout.velocity_table(points, 1).transpose(1, 3, 0, 2)
        self._cell_rule = len(points), weights, table[:, :, 0].copy(), table[:, :, 1:].copy()
        points, weights = basix.make_quadrature(reference.SIMPLEX[dim - 1], quadrature_degree)
        modes = reference.orthonormal(layout.degree, points).copy()
        self._facet_rules = [
            (len(points), weights, layout.velocity_table(on_facet)[0].mT.copy(), modes)
            for on_facet in reference.facet_points(points)
        ]

    def forces(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """The residual [cell, test]."""
        return self._integrate(cells, dofs, np.zeros((len(cells), self._size)))

    def derivative(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """Its derivative [cell, test, trial]."""
        return self._integrate(cells, dofs, np.zeros((len(cells), self._size, self._size)))

    def _integrate(self, cells: np.ndarray, dofs: np.ndarray, result: np.ndarray) -> np.ndarray:
        facets, geometry, derive = self._facets, self._facets.geometry, result.ndim == 3
        dofs, piola = np.ascontiguousarray(dofs), geometry.piola(cells)
        metric = geometry.sign[cells, None, None] * (piola.mT @ piola)
        self._inside(len(cells), derive, *self._cell_rule, self._positions, metric, dofs, result)
        duals = directions(self._layout, facets, cells)[:, :-1].copy()
        shapes = self._positions, piola, duals, facets.outward[cells]
        for facet, rule in enumerate(self._facet_rules):
            self._on_facet(len(cells), derive, facet, *rule, *shapes, dofs, result)
        return result
