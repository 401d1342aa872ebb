"""Some of a rank's cells, with copies of those that other ranks have around the same ridges."""

import numpy as np
import scipy.sparse

from stokes_tn.base.parallel import global_indices, with_ghosts
from stokes_tn.mesh.facets import Facets


class Overlap:
    """The listed cells of this rank, followed by the copies. Every method is collective.

    Attributes:
        index_map: The rank's owned facets, with the others of these cells as ghosts.
        of_cell: The facets [cell, local facet] in that map.
        vertices: The global numbers [cell, local vertex].
    """

    def __init__(self, facets: Facets, cells: np.ndarray) -> None:
        self._comm = facets.comm
        self._sent = _wanted_by_ranks(facets, cells)
        self.vertices = self.extend(global_indices(facets.vertex_map)[facets.cell_vertices[cells]])
        numbers = self.extend(global_indices(facets.index_map)[facets.of_cell[cells]])
        self.index_map, self.of_cell = with_ghosts(self._comm, facets.owned, numbers)

    def extend(self, values: np.ndarray) -> np.ndarray:
        """values[listed cell, ...], followed by those of the copies."""
        return np.concatenate([values, self.copies(values)])

    def copies(self, values: np.ndarray) -> np.ndarray:
        """What the copies have for values[listed cell, ...]."""
        parcels = [values[rows] if len(rows) else None for rows in self._sent]
        received = [parcel for parcel in self._comm.alltoall(parcels) if parcel is not None]
        return np.concatenate([values[:0], *received])


def _wanted_by_ranks(facets: Facets, cells: np.ndarray) -> list[np.ndarray]:
    """For each rank, which of the cells share enough vertices with it to share a ridge."""
    others_of = facets.vertex_map.index_to_dest_ranks(2)
    ranks, starts = others_of.array, others_of.offsets
    shape = len(starts) - 1, facets.comm.size
    sharers = scipy.sparse.csr_array((np.ones(len(ranks)), ranks, starts), shape)
    first, *others = (sharers[corner] for corner in facets.cell_vertices[cells].T)
    wanted = (sum(others, first) >= facets.geometry.dim - 1).tocsc()
    return np.split(wanted.indices, wanted.indptr[1:-1])
