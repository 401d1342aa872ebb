"""The global unknowns: a block on each facet, and one pressure in each cell."""

import numpy as np
from dolfinx import la

from stokes_tn import native
from stokes_tn.facets import Facets, reorderings
from stokes_tn.geometry import dot
from stokes_tn.layout import Layout


class Unknowns:
    """The map T from global facet unknowns to each cell's exterior unknowns. Collective.

    A facet's block [axis][mode] is its velocity along `Facets.axes` in the facet's global view,
    over `scale`. The scaling makes all matrix entries of order one in any units, and a vector's
    norm the square root of an energy. Prescribed unknowns have the scale 0.

    Attributes:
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
    ) -> None:
        """fixed is [cell, local facet, direction]; the coefficients are cell means."""
        self.layout, self.facets, self.comm = layout, facets, facets.comm
        dim, degree, volume = layout.dim, layout.degree, facets.geometry.volume[:, None]
        area = facets.area[facets.of_cell]
        viscous = (degree + 1) * (degree + dim) / dim * viscosity[:, None] * area**2 / volume
        drag = reaction[:, None] * volume / (dim + 1)
        stiffness = facets.sum(np.stack([viscous + drag] + [viscous] * (dim - 1), axis=2))
        scale = np.where(facets.touched[:, None], stiffness, np.inf) ** -0.5
        self.fixed = facets.sum(fixed) > 0
        self.scale = scale * ~self.fixed

        # mix[cell, local facet] takes components along the axes to those along (N, t_1, ...).
        self._mix = np.zeros((*facets.of_cell.shape, dim, dim))
        self._mix[..., 0, 0] = facets.facing * facets.outward * area * (dim - 1)
        self._mix[..., 1:, 1:] = np.einsum(
            "cfix,cfex->cfie",
            facets.tangents(facets.geometry.cells),
            facets.axes[:, 1:][facets.of_cell],
        )
        outflow = (
            facets.outward * self._mix[..., 0, 0] * layout.flux_weight * scale[facets.of_cell, 0]
        )
        self.pressure_scale = dot(outflow, outflow) ** -0.5
        self.divergence = -outflow * self.pressure_scale[:, None] * ~self.fixed[facets.of_cell, 0]
        self._mix *= self.scale[facets.of_cell][:, :, None, :]
        self._reorderings = reorderings(dim, degree)
        self._work = la.vector(facets.index_map, layout.block)
        self.owned = facets.owned * layout.block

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

    def orient(self, cells: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """T^T A T for the exterior blocks A, with 1 on the diagonal of prescribed unknowns."""
        layout = self.layout
        oriented = np.empty((len(cells), layout.exterior, layout.exterior))
        native.load("cells", "orient", **layout.native_sizes)(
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
        native.load("cells", function, **self.layout.native_sizes)(
            len(self._mix),
            self.facets.of_cell,
            self._mix,
            self.facets.orders,
            self._reorderings,
            source,
            target,
        )
