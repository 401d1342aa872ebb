"""Boundaries whose pressure depends on their whole flux: inflows and resistances."""

import numbers
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from stokes_tn.base.batches import dot
from stokes_tn.base.parallel import collective, total
from stokes_tn.boundaries.assignment import Assignment, Part, name_of
from stokes_tn.boundaries.boundary_facets import BoundaryFacets
from stokes_tn.boundaries.chambers import Chambers
from stokes_tn.boundaries.values import BoundaryValues
from stokes_tn.conditions import Inflow, Pressure
from stokes_tn.mesh.sampling import Data, Sampler


class Port(NamedTuple):
    """The outward flux through its facets is target + compliance x their pressure."""

    facets: np.ndarray  # a mask of the boundary facets
    chamber: int
    area: float
    compliance: float  # 1 / resistance; 0 for an Inflow
    target: float


class PortValues(NamedTuple):
    """The ports of one solve.

    Attributes:
        datum: For each chamber, the level that the solver's pressures are measured from. Behind a
            large resistance, the level would otherwise take all the digits.
        traction: That of `BoundaryValues`, less the datum and what the ports have taken over.
    """

    ports: list[Port]
    datum: np.ndarray
    traction: np.ndarray


class PortSampler:
    """The rates and resistances. Construction and every method are collective."""

    def __init__(
        self, boundary: BoundaryFacets, assignment: Assignment, chambers: Chambers
    ) -> None:
        self._boundary, self._assignment, self._chambers = boundary, assignment, chambers
        self._areas = boundary.measure.sum(axis=1)
        self._inlets: list[tuple[Port, Sampler]] = []
        self._outlets: list[tuple[Port, Sampler]] = []
        for part in assignment.parts:
            match part.condition:
                case Inflow(rate):
                    self._inlets.append(self._prepare(part, rate, "rate"))
                case Pressure(resistance=resistance) if not _is_zero(resistance):
                    self._outlets.append(self._prepare(part, resistance, "resistance"))

    def inlets(self) -> list[Port]:
        """Every `Inflow`."""
        return [port._replace(target=-self._number(rate, port)) for port, rate in self._inlets]

    def spread(self, inlets: list[Port]) -> np.ndarray:
        """Each boundary facet's share, by its area, of their outward fluxes."""
        shares = (port.facets * self._areas * port.target / port.area for port in inlets)
        return sum(shares, np.zeros(len(self._boundary)))

    def sample(self, values: BoundaryValues, inlets: list[Port], fluxes: np.ndarray) -> PortValues:
        """Given the prescribed outward fluxes of the boundary facets."""
        # In a closed chamber the last rate follows from the others, so that inlet is just open.
        spare = {port.chamber: port for port in inlets if self._chambers.closed[port.chamber]}
        ports = [port for port in inlets if port is not spare.get(port.chamber)]
        datum = np.zeros(self._chambers.count)
        if not (outlets := self._resistances()):
            return PortValues(ports, datum, values.traction)

        boundary, plain = self._boundary, self._assignment.loaded.copy()
        thrust = -dot(dot(values.traction, boundary.normals), boundary.measure)
        pressures = [boundary.comm.allreduce(thrust[o.facets].sum()) / o.area for o in outlets]
        for outlet in outlets:
            plain &= ~outlet.facets
        datum = self._datum(outlets, pressures, thrust, plain, fluxes + self.spread(inlets))
        taken = datum[self._chambers.of_facet] * plain
        for outlet, pressure in zip(outlets, pressures, strict=True):
            taken[outlet.facets] = pressure
            ports.append(
                outlet._replace(target=outlet.compliance * (datum[outlet.chamber] - pressure))
            )
        return PortValues(ports, datum, values.traction + taken[:, None, None] * boundary.normals)

    def _resistances(self) -> list[Port]:
        outlets = []
        for port, sampler in self._outlets:
            if (resistance := self._number(sampler, port)) < 0:
                raise ValueError(f"{sampler.name} must not be negative, but is {resistance:g}.")
            if resistance > 0:
                outlets.append(port._replace(compliance=1 / resistance))
        return outlets

    def _datum(
        self,
        outlets: list[Port],
        pressures: list[float],
        thrust: np.ndarray,
        plain: np.ndarray,
        fluxes: np.ndarray,
    ) -> np.ndarray:
        """The pressure of the plain outlets; without those, the one that drives the inflow out."""
        sums = np.column_stack([thrust * plain, self._areas * plain, fluxes])
        thrust, area, outflow = self._chambers.over_boundary(sums).T
        compliance, backflow = np.zeros((2, self._chambers.count))
        for outlet, pressure in zip(outlets, pressures, strict=True):
            compliance[outlet.chamber] += outlet.compliance
            backflow[outlet.chamber] += outlet.compliance * pressure
        with np.errstate(divide="ignore", invalid="ignore"):
            level = np.where(area > 0, thrust / area, (backflow - outflow) / compliance)
        return np.where(compliance > 0, level, 0)

    def _prepare(self, part: Part, data: Data, what: str) -> tuple[Port, Sampler]:
        name, areas = (
            name_of(part.condition),
            self._chambers.over_boundary(self._areas * part.chosen),
        )
        if np.count_nonzero(areas) != 1:
            raise ValueError(
                f"{name} has one flux, but lies on {np.count_nonzero(areas)} separate parts of the "
                "domain. Give each part a condition of its own."
            )
        with collective(self._boundary.comm):
            sampler = Sampler(data, (), f"the {what} of {name}", self._boundary.geometry)
        return Port(part.chosen, int(areas.argmax()), areas.max(), 0.0, 0.0), sampler

    def _number(self, sampler: Sampler, port: Port) -> float:
        values = self._boundary.sample(sampler, port.facets)
        extremes = values.max(initial=-np.inf), -values.min(initial=np.inf)
        greatest, least = total(self._boundary.comm, np.array(extremes), MPI.MAX) * (1, -1)
        if greatest - least > 1e-12 * abs(greatest):
            raise ValueError(
                f"{sampler.name} must be one number for all its facets, but it varies from "
                f"{least:g} to {greatest:g}. For a profile, use Velocity or a varying pressure."
            )
        return float(greatest)


def _is_zero(data: object) -> bool:
    return isinstance(data, numbers.Real) and data == 0
