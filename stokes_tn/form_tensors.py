"""Cell matrices from the FFCx kernels of the forms: any geometry, coefficient and convection."""

import functools
from collections.abc import Sequence

import basix
import basix.ufl
import numpy as np
import ufl

from stokes_tn import forms, reference
from stokes_tn.condensation import eliminate
from stokes_tn.elements import Element, as_stress, stress_element
from stokes_tn.geometry import Geometry
from stokes_tn.kernels import CellForm
from stokes_tn.layout import Layout


def coefficient_rule(geometry: Geometry, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The quadrature of the cell integrals, at whose points coefficients are sampled."""
    return reference.quadrature(geometry.dim, 2 * degree + 2 * geometry.order, positive=True)


def stokes_matrices(
    layout: Layout,
    geometry: Geometry,
    cells: np.ndarray,
    viscosity: np.ndarray,
    reaction: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The matrices [cell, test, trial] without the stress, and the maps from unknowns to stress.

    The coefficients are given as [cell, point of `coefficient_rule`].
    """
    points, weights = coefficient_rule(geometry, layout.degree)
    key = _coordinate_element(geometry), layout.degree, points.tobytes(), weights.tobytes()
    form, (nu, r) = _stokes_form(*key)
    tensors = form(geometry.nodes(cells), {nu: viscosity, r: reaction})
    size = layout.size
    eliminate(tensors, size + 1)
    return tensors[:, :size, :size], -tensors[:, size + 1 :, :size]


def convection_jacobians(
    layout: Layout, geometry: Geometry, cells: np.ndarray, dofs: np.ndarray
) -> np.ndarray:
    """The derivative [cell, test, trial] of the convection term at the unknowns [cell, dof]."""
    form, (u, lam) = _convection_form(_coordinate_element(geometry), layout.degree)
    state = {u: dofs[:, layout.velocity], lam: dofs[:, layout.multiplier]}
    return form(geometry.nodes(cells), state)


def _coordinate_element(geometry: Geometry) -> Element:
    return geometry.mesh.ufl_domain().ufl_coordinate_element()


@functools.cache
def _stokes_form(
    coordinates: Element, degree: int, points: bytes, weights: bytes
) -> tuple[CellForm, Sequence[ufl.Coefficient]]:
    mesh, layout, (U, Lambda) = _velocity_spaces(coordinates, degree)
    cell = reference.SIMPLEX[layout.dim]
    stress = stress_element(cell, degree, discontinuous=True)
    Sigma, P = (ufl.FunctionSpace(mesh, e) for e in (stress, _orthonormal_element(cell, degree)))
    rule = {
        "points": np.frombuffer(points).reshape(-1, layout.dim),
        "weights": np.frombuffer(weights),
    }
    samples = ufl.FunctionSpace(mesh, basix.ufl.quadrature_element(cell, **rule))
    nu, r = ufl.Coefficient(samples), ufl.Coefficient(samples)
    dx = ufl.dx(
        mesh, metadata={f"quadrature_{k}": v for k, v in {**rule, "rule": "custom"}.items()}
    )
    dT = ufl.ds(mesh, degree=2 * degree + 2 * (coordinates.degree - 1))

    space = ufl.MixedFunctionSpace(Sigma, U, Lambda, P)
    trial, test = (
        (as_stress(sigma), u, _tangent_field(lam, mesh), p)
        for sigma, u, lam, p in (ufl.TrialFunctions(space), ufl.TestFunctions(space))
    )
    form = forms.hybrid_stokes(trial, test, nu, r, dx, dT)
    form += forms.trace_energy(trial[1], test[1], nu, dx)
    # After the layout's unknowns come the constant pressure, which is dropped, and the stress.
    positions = [
        layout.size + 1 + np.arange(stress.dim),
        layout.velocity,
        layout.multiplier,
        np.r_[layout.size, layout.pressure],
    ]
    return CellForm(form, positions, layout.size + 1 + stress.dim), (nu, r)


@functools.cache
def _convection_form(
    coordinates: Element, degree: int
) -> tuple[CellForm, Sequence[ufl.Coefficient]]:
    mesh, layout, spaces = _velocity_spaces(coordinates, degree)
    u, lam = state = [ufl.Coefficient(space) for space in spaces]
    mixed = ufl.MixedFunctionSpace(*spaces)
    v, mu = ufl.TestFunctions(mixed)
    exactness = 3 * degree + coordinates.degree
    residual = forms.upwind_convection(
        u,
        _tangent_field(lam, mesh),
        v,
        _tangent_field(mu, mesh),
        ufl.dx(mesh, degree=exactness),
        ufl.ds(mesh, degree=exactness),
    )
    parts = zip(state, ufl.TrialFunctions(mixed), strict=True)
    jacobian = sum(ufl.derivative(residual, field, trial) for field, trial in parts)
    jacobian = ufl.algorithms.expand_derivatives(jacobian)
    return CellForm(jacobian, [layout.velocity, layout.multiplier], layout.size), state


def _velocity_spaces(
    coordinates: Element, degree: int
) -> tuple[ufl.Mesh, Layout, tuple[ufl.FunctionSpace, ufl.FunctionSpace]]:
    """RT_k, and the components lambda . t_i as true polynomials on a mesh of facets."""
    dim = coordinates.reference_value_size
    mesh, layout, facet = ufl.Mesh(coordinates), Layout(dim, degree), reference.SIMPLEX[dim - 1]
    facet_mesh = ufl.Mesh(basix.ufl.element("Lagrange", facet, 1, shape=(dim,)))
    components = basix.ufl.blocked_element(_orthonormal_element(facet, degree), shape=(dim - 1,))
    spaces = (
        ufl.FunctionSpace(mesh, layout.velocity_element),
        ufl.FunctionSpace(facet_mesh, components),
    )
    return mesh, layout, spaces


def _orthonormal_element(cell: basix.CellType, degree: int) -> Element:
    return basix.ufl.element("DG", cell, degree, basix.LagrangeVariant.legendre)


def _tangent_field(components: forms.Expr, mesh: ufl.Mesh) -> forms.Expr:
    """The tangential vector with the given products lambda . t_i. All geometry is the cell's."""
    return ufl.geometry.FacetJacobianInverse(mesh).T * components
