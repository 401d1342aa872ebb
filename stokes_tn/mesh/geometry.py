"""The maps from the reference cell to the cells that a rank owns."""

import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager

import basix
import numpy as np
from dolfinx.mesh import Mesh

from stokes_tn.base import reference
from stokes_tn.base.batches import chunks, determinant, dot
from stokes_tn.base.parallel import anywhere, bounds, collective

_EPSILON = np.finfo(np.float64).eps


class Geometry:
    """The owned cells of a mesh of triangles or tetrahedra, checked to be valid. Collective.

    Attributes:
        cells: The indices of the owned cells.
        J, det: The Jacobian [cell, x, X] of the flat simplex on each cell's vertices, and its
            determinant, which may be negative.
        size: Each cell's longest edge.
        curved, bulge: Whether each cell differs from that simplex, and by how much at most.
        low, high, centre, extent: The ends, middle and diagonal of the whole mesh's bounding box.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.comm, self.dim = mesh, mesh.comm, mesh.topology.dim
        _check_supported(mesh)
        mesh.topology.create_entity_permutations()  # for the cell values of functions
        self.cells = np.arange(mesh.topology.index_map(self.dim).size_local, dtype=np.int32)
        self._element = mesh.ufl_domain().ufl_coordinate_element().basix_element
        self.order = self._element.degree
        self._x = mesh.geometry.x[:, : self.dim].copy()
        self._nodes = mesh.geometry.dofmaps[0][: len(self.cells)]

        self.corners = self._x[self._nodes[:, : self.dim + 1]]
        edges = self.corners[:, 1:] - self.corners[:, :1]
        self.J = np.ascontiguousarray(edges.transpose(0, 2, 1))
        self.det = determinant(self.J)
        self.sign = np.sign(self.det)
        self.volume = np.abs(self.det) * basix.cell.volume(reference.SIMPLEX[self.dim])
        self.size = _longest_edges(self.corners)
        self.low, self.high = bounds(self.comm, self._x, axis=0)
        self.centre, self.extent = (self.low + self.high) / 2, math.dist(self.low, self.high)

        noise = 1e-13 * self.size + 4 * _EPSILON * np.abs(self.corners[:, 0]).max(axis=1)
        bulges = self._bulges()
        self.curved, self.bulge = bulges > noise, bulges.max(initial=0)
        with collective(self.comm):
            self._check_cells(noise)

    def nodes(self, cells: np.ndarray) -> np.ndarray:
        """The coordinates [cell, node, x]."""
        return self._x[self._nodes[cells]]

    def points(
        self, cells: np.ndarray, points: np.ndarray, facets: np.ndarray | None = None
    ) -> np.ndarray:
        """The images [x, cell, point] of reference points of the cells, or of one facet of each."""
        if facets is None:
            shapes = self._element.tabulate(0, points)[0, :, :, 0]
            return self.nodes(cells).transpose(2, 0, 1) @ shapes.T
        images = np.empty((self.dim, len(cells), len(points)))
        for facet, inside in enumerate(reference.facet_points(points)):
            images[:, facets == facet] = self.points(cells[facets == facet], inside)
        return images

    def jacobians(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """J as [cell, point, x, X]. The point axis has length 1 if none of the cells is curved."""
        if not self.curved[cells].any():
            return self.J[cells, None]
        return self._derivatives(cells, self._element.tabulate(1, points)[1:, :, :, 0])

    def measure(self, cells: np.ndarray, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A reference rule's weights [cell, point] on the true cells."""
        return np.abs(determinant(self.jacobians(cells, points))) * weights

    def piola(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """J / det J of the flat simplices, which carries velocities from the reference cell."""
        return self.J[cells] / self.det[cells, None, None]

    def at_own_points(self, cells: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The image [cell, x] and J [cell, x, X] of one reference point X[cell] in each cell."""
        shapes, nodes = self._element.tabulate(1, X)[..., 0], self.nodes(cells)
        image = np.einsum("cn,cnx->cx", shapes[0], nodes)
        return image, np.einsum("Xcn,cnx->cxX", shapes[1:], nodes)

    def hessians(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The derivatives of J as [cell, point, x, X, Y]."""
        unit = np.eye(self.dim, dtype=int)
        second = [basix.index(*(a + b)) for a in unit for b in unit]
        flat = self._derivatives(cells, self._element.tabulate(2, points)[second, :, :, 0])
        return flat.reshape(*flat.shape[:3], self.dim, self.dim)

    def facet_corners(self, cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """The vertices [cell, vertex, x] of one facet of each cell, in the cell's view."""
        return self.corners[cells[:, None], reference.facet_vertices(self.dim)[facets]]

    def facet_tangents(self, cells: np.ndarray, facet: int, points: np.ndarray) -> np.ndarray:
        """The images [cell, point, i, x] of a facet's edges, at points of the reference facet."""
        J = self.jacobians(cells, reference.facet_points(points)[facet])
        tangents = reference.facet_tangents(self.dim)[facet] @ J.swapaxes(-1, -2)
        return np.broadcast_to(tangents, (len(cells), len(points), self.dim - 1, self.dim))

    def near(self, cell: int | np.integer) -> str:
        """Where a cell lies, for messages."""
        return near(self.corners[cell].mean(axis=0))

    def near_any(self, cells: np.ndarray) -> str:
        """Where one of the cells lies that the ranks list; empty if none does. Collective."""
        return max(self.comm.allgather(self.near(cells[0]) if len(cells) else ""))

    def has_moved(self) -> bool:
        """Whether the mesh's nodes have left the places that this object knows. Collective."""
        return anywhere(self.comm, not np.array_equal(self.mesh.geometry.x[:, : self.dim], self._x))

    @contextmanager
    def restored(self) -> Iterator[None]:
        """Put the mesh's nodes back to those places for a while."""
        nodes = self.mesh.geometry.x[:, : self.dim]
        present = nodes.copy()
        try:
            nodes[:] = self._x
            yield
        finally:
            nodes[:] = present

    def _derivatives(self, cells: np.ndarray, table: np.ndarray) -> np.ndarray:
        nodes = self.nodes(cells)
        return np.einsum("cnx,dpn->cpxd", nodes - nodes[:, :1], table, optimize=True)

    def _bulges(self) -> np.ndarray:
        """How far each cell's nodes lie from those of the flat simplex."""
        if self.order == 1:
            return np.zeros(len(self.cells))
        flat = reference.barycentric(self._element.points) @ self.corners
        return np.abs(self.nodes(self.cells) - flat).max(axis=(1, 2))

    def _check_cells(self, noise: np.ndarray) -> None:
        broken = ~(np.abs(self.det) > 4 * noise * self.size ** (self.dim - 1))
        lattice = basix.create_lattice(
            reference.SIMPLEX[self.dim], 2 * self.order, basix.LatticeType.equispaced, True
        )
        for cells in chunks(self.cells[self.curved], lattice.size * self.dim):
            turned = determinant(self.jacobians(cells, lattice)) * self.sign[cells, None] <= 0
            broken[cells] |= turned.any(axis=1)
        if broken.any():
            raise ValueError(
                f"The cell {self.near(np.argmax(broken))} is degenerate: it has no volume, or "
                "its curved sides cross. Repair the mesh or generate it again."
            )


def coordinates(point: np.ndarray) -> str:
    """A point, for messages."""
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"


def near(point: np.ndarray) -> str:
    """A place, for messages."""
    return f"near {coordinates(point)}"


def _longest_edges(corners: np.ndarray) -> np.ndarray:
    edges = (corners[:, a] - corners[:, b] for a in range(corners.shape[1]) for b in range(a))
    return np.sqrt(functools.reduce(np.maximum, (dot(edge, edge) for edge in edges)))


def _check_supported(mesh: Mesh) -> None:
    dim = mesh.topology.dim
    if mesh.geometry.dim != dim:
        raise ValueError(
            f"The mesh has {dim}D cells in {mesh.geometry.dim}D space, and surface meshes "
            "are not supported. Build a flat mesh with gdim=2, or load it with read_mesh."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise ValueError("The mesh is in single precision. Create it with dtype=np.float64.")
    if mesh.topology.index_map(dim).size_global == 0:
        raise ValueError("The mesh has no cells.")
