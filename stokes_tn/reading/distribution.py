"""Spreading a mesh and its tags from rank 0 over all ranks."""

from mpi4py import MPI

import basix.ufl
import dolfinx.mesh
import numpy as np
import ufl
from dolfinx.io.gmsh import MeshData, PhysicalGroup

from stokes_tn.base import reference
from stokes_tn.reading.raw_mesh import Marks, RawMesh


def distribute(comm: MPI.Comm, raw: RawMesh) -> MeshData:
    """`raw` is the whole mesh on rank 0, and its outline elsewhere. Collective."""
    dim = raw.x.shape[1]
    cell, equispaced = reference.SIMPLEX[dim], basix.LagrangeVariant.equispaced
    element = basix.ufl.element("Lagrange", cell, raw.order, equispaced, shape=(dim,))
    mesh = dolfinx.mesh.create_mesh(comm, raw.cells, ufl.Mesh(element), raw.x)

    # Without ghost cells, each cell of the file is on one rank.
    cells_of_ranks = comm.gather(np.asarray(mesh.topology.original_cell_index))
    tags: list[dolfinx.mesh.MeshTags | None] = []
    for codim, kind in enumerate(("cell", "facet", "ridge", "peak")):
        if (marks := raw.marks.get(dim - codim)) is None:
            tags.append(None)
            continue
        mine = comm.scatter(cells_of_ranks and _shares(marks, cells_of_ranks))
        tags.append(_mesh_tags(mesh, dim - codim, mine, f"{kind}_tags"))
    return MeshData(mesh, *tags, _physical_groups(raw.names, dim))


def _shares(marks: Marks, cells_of_ranks: list[np.ndarray]) -> list[Marks]:
    """Each rank's marks, in its own numbers for the cells."""
    starts = np.cumsum([0, *map(len, cells_of_ranks)])
    places = np.empty(starts[-1], dtype=np.int64)
    places[np.concatenate(cells_of_ranks)] = np.arange(starts[-1])
    marks = marks._replace(cell=places[marks.cell])
    marks = marks.at(np.argsort(marks.cell))
    bounds = np.searchsorted(marks.cell, starts)
    shares = [marks.at(slice(*bounds[rank : rank + 2])) for rank in range(len(cells_of_ranks))]
    return [share._replace(cell=share.cell - starts[rank]) for rank, share in enumerate(shares)]


def _mesh_tags(mesh: dolfinx.mesh.Mesh, dim: int, marks: Marks, name: str) -> dolfinx.mesh.MeshTags:
    """An entity is listed once for each of its tags."""
    topology, entities = mesh.topology, marks.cell
    topology.create_entities(dim)
    topology.create_connectivity(dim, topology.dim)
    if dim < topology.dim:
        topology.create_connectivity(topology.dim, dim)
        of_cells = topology.connectivity(topology.dim, dim)
        entities = of_cells.array[of_cells.offsets[marks.cell] + marks.entity]
    # Pairs of 32-bit numbers, packed to be sorted at once.
    pairs = np.sort(entities.astype(np.int64) * 2**32 + (marks.tag + 2**31))
    entities, values = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], 2**32)
    tags = dolfinx.mesh.meshtags(mesh, dim, entities, (values - 2**31).astype(np.int32))
    tags.name = name
    return tags


def _physical_groups(names: dict[tuple[int, int], str], top: int) -> dict[str, PhysicalGroup]:
    """Where dimensions share a name, the facets' group keeps it and the others get "name:dim"."""
    groups: dict[str, PhysicalGroup] = {}
    for dim, tag in sorted(names, key=lambda key: (key[0] != top - 1, -key[0], key[1])):
        name = names[dim, tag]
        groups[f"{name}:{dim}" if name in groups else name] = PhysicalGroup(dim, tag)
    return groups
