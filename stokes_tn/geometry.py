"""The maps from the reference cell to the cells that a rank owns."""

import functools
from collections.abc import Iterator

from mpi4py import MPI

import basix
import numpy as np
from dolfinx.mesh import Mesh

from stokes_tn import reference
from stokes_tn.parallel import collective, total

_CHUNK_ENTRIES = 2**18  # work arrays of this many doubles stay in the processor's cache
_EPSILON = np.finfo(np.float64).eps


def chunks(cells: np.ndarray, entries_per_cell: int) -> Iterator[np.ndarray]:
    """Split cells into batches of bounded memory."""
    step = max(_CHUNK_ENTRIES // max(entries_per_cell, 1), 16)
    return (cells[start : start + step] for start in range(0, len(cells), step))


def determinant(matrices: np.ndarray) -> np.ndarray:
    """For 2 x 2 and 3 x 3 matrices, where the closed form is many times faster than LAPACK."""
    if matrices.shape[-1] == 2:
        return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    return dot(matrices[..., 0, :], np.cross(matrices[..., 1, :], matrices[..., 2, :]))


def inverse(matrices: np.ndarray) -> np.ndarray:
    """For 2 x 2 and 3 x 3 matrices, by cofactors."""
    a, adjugate = matrices, np.empty_like(matrices)
    for i, j in np.ndindex(a.shape[-2:]):
        if a.shape[-1] == 2:
            adjugate[..., j, i] = (-1) ** (i + j) * a[..., 1 - i, 1 - j]
        else:
            adjugate[..., j, i] = (
                a[..., i - 2, j - 2] * a[..., i - 1, j - 1]
                - a[..., i - 2, j - 1] * a[..., i - 1, j - 2]
            )
    return adjugate / dot(a[..., 0, :], adjugate[..., :, 0])[..., None, None]


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The dot product along the last axis."""
    return np.einsum("...x,...x->...", a, b)


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each matrix times its vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


class Geometry:
    """The owned cells of a mesh of triangles or tetrahedra, checked to be valid. Collective.

    Attributes:
        cells: The indices of the owned cells.
        J, det: The Jacobian [cell, x, X] of the flat simplex on each cell's vertices, and its
            determinant, which may be negative.
        size: Each cell's longest edge.
        curved: Whether each cell differs from that simplex.
        centre, extent: The middle and the diagonal of the whole mesh's bounding box.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.comm, self.dim = mesh, mesh.comm, mesh.topology.dim
        if mesh.geometry.dim != self.dim:
            raise ValueError(
                f"The mesh has {self.dim}D cells in {mesh.geometry.dim}D space, and surface meshes "
                "are not supported. Build a flat mesh with gdim=2, or load it with read_mesh."
            )
        if mesh.geometry.x.dtype != np.float64:
            raise ValueError("The mesh is in single precision. Create it with dtype=np.float64.")
        if mesh.topology.index_map(self.dim).size_global == 0:
            raise ValueError("The mesh has no cells.")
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
        sides = (
            self.corners[:, a] - self.corners[:, b] for a in range(self.dim + 1) for b in range(a)
        )
        self.size = np.sqrt(functools.reduce(np.maximum, (dot(side, side) for side in sides)))
        low = total(self.comm, self._x.min(axis=0, initial=np.inf), MPI.MIN)
        high = total(self.comm, self._x.max(axis=0, initial=-np.inf), MPI.MAX)
        self.centre, self.extent = (low + high) / 2, float(np.linalg.norm(high - low))

        noise = 1e-13 * self.size + 4 * _EPSILON * np.abs(self.corners[:, 0]).max(axis=1)
        self.curved = np.zeros(len(self.cells), dtype=bool)
        if self.order > 1:
            flat = reference.barycentric(self._element.points) @ self.corners
            self.curved = np.abs(self.nodes(self.cells) - flat).max(axis=(1, 2)) > noise
        with collective(self.comm):
            self._check_cells(noise)

    def nodes(self, cells: np.ndarray) -> np.ndarray:
        """The coordinates [cell, node, x]."""
        return self._x[self._nodes[cells]]

    def points(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The images [x, cell, point] of reference points."""
        shapes = self._element.tabulate(0, points)[0, :, :, 0]
        return self.nodes(cells).transpose(2, 0, 1) @ shapes.T

    def jacobians(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """J as [cell, point, x, X]. The point axis has length 1 if none of the cells is curved."""
        if not self.curved[cells].any():
            return self.J[cells, None]
        return self._derivatives(cells, self._element.tabulate(1, points)[1:, :, :, 0])

    def hessians(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The derivatives of J as [cell, point, x, X, Y]."""
        unit = np.eye(self.dim, dtype=int)
        second = [basix.index(*(a + b)) for a in unit for b in unit]
        flat = self._derivatives(cells, self._element.tabulate(2, points)[second, :, :, 0])
        return flat.reshape(*flat.shape[:3], self.dim, self.dim)

    def facet_tangents(self, cells: np.ndarray, facet: int, points: np.ndarray) -> np.ndarray:
        """The images [cell, point, i, x] of a facet's edges, at points of the reference facet."""
        J = self.jacobians(cells, reference.facet_points(points)[facet])
        tangents = reference.facet_tangents(self.dim)[facet] @ J.swapaxes(-1, -2)
        return np.broadcast_to(tangents, (len(cells), len(points), self.dim - 1, self.dim))

    def near(self, cell: int | np.integer) -> str:
        """Where a cell lies, for messages."""
        return "near (" + ", ".join(f"{x:.6g}" for x in self.corners[cell].mean(axis=0)) + ")"

    def _derivatives(self, cells: np.ndarray, table: np.ndarray) -> np.ndarray:
        nodes = self.nodes(cells)
        return np.einsum("cnx,dpn->cpxd", nodes - nodes[:, :1], table, optimize=True)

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
