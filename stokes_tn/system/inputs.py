"""From the user's data to the checked numbers of one solve."""

from typing import NamedTuple

import numpy as np

from stokes_tn.base.parallel import collective
from stokes_tn.boundaries.flux_balance import balanced_fluxes
from stokes_tn.boundaries.ports import Port, PortSampler, PortValues
from stokes_tn.boundaries.values import BoundarySampler, BoundaryValues
from stokes_tn.cells.coefficients import Coefficients, check_signs, sample_coefficients
from stokes_tn.cells.loads import load_vectors
from stokes_tn.cells.quadrature import load_degree
from stokes_tn.cells.viscosity_law import ViscosityLaw
from stokes_tn.mesh.sampling import Data, Sampler
from stokes_tn.rheology import ShearDependent
from stokes_tn.system.discretisation import Discretisation
from stokes_tn.system.flow import Loads


class FlowData(NamedTuple):
    """The data in the cells, as the user gave it."""

    viscosity: Data | ShearDependent
    reaction: Data
    density: Data
    f: Data | None
    quadrature_degree: int | None


class Inputs(NamedTuple):
    """The data of one solve. The arrays are [cell, unknown], but for the tractions."""

    coefficients: Coefficients
    density: float
    boundary: BoundaryValues
    ports: PortValues
    body_loads: np.ndarray
    traction_loads: np.ndarray  # [boundary facet, direction, mode]
    prescribed: np.ndarray

    def loads(self, space: Discretisation, known: np.ndarray | float) -> Loads:
        """All loads, less the known forces [cell, unknown]."""
        forces = self.body_loads
        if self.traction_loads.any() or np.ndim(known):
            forces = space.from_boundary(self.traction_loads) + forces - known
        targets = np.array([port.target for port in self.ports.ports])
        return Loads(forces, targets)


class InputSampler:
    """All of a problem's data. Construction and `sample` are collective."""

    def __init__(self, space: Discretisation, data: FlowData) -> None:
        viscosity, reaction, density, f, quadrature_degree = data
        self._space, geometry = space, space.geometry
        self._boundary = BoundarySampler(space.boundary, space.assignment)
        self._ports = PortSampler(space.boundary, space.assignment, space.chambers)
        self._viscosity: Sampler | ViscosityLaw
        self.law = None
        if isinstance(viscosity, ShearDependent):
            self.law = self._viscosity = ViscosityLaw(viscosity, geometry, space.degree)
        with collective(space.comm):
            if not isinstance(viscosity, ShearDependent):
                self._viscosity = Sampler(viscosity, (), "the viscosity", geometry)
            self._reaction = Sampler(reaction, (), "the reaction", geometry)
            self._density = Sampler(density, (), "the density", geometry)
            self._checked_density()
            self.f = None if f is None else Sampler(f, (space.dim,), "f", geometry)
            self.load_degree = load_degree(geometry, space.degree, self.f, quadrature_degree)
            pair = self._viscosity, self._reaction
            constants = [
                data.value() for data in pair if isinstance(data, Sampler) and data.uniform
            ]
            if len(constants) == 2:
                check_signs(*constants)

    def sample(self, rate: float = 0) -> Inputs:
        """The present values, for a time step whose du/dt has the term rate x u."""
        space = self._space
        coefficients = sample_coefficients(
            self._viscosity, self._reaction, space.geometry, space.degree
        )
        with collective(space.comm):
            density = self._checked_density()
        coefficients = coefficients._replace(inertia=density * rate)
        body_loads = self._body_loads()
        boundary = self._boundary.sample()
        inlets = self._ports.inlets()
        prescribed, fluxes = self._balanced(boundary, inlets)
        ports = self._ports.sample(boundary, inlets, fluxes)
        tractions = boundary._replace(traction=ports.traction).loads()
        return Inputs(coefficients, density, boundary, ports, body_loads, tractions, prescribed)

    def _balanced(
        self, values: BoundaryValues, inlets: list[Port]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The prescribed unknowns [cell, unknown], and the `balanced_fluxes` that they have."""
        space, prescribed = self._space, values.prescribed()
        to_flux = space.boundary.outward * space.layout.flux_weight
        given, through_inlets = prescribed[:, 0, 0] * to_flux, self._ports.spread(inlets)
        fluxes = balanced_fluxes(space.chambers, given, values.speeds(), through_inlets)
        prescribed[:, 0, 0] = fluxes / to_flux
        return space.from_boundary(prescribed), fluxes

    def _checked_density(self) -> float:
        if not self._density.uniform:
            raise ValueError("The density must be a number or a Constant: it cannot vary in space.")
        if (density := float(self._density.value())) <= 0:
            raise ValueError(f"The density must be positive, not {density:g}.")
        return density

    def _body_loads(self) -> np.ndarray:
        layout, geometry = self._space.layout, self._space.geometry
        if self.f is None:
            return np.zeros((len(geometry.cells), layout.size))
        return load_vectors(layout, geometry, self.f, self.load_degree)
