"""A motion that nothing resists has a steady state only if the load does no work on it."""

from collections.abc import Iterator, Sequence

import numpy as np

from stokes_tn.base import reference
from stokes_tn.base.batches import determinant, dot
from stokes_tn.base.parallel import total
from stokes_tn.boundaries.free_motions import Motion
from stokes_tn.mesh.sampling import Sampler
from stokes_tn.system.discretisation import Discretisation

# Room for errors of quadrature and geometry: shares of the load along the motion, and of all of it.
_ALONG, _WHOLE, _PER_LEAK = 1e-4, 1e-7, 0.1


def check_balance(
    space: Discretisation,
    motions: Sequence[Motion],
    f: Sampler | None,
    degree: int,
    traction: np.ndarray,
) -> None:
    """degree is that of the rule for f, and traction is [boundary facet, point, x]. Collective."""
    if not motions:
        return
    sums = np.zeros((len(motions), 3))
    for chambers, x, forces in _point_forces(space, f, degree, traction):
        for row, motion in zip(sums, motions, strict=True):
            e, force = motion.at(x[chambers == motion.chamber]), forces[chambers == motion.chamber]
            work = dot(force, e)
            row += work.sum(), np.abs(work).sum(), np.sqrt(dot(force, force) * dot(e, e)).sum()
    for motion, (net, along, whole) in zip(motions, total(space.comm, sums), strict=True):
        if abs(net) > _ALONG * along + (_WHOLE + _PER_LEAK * motion.leak) * whole:
            torque = abs(net) * motion.radius / np.linalg.norm(motion.coefficients[space.dim :])
            raise ValueError(
                f"The slip walls leave {motion} free{space.chambers.which(motion.chamber)}, and "
                f"the load has a net torque of {torque:.6g}, so there is no steady flow. Balance "
                "the load, or prescribe the velocity on some wall, or give the walls a friction."
            )


def _point_forces(
    space: Discretisation, f: Sampler | None, degree: int, traction: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Batches of chambers [row], quadrature points [row, point, x] and the forces on them."""
    boundary, geometry = space.boundary, space.geometry
    yield space.chambers.of_facet, boundary.positions(), traction * boundary.measure[..., None]
    points, weights = reference.quadrature(space.dim, degree)
    for cells, values in f.in_batches(points, 8 * points.size) if f else ():
        measure = np.abs(determinant(geometry.jacobians(cells, points))) * weights
        x = np.moveaxis(geometry.points(cells, points), 0, -1)
        yield space.chambers.of_cell[cells], x, values * measure[..., None]
