"""Writes gmsh files for the tests, after the format's description in gmsh's manual."""

from typing import NamedTuple

import numpy as np

from helpers import COMM, box_arrays

TYPES = {(0, 1): 15, (1, 2): 1, (1, 3): 8, (2, 3): 2, (2, 4): 3, (2, 6): 9, (3, 4): 4, (3, 8): 5}
TYPES |= {(3, 6): 6, (3, 10): 11, (3, 5): 7, (2, 9): 10}
FORMATS = [(version, binary) for version in ("2.2", "4.1") for binary in (False, True)]
OLD_FORMATS = [("1", False), ("4", False), ("4", True)]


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


class _Encoder(NamedTuple):
    """Tables as text or binary. A table is given as pairs of a type and its columns."""

    binary: bool
    byte_order: str

    def __call__(self, *parts):
        kinds = {"int": "i4", "size": "u8", "real": "f8"}
        arrays = [
            np.atleast_2d(np.asarray(values, self.byte_order + kinds[kind]))
            for kind, values in zip(parts[::2], parts[1::2], strict=True)
        ]
        count = 0 if any(not len(a) for a in arrays) else max(map(len, arrays))
        arrays = [np.broadcast_to(a, (count, a.shape[1])) for a in arrays if a.shape[1]]
        if self.binary:
            return np.hstack([np.ascontiguousarray(a).view(np.uint8) for a in arrays]).tobytes()
        table = np.hstack([a.astype(object) for a in arrays])
        return (("%r " * table.shape[1] + "\n") * count % tuple(table.flat)).encode()


def contents(
    x, entities, names=None, version="4.1", binary=False, *, parametric=False, byte_order="<"
):
    """A file in format "1", "2.2", "4" or "4.1". Its node labels have gaps, and descend."""
    x = np.pad(x, [(0, 0), (0, 3 - x.shape[1])])
    labels = 5 + 3 * np.arange(len(x))[::-1]
    encode = _Encoder(binary, byte_order)
    sections = {"MeshFormat": f"{version} {binary:d} 8".encode()}
    sections["MeshFormat"] += (b"\n" + encode("int", 1)) * binary
    if names:
        rows = [f'{dim} {tag} "{name}"' for (dim, tag), name in names.items()]
        sections["PhysicalNames"] = "\n".join([str(len(rows)), *rows]).encode()
    layout = _by_entity if float(version) >= 4 else _by_element
    sections |= layout(encode, float(version), labels, x, entities, parametric)
    if version == "1":
        bodies = sections["Nodes"], sections["Elements"]
        return b"$NOD\n%s$ENDNOD\n$ELM\n%s$ENDELM\n" % bodies
    return b"".join(
        b"$%s\n%s\n$End%s\n" % (name.encode(), body, name.encode())
        for name, body in sections.items()
    )


def _by_element(encode, version, labels, x, entities, parametric):
    nodes, elements, count = [], [], 0
    for dim, part in enumerate(np.array_split(np.arange(len(x)), 4)):
        place = ("int", [dim, 1], "real", [0.5] * (dim % 3)) if parametric else ()
        nodes.append(encode("int", labels[part, None], "real", x[part], *place))
    for e in entities:
        size = e.elements.shape[1]
        kind = TYPES[e.dim, size]
        for tag in e.tags or (0,):
            numbers = count + 1 + np.arange(len(e.elements))[:, None]
            if version == 1:
                heading = "int", numbers, "int", [kind, tag, 1, size]
            elif encode.binary:
                heading = "int", [kind, 1, 2], "int", numbers, "int", [tag, 1]
            else:
                heading = "int", numbers, "int", [kind, 2, tag, 1]
            elements.append(encode(*heading, "int", labels[e.elements]))
            count += len(numbers)
    return {
        "ParametricNodes" if parametric and version > 1 else "Nodes": b"%d\n" % len(x)
        + b"".join(nodes),
        "Elements": b"%d\n" % count + b"".join(elements),
    }


def _by_entity(encode, version, labels, x, entities, parametric):
    old, count = version == 4, sum(len(e.elements) for e in entities)

    def heading(dim, entity, kind, size):
        return encode("int", [entity, dim, kind] if old else [dim, entity, kind], "size", size)

    reals = np.pad(x, [(0, 0), (0, 2 * parametric)])
    nodes = [encode("size", [1, len(x), 5, labels[0]][: 2 if old else 4])]
    nodes.append(heading(2, 1, parametric, len(x)))
    if old:
        nodes.append(encode("int", labels[:, None], "real", reals))
    else:
        nodes += [encode("size", labels[:, None]), encode("real", reals)]
    described = [encode("size", np.bincount([e.dim for e in entities], minlength=4))]
    elements = [encode("size", [len(entities), count, 1, count][: 2 if old else 4])]
    for i, e in enumerate(sorted(entities, key=lambda e: e.dim), 1):
        box = "real", np.zeros(6 if e.dim or old else 3)
        groups = "size", len(e.tags), "int", e.tags
        described.append(encode("int", i, *box, *groups, "size", [0] * (e.dim > 0)))
        elements.append(heading(e.dim, i, TYPES[e.dim, e.elements.shape[1]], len(e.elements)))
        kind = "int" if old else "size"
        elements.append(encode(kind, i, kind, labels[e.elements]))
    bodies = {"Entities": described, "Nodes": nodes, "Elements": elements}
    return {name: b"".join(parts) for name, parts in bodies.items()}


def save(path, data):
    COMM.barrier()
    if COMM.rank == 0:
        path.write_bytes(data)
    COMM.barrier()
    return path
