"""A viscosity that depends on the shear rate: its value, and its share of Newton's matrix.

With the strain E of `forms.strain`, the rate is |E|, the stress is S = nu(|E|) E, and

    dS = nu (dE + slope e (e . dE)),    where e = E / |E|.

Far from the solution that overshoots badly. So one of the two e is the direction of the stress
that the last step predicted, cut to length 1 at most: the stress-velocity Newton method of Rudi,
Shih and Stadler (2020). At the solution the two agree.
"""

from typing import NamedTuple

import numpy as np

from stokes_tn.base.batches import chunks
from stokes_tn.base.parallel import collective, total
from stokes_tn.base.warning import warn
from stokes_tn.cells.quadrature import coefficient_rule
from stokes_tn.cells.tensors.strains import weighted
from stokes_tn.cells.viscosity_law import ViscosityLaw
from stokes_tn.system.discretisation import Discretisation

_LEAST_RATE = 1e-9  # of the mean: a plain power law has no value at rest
_LEAST_SLOPE = -1 + 1e-6  # beyond -1 the stress would fall as the rate rises


class Sheared(NamedTuple):
    """The fluid in one state. Strains and stresses are [cell, G or N, point, row, column]."""

    strain: np.ndarray
    rate: np.ndarray  # [cell, point], as are the next two
    viscosity: np.ndarray
    slope: np.ndarray

    def stress(self) -> np.ndarray:
        """nu E."""
        return _scaled(self.viscosity, self.strain)


class Shear:
    """The law on one mesh. Construction, and all but `add_matrices`, are collective."""

    def __init__(self, space: Discretisation, law: ViscosityLaw) -> None:
        self._space, self._law, self._strains = space, law, space.strains
        rule = coefficient_rule(space.geometry, space.degree)
        self._measure = space.geometry.measure(space.geometry.cells, *rule)
        self._volume = self.integral(1.0)

    def strain(self, dofs: np.ndarray) -> np.ndarray:
        """E for dofs[cell, unknown]."""
        strains, dim = self._strains, self._space.dim
        result = np.empty((len(dofs), 2, len(strains.table), dim, dim))
        with collective(self._space.comm):
            for cells in chunks(self._space.geometry.cells, 4 * int(np.prod(result.shape[1:]))):
                result[cells] = strains.at_points(strains.of(cells, dofs[cells]))
        return result

    def at(self, strain: np.ndarray) -> Sheared:
        """The fluid under this strain. Raises LawError."""
        squares = product(strain, strain)
        mean = self.integral(squares) / self._volume
        if mean == 0:  # at rest, any viscosity will do
            return Sheared(strain, squares + 1, self._law.guess(), 0 * squares)
        rate = np.sqrt(squares + _LEAST_RATE**2 * mean)
        viscosity, slope = self._law(rate)
        return Sheared(strain, rate, viscosity, slope)

    def warn_if_softening(self, fluid: Sheared) -> None:
        """Where the stress falls as the rate rises, the flow is not unique."""
        geometry, softening = self._space.geometry, np.argwhere(fluid.slope < -1.001)[:1]
        found = [f"{fluid.rate[cell, q]:.6g}, {geometry.near(cell)}" for cell, q in softening]
        if places := max(geometry.comm.allgather(found)):
            warn(
                f"The law's stress falls as the shear rate rises, at the rate {places[0]}. Such a "
                "flow is not unique and depends on the mesh. Give the viscosity a lower bound."
            )

    def integral(self, values: np.ndarray | float) -> float:
        """Of values[cell, point]."""
        return float(total(self._space.comm, np.sum(self._measure * values)))

    def add_matrices(
        self, cells: np.ndarray, matrices: np.ndarray, fluid: Sheared, predicted: np.ndarray
    ) -> None:
        """Add what the change of viscosity adds to matrices[listed cell, test, trial]."""
        here, n = Sheared(*(field[cells] for field in fluid)), self._space.layout.velocities
        maps = self._strains.maps(cells)
        by_strain, by_stress = (self._along(e, maps) for e in _directions(here, predicted[cells]))
        weights = self._measure[cells] * here.viscosity * np.maximum(here.slope, _LEAST_SLOPE) / 2
        half = by_stress.mT @ (weights[..., None] * by_strain)
        matrices[:, :n, :n] += half + half.mT

    def _along(self, directions: np.ndarray, maps: np.ndarray) -> np.ndarray:
        """direction . E for each velocity unknown, as [cell, point, unknown]."""
        table, count = self._strains.table, len(maps)
        tests = np.einsum("cpqxy,qm->cqpmxy", weighted(directions), table)
        return tests.reshape(count, len(table), -1) @ maps.reshape(count, -1, maps.shape[-1])


def predict(fluid: Sheared, predicted: np.ndarray, strain: np.ndarray) -> np.ndarray:
    """The stress at the new strain, by the linearisation that `Shear.add_matrices` has used."""
    e, w = _directions(fluid, predicted)
    change, half = strain - fluid.strain, np.maximum(fluid.slope, _LEAST_SLOPE) / 2
    bend = _scaled(half * product(e, change), w) + _scaled(half * product(w, change), e)
    return _scaled(fluid.viscosity, strain + bend)


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The inner product [cell, point] of two strains or stresses."""
    return np.einsum("cpqxy,cpqxy->cq", a, b)


def _directions(fluid: Sheared, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the strain, and of the predicted stress. A thickening fluid needs no such care."""
    e = _scaled(1 / fluid.rate, fluid.strain)
    length = np.maximum(np.sqrt(product(predicted, predicted)), fluid.viscosity * fluid.rate)
    return e, np.where((fluid.slope < 0)[:, None, :, None, None], _scaled(1 / length, predicted), e)


def _scaled(factor: np.ndarray, field: np.ndarray) -> np.ndarray:
    return factor[:, None, :, None, None] * field
