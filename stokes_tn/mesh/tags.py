"""Mesh tags in which an entity may stand in several groups."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh, MeshTags, meshtags


def as_mesh_data(mesh: Mesh | MeshData, facet_tags: MeshTags | None) -> MeshData:
    """A mesh with its tags. `facet_tags` replaces those that a MeshData brings."""
    if isinstance(mesh, Mesh):
        mesh = MeshData(mesh, None, None, None, None, {})
    if not isinstance(mesh, MeshData):
        raise TypeError(
            f"The mesh must be a dolfinx Mesh or what read_mesh returns, not {type(mesh).__name__}."
        )
    return mesh if facet_tags is None else mesh._replace(facet_tags=facet_tags)


def overlapping_tags(
    mesh: Mesh, dim: int, members: Mapping[int, np.ndarray], name: str
) -> MeshTags:
    """Tags from each tag's entities. An entity is listed once for each of its tags."""
    entities = np.concatenate([np.zeros(0, dtype=np.int32), *members.values()])
    values = np.repeat(list(members), [len(m) for m in members.values()]).astype(np.int32)
    order = np.argsort(entities, kind="stable")
    tags = meshtags(mesh, dim, entities[order], values[order])
    tags.name = name
    return tags


def tag_values(comm: MPI.Comm, tags: MeshTags | None) -> list[int]:
    """The tags that occur on any rank, in ascending order. Collective."""
    mine = [] if tags is None else np.unique(tags.values).tolist()
    return sorted(set().union(*comm.allgather(mine)))
