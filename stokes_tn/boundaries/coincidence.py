"""Boundary facets that lie on each other: parts of a mesh that touch, but share no nodes."""

import itertools

from mpi4py import MPI

import numpy as np
import scipy.spatial

from stokes_tn.base import reference
from stokes_tn.base.batches import dot, inverse, times
from stokes_tn.base.warning import warn
from stokes_tn.boundaries.boundary_facets import BoundaryFacets
from stokes_tn.mesh.facets import Facets
from stokes_tn.mesh.geometry import near

_GAP = 1e-4  # of a cell's height: room for coordinates that were stored with few digits


def warn_of_coincident_facets(facets: Facets, boundary: BoundaryFacets) -> None:
    """The two sides need not have matching nodes, nor lie on one rank. Collective."""
    geometry, comm = facets.geometry, facets.comm
    cells, local, index = boundary.cells, boundary.local, boundary.facets
    corners = geometry.corners[cells[:, None], reference.facet_vertices(geometry.dim)[local]]
    normals = facets.axes[index, 0] * facets.facing[cells, local, None]
    gaps = _GAP * geometry.dim * geometry.volume[cells] / facets.area[index]
    # Nothing lies beyond the bounding box, which spares a box all further work.
    beyond = facets.centres[index] + 2 * gaps[:, None] * normals
    inner = ((beyond > geometry.low) & (beyond < geometry.high)).all(axis=1)
    corners, normals, gaps = corners[inner], normals[inner], gaps[inner]

    visitors = _exchange(comm, corners, normals, gaps.max(initial=0))
    covered = visitors[_covered(corners, normals, gaps, visitors[:, 0], visitors[:, 1])]
    covered = np.unique(np.concatenate(comm.allgather(covered)), axis=0)
    if len(covered):
        warn(
            f"{len(covered)} boundary facets lie on other boundary facets, one of them "
            f"{near(covered[0, 0])}, so the fluid meets a wall there. Unless that is a deliberate "
            "slit, the parts of the mesh were never joined: in gmsh, fragment them (occ.fragment "
            "or BooleanFragments) or use Coherence; elsewhere, merge the duplicate nodes."
        )


def _exchange(
    comm: MPI.Comm, corners: np.ndarray, normals: np.ndarray, margin: float
) -> np.ndarray:
    """[facet, centre or normal, x] for all facets within the bounding box of this rank's."""
    low, high = corners.min(axis=(0, 1), initial=np.inf), corners.max(axis=(0, 1), initial=-np.inf)
    centres = corners.mean(axis=1)
    rows = np.stack([centres, normals], axis=1)
    boxes = comm.allgather((low - margin, high + margin))
    parcels = [rows[((centres >= a) & (centres <= b)).all(axis=1)] for a, b in boxes]
    return np.concatenate(comm.alltoall(parcels))


def _covered(
    corners: np.ndarray,
    normals: np.ndarray,
    gaps: np.ndarray,
    points: np.ndarray,
    point_normals: np.ndarray,
) -> np.ndarray:
    """The indices of the points that lie on one of the facets, and face the other way."""
    if not len(corners):
        return np.zeros(0, dtype=int)
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    # With the normals as further coordinates, a facet's neighbours on its own wall are far away.
    weight = radii.max()
    tree = scipy.spatial.KDTree(np.hstack([points, -weight * point_normals]))
    nearby = tree.query_ball_point(np.hstack([centres, weight * normals]), 1.01 * radii)
    facet = np.repeat(np.arange(len(corners)), [len(members) for members in nearby])
    point = np.fromiter(itertools.chain.from_iterable(nearby), dtype=int)

    offsets = points[point] - corners[facet, 0]
    frames = reference.frame_of(corners[facet, 1:] - corners[facet, :1])
    along_edges = times(inverse(frames).swapaxes(1, 2), offsets)[:, 1:]
    within = reference.barycentric(along_edges).min(axis=1) > -_GAP
    touching = np.abs(dot(offsets, normals[facet])) <= gaps[facet]
    opposed = dot(normals[facet], point_normals[point]) < _GAP - 1
    return point[within & touching & opposed]
