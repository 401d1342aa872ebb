"""The paper's elementwise Stokes recovery of a velocity of degree k + 1.

On each cell u* = u_h + w, where w lies in the divergence-free fields of P_{k+1} with no mean
flux through any facet, and (grad u*, grad v) = (G, grad v) for all such v. G is dev grad_w u_h,
which the paper writes as sigma_h / nu. The Piola map carries one basis of those fields to every
cell, so the local pressure is not needed.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg
from dolfinx import fem

from stokes_tn.base import reference
from stokes_tn.base.batches import chunks, determinant, inverse
from stokes_tn.base.parallel import collective
from stokes_tn.cells.layout import Layout
from stokes_tn.cells.quadrature import coefficient_rule
from stokes_tn.compiled import c_loops
from stokes_tn.mesh.facets import EXTREME
from stokes_tn.mesh.geometry import Geometry
from stokes_tn.system.flow import Flow


class _ReferenceTensors(NamedTuple):
    """Reference fields are coefficients [X, mode] in the orthonormal basis of P_{k+1}."""

    velocity: np.ndarray  # [RT dof, (X, mode)]
    corrections: np.ndarray  # [correction, (X, mode)]
    slopes: np.ndarray  # [(X, Y, mode of P_k), (X, mode)]: takes V to dV_X / dY
    stiffness: np.ndarray  # [upper triangle of the corrections, (X <= X', Y <= Y')]


def recovered_velocity(flow: Flow) -> fem.Function:
    """u* as a function. Collective."""
    space, geometry = flow.space, flow.space.geometry
    element = space.recoveries.element
    table = reference.orthonormal(space.degree + 1, element.points)
    modes = recovered_modes(flow)
    if space.curved:
        to_dofs = (element.interpolation_matrix.reshape(element.dim, space.dim, -1) @ table).T
        to_dofs = to_dofs.swapaxes(0, 1)
    else:
        modes = geometry.piola() @ modes
        to_dofs = np.einsum("nm,xy->xmny", table, np.eye(space.dim))
    return space.recoveries(np.tensordot(modes, to_dofs, 2), "u_star")


def recovered_modes(flow: Flow) -> np.ndarray:
    """The Piola pull-back of u* as [cell, X, orthonormal mode of P_{k+1}]. Collective."""
    space, geometry = flow.space, flow.space.geometry
    tensors = _reference_tensors(space.dim, space.degree)
    modes = flow.dofs[:, space.layout.velocity] @ tensors.velocity
    # The normal equations square a stretched cell's condition number.
    careful = geometry.curved | (space.facets.aspect > EXTREME)
    with collective(space.comm):
        for cells in chunks(geometry.cells[~careful], 4 * len(tensors.stiffness)):
            modes[cells] += _by_normal_equations(flow, cells, modes[cells]) @ tensors.corrections
        for cells in chunks(geometry.cells[careful], 20 * tensors.corrections.size):
            modes[cells] += _by_least_squares(flow, cells, modes[cells]) @ tensors.corrections
    return modes.reshape(len(modes), space.dim, tensors.velocity.shape[1] // space.dim)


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


def at_points(flow: Flow, nodal: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A field like the stress, as [cell, point, row, column]."""
    return np.einsum("qn,cnxy->cqxy", flow.space.stresses.table(points), nodal, optimize=True)


