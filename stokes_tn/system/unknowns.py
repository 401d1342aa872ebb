"""The global unknowns: a block on each facet, and one pressure in each cell."""

import numpy as np
from dolfinx import la

from stokes_tn.base.batches import dot, gram
from stokes_tn.base.parallel import norm
from stokes_tn.cells.layout import Layout
from stokes_tn.compiled import c_loops
from stokes_tn.mesh.facets import Facets, reorderings


class Unknowns:
    """The map T from global facet unknowns to each cell's exterior unknowns. Collective.

    A facet's block [axis][mode] is its velocity along `Facets.axes` in the facet's global view,
    over `scale`. The scaling makes all matrix entries of order one in any units, and a vector's
    norm the square root of an energy. Prescribed unknowns have the scale 0.

    Attributes:
        owned, size: How many facet unknowns this rank has, and all ranks.
        scale: [facet, axis].
        divergence: B, which gives each cell's inflow from its facets' fluxes: [cell, local facet].
        pressure_scale: The physical pressure for a unit of each cell's pressure unknown.
    """

    def __init__(
        self,
        layout: Layout,
        facets: Facets,
        fixed: np.ndarray,
        viscosity: np.ndarray,
        reaction: np.ndarray,
        layers: np.ndarray,
    ) -> None:
        """fixed is [cell, local facet, direction], layers is alpha, and the rest are cell means."""
        self.layout, self.facets, self.comm = layout, facets, facets.comm
        self.owned = facets.owned * layout.block
        self.size = facets.index_map.size_global * layout.block
        self.fixed = facets.sum(fixed) > 0
        scale = _energy_scale(layout, facets, viscosity, reaction, layers)
        self.scale = scale * ~self.fixed

        self._mix = _axes_to_frames(facets)
        # The outflow that a unit of each [cell, local facet]'s first unknown makes.
        outflow = facets.outward * self._mix[..., 0, 0] * layout.flux_weight
        outflow *= scale[facets.of_cell, 0]
        self._flux_unit = outflow
        self.pressure_scale = dot(outflow, outflow) ** -0.5
        self.divergence = -outflow * self.pressure_scale[:, None] * ~self.fixed[facets.of_cell, 0]

        self._mix *= self.scale[facets.of_cell][:, :, None, :]
        self._reorderings = reorderings(layout.dim, layout.degree)
        self._loop = c_loops.prepare(self.comm, "cells", **layout.c_macros)
        self._work = la.vector(facets.index_map, layout.block)

    def to_cells(self, owned: np.ndarray) -> np.ndarray:
        """T x as [cell, exterior unknown]."""
        self._work.array[: self.owned] = owned
        self._work.scatter_forward()
        blocks = self._work.array.reshape(-1, self.layout.dim, self.layout.modes)
        result = np.empty((len(self._mix), self.layout.exterior))
        self._run("to_cells", blocks, result)
        return result

    def from_cells(self, loads: np.ndarray) -> np.ndarray:
        """The owned part of the sum of T^T loads[cell, exterior unknown]."""
        self._work.array[:] = 0
        self._run("from_cells", np.ascontiguousarray(loads), self._work.array)
        self._work.scatter_reverse(la.InsertMode.add)
        return self._work.array[: self.owned].copy()

    def magnitude(self, dofs: np.ndarray) -> float:
        """The norm that the normal velocities of dofs[cell, unknown] have as global unknowns."""
        layout = self.layout
        normal = dofs[:, : layout.exterior].reshape(-1, layout.dim + 1, layout.block)
        return norm(self.comm, (normal[..., : layout.modes] / self._flux_unit[..., None]).ravel())

    def orient(self, cells: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """T^T A T for the exterior blocks A, with 1 on the diagonal of prescribed unknowns."""
        layout = self.layout
        oriented = np.empty((len(cells), layout.exterior, layout.exterior))
        self._loop("orient")(
            len(cells),
            self._mix[cells],
            self.facets.orders[cells],
            self._reorderings,
            matrices,
            oriented,
        )
        fixed = np.repeat(self.fixed[self.facets.of_cell[cells]], layout.modes, axis=2)
        cell, row = np.nonzero(fixed.reshape(len(cells), -1))
        oriented[cell, row, row] = 1
        return oriented

    def _run(self, function: str, source: np.ndarray, target: np.ndarray) -> None:
        self._loop(function)(
            len(self._mix),
            self.facets.of_cell,
            self._mix,
            self.facets.orders,
            self._reorderings,
            source,
            target,
        )


def _energy_scale(
    layout: Layout, facets: Facets, viscosity: np.ndarray, reaction: np.ndarray, layers: np.ndarray
) -> np.ndarray:
    """The velocity [facet, axis] that has about unit energy. Collective."""
    dim = layout.dim
    area, volume = facets.area[facets.of_cell], facets.geometry.volume[:, None]
    viscous = layout.trace_constant * viscosity[:, None] * area**2 / volume
    drag = reaction[:, None] * volume / (dim + 1)  # acts on u, and so on the normal part alone
    stiffness = facets.sum(
        np.stack([viscous + drag] + [viscous + layers * area] * (dim - 1), axis=2)
    )
    return np.where(facets.touched[:, None], stiffness, np.inf) ** -0.5


def _axes_to_frames(facets: Facets) -> np.ndarray:
    """For each [cell, local facet], from components along the axes to those along (N, t_1, ...)."""
    dim = facets.geometry.dim
    mix = np.zeros((*facets.of_cell.shape, dim, dim))
    mix[..., 0, 0] = facets.facing * facets.outward * facets.area[facets.of_cell] * (dim - 1)
    tangents, axes = facets.tangents(facets.geometry.cells), facets.axes[:, 1:][facets.of_cell]
    mix[..., 1:, 1:] = gram(tangents, axes)
    return mix
