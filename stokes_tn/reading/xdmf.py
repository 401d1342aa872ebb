"""XDMF files as DOLFINx and meshio write them."""

import importlib.util
import mmap
import subprocess
import sys
import tempfile
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import dolfinx.mesh
import numpy as np
from dolfinx.io import XDMFFile

from stokes_tn.reading.raw_mesh import RawMesh

_DIMENSIONS = {"polyvertex": 0, "polyline": 1, "edge": 1, "triangle": 2, "tetrahedron": 3}
_UNPACK = """
import sys, h5py
with h5py.File(sys.argv[1], "w") as plain:
    for number, (store, name) in enumerate(zip(sys.argv[2::2], sys.argv[3::2])):
        plain[str(number)] = h5py.File(store)[name][()]
"""


def read(path: Path, tag_file: Path | None) -> RawMesh:
    """Raises ValueError with a clause that says what is wrong with the files."""
    try:
        dim, name, _ = max(_grids(path), key=lambda grid: grid[0], default=(0, "", None))
        if dim < 2:
            raise ValueError("it holds no triangles or tetrahedra. Pass the file with the cells")
        with _opened(path) as file:
            mesh = file.read_mesh(name=name)
        groups = _groups(mesh, path) | (_groups(mesh, tag_file) if tag_file else {})
    except (RuntimeError, ET.ParseError) as error:
        raise ValueError(
            f"it is truncated or damaged ({error}). Export it again, or, if its data is "
            "compressed, run `pip install h5py`"
        ) from error
    return RawMesh(dim, mesh.geometry.x.copy(), mesh.geometry.dofmaps[0].astype(np.int64), groups)


@contextmanager
def _opened(path: Path) -> Iterator[XDMFFile]:
    """meshio compresses its data, which some builds of DOLFINx cannot read. h5py unpacks it."""
    tree = ET.parse(path)
    items = [item for item in tree.iter("DataItem") if item.get("Format") == "HDF"]
    places = [(item.text or "").strip().rpartition(":")[::2] for item in items]
    stores = {path.parent / store for store, _ in places}
    for store in stores:
        if not store.is_file():
            raise ValueError(f"its data file {store.name!r} is missing. Keep the two together")
    with tempfile.TemporaryDirectory() as folder:
        if any(map(_is_compressed, stores)) and importlib.util.find_spec("h5py"):
            # In a process of its own, as its HDF5 library clashes with DOLFINx's.
            sources = [word for store, name in places for word in (str(path.parent / store), name)]
            command = [sys.executable, "-c", _UNPACK, f"{folder}/plain.h5", *sources]
            if subprocess.run(command, capture_output=True).returncode:
                raise RuntimeError("h5py cannot read its data")
            for number, item in enumerate(items):
                item.text = f"plain.h5:/{number}"
            path = Path(folder, "plain.xdmf")
            tree.write(path)
        encoding = XDMFFile.Encoding.HDF5 if items else XDMFFile.Encoding.ASCII
        with XDMFFile(MPI.COMM_SELF, path, "r", encoding) as file:
            yield file


def _is_compressed(store: Path) -> bool:
    """HDF5 notes a dataset's filters by name."""
    with open(store, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return data.find(b"deflate") >= 0


def _grids(path: Path) -> Iterator[tuple[int, str, str | None]]:
    """The dimension and the name of each grid, and which of its attributes holds tags."""
    for grid in ET.parse(path).iterfind("Domain/Grid[Topology]"):
        shape = grid.findall("Topology")[0].get("TopologyType", "").lower()
        if (dim := _DIMENSIONS.get(shape.partition("_")[0])) is None:
            raise ValueError(
                f"it holds {shape} cells, which are not supported. Write triangles or tetrahedra "
                "alone, and the tagged facets as a grid or a file of their own"
            )
        names = [
            attribute.get("Name", "")
            for attribute in grid.iterfind("Attribute[@Center='Cell']")
            if attribute.find("DataItem[@DataType='Float']") is None
        ]
        yield (
            dim,
            grid.get("Name", ""),
            min(names, key=lambda n: n != "gmsh:physical", default=None),
        )


def _groups(mesh: dolfinx.mesh.Mesh, path: Path) -> dict[tuple[int, int], np.ndarray]:
    groups: dict[tuple[int, int], np.ndarray] = {}
    for dim, name, attribute in _grids(path):
        if attribute is None:
            continue
        mesh.topology.create_entities(dim)
        mesh.topology.create_connectivity(dim, mesh.topology.dim)
        with _opened(path) as file:
            tags = file.read_meshtags(mesh, name, attribute)
        for tag in np.unique(tags.values).tolist():
            if (dim, tag) in groups:
                raise ValueError(f"two of its grids use the tag {tag}. Keep one set of tags")
            groups[dim, tag] = dolfinx.mesh.entities_to_geometry(mesh, dim, tags.find(tag))[
                :, : dim + 1
            ]
    return groups
