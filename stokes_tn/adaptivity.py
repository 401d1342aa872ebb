"""Estimating the error, and refining the mesh where it is large."""

import numbers

from mpi4py import MPI

import basix.ufl
import dolfinx.mesh
import numpy as np
from dolfinx import fem
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh, MeshTags

from stokes_tn.base.cell_values import cell_values
from stokes_tn.base.functions import function_factory
from stokes_tn.base.parallel import anywhere, interruptible
from stokes_tn.mesh.tags import as_mesh_data, check_tags, overlapping_tags
from stokes_tn.results import estimator
from stokes_tn.solution import Solution, flow_of


def estimate_error(solution: Solution) -> fem.Function:
    """An estimate of ||sigma - sigma_h|| on each cell, as a DG0 function. Collective.

    The estimate for the whole mesh is `dolfinx.la.norm(estimate.x)`.
    """
    flow = flow_of(solution)
    with interruptible(flow.space.comm):
        constants = function_factory(flow.space.mesh, basix.ufl.element("DG", flow.space.cell, 0))
        return constants(estimator.indicators(flow), "error_estimate")


def refine(
    mesh: Mesh | MeshData,
    estimate: fem.Function,
    *,
    fraction: float = 0.5,
    facet_tags: MeshTags | None = None,
) -> MeshData:
    """Refine the fewest cells that hold a fraction of the squared estimate. Collective.

    Facet tags, cell tags and names carry over. New cells stay on their parent's rank.

    Args:
        mesh: A mesh with straight cells, or what `read_mesh` or `refine` returns.
        estimate: A DG0 function on that mesh, such as `estimate_error` returns.
        fraction: Above 0 and at most 1.
        facet_tags: The tags to carry over, unless the mesh brings its own.
    """
    domain = as_mesh_data(mesh, facet_tags)
    coarse, dim = domain.mesh, domain.mesh.topology.dim
    check_tags(domain.cell_tags, coarse, dim, "cell_tags")
    if coarse.geometry.cmaps[0].degree > 1:
        raise ValueError("Refining curved cells is not supported. Use a first-order mesh.")
    if not (isinstance(fraction, numbers.Real) and 0 < fraction <= 1):
        raise ValueError(f"fraction must be above 0 and at most 1, not {fraction!r}.")
    if not isinstance(estimate, fem.Function) or estimate.ufl_element().dim != 1:
        raise TypeError("The estimate must be a DG0 function, such as estimate_error returns.")
    if estimate.function_space.mesh is not coarse:
        raise ValueError("The estimate belongs to another mesh. Estimate the error on this one.")
    squares = cell_values(estimate, np.arange(coarse.topology.index_map(dim).size_local))[:, 0] ** 2
    if anywhere(coarse.comm, ~np.isfinite(squares)):
        raise ValueError("The estimate is NaN or infinite somewhere.")

    marked = _mark(coarse.comm, squares, fraction)
    for lower in {1, dim - 1}:
        coarse.topology.create_entities(lower)
    edges = dolfinx.mesh.compute_incident_entities(coarse.topology, marked, dim, 1)
    option = dolfinx.mesh.RefinementOption.parent_cell_and_facet
    fine, *origins = dolfinx.mesh.refine(coarse, edges, partitioner=None, option=option)
    fine.topology.create_entities(dim - 1)
    if domain.cell_tags is None and domain.facet_tags is None:
        return MeshData(fine, None, None, None, None, domain.physical_groups)
    parents = _parents(coarse, fine, *origins)
    tags = (_transfer(t, fine, parents) for t in (domain.cell_tags, domain.facet_tags))
    return MeshData(fine, *tags, None, None, domain.physical_groups)


def _mark(comm: MPI.Comm, squares: np.ndarray, fraction: float) -> np.ndarray:
    """Doerfler's marking, by bisection on the threshold."""
    wanted = fraction * comm.allreduce(squares.sum())
    low, high = 0.0, comm.allreduce(squares.max(initial=0), MPI.MAX)
    for _ in range(50):
        middle = (low + high) / 2
        enough = comm.allreduce(squares[squares >= middle].sum()) >= wanted
        low, high = (middle, high) if enough else (low, middle)
    # Cells that tie but for round-off go together, on any number of ranks.
    return np.flatnonzero(squares >= low * (1 - 1e-6)).astype(np.int32)


def _parents(
    coarse: Mesh, fine: Mesh, cells: np.ndarray, local_facets: np.ndarray
) -> dict[int, np.ndarray]:
    """For the cells and the facets of the fine mesh, the coarse entity that holds each, or -1.

    DOLFINx's own transfer refuses a coarse mesh with ghost cells.
    """
    dim, topology = fine.topology.dim, fine.topology
    # The parents are listed in the order in which the cells were made, not that of the mesh.
    rows = topology.original_cell_index - topology.index_map(dim).local_range[0]
    cells, local_facets = cells[rows], local_facets.reshape(-1, dim + 1)[rows]
    _check_nested(coarse, fine, cells)
    coarse_facets, fine_facets = (
        mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
        for mesh in (coarse, fine)
    )
    facet_map, inherited = topology.index_map(dim - 1), local_facets >= 0
    facets = np.full(facet_map.size_local + facet_map.num_ghosts, -1)
    facets[fine_facets[inherited]] = coarse_facets[cells[:, None], local_facets][inherited]
    return {dim: cells, dim - 1: facets}


def _check_nested(coarse: Mesh, fine: Mesh, parents: np.ndarray) -> None:
    """DOLFINx's own transfer assumes that order too. Another would move the tags in silence."""
    children = np.arange(len(parents), dtype=np.int32)
    middles = dolfinx.mesh.compute_midpoints(fine, fine.topology.dim, children)
    corners = coarse.geometry.x[coarse.geometry.dofmaps[0][parents]]
    outside = (middles < corners.min(axis=1)) | (middles > corners.max(axis=1))
    if anywhere(coarse.comm, outside[:, : fine.topology.dim]):
        raise RuntimeError(
            "This DOLFINx numbers refined cells in an unknown way, so the tags cannot follow. "
            "Use DOLFINx 0.11.0, or refine with dolfinx.mesh.refine."
        )


def _transfer(tags: MeshTags | None, fine: Mesh, parents: dict[int, np.ndarray]) -> MeshTags | None:
    if tags is None:
        return None
    members = {
        tag: np.flatnonzero(np.isin(parents[tags.dim], tags.find(tag))).astype(np.int32)
        for tag in np.unique(tags.values).tolist()
    }
    return overlapping_tags(fine, tags.dim, members, tags.name)
