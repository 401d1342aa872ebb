"""From the unknowns of each cell to DOLFINx functions."""

from typing import NamedTuple

import numpy as np
from dolfinx import fem

from stokes_tn import reference
from stokes_tn.discretisation import Discretisation
from stokes_tn.geometry import determinant, times
from stokes_tn.kernels import from_cell_values


class Flow(NamedTuple):
    """A discrete solution, with what the postprocessing and the estimator need to know of it."""

    space: Discretisation
    dofs: np.ndarray  # [cell, unknown]
    pressure: np.ndarray  # each cell's constant
    stress: np.ndarray  # [cell, node, row, column]
    viscosity: np.ndarray  # as in Coefficients
    wall_velocity: np.ndarray  # [boundary facet, point, x]


def velocity_function(space: Discretisation, dofs: np.ndarray) -> fem.Function:
    """u in the space of the family. A divergence-free RT_k field lies in BDM_k. Collective."""
    layout, geometry, target = space.layout, space.geometry, space.velocity_space
    values = dofs[:, layout.velocity]
    if space.family == "BDM":
        element = target.ufl_element().basix_element
        table = layout.velocity_table(element.points)[0]  # [point, dof, X]
        if space.degree == 0:
            values = times(geometry.J, values @ table[0]) / geometry.det[:, None]
        else:
            values = values @ table.transpose(1, 2, 0).reshape(len(layout.velocity), -1)
            values = values @ element.interpolation_matrix.T
    return from_cell_values(target, values, "u")


def pressure_values(space: Discretisation, dofs: np.ndarray, constant: np.ndarray) -> np.ndarray:
    """The nodal values [cell, node] of Q_l p. BDM's pressure is RT's without its highest modes."""
    element = space.pressure_space.ufl_element().basix_element
    modes = reference.orthonormal(element.degree, element.points)[:, 1:]
    return constant[:, None] + dofs[:, space.layout.pressure[: modes.shape[1]]] @ modes.T


def closed_mean(space: Discretisation, pressure: np.ndarray) -> np.ndarray:
    """For each cell, the mean of the nodal pressure over its chamber; 0 if that is open."""
    geometry, element = space.geometry, space.pressure_space.ufl_element().basix_element
    points, weights = reference.quadrature(
        space.dim, element.degree + space.dim * (geometry.order - 1)
    )
    table = element.tabulate(0, points)[0, :, :, 0]
    integrals, volumes = (
        np.abs(geometry.det) * (pressure @ (weights @ table)),
        geometry.volume.copy(),
    )
    curved = geometry.cells[geometry.curved]
    measure = np.abs(determinant(geometry.jacobians(curved, points))) * weights
    integrals[curved] = np.sum(measure * (pressure[curved] @ table.T), axis=1)
    volumes[curved] = measure.sum(axis=1)
    return space.chambers.closed_mean(integrals, volumes)
