"""The paper's elementwise Stokes recovery of a velocity of degree k + 1.

On each cell u* = u_h + w, where w lies in the divergence-free fields of P_{k+1} with no mean
flux through any facet, and (grad u*, grad v) = (sigma_h / nu, grad v) for all such v. The Piola
map carries one basis of those fields to every cell, so the local pressure is not needed.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg
from dolfinx import fem

from stokes_tn import form_tensors, native, reference
from stokes_tn.fields import Flow
from stokes_tn.geometry import Geometry, chunks, determinant, inverse
from stokes_tn.kernels import from_cell_values
from stokes_tn.layout import Layout


class _ReferenceTensors(NamedTuple):
    """Reference fields are coefficients [X, mode] in the orthonormal basis of P_{k+1}."""

    velocity: np.ndarray  # [RT dof, (X, mode)]
    corrections: np.ndarray  # [correction, (X, mode)]
    slopes: np.ndarray  # [mode, (Y, mode of P_k)]: differentiates along Y
    gradients: np.ndarray  # [correction, (X, Y, mode of P_k)]
    stiffness: np.ndarray  # [(X, X', Y, Y'), (correction, correction)]


def recovered_velocity(flow: Flow) -> fem.Function:
    """u* as a function. Collective."""
    space, geometry = flow.space, flow.space.geometry
    element = space.recovery_space.ufl_element().basix_element
    table = reference.orthonormal(space.degree + 1, element.points)
    modes = recovered_modes(flow)
    if space.curved:
        functionals = element.interpolation_matrix.reshape(element.dim, space.dim, -1) @ table
        values = np.tensordot(modes, functionals, ((1, 2), (1, 2)))
    else:
        physical = (geometry.J / geometry.det[:, None, None]) @ modes
        values = np.tensordot(
            physical,
            np.kron(table, np.eye(space.dim)).reshape(-1, table.shape[1], space.dim),
            ((1, 2), (2, 1)),
        )
    return from_cell_values(space.recovery_space, values, "u_star")


def recovered_modes(flow: Flow) -> np.ndarray:
    """The Piola pull-back of u* in the orthonormal basis of P_{k+1}: [cell, X, mode]."""
    space, geometry = flow.space, flow.space.geometry
    tensors = _reference_tensors(space.dim, space.degree)
    size, num_modes = len(tensors.corrections), len(tensors.slopes)
    solve = native.load("dense", "solve_definite", SIZE=size)
    modes = flow.dofs[:, space.layout.velocity] @ tensors.velocity
    for curved, system in ((False, _affine_systems), (True, _curved_systems)):
        for cells in chunks(geometry.cells[geometry.curved == curved], size**2 * (1 + 20 * curved)):
            matrices, loads = system(flow, cells, modes[cells].reshape(len(cells), space.dim, -1))
            solve(len(cells), matrices, loads)
            modes[cells] += loads @ tensors.corrections
    return modes.reshape(len(modes), space.dim, num_modes)


def piola_gradients(
    geometry: Geometry, cells: np.ndarray, points: np.ndarray, modes: np.ndarray, degree: int
) -> np.ndarray:
    """grad (J V / det J) as [cell, point, field, row, column], for V[cell, field, X, mode]."""
    J = geometry.jacobians(cells, points)
    K = inverse(J)
    slopes = np.einsum(
        "cfXm,Yqm->cqfXY", modes, reference.orthonormal_gradients(degree, points), optimize=True
    )
    derivatives = J[:, :, None] @ slopes
    if geometry.curved[cells].any():
        values = np.einsum(
            "cfXm,qm->cqfX", modes, reference.orthonormal(degree, points), optimize=True
        )
        H = geometry.hessians(cells, points)
        # det J times the derivative of J / det J, by Jacobi's formula.
        bending = H - J[..., None] * np.einsum("cqXx,cqxXY->cqY", K, H)[:, :, None, None]
        derivatives += np.einsum("cqxXY,cqfX->cqfxY", bending, values, optimize=True)
    return derivatives @ (K / determinant(J)[..., None, None])[:, :, None]


def stress_samples(flow: Flow, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """sigma_h as [cell, point, row, column]."""
    return np.einsum(
        "qn,cnxy->cqxy", _stress_table(flow, points), flow.stress[cells], optimize=True
    )


def _stress_table(flow: Flow, points: np.ndarray) -> np.ndarray:
    return flow.space.stress_space.ufl_element().basix_element.tabulate(0, points)[0, :, :, 0]


def _affine_systems(
    flow: Flow, cells: np.ndarray, modes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With grad v = J (grad V) K / det J, both sides are reference tensors times metrics."""
    space, geometry, count = flow.space, flow.space.geometry, len(cells)
    tensors, dim = _reference_tensors(space.dim, space.degree), space.dim
    J, K = geometry.J[cells], inverse(geometry.J[cells])
    # both[(X, Y), (x, y)] = J[x, X] K[Y, y] takes reference gradients to physical ones.
    both = np.einsum("cxX,cYy->cXYxy", J, K).reshape(count, dim**2, dim**2)
    metric = both @ both.swapaxes(1, 2)

    points, weights = form_tensors.coefficient_rule(geometry, space.degree)
    tests = reference.orthonormal(space.degree, points) * weights[:, None]
    if flow.viscosity.shape[1] == 1:
        strain = flow.stress[cells].reshape(count, -1, dim**2) / flow.viscosity[cells, :, None]
        tests = _stress_table(flow, points).T @ tests
    else:
        strain = stress_samples(flow, cells, points).reshape(count, -1, dim**2)
        strain /= flow.viscosity[cells, :, None]
    strain = np.tensordot(strain * geometry.det[cells, None, None], tests, (1, 0))
    present = (modes.reshape(count * dim, -1) @ tensors.slopes).reshape(count, dim**2, -1)
    missing = both @ strain - metric @ present
    return metric.reshape(count, -1) @ tensors.stiffness, missing.reshape(
        count, -1
    ) @ tensors.gradients.T


