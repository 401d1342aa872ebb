"""The paper's interpolants, weak gradient and norm, for plain DOLFINx functions."""

from contextlib import ExitStack

import basix
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from stokes_tn import elements, forms
from stokes_tn.data import Data, Field
from stokes_tn.geometry import Geometry, chunks, determinant, inverse, times
from stokes_tn.kernels import set_cell_values
from stokes_tn.parallel import collective
from stokes_tn.solvers.krylov import ConvergenceError

_EXTRA_DEGREE = 10  # the moments are exact for data of degree k + 10


def interpolate_stress(function: fem.Function, expression: Data) -> None:
    """Set a function of `stress_element` to I_k^tn dev(expression). Collective.

    Use this in place of `Function.interpolate`, which acts on what the element stores.

    Args:
        function: In the conforming or the discontinuous stress space.
        expression: A d x d UFL expression, Function or array, or a callable of x that returns
            the d^2 entries row by row.
    """
    geometry, element = _cells_and_element(function)
    dim, degree = geometry.dim, element.embedded_superdegree
    conforming = elements.holds_conforming_stress(element) and not element.is_mixed
    if not conforming and element != elements.stress_element(
        geometry.mesh.basix_cell(), degree, True
    ):
        raise TypeError("interpolate_stress needs a function of stress_element.")
    moments = elements.tangential_normal_element(dim, degree, 2 * degree + _EXTRA_DEGREE)
    points, (disguise, undo) = moments.basix_element.points, elements.disguise(dim)
    nodes = element.basix_element.points
    at_nodes = np.einsum("XYs,njs->njXY", undo, moments.basix_element.tabulate(0, nodes)[0])
    values = np.empty((len(geometry.cells), element.dim))
    with collective(geometry.comm):
        field = Field(expression, (dim, dim), "the stress", geometry)
        for cells in chunks(geometry.cells, dim * points.size):
            sigma, J = field.sample(cells, points), geometry.jacobians(cells, points)
            sigma = sigma - np.einsum("cqxx,yz->cqyz", sigma, np.eye(dim) / dim)
            S = (
                J.swapaxes(2, 3)
                @ sigma
                @ inverse(J).swapaxes(2, 3)
                * determinant(J)[..., None, None]
            )
            dofs = _apply_functionals(
                moments, np.tensordot(S.reshape(*S.shape[:2], -1), disguise, (2, 2))
            )
            if not conforming:
                S, J = np.tensordot(dofs, at_nodes, (1, 1)), geometry.jacobians(cells, nodes)
                sigma = (
                    inverse(J).swapaxes(2, 3)
                    @ S
                    @ J.swapaxes(2, 3)
                    / determinant(J)[..., None, None]
                )
                dofs = np.tensordot(sigma, elements.traceless_basis(dim), ((2, 3), (1, 2)))
            values[cells] = dofs.reshape(len(cells), -1)
    set_cell_values(function, values)


def interpolate_velocity(function: fem.Function, expression: Data) -> None:
    """Set a function of `velocity_element` to I_{k,l}^div expression. Collective.

    The moments are integrated accurately, so that div commutes with the interpolant;
    `Function.interpolate` takes them with a rule that is exact only inside the space.
    """
    geometry, element = _cells_and_element(function)
    family = {basix.ElementFamily.RT: "RT", basix.ElementFamily.BDM: "BDM"}.get(
        getattr(element, "element_family", None)
    )
    if family is None:
        raise TypeError("interpolate_velocity needs a function of an RT or a BDM element.")
    dim, degree = geometry.dim, element.degree - (family == "RT")
    moments = elements.moment_velocity_element(dim, degree, family, 2 * degree + _EXTRA_DEGREE)
    points = moments.basix_element.points
    table = moments.basix_element.tabulate(0, element.basix_element.points)[0]
    change_of_basis = _apply_functionals(element, table.swapaxes(0, 1))
    values = np.empty((len(geometry.cells), element.dim))
    with collective(geometry.comm):
        field = Field(expression, (dim,), "the velocity", geometry)
        for cells in chunks(geometry.cells, dim * points.size):
            J = geometry.jacobians(cells, points)
            pulled = times(inverse(J), field.sample(cells, points)) * determinant(J)[..., None]
            values[cells] = _apply_functionals(moments, pulled) @ change_of_basis
    set_cell_values(function, values)


