"""Boundary facets that lie on each other: parts of a mesh that touch, but share no nodes."""

from mpi4py import MPI

import numpy as np
import scipy.spatial

from stokes_tn.base import reference
from stokes_tn.base.batches import dot, inverse, times
from stokes_tn.base.warning import warn
from stokes_tn.boundaries.boundary_facets import BoundaryFacets
from stokes_tn.mesh.facets import Facets
from stokes_tn.mesh.geometry import Geometry, near

_GAP = 1e-4  # of a cell's height: room for coordinates that were stored with few digits
_OPPOSED = -0.8  # the cosine between two normals
_CANDIDATES = 10  # the nearest facets that are looked at


def warn_of_coincident_facets(facets: Facets, boundary: BoundaryFacets) -> None:
    """The two sides need not lie on one rank, nor have matching nodes. Collective.

    If they are curved and do not match, some facets of one side lie just inside the other.
    """
    geometry, comm, cells = facets.geometry, facets.comm, boundary.cells
    centres = facets.centres[boundary.facets]
    normals = facets.axes[boundary.facets, 0] * facets.facing[cells, boundary.local, None]
    # Nothing lies beyond the bounding box, which spares a box all further work.
    beyond = centres + _GAP * geometry.size[cells, None] * normals
    inner = ((beyond > geometry.low) & (beyond < geometry.high)).all(axis=1)
    cells, mine = cells[inner], np.stack([centres, normals], axis=1)[inner]

    visitors = _exchange(comm, mine, geometry.corners[cells])
    covered = visitors[_covered(geometry, cells, mine, visitors)]
    covered = np.unique(np.concatenate(comm.allgather(covered)), axis=0)
    if len(covered):
        warn(
            f"{len(covered)} boundary facets lie on other boundary facets, one of them "
            f"{near(covered[0, 0])}, so the fluid meets a wall there. Unless that is a deliberate "
            "slit, the parts of the mesh were never joined: in gmsh, fragment them (occ.fragment "
            "or BooleanFragments) or use Coherence; elsewhere, merge the duplicate nodes."
        )


def _exchange(comm: MPI.Comm, mine: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The facets [facet, centre or normal, x] of all ranks within the box of these corners."""
    low, high = corners.min(axis=(0, 1), initial=np.inf), corners.max(axis=(0, 1), initial=-np.inf)
    margin = _GAP * (high - low).max(initial=0)
    boxes, centres = comm.allgather((low - margin, high + margin)), mine[:, 0]
    parcels = [mine[((centres >= a) & (centres <= b)).all(axis=1)] for a, b in boxes]
    return np.concatenate(comm.alltoall(parcels))


def _covered(
    geometry: Geometry, cells: np.ndarray, mine: np.ndarray, visitors: np.ndarray
) -> np.ndarray:
    """The visitors that face one of my facets, and whose centre lies on or in that facet's cell."""
    if not len(mine):
        return np.zeros(0, dtype=int)
    count = min(_CANDIDATES, len(visitors))
    nearest = scipy.spatial.KDTree(visitors[:, 0]).query(mine[:, 0], [*range(1, count + 1)])[1]
    facet, rank = np.nonzero(dot(visitors[nearest, 1], mine[:, None, 1]) < _OPPOSED)
    visitor, cells = nearest[facet, rank], cells[facet]
    X = times(inverse(geometry.J[cells]), visitors[visitor, 0] - geometry.corners[cells, 0])
    inside = reference.barycentric(X).min(axis=1) > -_GAP
    # A wedge-shaped cell may have two boundary facets. Its middle lies behind both.
    middles = geometry.corners[cells].mean(axis=1)
    in_front = dot(middles - visitors[visitor, 0], visitors[visitor, 1]) > 0
    return visitor[inside & in_front]
