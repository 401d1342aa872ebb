"""The velocity as a DOLFINx function."""

import numpy as np
from dolfinx import fem

from stokes_tn.base.batches import times
from stokes_tn.system.discretisation import Discretisation


def velocity_function(space: Discretisation, dofs: np.ndarray) -> fem.Function:
    """u in the space of the family. A divergence-free RT_k field lies in BDM_k. Collective."""
    layout, geometry, target = space.layout, space.geometry, space.velocities
    values = dofs[:, layout.velocity]
    if space.family == "BDM":
        element = target.element
        table = layout.velocity_table(element.points)[0]  # [point, dof, X]
        if space.degree == 0:
            values = times(geometry.J, values @ table[0]) / geometry.det[:, None]
        else:
            values = values @ table.transpose(1, 2, 0).reshape(len(layout.velocity), -1)
            values = values @ element.interpolation_matrix.T
    return target(values, "u")
