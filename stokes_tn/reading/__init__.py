"""Reading a mesh file on one rank, and distributing it."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from dolfinx.io.gmsh import MeshData

from stokes_tn.base.parallel import collective
from stokes_tn.reading.distribution import distribute
from stokes_tn.reading.loading import load

_File = str | os.PathLike[str]


def read_mesh(
    path: _File,
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    region: int | str | list[int | str] | None = None,
    facet_file: _File | Sequence[_File] | None = None,
    tags_from: str | Sequence[str] | None = None,
    grid: str | None = None,
    split: bool = False,
) -> MeshData:
    """Read triangles or tetrahedra of order 1 to 3, with their tags and names. Collective.

    Args:
        path: A file of gmsh, XDMF, legacy DOLFIN, VTK, SU2, Medit, Exodus, Abaqus, Nastran or
            another format that meshio reads. Its suffix tells which.
        comm: The ranks to distribute the mesh over. Its rank 0 reads the file.
        region: Keep only the cells with this tag or name, or with one of a list of them.
        facet_file: A second file with the facet tags, or a list of files with tags.
        tags_from: Where the files have several arrays that could be tags, the name of the one
            that is, or a list of names, such as one for the cells and one for the facets.
        grid: Where an XDMF file has several meshes, the name of the one to read.
        split: Cut quadrilaterals, hexahedra, prisms and pyramids into simplices with their tags.

    Returns:
        The mesh and its tags. An entity in several groups is found under each of their tags.
    """
    raw = None
    with collective(comm):
        names = _names(tags_from)
        if comm.rank == 0:
            raw = load(Path(path), region, _paths(facet_file), names, grid, split)
    outline = comm.bcast(raw and raw.outline())
    with collective(comm):  # a filter may turn a warning into an error, on some ranks only
        for clause in outline.warnings:
            warnings.warn(f"Reading {str(path)!r}: {clause}.", stacklevel=2)
    return distribute(comm, raw or outline)


def _paths(files: _File | Sequence[_File] | None) -> list[Path]:
    if isinstance(files, str | os.PathLike):
        return [Path(files)]
    return [Path(file) for file in files or ()]


def _names(tags_from: str | Sequence[str] | None) -> list[str] | None:
    if tags_from is None:
        return None
    names = list(tags_from) if isinstance(tags_from, list | tuple) else [tags_from]
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError(f"tags_from takes an array's name or a list of names, not {tags_from!r}.")
    return [str(name) for name in names]
