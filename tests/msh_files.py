"""Writes gmsh files for the tests, after the format's description in gmsh's manual."""

from typing import NamedTuple

import numpy as np

from helpers import COMM, box_arrays

TYPES = {(0, 1): 15, (1, 2): 1, (1, 3): 8, (2, 3): 2, (2, 4): 3, (2, 6): 9, (3, 4): 4, (3, 8): 5}
FORMATS = [(version, binary) for version in ("2.2", "4.1") for binary in (False, True)]


class Entity(NamedTuple):
    dim: int
    elements: np.ndarray
    tags: tuple = ()


def sides(x, cells, axis, value):
    """The facets that lie in a coordinate plane."""
    size = cells.shape[1]
    facets = np.vstack([np.delete(cells, i, axis=1) for i in range(size)])
    return np.unique(np.sort(facets[np.isclose(x[facets, axis], value).all(axis=1)]), axis=0)


def channel(dim):
    """Nodes, entities and names. The outlet is in two groups, and some walls are in none."""
    x, cells = box_arrays(dim, 2)
    entities = [
        Entity(0, np.array([[0]]), (1,)),
        Entity(dim - 1, sides(x, cells, 0, 0), (1,)),
        Entity(dim - 1, sides(x, cells, 0, 1), (2, 7)),
        Entity(dim - 1, sides(x, cells, 1, 0), (3,)),
        Entity(dim - 1, sides(x, cells, 1, 1)),
        Entity(dim, cells[:3], (1, 4)),
        Entity(dim, cells[3:]),
    ]
    names = {
        (0, 1): "inlet",
        (dim - 1, 1): "inlet",
        (dim - 1, 2): "sortie à droite",
        (dim, 1): "inlet",
    }
    return np.vstack([x, np.full(dim, 9.0)]), entities, names


def contents(x, entities, names=None, version="4.1", binary=False):
    x = np.pad(x, [(0, 0), (0, 3 - x.shape[1])])
    labels = 5 + 3 * np.arange(len(x))[::-1]

    def pack(kind, *values):
        if binary:
            return np.array(values, dtype=kind).tobytes()
        return " ".join(repr(np.dtype(kind).type(v).item()) for v in values).encode() + b" "

    ints, sizes, reals = (lambda *v, kind=kind: pack(kind, *v) for kind in ("<i4", "<u8", "<f8"))
    end = b"" if binary else b"\n"
    sections = {"MeshFormat": f"{version} {binary:d} 8".encode() + (b"\n" + ints(1)) * binary}
    if names:
        rows = [f'{dim} {tag} "{name}"' for (dim, tag), name in names.items()]
        sections["PhysicalNames"] = "\n".join([str(len(rows)), *rows]).encode()
    if version == "2.2":
        nodes = [ints(label) + reals(*point) + end for label, point in zip(labels, x, strict=True)]
        rows = [
            (TYPES[e.dim, len(row)], tag, labels[row])
            for e in entities
            for row in e.elements
            for tag in e.tags or (0,)
        ]
        elements = [
            (ints(kind, 1, 2, i) if binary else ints(i, kind, 2)) + ints(tag, 1, *row) + end
            for i, (kind, tag, row) in enumerate(rows, 1)
        ]
        for name, records in (("Nodes", nodes), ("Elements", elements)):
            sections[name] = b"%d\n" % len(records) + b"".join(records)
    else:
        numbered = list(enumerate(sorted(entities, key=lambda e: e.dim), 1))
        sections["Entities"] = sizes(*np.bincount([e.dim for e in entities], minlength=4)) + end
        sections["Nodes"] = sizes(1, len(x), 5, labels[0]) + ints(0, 1, 0) + sizes(len(x), *labels)
        sections["Nodes"] += end + b"".join(reals(*point) + end for point in x)
        count = sum(len(e.elements) for e in entities)
        sections["Elements"] = sizes(len(entities), count, 1, count) + end
        for i, e in numbered:
            sections["Entities"] += ints(i) + reals(*np.zeros(6 if e.dim else 3))
            sections["Entities"] += (
                sizes(len(e.tags)) + ints(*e.tags) + sizes(0) * (e.dim > 0) + end
            )
            sections["Elements"] += ints(e.dim, i, TYPES[e.dim, e.elements.shape[1]])
            sections["Elements"] += sizes(len(e.elements)) + end
            sections["Elements"] += b"".join(sizes(i, *labels[row]) + end for row in e.elements)
    return b"".join(
        b"$%s\n%s\n$End%s\n" % (name.encode(), body, name.encode())
        for name, body in sections.items()
    )


def save(path, data):
    COMM.barrier()
    if COMM.rank == 0:
        path.write_bytes(data)
    COMM.barrier()
    return path
