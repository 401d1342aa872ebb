"""How the owned cells meet at facets: numbering and orientation."""

import functools
import itertools

import numpy as np

from stokes_tn.base import reference
from stokes_tn.base.batches import dot
from stokes_tn.base.parallel import collective, count_by_entity, sum_by_entity
from stokes_tn.mesh.geometry import Geometry
from stokes_tn.mesh.numbering import Numbering, mesh_numbering

EXTREME = 50  # from this aspect on, round-off in a cell's matrices shows in the solution


@functools.cache
def _vertex_orders(dim: int) -> np.ndarray:
    return np.array(list(itertools.permutations(range(dim))))


@functools.cache
def reorderings(dim: int, degree: int) -> np.ndarray:
    """Q[order] takes a polynomial's coefficients from a facet's global view to a cell's view."""
    points, weights = reference.quadrature(dim - 1, 2 * degree)
    tests = reference.projection(degree, points, weights)
    hats = reference.barycentric(points)
    return np.array(
        [tests @ reference.orthonormal(degree, hats[:, order[1:]]) for order in _vertex_orders(dim)]
    )


class Facets:
    """The facets of the owned cells. Construction and `sum` are collective.

    A facet's global view lists its vertices by their keys, so its two cells agree on it.

    Attributes:
        of_cell: The facets [cell, local facet].
        corners: The cell's vertices on each facet, in the global view: [cell, local facet, vertex].
        orders: Which of `reorderings` belongs to each [cell, local facet].
        sides: 0 or 1 for each [cell, local facet], to tell a facet's two cells apart.
        outward: The sign that makes the cell's N on each [cell, local facet] point out.
        axes: The orthonormal rows (n, e_1, ...) of each flat facet: [facet, axis, x].
        area, centres: Of each flat facet.
        vertices: Each facet's vertices, in the global view.
        facing: +1 for each [cell, local facet] whose n points out of the cell, else -1.
        touched: Whether a facet belongs to an owned cell.
        exterior: Whether a facet lies on the boundary of the domain.
        shared: Whether another rank owns its second cell.
    """

    def __init__(self, geometry: Geometry, numbering: Numbering | None = None) -> None:
        self.geometry, self.comm, dim = geometry, geometry.comm, geometry.dim
        numbering = numbering or mesh_numbering(geometry)
        (self.index_map, self.of_cell), (self.vertex_map, self.cell_vertices), keys = numbering
        self.owned = self.index_map.size_local
        self.count = self.owned + self.index_map.num_ghosts
        self.outward = geometry.sign[:, None] * reference.outward(dim)

        # One (cell, local facet) pair stands for each facet; a ghost cell's facet may have none.
        pairs = np.arange(self.of_cell.size, dtype=np.int32).reshape(self.of_cell.shape)
        pair_of = np.zeros(self.count, dtype=np.int32)
        pair_of[self.of_cell] = pairs
        self.sides = (pair_of[self.of_cell] != pairs).astype(np.int32)
        self._sort_vertices(keys)
        parity = np.linalg.det(np.eye(dim)[_vertex_orders(dim)])[self.orders]
        self.facing = self.outward * parity
        self._measure(*np.divmod(pair_of, dim + 1))

        here = np.bincount(self.of_cell.ravel(), minlength=self.count)
        everywhere = count_by_entity(self.index_map, self.of_cell)
        self.touched = here > 0
        self.exterior = self.touched & (everywhere == 1)
        self.shared = self.touched & (here < everywhere)
        self._check_neighbours(everywhere)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Sum values[cell, local facet, ...] over the cells of each facet."""
        return sum_by_entity(self.index_map, self.of_cell, values)

    def sum_of_cells(self, values: np.ndarray) -> np.ndarray:
        """Sum values[cell] over the cells of each facet."""
        return self.sum(np.broadcast_to(values[:, None], self.of_cell.shape))

    @functools.cached_property
    def aspect(self) -> np.ndarray:
        """Each cell's longest edge over its least height."""
        geometry, widest = self.geometry, functools.reduce(np.maximum, self.area[self.of_cell.T])
        return geometry.size * widest / (geometry.dim * geometry.volume)

    def tangents(self, cells: np.ndarray) -> np.ndarray:
        """The edges of each flat facet in the cell's view: [cell, local facet, i, x]."""
        edges = reference.facet_tangents(self.geometry.dim)
        return np.moveaxis(np.tensordot(self.geometry.J[cells], edges, (2, 2)), 1, 3)

    def sum_on_ridges(self, cells: np.ndarray, local: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sum values[listed facet, ridge, ...] over the listed facets around each ridge.

        A ridge is a vertex in 2D and an edge in 3D, of the mesh as it is. Collective.
        """
        dim, topology = self.geometry.dim, self.geometry.mesh.topology
        topology.create_entities(dim - 2)
        of_cell = topology.connectivity(dim, dim - 2).array.reshape(-1, 3 * (dim - 1))
        ridges = of_cell[cells[:, None], reference.facet_ridges(dim)[local]]
        return sum_by_entity(topology.index_map(dim - 2), ridges, values)[ridges]

    def _sort_vertices(self, keys: np.ndarray) -> None:
        dim = self.geometry.dim
        local = reference.facet_vertices(dim)
        # The outcomes of all comparisons between a facet's vertices identify their order.
        comparisons = list(enumerate(itertools.combinations(range(dim), 2)))

        def code(keys: np.ndarray) -> np.ndarray:
            return np.sum([(keys[..., a] > keys[..., b]) << bit for bit, (a, b) in comparisons], 0)

        orders = _vertex_orders(dim)
        order_of_code = np.zeros(2 ** len(comparisons), dtype=np.int32)
        order_of_code[code(np.argsort(orders, axis=1))] = np.arange(len(orders))
        self.orders = np.ascontiguousarray(order_of_code[code(keys)])
        self.corners = local[:, orders].astype(np.int32)[np.arange(dim + 1), self.orders]

    def _measure(self, cell: np.ndarray, local: np.ndarray) -> None:
        dim = self.geometry.dim
        corners = self.corners[cell, local]
        self.vertices = self.cell_vertices[cell[:, None], corners]
        x = self.geometry.corners[cell[:, None], corners]
        self.centres = np.einsum("fvx->fx", x) / dim
        edges = x[:, 1:] - x[:, :1]
        normal = reference.normal_of(edges)
        self.area = np.sqrt(dot(normal, normal)) / (dim - 1)
        rows = [normal, edges[:, 0]] + ([np.cross(normal, edges[:, 0])] if dim == 3 else [])
        self.axes = np.stack([row / np.sqrt(dot(row, row))[:, None] for row in rows], axis=1)

    def _check_neighbours(self, cells_per_facet: np.ndarray) -> None:
        same_side = np.abs(self.sum(self.facing)) > cells_per_facet % 2
        overlapping = (same_side | (cells_per_facet > 2))[self.of_cell].any(axis=1)
        with collective(self.comm):
            if overlapping.any():
                raise ValueError(
                    f"Cells overlap {self.geometry.near(np.argmax(overlapping))}: the mesh is "
                    "folded or holds a cell twice. Repair it or generate it again."
                )
