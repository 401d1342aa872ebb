"""`forms.upwind_convection` of a known velocity, with the neighbour's trace as lambda.

lambda itself has no inertia, so an explicit term in it would be unstable.
"""

import numpy as np
from dolfinx import la

from stokes_tn.base import reference
from stokes_tn.base.batches import determinant, rows_of
from stokes_tn.base.parallel import share_sum
from stokes_tn.compiled import c_loops
from stokes_tn.mesh.facets import reorderings
from stokes_tn.mesh.geometry import Geometry
from stokes_tn.system.discretisation import Discretisation


class UpwindForce:
    """Construction and calls are collective."""

    def __init__(self, space: Discretisation) -> None:
        self._space, geometry, dim = space, space.geometry, space.dim
        degree = space.degree + (geometry.order > 1)  # of the velocity's Cartesian components
        inside, inside_weights = reference.quadrature(dim, max(3 * space.degree, 2 * degree))
        on_facet, facet_weights = reference.quadrature(
            dim - 1, max(3 * space.degree + 1, 2 * degree)
        )
        points = np.vstack([inside, *reference.facet_points(on_facet)])
        weights = np.r_[inside_weights, np.tile(facet_weights, dim + 1)]
        table = space.layout.velocity_table(points)[0].transpose(1, 2, 0)  # [dof, X, point]
        self._trials = np.zeros((space.layout.size, dim * len(points)))
        self._trials[space.layout.velocity] = table.reshape(len(table), -1)
        self._tests = np.ascontiguousarray((self._trials * np.tile(weights, dim)).T)

        projection = reference.projection(degree, inside, inside_weights)
        self._slopes = (reference.orthonormal_gradients(degree, inside) @ projection).mT.copy()
        self._modes = _global_modes(dim, degree, on_facet)
        self._facet_tests = self._modes * facet_weights
        wall_tests = _global_modes(dim, degree, space.boundary.points) * space.boundary.weights
        wall_orders = space.facets.orders[space.boundary.cells, space.boundary.local]
        self._wall_tests = wall_tests[wall_orders]
        self._normals = reference.facet_normals(dim) * reference.outward(dim)[:, None]

        maps = _piola_maps(geometry, points)
        self._cells = len(geometry.cells), *maps, space.facets.of_cell, space.facets.orders
        sizes = {"INSIDE": len(inside), "ON_FACET": len(on_facet), "MODES": self._modes.shape[1]}
        self._loop = c_loops.prepare(space.comm, "upwind_force", DIM=dim, **sizes)
        self._sums = la.vector(space.facets.index_map, dim * self._modes.shape[1])

    def __call__(self, dofs: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """The forces [cell, unknown]. outside[boundary facet, point, x] is what flows in there."""
        space, boundary, sums = self._space, self._space.boundary, self._sums.array
        pulled = dofs @ self._trials
        velocity, sums[:] = np.empty_like(pulled), 0
        ends = ~space.assignment.periodic
        facets = space.facets.of_cell[boundary.cells[ends], boundary.local[ends]]
        modes = (self._wall_tests[ends] @ outside[ends]).mT
        sums.reshape(-1, *modes.shape[1:])[facets] = modes
        self._loop("evaluate")(*self._cells, self._facet_tests, pulled, velocity, sums)
        share_sum(self._sums)
        tables = self._modes, space.geometry.sign, self._normals, self._slopes
        self._loop("convect")(*self._cells, *tables, sums, velocity, pulled)
        return pulled @ self._tests


def _piola_maps(geometry: Geometry, points: np.ndarray) -> tuple[np.ndarray, ...]:
    """J / det J of the flat simplices, each cell's row among the curved ones, and theirs."""
    J = geometry.jacobians(geometry.cells[geometry.curved], points)
    curved = np.moveaxis(J / determinant(J)[..., None, None], 1, 3).copy()
    return geometry.piola(), rows_of(geometry.curved).astype(np.int32), curved


def _global_modes(dim: int, degree: int, points: np.ndarray) -> np.ndarray:
    """The modes of a facet's global view at points of a cell's view: [order, mode, point]."""
    return np.ascontiguousarray(
        (reference.orthonormal(degree, points) @ reorderings(dim, degree)).mT
    )
