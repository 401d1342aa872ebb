"""The connected parts of the domain, and what each needs for its flow to be well posed."""

import numpy as np

from stokes_tn.boundary_data import BoundaryData, BoundarySamples
from stokes_tn.facets import Facets
from stokes_tn.parallel import total

FLUX_TOLERANCE = 1e-4  # of the flux through a closed chamber: room for quadrature error
_ROUND_OFF = 1e-9


class Chambers:
    """Every method is collective.

    Attributes:
        of_cell: The chamber of each cell.
        closed: Whether a chamber has no open boundary, and so a free pressure constant.
    """

    def __init__(self, facets: Facets, conditions: BoundaryData) -> None:
        self._conditions, self._geometry = conditions, facets.geometry
        self.of_cell, self._count = facets.chambers()
        self._of_facet = self.of_cell[conditions.boundary.cells]
        self.closed = self._sum(self._of_facet, conditions.open) == 0

    def closed_mean(self, integrals: np.ndarray, measures: np.ndarray) -> np.ndarray:
        """For each cell, its chamber's sum of integrals over its sum of measures; 0 if open."""
        means = self._sum(self.of_cell, integrals) / self._sum(self.of_cell, measures)
        return (means * self.closed)[self.of_cell]

    def wall_drag(self) -> np.ndarray:
        """For each cell, the reaction / viscosity that would resist the flow as the walls do.

        It is 12 / H^2 between two plates H apart.
        """
        walls = self._conditions.boundary.measure.sum(axis=1) * self._conditions.sticks
        ratio = self._sum(self._of_facet, walls) / self._sum(self.of_cell, self._geometry.volume)
        return 3 * ratio[self.of_cell] ** 2

    def check_no_translation(self, samples: BoundarySamples, reaction: np.ndarray) -> None:
        """Refuse a chamber in which a uniform flow meets no resistance."""
        conditions, boundary = self._conditions, self._conditions.boundary
        held = self._sum(self._of_facet, conditions.sticks | samples.friction.any(axis=1))
        held += self._sum(self.of_cell, reaction.any(axis=1))
        if held.all():
            return
        weights, n = boundary.measure * conditions.slips[:, None], boundary.normals
        blocked = np.zeros((self._count, n.shape[2], n.shape[2]))
        np.add.at(blocked, self._of_facet, np.einsum("fq,fqx,fqy->fxy", weights, n, n))
        strengths, directions = np.linalg.eigh(total(boundary.comm, blocked))
        for chamber in np.flatnonzero((held == 0) & (strengths[:, 0] <= 1e-12 * strengths[:, -1])):
            direction = directions[chamber, :, 0]
            direction = np.round(direction * np.sign(direction[np.argmax(abs(direction))]), 3) + 0.0
            raise ValueError(
                f"The conditions leave a translation along {tuple(direction.tolist())} free"
                f"{self._which(chamber)}. Prescribe the velocity on some wall, or give the slip "
                "walls a friction, or add a reaction."
            )

    def balance(self, fluxes: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        """Corrected outward fluxes of the boundary facets, with no net flux in closed chambers.

        Only a net flux as small as a quadrature error is removed, in proportion to each facet's
        own flux, so that walls stay tight. `speeds` are the integrals of |g|.
        """
        net = self._sum(self._of_facet, fluxes) * self.closed
        gross = self._sum(self._of_facet, np.abs(fluxes))
        allowed = FLUX_TOLERANCE * gross / 2 + _ROUND_OFF * self._sum(self._of_facet, speeds)
        for chamber in np.flatnonzero(np.abs(net) > allowed):
            inflow, outflow = (gross - net)[chamber] / 2, (gross + net)[chamber] / 2
            raise ValueError(
                f"The prescribed velocities have a net flux of {net[chamber]:.6g} out of a closed "
                f"domain{self._which(chamber)}: {inflow:.6g} flows in and {outflow:.6g} out. "
                "Balance them, or open the outlet with Pressure or Traction."
            )
        return fluxes - np.abs(fluxes) * (net / np.where(gross > 0, gross, 1))[self._of_facet]

    def _sum(self, chambers: np.ndarray, values: np.ndarray) -> np.ndarray:
        return total(self._geometry.comm, np.bincount(chambers, values, self._count))

    def _which(self, chamber: np.integer) -> str:
        if self._count == 1:
            return ""
        mine = np.flatnonzero(self.of_cell == chamber)
        places = self._geometry.comm.allgather(self._geometry.near(mine[0]) if len(mine) else "")
        return f" (the chamber {max(places)})"
