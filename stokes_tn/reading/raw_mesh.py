"""A mesh as plain arrays on one rank, between reading and distribution."""

import difflib
from dataclasses import dataclass, field

import numpy as np

NODES_PER_CELL = {2: (3, 6, 10), 3: (4, 10, 20)}  # of geometry order 1, 2 and 3


@dataclass
class RawMesh:
    """What a file holds.

    Attributes:
        x: The nodes [node, 3], or [node, dim] after `clean`.
        cells: The nodes of each cell, in DOLFINx's order.
        groups: For each (dimension, tag), the vertices of its entities.
        names: The name of each (dimension, tag) that has one.
    """

    dim: int
    x: np.ndarray
    cells: np.ndarray
    groups: dict[tuple[int, int], np.ndarray]
    names: dict[tuple[int, int], str] = field(default_factory=dict)

    def clean(self, region: int | str | list[int | str] | None) -> None:
        """Keep each cell of the region once, the nodes that they use, and dim coordinates."""
        cells = self.cells[_first_occurrences(self.cells[:, : self.dim + 1])]
        if region is not None:
            keys = region if isinstance(region, list | tuple) and region else [region]
            wanted = np.vstack([self.groups[self.dim, self._region_tag(key)] for key in keys])
            ids = _row_ids(np.vstack([cells[:, : self.dim + 1], wanted]))
            cells = cells[np.isin(ids[: len(cells)], ids[len(cells) :])]
        if (np.diff(np.sort(cells), axis=1) == 0).any():
            raise ValueError("a cell is degenerate: it has one node twice. Repair the mesh")
        used = np.unique(cells)
        renumber = np.full(len(self.x), -1)
        renumber[used] = np.arange(len(used))
        self.x, self.cells = self.x[used], renumber[cells]
        for key, entities in self.groups.items():
            entities = renumber[entities[_first_occurrences(entities)]]
            self.groups[key] = entities[(entities >= 0).all(axis=1)]

        if not np.isfinite(self.x).all():
            raise ValueError("a node's coordinates are NaN or infinite. Repair the mesh")
        spans = np.ptp(self.x, axis=0)
        if self.dim == 2 and spans[2] > 1e-10 * spans.max():
            raise ValueError(
                "it holds triangles outside a plane z = constant, and surface meshes are not "
                "supported. For a 3D flow, mesh the volume and put it in a physical group"
            )
        self.x = np.ascontiguousarray(self.x[:, : self.dim])

    def _region_tag(self, key: object) -> int:
        regions = {tag: self.names.get((dim, tag)) for dim, tag in self.groups if dim == self.dim}
        for tag, name in regions.items():
            if key in (tag, name):
                return tag
        listed = ", ".join(
            f"{tag} ({name!r})" if name else str(tag) for tag, name in regions.items()
        )
        near = difflib.get_close_matches(str(key), [name for name in regions.values() if name], 1)
        hint = f". Did you mean {near[0]!r}?" if near else ""
        raise ValueError(f"it has no region {key!r}. Its regions are: {listed or 'none'}{hint}")


def _row_ids(entities: np.ndarray) -> np.ndarray:
    """Equal numbers for the rows with the same vertices."""
    rows = np.sort(entities, axis=1)
    order = np.lexsort(rows.T)
    ids = np.zeros(len(rows), dtype=np.int64)
    ids[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return ids


def _first_occurrences(entities: np.ndarray) -> np.ndarray:
    return np.sort(np.unique(_row_ids(entities), return_index=True)[1])
