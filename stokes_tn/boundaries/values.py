"""The data of the boundary conditions, as prescribed unknowns, loads and friction."""

from typing import NamedTuple

import numpy as np

from stokes_tn.base.batches import dot, times
from stokes_tn.base.parallel import collective
from stokes_tn.boundaries.assignment import Assignment, name_of
from stokes_tn.boundaries.boundary_facets import BoundaryFacets
from stokes_tn.conditions import Condition, Pressure, Slip, Traction, Velocity
from stokes_tn.mesh.geometry import Geometry
from stokes_tn.mesh.sampling import Sampler


class BoundaryValues(NamedTuple):
    """The data at [boundary facet, point, ...]; zero where a condition does not apply."""

    boundary: BoundaryFacets
    velocity: np.ndarray
    traction: np.ndarray
    friction: np.ndarray

    def prescribed(self) -> np.ndarray:
        """The prescribed unknowns [facet, direction, mode]."""
        return self.boundary.moments(times(self.boundary.frames, self.velocity))

    def speeds(self) -> np.ndarray:
        """The integral of |g| over each facet."""
        return dot(np.sqrt(dot(self.velocity, self.velocity)), self.boundary.measure)

    def loads(self) -> np.ndarray:
        """(t, v)_F as [facet, direction, mode]."""
        boundary, chosen = self.boundary, self.traction.any(axis=(1, 2))
        loads = np.zeros((len(boundary), boundary.geometry.dim, boundary.modes.shape[1]))
        if not chosen.any():
            return loads
        components = times(boundary.duals(chosen), self.traction[chosen])
        loads[chosen] = np.tensordot(
            components * boundary.measure[chosen, :, None], boundary.modes, (1, 0)
        )
        return loads

    def friction_matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """The facets with friction, and (friction lambda, mu)_F on each as [facet, test, trial]."""
        boundary, chosen = self.boundary, np.flatnonzero(self.friction.any(axis=1))
        duals = boundary.duals(chosen)
        weights = (self.friction * boundary.measure)[chosen]
        # The weighted products of the tangential directions, and then of two modes with them.
        metric = np.einsum("fq,fqax,fqbx->fqab", weights, duals, duals)
        metric[:, :, 0] = metric[:, :, :, 0] = 0
        modes, block = boundary.modes, duals.shape[2] * boundary.modes.shape[1]
        matrices = np.einsum("fqab,qi,qj->faibj", metric, modes, modes, optimize=True)
        return chosen, matrices.reshape(len(chosen), block, block)


class BoundarySampler:
    """The data of all conditions. Construction and `sample` are collective."""

    def __init__(self, boundary: BoundaryFacets, assignment: Assignment) -> None:
        self._boundary = boundary
        with collective(boundary.comm):
            self._parts = [
                (condition, chosen, sampler)
                for condition, _, chosen in assignment.parts
                if (sampler := _sampler(condition, boundary.geometry))
            ]

    def sample(self) -> BoundaryValues:
        """The present values, checked."""
        boundary, vectors = self._boundary, self._boundary.normals.shape
        velocity, traction, friction = np.zeros(vectors), np.zeros(vectors), np.zeros(vectors[:2])
        for condition, chosen, sampler in self._parts:
            values = boundary.sample(sampler, chosen)
            match condition:
                case Velocity():
                    velocity[chosen] = values
                case Slip():
                    friction[chosen] = values
                case Traction():
                    traction[chosen] = values
                case Pressure():
                    traction[chosen] = -values[..., None] * boundary.normals[chosen]
        with collective(boundary.comm):
            if (least := friction.min(initial=0)) < 0:
                raise ValueError(f"The friction must not be negative, but it reaches {least:g}.")
        return BoundaryValues(boundary, velocity, traction, friction)


def _sampler(condition: Condition, geometry: Geometry) -> Sampler | None:
    name = f"the data of {name_of(condition)}"
    match condition:
        case Velocity(vector) | Traction(vector):
            return Sampler(vector, (geometry.dim,), name, geometry)
        case Slip(scalar) | Pressure(scalar):
            return Sampler(scalar, (), name, geometry)
    return None
