"""Convection as a known force: its value, what open boundaries let in, and its stable step."""

import functools
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from stokes_tn.base import reference
from stokes_tn.base.batches import dot
from stokes_tn.base.parallel import anywhere, total
from stokes_tn.base.warning import warn
from stokes_tn.stepping.upwind_force import UpwindForce
from stokes_tn.system.discretisation import Discretisation

# The stable step is the greater of courant |T| / ((k + 1)(k + d) x outflow), and
# _VISCOUS nu / (rho speed^2). Noise on a uniform flow begins to grow a tenth above them, or more.
_COURANT, _PER_DEGREE, _VISCOUS = {2: 1.9, 3: 2.7}, 0.12, 0.3


class ExplicitConvection:
    """Per unit of density. Construction and every method are collective."""

    def __init__(self, space: Discretisation) -> None:
        self._space, self._upwind = space, UpwindForce(space)
        self._duals = space.boundary.duals()
        self._has_openings = anywhere(space.comm, space.assignment.open)
        self._warned = False
        points, _ = reference.quadrature(space.dim - 1, 2 * space.degree)
        self._modes = reference.orthonormal(space.degree, points) / (space.dim - 1)
        courant = _COURANT[space.dim] + _PER_DEGREE * space.degree
        self._per_flux = (
            space.dim * space.layout.trace_constant / (2 * courant * space.geometry.volume)
        )
        self._areas = space.facets.area[space.facets.of_cell]

    def forces(self, dofs: np.ndarray, dissipation: Callable[[], float]) -> np.ndarray:
        """[cell, unknown]. The dissipation is the flow's, and is asked for only if it matters."""
        space = self._space
        components = space.on_boundary(dofs) @ space.boundary.modes.T
        trace = np.einsum("faq,fqax->fqx", components, self._duals)
        if self._has_openings and (excess := self._excess_energy(trace, dissipation)):
            trace[space.assignment.open] *= 1 - excess / 2
        return self._upwind(dofs, trace)

    def stable_step(self, dofs: np.ndarray, diffusivity: np.ndarray) -> float:
        """For this flow, and each cell's viscosity over the density. 0 if it is not finite."""
        space, layout = self._space, self._space.layout
        normal = dofs[:, : layout.exterior].reshape(-1, layout.block)[:, : layout.modes]
        # At the greatest normal speed on each facet. The mean one misses thin layers and corners.
        fluxes = np.abs(self._modes @ normal.T).max(axis=0).reshape(-1, space.dim + 1)
        speeds = functools.reduce(np.maximum, (fluxes / self._areas).T)
        rates = np.minimum(sum(fluxes.T) * self._per_flux, speeds**2 / (_VISCOUS * diffusivity))
        fastest = space.comm.allreduce(np.nan_to_num(rates.max(initial=0), nan=np.inf), MPI.MAX)
        return float(1 / fastest) if fastest else np.inf

    def _excess_energy(self, trace: np.ndarray, dissipation: Callable[[], float]) -> float:
        """The share of the kinetic energy that enters open boundaries which has to be taken out.

        What neither leaves again nor is dissipated would feed the inflow, until it blew up.
        """
        boundary, assignment = self._space.boundary, self._space.assignment
        flux = dot(trace, trace) / 2 * dot(trace, boundary.normals) * boundary.measure
        inward, outward = np.maximum(-flux, 0).sum(axis=1), np.maximum(flux, 0).sum(axis=1)
        sums = inward @ assignment.open, outward @ ~assignment.periodic, inward @ assignment.loaded
        entering, leaving, under_pressure = total(boundary.comm, np.array(sums))
        if entering <= leaving or entering <= (leaving := leaving + dissipation()):
            return 0
        excess = 1 - leaving / entering
        if under_pressure > leaving and excess > 0.1 and not self._warned:
            self._warned = True
            warn(
                "More kinetic energy enters through an open boundary than leaves or is dissipated. "
                "To keep the flow bounded, the pressure there now includes up to rho u^2 / 2 of "
                "the inflow. For another model, use Inflow or Velocity, or move the boundary away."
            )
        return excess
