"""The grids of an XDMF file, whose data is read when it is needed."""

import functools
import xml.etree.ElementTree as ET
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from stokes_tn.reading import parsing
from stokes_tn.reading.contents import BASE_OFFSET, DAMAGED, Block, by_dimension, check_node_numbers
from stokes_tn.reading.xdmf import topology
from stokes_tn.reading.xdmf.document import Document, setting


@dataclass(eq=False)
class Grid:
    """Elements, with their nodes and values on them.

    Attributes:
        step: Its place in a time series, or None outside one. The last step has -1.
    """

    document: Document
    element: ET.Element
    step: int | None

    @property
    def has_own_mesh(self) -> bool:
        """Whether it lists both elements and nodes, and does not borrow them."""
        geometry = self.element.find("Geometry")
        own_nodes = geometry is not None and "Reference" not in geometry.attrib
        return own_nodes and self.element.find("Topology") is not None

    @functools.cached_property
    def geometry(self) -> ET.Element | None:
        """None if it is in another file, or if DOLFINx's default pointer fits several."""
        found = self.document.children(self.element, "Geometry")
        return found[0] if len(found) == 1 else None

    @property
    def x(self) -> np.ndarray | None:
        return None if self.geometry is None else self.document.points(self.geometry)

    @property
    def lacks_z(self) -> bool:
        nodes = self.geometry
        return nodes is not None and setting(nodes, "GeometryType", "Type") in ("xy", "x_y")

    @functools.cached_property
    def placed_blocks(self) -> list[tuple[Block, np.ndarray]]:
        found = self.document.children(self.element, "Topology")
        if not found:
            raise ValueError(f"one of its grids has no Topology, so it {DAMAGED}")
        placed = topology.blocks(found[0], self.document.arrays(found[0])[0])
        if (x := self.x) is not None:
            for block, _ in placed:
                check_node_numbers(block.nodes, len(x), BASE_OFFSET)
        return placed

    @property
    def blocks(self) -> list[Block]:
        return [block for block, _ in self.placed_blocks]

    @property
    def dim(self) -> int:
        return max((block.shape.dim for block in self.blocks if len(block.nodes)), default=0)

    def same_nodes(self, other: "Grid") -> bool:
        return np.array_equal(self.x, other.x)  # type: ignore[arg-type]

    def same_elements(self, other: "Grid") -> bool:
        mine, theirs = ([block.nodes for block in grid.blocks] for grid in (self, other))
        return len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))

    def whole_values(self, asked: Collection[str]) -> Iterator[tuple[str, list[Block], bool]]:
        """The arrays with a whole number for each element: (name, blocks, stored as floats).

        Those in a time series are results, unless they are asked for by name.
        """
        for attribute in self.element.iterfind("Attribute"):
            name = attribute.get("Name", "")
            if (
                setting(attribute, "Center") != "cell"
                or setting(attribute, "AttributeType", "Type", default="scalar") != "scalar"
                or (self.step is not None and name not in asked)
            ):
                continue
            values = self.document.arrays(attribute)[0]
            count = sum(len(places) for _, places in self.placed_blocks)
            if values.size > count and values.shape[:1] == (count,):  # a vector after all
                continue
            if values.size != count:
                raise ValueError(
                    f"its array {name!r} has {values.size} values for {count} elements, so it "
                    f"{DAMAGED}"
                )
            if (tags := parsing.as_tags(values.ravel())) is not None:
                tagged = [block._replace(tags=tags[at, None]) for block, at in self.placed_blocks]
                for alike in by_dimension(tagged):
                    yield name, alike, values.dtype.kind == "f"


def grids(document: Document) -> list[Grid]:
    """All grids that are no collections, in the order of the file."""
    found = []
    pending: list[tuple[ET.Element, int | None]]
    pending = [(element, None) for element in document.root.findall("Domain/Grid")[::-1]]
    while pending:
        element, step = pending.pop()
        members = element.findall("Grid")
        steps = [step] * len(members)
        if setting(element, "CollectionType") == "temporal":
            steps = [-1 if 0 < i == len(members) - 1 else i for i in range(len(members))]
        pending += reversed(list(zip(members, steps, strict=True)))
        if not members:
            found.append(Grid(document, element, step))
    return found
