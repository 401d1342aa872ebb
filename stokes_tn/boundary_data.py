"""Boundary conditions turned into fixed unknowns, values, loads and friction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stokes_tn.boundary import Boundary
from stokes_tn.conditions import Condition, NoSlip, Pressure, Slip, Traction, Velocity
from stokes_tn.data import Field
from stokes_tn.geometry import dot, inverse, times
from stokes_tn.parallel import anywhere, collective


class BoundarySamples(NamedTuple):
    """The data at [facet, point, ...] of a `Boundary`; zero where a condition does not apply."""

    velocity: np.ndarray
    traction: np.ndarray
    friction: np.ndarray


class BoundaryData:
    """One condition on each boundary facet. Construction and `sample` are collective.

    Attributes:
        sticks: The facets with a prescribed velocity.
        slips: The facets with a prescribed normal velocity only.
        open: The facets with a prescribed traction.
    """

    def __init__(self, boundary: Boundary, bcs: Sequence[Condition] | None) -> None:
        self.boundary = boundary
        bcs = _checked(bcs)
        self._conditions = list(zip(bcs, _assign(boundary, bcs), strict=True))
        with collective(boundary.comm):
            self._fields = [self._field(condition) for condition in bcs]
        self.sticks = self._where(NoSlip, Velocity)
        self.slips = self._where(Slip)
        self.open = self._where(Traction, Pressure)

    def sample(self) -> BoundarySamples:
        """The present values of the data."""
        boundary = self.boundary
        vectors = boundary.normals.shape
        samples = BoundarySamples(np.zeros(vectors), np.zeros(vectors), np.zeros(vectors[:2]))
        with collective(boundary.comm):
            for (condition, chosen), field in zip(self._conditions, self._fields, strict=True):
                match condition, None if field is None else boundary.sample(field, chosen):
                    case Velocity(), values:
                        samples.velocity[chosen] = values
                    case Slip(), values:
                        samples.friction[chosen] = values
                    case Traction(), values:
                        samples.traction[chosen] = values
                    case Pressure(), np.ndarray() as values:
                        samples.traction[chosen] = -values[..., None] * boundary.normals[chosen]
            if (least := samples.friction.min(initial=0)) < 0:
                raise ValueError(f"The friction must not be negative, but it reaches {least:g}.")
        return samples

    def fixed(self) -> np.ndarray:
        """Which directions (N, t_1, ...) are prescribed: [facet, direction]."""
        tangents = [self.sticks] * (self.boundary.geometry.dim - 1)
        return np.column_stack([~self.open, *tangents])

    def values(self, samples: BoundarySamples) -> np.ndarray:
        """The prescribed unknowns [facet, direction, mode]."""
        return self.boundary.moments(times(self.boundary.frames, samples.velocity))

    def loads(self, samples: BoundarySamples) -> np.ndarray:
        """(t, v)_F as [facet, direction, mode]."""
        boundary, chosen = self.boundary, self.open
        loads = np.zeros((len(boundary), boundary.geometry.dim, boundary.modes.shape[1]))
        components = times(self._duals(chosen), samples.traction[chosen])
        loads[chosen] = np.tensordot(
            components * boundary.measure[chosen, :, None], boundary.modes, (1, 0)
        )
        return loads

    def friction_matrices(self, samples: BoundarySamples) -> tuple[np.ndarray, np.ndarray]:
        """The facets with friction, and (friction lambda, mu)_F on each as [facet, test, trial]."""
        boundary, chosen = self.boundary, np.flatnonzero(samples.friction.any(axis=1))
        duals = self._duals(chosen)
        weights = (samples.friction * boundary.measure)[chosen]
        metric = np.einsum("fq,fqax,fqbx->fqab", weights, duals, duals)
        metric[:, :, 0] = metric[:, :, :, 0] = 0
        modes, block = boundary.modes, duals.shape[2] * boundary.modes.shape[1]
        matrices = np.einsum("fqab,qi,qj->faibj", metric, modes, modes, optimize=True)
        return chosen, matrices.reshape(len(chosen), block, block)

    def speed(self, samples: BoundarySamples) -> np.ndarray:
        """The integral of |g| over each facet."""
        return dot(np.sqrt(dot(samples.velocity, samples.velocity)), self.boundary.measure)

    def _duals(self, chosen: np.ndarray) -> np.ndarray:
        """The vectors [facet, point, direction, x] that the facet unknowns multiply."""
        return inverse(self.boundary.frames[chosen]).swapaxes(2, 3)

    def _where(self, *kinds: type) -> np.ndarray:
        masks = [chosen for condition, chosen in self._conditions if isinstance(condition, kinds)]
        return np.any([np.zeros(len(self.boundary), dtype=bool), *masks], axis=0)

    def _field(self, condition: Condition) -> Field | None:
        geometry, name = self.boundary.geometry, f"the data of {_name(condition)}"
        match condition:
            case Velocity(vector) | Traction(vector):
                return Field(vector, (geometry.dim,), name, geometry)
            case Slip(scalar) | Pressure(scalar):
                return Field(scalar, (), name, geometry)
        return None


def _name(condition: Condition) -> str:
    on = condition.on
    where = "" if on is None else f"on={getattr(on, '__name__', None) or repr(on)}"
    return f"{type(condition).__name__}({where})"


def _checked(bcs: Sequence[Condition] | None) -> Sequence[Condition]:
    if bcs is None:
        return [NoSlip()]
    if not isinstance(bcs, list | tuple) or not all(isinstance(bc, Condition) for bc in bcs):
        raise TypeError(
            "bcs must be a list of NoSlip(), Velocity(g), Slip(), Traction(t) and Pressure(p), "
            f"not {bcs!r:.80}."
        )
    if len(rest := [_name(bc) for bc in bcs if bc.on is None]) > 1:
        raise ValueError(
            f"Only one condition may omit `on`, but {' and '.join(rest)} do. Say where each holds."
        )
    return bcs


def _assign(boundary: Boundary, bcs: Sequence[Condition]) -> list[np.ndarray]:
    """The facets of each condition, such that every boundary facet has exactly one."""
    owner = np.full(len(boundary), -1)
    for index, condition in enumerate(bcs):
        if condition.on is None:
            continue
        chosen = boundary.select(condition.on)
        if anywhere(boundary.comm, twice := chosen & (owner >= 0)):
            other = max(boundary.comm.allgather(owner[twice].max(initial=-1)))
            raise ValueError(
                f"Two conditions, {_name(bcs[other])} and {_name(condition)}, hold on "
                f"{boundary.describe(twice & (owner == other))}. Give each facet one condition."
            )
        owner[chosen] = index
    owner[owner < 0] = next((i for i, bc in enumerate(bcs) if bc.on is None), -1)
    if anywhere(boundary.comm, owner < 0):
        raise ValueError(
            f"No condition holds on {boundary.describe(owner < 0)}. Add one for them, or add "
            "NoSlip() without `on` to make the rest of the boundary a wall."
        )
    return [owner == index for index in range(len(bcs))]
