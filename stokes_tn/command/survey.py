"""The sizes and places of a mesh's tagged parts, and its worst cells."""

from typing import Any

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import MeshTags

from stokes_tn.base import reference
from stokes_tn.base.parallel import bounds, count_by_entity, total
from stokes_tn.mesh.facets import Facets
from stokes_tn.mesh.geometry import Geometry
from stokes_tn.mesh.tags import tag_values

Record = dict[str, Any]

_NEARLY_FLAT = 0.9  # the length of the mean normal; a scanned vessel has no quite flat ends


class Survey:
    """Measures a mesh, with its curved cells. Construction and every method are collective."""

    def __init__(self, domain: MeshData) -> None:
        self.geometry = Geometry(domain.mesh)
        self._domain, self._facets, self._comm = domain, Facets(self.geometry), domain.mesh.comm

    def worst_cells(self, count: int) -> list[Record]:
        """Those with the greatest ratio of longest edge to least height."""
        aspect, corners = self._facets.aspect, self.geometry.corners
        mine = [(aspect[c], corners[c].mean(axis=0).tolist()) for c in np.argsort(-aspect)[:count]]
        worst = sorted(self._comm.allreduce(mine), reverse=True)[:count]
        return [{"aspect": float(ratio), "centre": centre} for ratio, centre in worst]

    def volume(self) -> float:
        """The size of the whole mesh."""
        return self._of_cells(self.geometry.cells)["size"]

    def cell_groups(self) -> list[Record]:
        """One record for each tag of the cells."""
        tags, dim = self._domain.cell_tags, self.geometry.dim
        return [
            self._label(tag, dim) | self._of_cells(np.intersect1d(found, self.geometry.cells))
            for tag, found in self._members(tags)
        ]

    def facet_groups(self) -> list[Record]:
        """One record for each tag of the facets, and one with the tag None for what is left."""
        records, untagged = [], self._facets.exterior.copy()
        for tag, found in self._members(self._domain.facet_tags):
            chosen = count_by_entity(self._facets.index_map, found) > 0
            records.append(self._label(tag, self.geometry.dim - 1) | self._of_facets(chosen))
            untagged &= ~chosen
        if self._comm.allreduce(untagged.sum()):
            records.append({"tag": None, "name": None} | self._of_facets(untagged))
        return records

    def _members(self, tags: MeshTags | None) -> list[tuple[int, np.ndarray]]:
        return [] if tags is None else [(t, tags.find(t)) for t in tag_values(self._comm, tags)]

    def _label(self, tag: int, dim: int) -> Record:
        groups = self._domain.physical_groups.items()
        return {"tag": tag, "name": next((n for n, g in groups if tuple(g) == (dim, tag)), None)}

    def _of_cells(self, cells: np.ndarray) -> Record:
        geometry = self.geometry
        points, weights = reference.quadrature(geometry.dim, geometry.dim * geometry.order - 1)
        sizes = geometry.measure(cells, points, weights)
        place = self._place(sizes, geometry.points(cells, points), geometry.nodes(cells))
        return {"count": self._comm.allreduce(len(cells)), **place}

    def _of_facets(self, chosen: np.ndarray) -> Record:
        geometry, facets, dim = self.geometry, self._facets, self.geometry.dim
        cells, local = np.nonzero(chosen[facets.of_cell])
        outer = facets.exterior[facets.of_cell[cells, local]]
        points, weights = reference.quadrature(dim - 1, 4 * geometry.order - 3)
        normals = np.zeros((len(cells), len(points), dim))
        for side in range(dim + 1):
            tangents = geometry.facet_tangents(cells[local == side], side, points)
            normals[local == side] = reference.normal_of(tangents) * weights[:, None]
        # An interior facet is met from both its cells.
        sizes = np.linalg.norm(normals, axis=2) * np.where(outer, 1, 0.5)[:, None]
        corners = geometry.corners[cells[:, None], facets.corners[cells, local]]
        place = self._place(sizes, geometry.points(cells, points, local), corners)
        outward = total(self._comm, facets.outward[cells, local] @ normals.sum(axis=1))
        faces_one_way = np.linalg.norm(outward) > _NEARLY_FLAT * place["size"]
        interior = self._comm.allreduce(int(np.sum(~outer))) // 2
        return {
            "count": self._comm.allreduce(int(outer.sum())) + interior,
            "interior": interior,
            **place,
            "normal": (outward / np.linalg.norm(outward)).tolist() if faces_one_way else None,
        }

    def _place(self, sizes: np.ndarray, x: np.ndarray, nodes: np.ndarray) -> Record:
        """From a rule's sizes[entity, point] and x[x, entity, point], and nodes[entity, :, x]."""
        size = self._comm.allreduce(float(sizes.sum()))
        low, high = bounds(self._comm, nodes, axis=(0, 1))
        return {
            "size": size,
            "centre": (total(self._comm, (x * sizes).sum(axis=(1, 2))) / size).tolist(),
            "low": low.tolist(),
            "high": high.tolist(),
        }
