"""A box with tags, and the check that a mesh read from a file is that box."""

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
