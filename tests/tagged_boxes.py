"""A box with tags, and the check that a mesh read from a file is that box."""

import itertools
from collections import defaultdict

import dolfinx.mesh
import numpy as np

from helpers import COMM, box_arrays
from msh_files import Entity, sides


class TaggedBox:
    """Two regions, 4 and 5, and the tags 1, 2 and 3 on three sides."""

    def __init__(self, dim, n=2):
        self.dim = dim
        self.x, self.cells = box_arrays(dim, n)
        planes = (0, 0), (0, 1), (1, 0)
        parts = [sides(self.x, self.cells, *plane) for plane in planes]
        self.facets = np.vstack(parts)
        self.facet_tags = np.repeat([1, 2, 3], [len(part) for part in parts])
        self.cell_tags = 4 + (np.arange(len(self.cells)) % 3 == 1)
        self.entities = [Entity(dim - 1, part, (tag,)) for tag, part in enumerate(parts, 1)]
        self.entities += [Entity(dim, self.cells[self.cell_tags == t], (t,)) for t in (4, 5)]

    def assert_read(self, domain, cell_tags=True):
        """Every cell is there, and every tag is in its place."""
        assert domain.mesh.topology.index_map(self.dim).size_global == len(self.cells)
        expected = table(self.x[self.facets].mean(axis=1), self.facet_tags)
        np.testing.assert_allclose(places(domain.mesh, domain.facet_tags), expected, atol=1e-12)
        if cell_tags:
            expected = table(self.x[self.cells].mean(axis=1), self.cell_tags)
            np.testing.assert_allclose(places(domain.mesh, domain.cell_tags), expected, atol=1e-12)
        else:
            assert domain.cell_tags is None


def table(midpoints, tags):
    rows = np.column_stack([tags, midpoints])
    return rows[np.lexsort(rows.round(7).T)]


def places(mesh, tags):
    """A sorted row (tag, mean of the vertices) for each tagged entity of any rank."""
    owned = tags.indices < mesh.topology.index_map(tags.dim).size_local
    nodes = dolfinx.mesh.entities_to_geometry(mesh, tags.dim, tags.indices[owned])
    midpoints = mesh.geometry.x[nodes[:, : tags.dim + 1], : mesh.geometry.dim].mean(axis=1)
    return table(*(np.concatenate(COMM.allgather(a)) for a in (midpoints, tags.values[owned])))


def mixed_box(dim, n, kinds=("whole", "prisms", "pyramids"), distort=0.15, seed=0):
    """Nodes and entities of the unit box, whose columns of boxes are filled in these ways in turn.

    Node numbers are shuffled, and each cell is turned or mirrored at random. The side x_i = s has
    the tag 1 + 2 i + s, and the cells have 1 for x < 1/2, else 2. The distortion is periodic.
    """
    rng = np.random.default_rng(seed)
    index = np.moveaxis(np.indices([n + 1] * dim), 0, -1)
    shift = rng.uniform(-distort, distort, index.shape)[tuple(np.moveaxis(index % n, -1, 0))]
    shift[(index % n == 0) | (2 * index == n)] = 0
    x = list(((index + shift) / n).reshape(-1, dim))
    numbers = np.arange(len(x)).reshape([n + 1] * dim)
    cells, faces = [], []
    for corner in np.ndindex(*[n] * dim):
        box = numbers[tuple(slice(i, i + 2) for i in corner)]
        kind, tag = kinds[sum(corner[:2]) % len(kinds)], 1 + (2 * corner[0] >= n)
        walls = [_ring(box.take(s, axis)) for axis in range(dim) for s in (0, 1)]
        if kind == "whole":
            turned = box.transpose(rng.permutation(dim))
            pieces = [_ring(np.flip(turned, tuple(np.flatnonzero(rng.random(dim) < 0.5))))]
        elif kind == "prisms":  # triangles in 2D
            layers = _ring(box).reshape(-1, 4)
            pieces = [layers[:, rng.permutation(half)].ravel() for half in ([0, 1, 2], [0, 2, 3])]
            if dim == 3:
                walls[4:] = [layer[half] for layer in layers for half in ([0, 1, 2], [0, 2, 3])]
        else:
            x.append(np.mean([x[node] for node in box.flat], axis=0))
            pieces = [np.append(np.roll(wall, rng.integers(4)), len(x) - 1) for wall in walls]
        cells += [(dim, piece, tag) for piece in pieces]
        faces += walls
    x = np.array(x)
    for face, axis, s in itertools.product(faces, range(dim), (0, 1)):
        if np.allclose(x[face, axis], s):
            cells.append((dim - 1, np.roll(face, rng.integers(4)), 1 + 2 * axis + s))
    order, alike = rng.permutation(len(x)), defaultdict(list)
    for d, nodes, tag in cells:
        alike[d, len(nodes), tag].append(np.argsort(order)[nodes])
    return x[order], [Entity(d, np.array(rows), (t,)) for (d, _, t), rows in sorted(alike.items())]


def _ring(box):
    """The vertices of a segment, square or cube in gmsh's order."""
    return box.ravel("F")[[0, 1, 3, 2, 4, 5, 7, 6][: box.size]]
