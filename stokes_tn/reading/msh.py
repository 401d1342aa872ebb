"""Gmsh's formats 2.2 and 4.1, text and binary.

The gmsh package needs OpenGL libraries at import, and meshio loses entities that are in two
groups and names that are used in two dimensions. So the sections are read here.
"""

import codecs
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from dolfinx.io.gmsh import cell_perm_array
from dolfinx.mesh import CellType

from stokes_tn.reading.raw_mesh import RawMesh

# Gmsh's element type: (dimension, nodes).
_SIMPLICES = {15: (0, 1), 1: (1, 2), 8: (1, 3), 26: (1, 4)}
_SIMPLICES |= {2: (2, 3), 9: (2, 6), 21: (2, 10), 4: (3, 4), 11: (3, 10), 29: (3, 20)}
_REFUSED = {
    "quadrilaterals": (3, 10, 16, 36),
    "hexahedra": (5, 12, 17, 92),
    "prisms": (6, 13, 18),
    "pyramids": (7, 14, 19),
}
_DAMAGED = "is truncated or damaged. Export the mesh again"


class _Block(NamedTuple):
    """Elements of one type, which all belong to the same groups."""

    dim: int
    nodes: np.ndarray
    tags: list[int]


class _Section:
    """The numbers of a section, taken in order."""

    def __init__(self, name: str, body: bytes, binary: bool, byte_order: str, size: int) -> None:
        self.binary, self._name, self._body, self._position = binary, name, body, 0
        self._types = {
            "int": f"{byte_order}i4",
            "size": f"{byte_order}u{size}",
            "real": f"{byte_order}f8",
        }
        if not binary:
            try:
                self._numbers = np.fromstring(body, sep=" ")
            except ValueError as error:
                raise self.damaged() from error

    def take(self, kind: str, count: int) -> np.ndarray:
        """The next numbers. kind is "int", "size" or "real"."""
        values = self._take(np.dtype(self._types[kind]), count)
        return values.astype(np.float64 if kind == "real" else np.int64)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def count_line(self) -> int:
        """In format 2.2 a section starts with its length as text, in binary files too."""
        if not self.binary:
            return self.one("int")
        self._position = self._body.find(b"\n") + 1
        return int(self._body[: self._position])

    def labelled_points(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        if not self.binary:
            rows = self.take("real", 4 * count).reshape(count, 4)
            return rows[:, 0].astype(np.int64), rows[:, 1:]
        row = np.dtype([("label", self._types["int"]), ("x", self._types["real"], 3)])
        rows = self._take(row, count)
        return rows["label"].astype(np.int64), rows["x"].astype(np.float64)

    def remaining_ints(self) -> np.ndarray:
        left = (
            (len(self._body) - self._position) // 4
            if self.binary
            else len(self._numbers) - self._position
        )
        return self.take("int", left)

    def damaged(self) -> ValueError:
        return ValueError(f"its section ${self._name} {_DAMAGED}")

    def _take(self, dtype: np.dtype, count: int) -> np.ndarray:
        start = self._position
        self._position += int(count) * (dtype.itemsize if self.binary else 1)
        if count < 0 or self._position > len(self._body if self.binary else self._numbers):
            raise self.damaged()
        if self.binary:
            return np.frombuffer(self._body, dtype, count, start)
        return self._numbers[start : self._position]


def read(path: Path) -> RawMesh:
    """Raises ValueError with a clause that says what is wrong with the file."""
    bodies = _split(path.read_bytes())
    version, binary, size = _header(bodies)
    order = ">" if binary and b"\0\0\0\1" in bodies["MeshFormat"] else "<"
    sections: dict[str, _Section] = {
        name: _Section(name, bodies[name], binary, order, size)
        for name in ("Entities", "PartitionedEntities", "Nodes", "Elements")
        if name in bodies
    }
    for name in {"Nodes", "Elements"} - set(sections):
        raise ValueError(f"it has no section ${name}: it holds no mesh, or {_DAMAGED}")
    if version == "4.1":
        labels, x = _nodes_4(sections["Nodes"])
        blocks = list(_elements_4(sections["Elements"], _entity_tags(sections)))
    else:
        labels, x = sections["Nodes"].labelled_points(sections["Nodes"].count_line())
        blocks = list(_elements_2(sections["Elements"]))
    return _assemble(labels, x, blocks, _names(bodies.get("PhysicalNames", b"")))


def _split(data: bytes) -> dict[str, bytes]:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    bodies, position, opening = {}, 0, re.compile(rb"\$(\w+)[ \t]*(\r\n|\n|\r)")
    while match := opening.search(data, position):
        name, closing = match[1].decode(), b"$End" + match[1]
        if (end := data.find(closing, match.end())) < 0:
            raise ValueError(f"its section ${name} {_DAMAGED}")
        bodies[name], position = data[match.end() : end], end + len(closing)
    return bodies


def _header(bodies: dict[str, bytes]) -> tuple[str, bool, int]:
    match = re.match(rb"\s*([\d.]+)\s+([01])\s+([48])\s", bodies.get("MeshFormat", b""))
    if match is None:
        raise ValueError("it has no valid $MeshFormat. Save it from gmsh in format 4.1 or 2.2")
    if (version := match[1].decode()) not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise ValueError(f"gmsh format {version} is not supported. Save it in format 4.1 or 2.2")
    return version, match[2] == b"1", int(match[3])


def _names(body: bytes) -> dict[tuple[int, int], str]:
    try:
        text = body.decode()
    except UnicodeDecodeError as error:
        raise ValueError("its physical names are not in UTF-8. Save the file as UTF-8") from error
    rows = re.findall(r'(\d+)[ \t]+-?(\d+)[ \t]+"([^\r\n]*)"', text)
    return {(int(dim), int(tag)): name for dim, tag, name in rows}


def _simplex(kind: int) -> tuple[int, int]:
    if kind not in _SIMPLICES:
        shape = next((name for name, kinds in _REFUSED.items() if kind in kinds), None)
        raise ValueError(
            f"it holds {shape or f'elements of gmsh type {kind}'}, which are not supported. Mesh "
            "with triangles or tetrahedra of order 1 to 3, without Recombine"
        )
    return _SIMPLICES[kind]


def _entity_tags(sections: dict[str, _Section]) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each (dimension, entity)."""
    tags = {}
    for name in {"Entities", "PartitionedEntities"} & set(sections):
        section, partitioned = sections[name], name != "Entities"
        if partitioned:
            section.one("size")
            section.take("int", 2 * section.one("size"))
        for dim, count in enumerate(section.take("size", 4)):
            for _ in range(count):
                entity, parent_dim = section.one("int"), dim
                if partitioned:
                    parent_dim, _ = section.take("int", 2)
                    section.take("int", section.one("size"))
                section.take("real", 6 if dim else 3)
                groups = np.abs(section.take("int", section.one("size"))).tolist()
                tags[dim, entity] = groups if parent_dim == dim else []
                if dim:
                    section.take("int", section.one("size"))
    return tags


def _nodes_4(section: _Section) -> tuple[np.ndarray, np.ndarray]:
    labels, x = [np.zeros(0, dtype=np.int64)], [np.zeros((0, 3))]
    for _ in range(section.take("size", 4)[0]):
        (dim, _, parametric), count = section.take("int", 3), section.one("size")
        width = 3 + dim * parametric
        labels.append(section.take("size", count))
        x.append(section.take("real", count * width).reshape(count, width)[:, :3])
    return np.concatenate(labels), np.concatenate(x)


def _elements_4(section: _Section, tags: dict[tuple[int, int], list[int]]) -> Iterator[_Block]:
    for _ in range(section.take("size", 4)[0]):
        (_, entity, kind), count = section.take("int", 3), section.one("size")
        dim, size = _simplex(kind)
        rows = section.take("size", count * (1 + size)).reshape(count, 1 + size)
        yield _Block(dim, rows[:, 1:], tags.get((dim, entity), []))


def _elements_2(section: _Section) -> Iterator[_Block]:
    """A text row is (label, type, tag count, tags, nodes). A binary one is (label, tags, nodes),
    in batches under a heading (type, rows, tag count); gmsh gives each row its own heading.
    """
    left, numbers = section.count_line(), section.remaining_ints()
    while left > 0:
        if len(numbers) < 4:
            raise section.damaged()
        heading = slice(0, 3) if section.binary else slice(1, 3)
        kind, num_tags, batch = numbers[heading][0], numbers[2], numbers[1] if section.binary else 1
        dim, size = _simplex(kind)
        row = int(section.binary) + num_tags + size
        width = 3 + batch * row
        if num_tags < 0 or batch < 1 or width > len(numbers):
            raise section.damaged()
        # The records that follow with the same heading are taken at once.
        records = numbers[: min(len(numbers) // width, 4096) * width].reshape(-1, width)
        same = (records[:, heading] == records[0, heading]).all(axis=1)
        records = records[: np.argmin(np.r_[same, False])]
        rows = records[:, 3:].reshape(-1, row)
        tags = np.abs(rows[:, int(section.binary)]) * (num_tags > 0)
        for tag in np.unique(tags).tolist():
            yield _Block(dim, rows[tags == tag, -size:], [tag] if tag else [])
        left, numbers = left - len(rows), numbers[records.size :]
    if left < 0 or len(numbers):
        raise section.damaged()


def _assemble(
    labels: np.ndarray, x: np.ndarray, blocks: list[_Block], names: dict[tuple[int, int], str]
) -> RawMesh:
    dim = max((block.dim for block in blocks if len(block.nodes)), default=0)
    if dim < 2 or not len(labels):
        raise ValueError(
            "it holds no triangles or tetrahedra. Once there are physical groups gmsh saves only "
            "their elements, so put the fluid in a group too, or set Mesh.SaveAll"
        )
    order = np.argsort(labels)
    ascending = labels[order]

    def indices(nodes: np.ndarray) -> np.ndarray:
        found = np.searchsorted(ascending, nodes).clip(max=len(order) - 1)
        if (ascending[found] != nodes).any():
            raise ValueError(f"an element has a node that does not exist: the file {_DAMAGED}")
        return order[found]

    parts = [block.nodes for block in blocks if block.dim == dim]
    if len({part.shape[1] for part in parts}) > 1:
        raise ValueError("its cells differ in order, which is not supported. Use one order")
    cell_type = CellType.triangle if dim == 2 else CellType.tetrahedron
    cells = indices(np.vstack(parts))[:, cell_perm_array(cell_type, parts[0].shape[1])]
    groups = defaultdict(list)
    for block in blocks:
        for tag in block.tags:
            groups[block.dim, tag].append(block.nodes[:, : block.dim + 1])
    return RawMesh(dim, x, cells, {key: indices(np.vstack(v)) for key, v in groups.items()}, names)
