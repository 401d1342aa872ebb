"""The boundary facets of the owned cells: choosing among them, and integrating over them."""

import difflib
import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from dolfinx.mesh import MeshTags

from stokes_tn import reference
from stokes_tn.conditions import Where
from stokes_tn.data import Field, call_at
from stokes_tn.facets import Facets
from stokes_tn.geometry import dot
from stokes_tn.parallel import anywhere, collective, sum_by_entity
from stokes_tn.tags import tag_values

_EXTRA_DEGREE = 10  # boundary data is cheap to sample, and its net flux has to come out right


class Boundary:
    """One row for each boundary facet, in its cell's view.

    Attributes:
        cells, local: The cell of each facet, and the facet's number in it.
        facets: The facet's index in the mesh.
        frames: The rows (N, t_1, ...) at each quadrature point: [facet, point, row, x].
        normals: The outward unit normals [facet, point, x].
        measure: The quadrature weights for integrals over the true facet: [facet, point].
    """

    def __init__(
        self, facets: Facets, degree: int, tags: MeshTags | None, groups: Mapping[str, Any]
    ) -> None:
        self._mesh_facets, self._groups, self.comm = facets, groups, facets.comm
        self.geometry = geometry = facets.geometry
        if tags is not None and not isinstance(tags, MeshTags):
            raise TypeError(f"facet_tags must be a dolfinx MeshTags, not {type(tags).__name__}.")
        if tags is not None and tags.topology.index_map(0) is not geometry.mesh.topology.index_map(
            0
        ):
            raise ValueError("facet_tags belongs to another mesh. Tag the problem's own mesh.")
        if tags is not None and tags.dim != geometry.dim - 1:
            raise ValueError(
                f"facet_tags must tag entities of dimension {geometry.dim - 1}, not {tags.dim}."
            )
        self._tags = tags
        self.cells, self.local = np.nonzero(facets.exterior[facets.of_cell])
        self.facets = facets.of_cell[self.cells, self.local]
        self.outward = facets.outward[self.cells, self.local]

        dim = geometry.dim
        self.points, self.weights = reference.quadrature(dim - 1, 2 * degree + _EXTRA_DEGREE)
        self.modes = reference.orthonormal(degree, self.points)
        self.frames = np.empty((len(self), len(self.points), dim, dim))
        for facet in range(dim + 1):
            rows = self.local == facet
            tangents = geometry.facet_tangents(self.cells[rows], facet, self.points)
            self.frames[rows] = reference.frame_of(tangents)
        lengths = np.sqrt(dot(self.frames[:, :, 0], self.frames[:, :, 0]))
        self.normals = self.frames[:, :, 0] * (self.outward[:, None] / lengths)[..., None]
        self.measure = lengths * self.weights

    def __len__(self) -> int:
        return len(self.cells)

    def sample(self, field: Field, chosen: np.ndarray) -> np.ndarray:
        """Values [chosen facet, point, ...]. Not collective."""
        cells, local = self.cells[chosen], self.local[chosen]
        parts = [
            field.sample(cells[local == f], self.points, f) for f in range(self.geometry.dim + 1)
        ]
        return np.concatenate(parts)[np.argsort(np.argsort(local, kind="stable"))]

    def moments(self, values: np.ndarray) -> np.ndarray:
        """The coefficients [facet, row, mode] of values[facet, point, row] in P_k(F)."""
        return np.tensordot(values, self.modes * self.weights[:, None], (1, 0))

    def select(self, on: Where) -> np.ndarray:
        """A mask of the facets that `on` names; None names them all. Collective."""
        if on is None:
            return np.ones(len(self), dtype=bool)
        if callable(on):
            return self._marked(on)
        keys = list(on) if isinstance(on, Iterable) and not isinstance(on, str) else [on]
        if not keys:
            raise ValueError("`on` is an empty list. Give at least one tag or name.")
        return np.any([self._tagged(key) for key in keys], axis=0)

    def describe(self, chosen: np.ndarray) -> str:
        """How many facets are chosen, where, and under which tags. Collective."""
        tags: set[int] = set()
        if self._tags is not None:
            tags = set(self._tags.values[np.isin(self._tags.indices, self.facets[chosen])].tolist())
        place = self.geometry.near(self.cells[np.argmax(chosen)]) if chosen.any() else ""
        counts, places, tag_sets = zip(
            *self.comm.allgather((chosen.sum(), place, tags)), strict=True
        )
        listed = self._list(set().union(*tag_sets)) or "none"
        return f"{sum(counts)} boundary facets (tags: {listed}), one of them {max(places)}"

    def _marked(self, marker: Any) -> np.ndarray:
        name, dim = f"the marker {getattr(marker, '__name__', marker)}", self.geometry.dim
        vertices = reference.facet_vertices(dim)[self.local]
        x = self.geometry.corners[self.cells[:, None], vertices].reshape(-1, dim).T
        with collective(self.comm):
            flags = np.asarray(call_at(marker, x, name)) if len(self) else np.zeros(0, dtype=bool)
            if flags.shape != x.shape[1:] or not np.isin(flags, (0, 1)).all():
                raise ValueError(
                    f"For x of shape (3, n), {name} must return n booleans, not an array of "
                    f"{flags.dtype} with the shape {flags.shape}."
                )
        chosen = flags.reshape(-1, dim).all(axis=1)
        if not anywhere(self.comm, chosen):
            raise ValueError(
                f"No boundary facet matches {name}. It has to hold at all vertices of a facet on "
                "the boundary: check its coordinates, and compare them with np.isclose."
            )
        return chosen

    def _tagged(self, key: Any) -> np.ndarray:
        tag, mesh_facets = self._tag_of(key), self._mesh_facets
        found = np.zeros(0, dtype=np.int32) if self._tags is None else self._tags.find(tag)
        marked = sum_by_entity(mesh_facets.index_map, found, np.ones(len(found))) > 0
        if not anywhere(self.comm, marked):
            raise ValueError(self._unknown(key))
        chosen = marked[self.facets]
        if not anywhere(self.comm, chosen):
            raise ValueError(
                f"The tag {key!r} lies on interior facets only. Use a tag on the boundary; to make "
                "an interface a wall, keep one side of it with read_mesh(..., region=...)."
            )
        if anywhere(self.comm, marked & mesh_facets.touched & ~mesh_facets.exterior):
            warnings.warn(f"The interior facets with the tag {key!r} are left out.", stacklevel=2)
        return chosen

    def _tag_of(self, key: Any) -> int:
        if isinstance(key, str):
            if key not in self._names():
                raise ValueError(self._unknown(key))
            return self._names()[key]
        if isinstance(key, bool) or not isinstance(key, numbers.Integral):
            raise TypeError(
                f"`on` takes a tag, a name, a list of those or a marker function, not {key!r}."
            )
        return int(key)

    def _names(self) -> dict[str, int]:
        return {name: g[1] for name, g in self._groups.items() if g[0] == self.geometry.dim - 1}

    def _list(self, tags: set[int]) -> str:
        names = {tag: f" ({name!r})" for name, tag in self._names().items()}
        return ", ".join(f"{tag}{names.get(tag, '')}" for tag in sorted(tags))

    def _unknown(self, key: int | str) -> str:
        tags = set(tag_values(self.comm, self._tags))
        if not tags:
            return (
                f"No facet has the tag {key!r}: the mesh has no facet tags. Pass facet_tags=, add "
                "physical groups to the mesh file, or give `on` a marker function."
            )
        spellings = {name.lower(): name for name, tag in self._names().items() if tag in tags}
        candidates = {**spellings, **{str(tag): tag for tag in tags}}
        near = difflib.get_close_matches(str(key).lower(), candidates, n=1)
        hint = f" Did you mean {candidates[near[0]]!r}?" if near else ""
        return f"No facet has the tag {key!r}. The facet tags are {self._list(tags)}.{hint}"
