"""The viscosity and the reaction at the quadrature points of each cell."""

from typing import NamedTuple

import numpy as np

from stokes_tn.base.parallel import collective
from stokes_tn.cells.quadrature import coefficient_rule
from stokes_tn.cells.viscosity_law import ViscosityLaw
from stokes_tn.mesh.geometry import Geometry
from stokes_tn.mesh.sampling import Sampler


class Coefficients(NamedTuple):
    """Samples [cell, point of `coefficient_rule`]; a single column if constant on every cell."""

    viscosity: np.ndarray
    reaction: np.ndarray
    reaction_varies: np.ndarray | bool = False  # for each cell, whether it does so inside it
    inertia: float = 0  # a time step's factor of u

    @property
    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """The viscosity, and all that multiplies u."""
        return self.viscosity, self.reaction + self.inertia if self.inertia else self.reaction

    def means(self, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """The means over each cell of the `samples`, and of sqrt(nu r) without the inertia."""
        layer = np.sqrt(self.viscosity * self.reaction) if self.reaction.any() else self.reaction
        samples = *self.samples, layer
        return tuple(c[:, 0] if c.shape[1] == 1 else c @ weights / weights.sum() for c in samples)


def sample_coefficients(
    viscosity: Sampler | ViscosityLaw, reaction: Sampler, geometry: Geometry, degree: int
) -> Coefficients:
    """The present values, checked. A law gives a first guess. Collective."""
    points, _ = coefficient_rule(geometry, degree)
    if isinstance(viscosity, ViscosityLaw):
        nu, _ = _compressed(viscosity.guess())
    else:
        nu, _ = _sample(viscosity, geometry, points)
    r, r_varies = _sample(reaction, geometry, points)
    with collective(geometry.comm):
        check_signs(nu, r)
    return Coefficients(nu, r, r_varies)


def check_signs(viscosity: np.ndarray, reaction: np.ndarray) -> None:
    """Refuse values for which the equations have no unique solution."""
    if (least := viscosity.min(initial=1)) <= 0:
        raise ValueError(f"The viscosity must be positive everywhere, but it reaches {least:g}.")
    if (least := reaction.min(initial=0)) < 0:
        raise ValueError(f"The reaction must not be negative, but it reaches {least:g}.")


def _sample(
    sampler: Sampler, geometry: Geometry, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray | bool]:
    """The samples, and the cells in which they vary."""
    if sampler.uniform:
        with collective(geometry.comm):
            return np.broadcast_to(sampler.value().copy(), (len(geometry.cells), 1)), False
    samples = np.empty((len(geometry.cells), len(points)))
    for cells, values in sampler.in_batches(points, 3 * len(points)):
        samples[cells] = values
    return _compressed(samples)


def _compressed(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray | bool]:
    varies = np.ptp(samples, axis=1) > 1e-14 * np.abs(samples[:, 0])
    return samples if varies.any() else samples[:, :1].copy(), varies