def _gradient(flow: Flow, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """dev grad_w u, as a nodal field and what to divide it by at the `coefficient_rule`."""
    if flow.gradient is None:
        return flow.stress[cells], flow.viscosity[cells]
    return flow.gradient[cells], np.ones((len(cells), 1))


def _by_normal_equations(flow: Flow, cells: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """The corrections [cell, member] on affine cells, where grad v = J (grad V) K / det J.

    The arrays here end in the cell axis, along which NumPy and the C loop are fast.
    """
    space, geometry, count = flow.space, flow.space.geometry, len(cells)
    tensors, dim = _reference_tensors(space.dim, space.degree), space.dim
    J, K = (np.moveaxis(m, 0, -1).copy() for m in (geometry.J[cells], inverse(geometry.J[cells])))

    # What u_h lacks of G, times det J, in the orthonormal basis: [x, y, mode, cell].
    present = (tensors.slopes @ modes.T).reshape(dim, dim, -1, count)
    present = np.einsum("xYmc,Yyc->xymc", np.einsum("xXc,XYmc->xYmc", J, present), K)
    lacking = _gradient_modes(flow, cells) * geometry.det[cells] - present
    # Tested with each correction's gradient, it is J^T lacking K^T against the reference one.
    pulled = np.einsum("Xymc,Yyc->XYmc", np.einsum("xXc,xymc->Xymc", J, lacking), K)
    loads = tensors.corrections @ (tensors.slopes.T @ pulled.reshape(-1, count))

    # The matrices are reference tensors times the two metrics J^T J and K K^T.
    a, b = np.triu_indices(dim)
    rows, columns = np.sum(J[:, a] * J[:, b], axis=0), np.sum(K[a] * K[b], axis=1)
    matrices = tensors.stiffness @ (rows[:, None] * columns).reshape(-1, count)
    c_loops.load("recovery", "solve_definite", SIZE=len(loads))(count, matrices, loads)
    return loads.T


def _gradient_modes(flow: Flow, cells: np.ndarray) -> np.ndarray:
    """The projection of G on P_k, as [row, column, mode, cell]."""
    (values, divisor), degree = _gradient(flow, cells), flow.space.degree
    if divisor.shape[1] == 1:
        tests = np.linalg.inv(reference.orthonormal(degree, flow.space.stresses.element.points))
    else:
        points, weights = coefficient_rule(flow.space.geometry, degree)
        tests = reference.projection(degree, points, weights)
        values = at_points(flow, values, points)
    return tests @ np.divide(values.transpose(2, 3, 1, 0), divisor.T, order="C")


def _by_least_squares(flow: Flow, cells: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """The corrections [cell, member] that minimise ||grad u* - G||, by QR."""
    space, geometry, count = flow.space, flow.space.geometry, len(cells)
    points, weights = coefficient_rule(geometry, space.degree)
    corrections = _reference_tensors(space.dim, space.degree).corrections
    size = len(corrections)
    fields = np.concatenate([np.tile(corrections, (count, 1, 1)), modes[:, None]], axis=1)
    fields = fields.reshape(count, size + 1, space.dim, -1)
    columns = piola_gradients(geometry, cells, points, fields, space.degree + 1)
    nodal, divisor = _gradient(flow, cells)
    G = at_points(flow, nodal, points) / divisor[:, :, None, None]
    columns[:, :, size] = G - columns[:, :, size]
    measure = geometry.measure(cells, points, weights)
    columns *= np.sqrt(measure)[..., None, None, None]
    R = np.linalg.qr(np.moveaxis(columns, 2, -1).reshape(count, -1, size + 1), mode="r")
    return np.linalg.solve(R[:, :size, :size], R[:, :size, size:])[..., 0]


@functools.cache
def _reference_tensors(dim: int, degree: int) -> _ReferenceTensors:
    points, weights = reference.quadrature(dim, 2 * degree + 2)
    tests = reference.projection(degree + 1, points, weights)
    # The RT basis in the modes of P_{k+1}, and those modes' derivatives in the modes of P_k.
    velocity = np.einsum("qjX,mq->jXm", Layout(dim, degree).velocity_table(points)[0], tests)
    lower = tests[: reference.num_polynomials(dim, degree)]
    slopes = np.einsum("Yqm,rq->mYr", reference.orthonormal_gradients(degree + 1, points), lower)
    corrections = _corrections(dim, degree, slopes)
    gradients = np.tensordot(corrections.reshape(len(corrections), dim, -1), slopes, 1)
    return _ReferenceTensors(
        velocity.reshape(len(velocity), -1),
        corrections,
        np.kron(np.eye(dim), slopes.reshape(len(slopes), -1).T),
        _stiffness(gradients),
    )


def _corrections(dim: int, degree: int, slopes: np.ndarray) -> np.ndarray:
    """A basis of the fields in P_{k+1} with no divergence, and no mean flux through any facet."""
    points, weights = reference.quadrature(dim - 1, degree + 1)
    means = [weights @ reference.orthonormal(degree + 1, x) for x in reference.facet_points(points)]
    fluxes = np.einsum("fX,fm->fXm", reference.facet_normals(dim), means)
    constraints = np.concatenate([slopes.T, fluxes])
    return scipy.linalg.null_space(constraints.reshape(len(constraints), -1), rcond=1e-10).T


def _stiffness(gradients: np.ndarray) -> np.ndarray:
    """(grad V_i)_XY (grad V_j)_X'Y', summed over the entries of two symmetric metrics that agree.

    The gradients are [correction, X, Y, mode of P_k].
    """
    count, dim = gradients.shape[:2]
    a, b = np.triu_indices(dim)
    pairs = np.zeros((len(a), dim, dim))
    pairs[np.arange(len(a)), a, b] = pairs[np.arange(len(a)), b, a] = 1
    products = np.einsum("iXYr,jUVr->ijXUYV", gradients, gradients, optimize=True)
    upper = products[np.triu_indices(count)]
    return np.einsum("eXUYV,aXU,bYV->eab", upper, pairs, pairs, optimize=True).reshape(
        len(upper), -1
    )