def _curved_systems(
    flow: Flow, cells: np.ndarray, modes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    space, geometry, count = flow.space, flow.space.geometry, len(cells)
    points, weights = form_tensors.coefficient_rule(geometry, space.degree)
    corrections = _reference_tensors(space.dim, space.degree).corrections
    corrections = np.broadcast_to(
        corrections.reshape(-1, *modes.shape[1:]), (count, len(corrections), *modes.shape[1:])
    )
    fields = np.concatenate([modes[:, None], corrections], axis=1)
    gradients = piola_gradients(geometry, cells, points, fields, space.degree + 1)
    strain = stress_samples(flow, cells, points) / flow.viscosity[cells, :, None, None]
    gradients[:, :, 0] = strain - gradients[:, :, 0]
    measure = np.abs(determinant(geometry.jacobians(cells, points))) * weights
    rows = (
        (gradients * np.sqrt(measure)[..., None, None, None])
        .swapaxes(1, 2)
        .reshape(*fields.shape[:2], -1)
    )
    products = rows[:, 1:] @ rows.swapaxes(1, 2)
    return products[:, :, 1:].copy(), products[:, :, 0].copy()


@functools.cache
def _reference_tensors(dim: int, degree: int) -> _ReferenceTensors:
    points, weights = reference.quadrature(dim, 2 * degree + 2)
    tests = reference.orthonormal(degree + 1, points) * weights[:, None]
    velocity = np.einsum("qjX,qm->jXm", Layout(dim, degree).velocity_table(points)[0], tests)
    lower = tests[:, : reference.num_polynomials(dim, degree)]
    slopes = np.einsum("Yqm,qr->mYr", reference.orthonormal_gradients(degree + 1, points), lower)

    points, weights = reference.quadrature(dim - 1, degree + 1)
    means = [weights @ reference.orthonormal(degree + 1, x) for x in reference.facet_points(points)]
    fluxes = np.einsum("fX,fm->fXm", reference.normal_of(reference.facet_tangents(dim)), means)
    constraints = np.concatenate([slopes.T, fluxes])  # the divergence, and the mean fluxes
    corrections = scipy.linalg.null_space(constraints.reshape(len(constraints), -1), rcond=1e-10).T

    count = len(corrections)
    gradients = np.tensordot(corrections.reshape(count, dim, -1), slopes, 1).reshape(
        count, dim**2, -1
    )
    stiffness = np.einsum("iar,jbr->abij", gradients, gradients, optimize=True)
    return _ReferenceTensors(
        velocity.reshape(len(velocity), -1),
        corrections,
        slopes.reshape(len(slopes), -1),
        gradients.reshape(count, -1),
        stiffness.reshape(dim**4, -1),
    )
