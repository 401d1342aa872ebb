"""Motions of a whole chamber that nothing resists."""

import numpy as np

from stokes_tn.base.warning import warn
from stokes_tn.boundaries.chambers import Chambers
from stokes_tn.boundaries.slip_walls import SlipWalls
from stokes_tn.boundaries.values import BoundaryValues

_ROUND_OFF = 1e-12
_SWAMPED = 1e-3  # nu (n . e)^2 / h over the friction; the flow then errs by about 1%


def check_no_translation(
    chambers: Chambers,
    walls: SlipWalls,
    values: BoundaryValues,
    viscosity: np.ndarray,
    reaction: np.ndarray,
) -> None:
    """Refuse a chamber in which only the mesh's error, or nothing, resists a uniform flow.

    The coefficients are cell means. Collective.
    """
    boundary, geometry = walls.boundary, walls.boundary.geometry
    loose = chambers.over_boundary(walls.assignment.sticks) == 0
    if not loose.any():
        return
    drag = chambers.over_boundary((values.friction * boundary.measure).sum(axis=1))
    drag += chambers.over_cells(reaction * geometry.volume)

    crossing, noise = map(chambers.over_boundary, _crossing(walls, viscosity))
    strengths, directions = np.linalg.eigh(crossing)
    for chamber in np.flatnonzero(loose):
        strength, direction = strengths[chamber, 0], directions[chamber, :, 0]
        exactly = _ROUND_OFF * strengths[chamber, -1]
        if strength > direction @ noise[chamber] @ direction + exactly:
            continue
        motion = f"a translation along {_rounded(direction)} free{chambers.which(chamber)}"
        if drag[chamber] == 0:
            nearly = ", up to the error of the geometry" if strength > exactly else ""
            raise ValueError(
                f"The conditions leave {motion}{nearly}. Prescribe the velocity on some wall, or "
                "give the slip walls a friction, or add a reaction."
            )
        if strength > max(_SWAMPED * drag[chamber], exactly):
            warn(
                f"But for a small friction or reaction, the conditions leave {motion}. The error "
                "of the geometry holds it back too: use curved cells, of a higher order or smaller."
            )


def _crossing(walls: SlipWalls, viscosity: np.ndarray) -> np.ndarray:
    """Two quadratic forms [boundary facet, x, y] in a translation e.

    The first is nu / h times the integral of (n . e)^2, with which a slip wall resists it. The
    second has the kinks in place of n: that much of the first may be an error of the geometry.
    """
    boundary, geometry, rows = walls.boundary, walls.boundary.geometry, walls.rows
    n, kinks = boundary.normals[rows], walls.kinks
    weights = boundary.measure[rows] * (viscosity / geometry.size)[boundary.cells[rows], None]
    forms = np.zeros((2, len(boundary), geometry.dim, geometry.dim))
    forms[0, rows] = np.einsum("fq,fqx,fqy->fxy", weights, n, n)
    forms[1, rows] = np.einsum("fq,frx,fry->fxy", weights / geometry.dim, kinks, kinks)
    return forms


def _rounded(direction: np.ndarray) -> tuple[float, ...]:
    direction = direction * np.sign(direction[np.argmax(abs(direction))])
    return tuple((np.round(direction, 2) + 0.0).tolist())
