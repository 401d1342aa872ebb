"""The numbers of the cells' facets and vertices, which a periodic domain changes."""

from typing import NamedTuple

import numpy as np
from dolfinx import common

from stokes_tn.base import reference
from stokes_tn.base.parallel import global_indices, with_ghosts
from stokes_tn.mesh.geometry import Geometry


class Entities(NamedTuple):
    """The facets, or the vertices, of the owned cells."""

    index_map: common.IndexMap
    of_cell: np.ndarray  # [cell, local entity]

    def merged(self, copies: np.ndarray, originals: np.ndarray) -> "Entities":
        """With each copy replaced by its original. All ranks list all, by their global numbers."""
        comm, order = self.index_map.comm, np.argsort(copies)
        copies, originals = copies[order], originals[order]

        def closed_up(numbers: np.ndarray) -> np.ndarray:
            return numbers - np.searchsorted(copies, numbers)

        numbers = global_indices(self.index_map)[self.of_cell]
        is_copy = np.isin(numbers, copies)
        numbers[is_copy] = originals[np.searchsorted(copies, numbers[is_copy])]
        first, end = closed_up(np.array(self.index_map.local_range)).tolist()
        return Entities(*with_ghosts(comm, end - first, closed_up(numbers)))


class Numbering(NamedTuple):
    """Keys [cell, local facet, vertex] put a facet's vertices in the same order for both cells."""

    facets: Entities
    vertices: Entities
    keys: np.ndarray


def mesh_numbering(geometry: Geometry) -> Numbering:
    """DOLFINx's own. Collective."""
    topology, dim = geometry.mesh.topology, geometry.dim
    topology.create_entities(dim - 1)

    def entities(of_dim: int) -> Entities:
        of_cell = topology.connectivity(dim, of_dim).array.reshape(-1, dim + 1)
        return Entities(topology.index_map(of_dim), of_cell[: len(geometry.cells)].copy())

    vertices = entities(0)
    keys = global_indices(vertices.index_map)[vertices.of_cell][:, reference.facet_vertices(dim)]
    return Numbering(entities(dim - 1), vertices, keys)
