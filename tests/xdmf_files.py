"""Writes XDMF files for the tests, in the layouts of meshio, DOLFINx and legacy FEniCS."""

import numpy as np

from helpers import COMM, run
from msh_files import save

SHAPES = {2: "Polyline", 3: "Triangle", 4: "Tetrahedron"}
INCLUDE = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)" />'
# In a process of its own, as h5py's HDF5 library may clash with that of DOLFINx.
_COMPRESS = """
import sys, h5py, numpy
with h5py.File(sys.argv[1], "w") as file:
    for key, array in numpy.load(sys.argv[1] + ".npz").items():
        file.create_dataset(key, data=array, compression="gzip")
"""


class Writer:
    """Makes the parts of one file. `storage` is "XML", "HDF" or "Binary"."""

    def __init__(self, path, storage="XML"):
        self.path, self._storage, self._arrays = path, storage, {}

    def item(self, values):
        values, key = np.asarray(values), f"data{len(self._arrays)}"
        self._arrays[key] = values
        text = f"{self.path.stem}.h5:/{key}"
        if self._storage == "XML":
            text = "\n".join(" ".join(map(repr, np.ravel(row).tolist())) for row in values)
        elif self._storage == "Binary":
            text = save(self.path.with_suffix(f".{key}"), values.tobytes()).name
        kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind]
        return (
            f'<DataItem DataType="{kind}" Precision="{values.itemsize}" Format="{self._storage}" '
            f'Dimensions="{" ".join(map(str, values.shape))}">\n{text}\n</DataItem>\n'
        )

    def grid(self, x, elements, name="Grid", shape=None, **arrays):
        """x holds the nodes, or is the XML that stands for them."""
        if not isinstance(x, str):
            x = f'<Geometry GeometryType="{"XYZ"[: x.shape[1]]}">{self.item(x)}</Geometry>\n'
        count = "" if shape == "Mixed" else f' NumberOfElements="{len(elements)}"'
        text = f'<Topology TopologyType="{shape or SHAPES[elements.shape[1]]}"{count}>'
        text += f"{self.item(elements)}</Topology>\n"
        for key, values in arrays.items():
            text += f'<Attribute Name="{key}" Center="Cell">{self.item(values)}</Attribute>\n'
        return f'<Grid Name="{name}">\n{x}{text}</Grid>\n'

    def save(self, *grids):
        if self._storage == "HDF" and COMM.rank == 0:
            store = self.path.with_suffix(".h5")
            np.savez(f"{store}.npz", **self._arrays)
            run("-c", _COMPRESS, store)
        return save(self.path, document(*grids))


def document(*grids):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude">\n'
        f"<Domain>\n{''.join(grids)}</Domain>\n</Xdmf>\n"
    ).encode()


def series(*grids):
    return f'<Grid GridType="Collection" CollectionType="Temporal">\n{"".join(grids)}</Grid>\n'


def save_entities(path, x, entities, storage="XML"):
    """Entities with one tag each, as DOLFINx writes them: the mesh, then grids of one name."""
    writer, dim = Writer(path, storage), x.shape[1]
    grids = [writer.grid(x, np.vstack([e.elements for e in entities if e.dim == dim]), "mesh")]
    for d in (dim, dim - 1):
        chosen = [e for e in entities if e.dim == d]
        tags = np.repeat([e.tags[0] for e in chosen], [len(e.elements) for e in chosen])
        elements = np.vstack([e.elements for e in chosen])
        grids.append(writer.grid(INCLUDE, elements, "mesh_tags", mesh_tags=tags))
    return writer.save(*grids)
