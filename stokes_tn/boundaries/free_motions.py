"""Motions of a whole chamber that nothing resists."""

import numpy as np

from stokes_tn.boundaries.assignment import Assignment
from stokes_tn.boundaries.chambers import Chambers
from stokes_tn.boundaries.values import BoundaryValues


def check_no_translation(
    chambers: Chambers, assignment: Assignment, values: BoundaryValues, reaction: np.ndarray
) -> None:
    """Refuse a chamber in which a uniform flow meets no resistance. Collective."""
    held = chambers.over_boundary(assignment.sticks | values.friction.any(axis=1))
    held += chambers.over_cells(reaction.any(axis=1))
    if held.all():
        return
    # The integral of n n^T over the slip walls: a free translation lies in its kernel.
    weights, n = values.boundary.measure * assignment.slips[:, None], values.boundary.normals
    blocked = chambers.over_boundary(np.einsum("fq,fqx,fqy->fxy", weights, n, n))
    strengths, directions = np.linalg.eigh(blocked)
    for chamber in np.flatnonzero((held == 0) & (strengths[:, 0] <= 1e-12 * strengths[:, -1])):
        direction = directions[chamber, :, 0]
        direction = np.round(direction * np.sign(direction[np.argmax(abs(direction))]), 3) + 0.0
        raise ValueError(
            f"The conditions leave a translation along {tuple(direction.tolist())} free"
            f"{chambers.which(chamber)}. Prescribe the velocity on some wall, or give the slip "
            "walls a friction, or add a reaction."
        )
