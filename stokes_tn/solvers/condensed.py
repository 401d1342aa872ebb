"""A linear problem given by cell matrices: condensed, solved and recovered."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stokes_tn.base.batches import chunks
from stokes_tn.boundaries.chambers import Chambers
from stokes_tn.cells.condensation import Condensation
from stokes_tn.solvers.direct import Direct
from stokes_tn.solvers.fieldsplit import FieldSplit
from stokes_tn.solvers.saddle_point import CellMatrices
from stokes_tn.solvers.settings import Settings
from stokes_tn.system.linear_terms import Resistance
from stokes_tn.system.unknowns import Unknowns

# Where fieldsplit overtakes the direct solver, in facet unknowns, for each dimension.
_DIRECT_UP_TO = {2: 50_000, 3: 15_000}


class Step(NamedTuple):
    """A solution that vanishes on the prescribed unknowns."""

    on_facets: np.ndarray  # the owned global unknowns
    dofs: np.ndarray  # [cell, unknown]
    pressure: np.ndarray  # each cell's constant
    iterations: int


class CondensedSystem:
    """The factorised or preconditioned operator. Every method is collective."""

    def __init__(
        self,
        unknowns: Unknowns,
        chambers: Chambers,
        matrices: Callable[[np.ndarray], np.ndarray],
        resistance: Resistance,
        settings: Settings,
        symmetric: bool,
    ) -> None:
        """matrices(cells) gives a new array [cell, test, trial] in the order of the `Layout`."""
        self._unknowns, self._chambers = unknowns, chambers
        layout, facets = unknowns.layout, unknowns.facets
        all_cells = facets.geometry.cells
        self._condensation = Condensation(len(all_cells), layout.size, layout.exterior, symmetric)

        def condensed() -> CellMatrices:
            for cells in chunks(all_cells, layout.size**2):
                batch = matrices(cells)
                self._condensation.condense(cells, batch)
                yield cells, unknowns.orient(cells, batch)

        # The iterative preconditioner knows nothing of convection, so `auto` factorises then.
        small = facets.index_map.size_global * layout.block <= _DIRECT_UP_TO[layout.dim]
        direct = (
            small or not symmetric if settings.solver == "auto" else settings.solver == "direct"
        )
        solver = Direct if direct else FieldSplit
        self._solver = solver(unknowns, chambers, condensed(), resistance, settings, symmetric)

    def solve(
        self,
        loads: np.ndarray,
        inflow: np.ndarray,
        on_facets: np.ndarray | float = 0,
        enough: float = 0,
    ) -> Step:
        """Solve for loads[cell, unknown], each cell's inflow, and a global load on the facets.

        A residual of the size `enough` ends the iteration, however small the load.
        """
        unknowns, scale = self._unknowns, self._unknowns.pressure_scale
        load = on_facets + unknowns.from_cells(self._condensation.reduce(loads))
        # Round-off leaves closed chambers a net inflow, which no velocity can match.
        inflow = inflow - self._chambers.closed_mean(inflow, scale**-2) * scale**-2
        velocity, pressure, iterations = self._solver.solve(load, inflow * scale, enough)
        exterior = unknowns.to_cells(velocity)
        dofs = np.hstack([exterior, self._condensation.recover(exterior, loads)])
        return Step(velocity, dofs, pressure * scale, iterations)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._solver.destroy()
