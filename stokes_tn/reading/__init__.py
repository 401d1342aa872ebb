"""Reading a mesh file on one rank, and distributing it."""

import dataclasses
import os
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import dolfinx.mesh
import numpy as np
import ufl
from dolfinx.graph import adjacencylist
from dolfinx.io import distribute_entity_data
from dolfinx.io.gmsh import MeshData, PhysicalGroup

from stokes_tn.base import reference
from stokes_tn.base.parallel import collective
from stokes_tn.mesh.tags import overlapping_tags
from stokes_tn.reading import msh, xdmf
from stokes_tn.reading.raw_mesh import NODES_PER_CELL, RawMesh


class _MissingFileError(FileNotFoundError, ValueError):
    """Caught as a missing file, and as bad input like every other."""


def read_mesh(
    path: str | os.PathLike[str],
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    region: int | str | list[int | str] | None = None,
    facet_file: str | os.PathLike[str] | None = None,
) -> MeshData:
    """Read triangles or tetrahedra of order 1 to 3, with their tags and names. Collective.

    Args:
        path: A gmsh file (`.msh`, format 2.2 or 4.1, text or binary) or an `.xdmf` file.
        comm: The ranks to distribute the mesh over. Its rank 0 reads the file.
        region: Keep only the cells with this tag or name, or with one of a list of them.
        facet_file: A second `.xdmf` file with the facet tags, as meshio writes it.

    Returns:
        The mesh and its tags. An entity in several groups is found under each of their tags.
    """
    raw = outline = None
    with collective(comm):
        if comm.rank == 0:
            raw = _read(Path(path), None if facet_file is None else Path(facet_file), region)
            groups = {key: entities[:0] for key, entities in sorted(raw.groups.items())}
            outline = dataclasses.replace(raw, x=raw.x[:0], cells=raw.cells[:0], groups=groups)
    outline = comm.bcast(outline)
    return _distribute(comm, raw or outline)


def _read(
    path: Path, facet_file: Path | None, region: int | str | list[int | str] | None
) -> RawMesh:
    for file in filter(None, (path, facet_file)):
        if not file.is_file():
            raise _MissingFileError(
                f"There is no mesh file {str(file.absolute())!r}. Check the path."
            )
    try:
        if path.stat().st_size == 0:
            raise ValueError("it is empty. Export the mesh again")
        if path.suffix.lower() in (".xdmf", ".xmf"):
            raw = xdmf.read(path, facet_file)
        elif path.suffix.lower().startswith(".msh") and facet_file is None:
            raw = msh.read(path)
        else:
            raise ValueError("read_mesh takes a .msh file, or an .xdmf file and its facet_file")
        raw.clean(region)
    except ValueError as error:
        stop = "" if str(error).endswith("?") else "."
        raise ValueError(f"Cannot read {str(path)!r}: {error}{stop}") from error
    return raw


def _distribute(comm: MPI.Comm, raw: RawMesh) -> MeshData:
    order = NODES_PER_CELL[raw.dim].index(raw.cells.shape[1]) + 1
    cell, equispaced = reference.SIMPLEX[raw.dim], basix.LagrangeVariant.equispaced
    element = basix.ufl.element("Lagrange", cell, order, equispaced, shape=(raw.dim,))
    mesh = dolfinx.mesh.create_mesh(comm, raw.cells, ufl.Mesh(element), raw.x)

    tags = []
    for codim, kind in enumerate(("cell", "facet", "ridge", "peak")):
        dim = raw.dim - codim
        members = {
            tag: _locate(mesh, dim, raw.groups[dim, tag], order)
            for tag in sorted(tag for d, tag in raw.groups if d == dim)
        }
        tags.append(overlapping_tags(mesh, dim, members, f"{kind}_tags") if members else None)
    return MeshData(mesh, *tags, _physical_groups(raw))


def _locate(mesh: dolfinx.mesh.Mesh, dim: int, vertices: np.ndarray, order: int) -> np.ndarray:
    """The local indices of entities given by the file's node numbers."""
    mesh.topology.create_entities(dim)
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    # DOLFINx expects all nodes of an entity, but looks at its vertices only.
    nodes = np.pad(vertices, [(0, 0), (0, reference.num_polynomials(dim, order) - dim - 1)])
    ones = np.ones(len(nodes), dtype=np.int32)
    local, ones = distribute_entity_data(mesh, dim, np.ascontiguousarray(nodes, np.int64), ones)
    return dolfinx.mesh.meshtags_from_entities(mesh, dim, adjacencylist(local), ones).indices.copy()


def _physical_groups(raw: RawMesh) -> dict[str, PhysicalGroup]:
    """Where dimensions share a name, the facets' group keeps it and the others get "name:dim"."""
    groups: dict[str, PhysicalGroup] = {}
    for dim, tag in sorted(raw.names, key=lambda key: (key[0] != raw.dim - 1, -key[0], key[1])):
        name = raw.names[dim, tag]
        groups[f"{name}:{dim}" if name in groups else name] = PhysicalGroup(dim, tag)
    return groups