def weak_dev_grad(
    space: fem.FunctionSpace, v: forms.Expr, mu: forms.Expr | None = None
) -> fem.Function:
    """dev grad_w (v, mu): the adjoint of `weak_divergence`, in a stress space. Collective.

    Args:
        space: Of `stress_element`: conforming if `mu` is omitted, else discontinuous.
        v: An H(div) velocity.
        mu: Its tangential trace on the facets.
    """
    sigma, tau = (elements.as_stress(w(space)) for w in (ufl.TrialFunction, ufl.TestFunction))
    if mu is None and not elements.holds_conforming_stress(space.ufl_element()):
        raise ValueError("A discontinuous stress space needs the tangential trace `mu`.")
    result = fem.Function(space)
    with ExitStack() as stack:
        mass = dolfinx.fem.petsc.assemble_matrix(fem.form(ufl.inner(sigma, tau) * ufl.dx))
        load = dolfinx.fem.petsc.assemble_vector(fem.form(-forms.weak_divergence(tau, v, mu)))
        ksp, solution = PETSc.KSP().create(space.mesh.comm), load.duplicate()
        for thing in (mass, load, ksp, solution):
            stack.callback(thing.destroy)
        mass.assemble()
        load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        ksp.setOperators(mass)
        ksp.setType("cg")
        ksp.getPC().setType("sor")
        ksp.setTolerances(rtol=1e-14, atol=0, max_it=100_000)
        ksp.solve(load, solution)
        if ksp.getConvergedReason() < 0:
            raise ConvergenceError("The solve with the stress mass matrix failed: check v for NaN.")
        result.x.array[: solution.getLocalSize()] = solution.array_r
    result.x.scatter_forward()
    return result


def mesh_norm(tau: forms.Expr, *, quadrature_degree: int | None = None) -> float:
    """||tau||_{0,h}, whose square is ||tau||^2 + sum_F h_F ||Pi_F tau n||_F^2. Collective.

    h_F is the facet's diameter. Where tau jumps, a facet takes the mean over its two sides.
    """
    domain = ufl.domain.extract_unique_domain(tau)
    if domain is None or tau.ufl_shape != (domain.geometric_dimension,) * 2:
        raise TypeError("mesh_norm takes a d x d UFL expression on a mesh.")
    n = ufl.FacetNormal(domain)
    h = ufl.FacetArea(domain) if len(n) == 2 else ufl.MaxFacetEdgeLength(domain)
    shear = forms.tangential(tau * n, n)
    half = h * ufl.inner(shear, shear) / 2
    dx, dT, ds = (
        m(degree=quadrature_degree) if quadrature_degree is not None else m
        for m in (ufl.dx(domain), forms.cell_boundaries(domain), ufl.ds(domain))
    )
    parts = ufl.inner(tau, tau) * dx + half * dT, half * ds
    square = sum(fem.assemble_scalar(fem.form(part)) for part in parts)
    return float(np.sqrt(domain.ufl_cargo().comm.allreduce(square)))


def _cells_and_element(function: fem.Function) -> tuple[Geometry, elements.Element]:
    if not isinstance(function, fem.Function):
        raise TypeError(f"Expected a dolfinx Function, not {type(function).__name__}.")
    elements.checked_dim(function.function_space.mesh.basix_cell(), 0)
    return Geometry(function.function_space.mesh), function.ufl_element()


def _apply_functionals(element: elements.Element, values: np.ndarray) -> np.ndarray:
    """The dofs [cell, dof] of reference values [cell, interpolation point, ...]."""
    by_component = values.reshape(*values.shape[:2], -1).swapaxes(1, 2).reshape(len(values), -1)
    return by_component @ element.basix_element.interpolation_matrix.T
