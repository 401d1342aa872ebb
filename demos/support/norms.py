"""Error norms on straight cells, by quadrature, with a graded rule at a singular corner."""

import stokes_tn as stn

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices


def broken(function, degree=None):
    """The same field in a discontinuous Lagrange space."""
    mesh = function.function_space.mesh
    degree = function.ufl_element().embedded_superdegree if degree is None else degree
    element = basix.ufl.element("DG", mesh.basix_cell(), degree, shape=function.ufl_shape or None)
    result = fem.Function(fem.functionspace(mesh, element))
    result.interpolate(function)
    return result


def corners(mesh):
    """The vertices [cell, vertex, x] of the owned cells."""
    dim = mesh.topology.dim
    nodes = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local, : dim + 1]
    return mesh.geometry.x[nodes]


def sample(function, points, cells=slice(None), derivatives=0):
    """A `broken` function, or its reference gradient, as [component, ..., cell, point]."""
    space = function.function_space
    dofs = space.dofmap.list[: len(space.dofmap.list) - _ghost_cells(space.mesh)][cells]
    table = space.ufl_element().basix_element.tabulate(derivatives, points)[derivatives:, :, :, 0]
    values = function.x.array.reshape(-1, space.dofmap.bs)[dofs]
    return np.einsum("cnv,dqn->vdcq", values, table, optimize=True)


def l2_error(function, exact=None, gradient=False, singular=False, degree=14):
    """||exact - function||, or ||exact - grad function||, for a callable `exact`."""
    function, mesh = broken(function), function.function_space.mesh
    dim, vertices, square = mesh.topology.dim, corners(mesh), 0.0
    for cells, points, weights in _rules(mesh, vertices, degree, singular):
        J = (vertices[cells, 1:] - vertices[cells, :1])[..., :dim].swapaxes(1, 2)
        values = sample(function, points, cells, int(gradient))
        if gradient:
            values = np.einsum("vXcq,cXx->vxcq", values, np.linalg.inv(J))
        if exact is not None:
            values = values - exact(_images(vertices[cells], points)).reshape(values.shape)
        square += np.einsum("vxcq,vxcq,c,q->", values, values, abs(np.linalg.det(J)), weights)
    return np.sqrt(mesh.comm.allreduce(square))


def facet_error(sigma, exact):
    """The root of sum_F h_F ||Pi_F (exact - sigma) n||^2: the rest of the norm 0,h."""
    mesh = sigma.function_space.mesh
    dim, vertices, square = mesh.topology.dim, corners(mesh), 0.0
    cell = mesh.basix_cell()
    points, weights = basix.make_quadrature(basix.cell.sub_entity_type(cell, dim - 1, 0), 14)
    mesh.topology.create_connectivity(dim - 1, dim)
    facets = mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)[: len(vertices)]
    outer = np.isin(facets, exterior_facet_indices(mesh.topology))
    for facet, ends in enumerate(basix.topology(cell)[dim - 1]):
        inside = np.column_stack([1 - points.sum(axis=1), points]) @ basix.geometry(cell)[ends]
        for cells in _batches(np.arange(len(vertices))):
            x = vertices[cells][:, ends]
            n = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0] if dim == 3 else [0, 0, 1])[:, :dim]
            measure = np.linalg.norm(n, axis=1)
            n /= measure[:, None]
            diameter = np.linalg.norm(x - np.roll(x, 1, axis=1), axis=2).max(axis=1)
            gap = sample(sigma, inside, cells).reshape(dim, dim, len(cells), -1)
            gap -= exact(_images(vertices[cells], inside)).reshape(gap.shape)
            pull = np.einsum("xycq,cy->xcq", gap, n)
            shear = np.sum(pull**2, axis=0) - np.einsum("xcq,cx->cq", pull, n) ** 2
            share = np.where(outer[cells, facet], 1, 0.5)  # each facet counts once
            square += (share * diameter * measure) @ shear @ weights
    return np.sqrt(mesh.comm.allreduce(square))


def errors(example, solution):
    """The errors that the paper's tables are about."""
    u_star, options = stn.postprocess(solution), {"singular": example.singular}
    sigma = l2_error(solution.sigma, example.grad_u, **options)
    on_facets = np.inf if example.singular else facet_error(solution.sigma, example.grad_u)
    return {
        "u": l2_error(solution.u, example.u, **options),
        "sigma": sigma,
        "sigma_0h": np.hypot(sigma, on_facets),
        "p": l2_error(solution.p, example.p, **options),
        "u*": l2_error(u_star, example.u, **options),
        "grad u*": l2_error(u_star, example.grad_u, gradient=True, **options),
    }


def _ghost_cells(mesh):
    return mesh.topology.index_map(mesh.topology.dim).num_ghosts


def _images(vertices, points):
    return (np.column_stack([1 - points.sum(axis=1), points]) @ vertices).reshape(-1, 3).T


def _batches(cells):
    return (cells[start : start + 500] for start in range(0, len(cells), 500))


def _rules(mesh, vertices, degree, singular):
    """Batches of cells, each with its points and weights."""
    at_corner = singular & ~vertices.any(axis=2)
    for cells in _batches(np.flatnonzero(~at_corner.any(axis=1))):
        yield cells, *basix.make_quadrature(mesh.basix_cell(), degree)
    # Polar about the corner with r = t^3, which turns the powers of r^(1/3) into polynomials.
    t, w = basix.make_quadrature(basix.CellType.quadrilateral, 40)
    r, along = t[:, 0] ** 3, t[:, 1]
    hats = np.column_stack([1 - r, r * (1 - along), r * along])
    for vertex in np.flatnonzero(at_corner.any(axis=0)):
        points = np.roll(hats, vertex, axis=1)[:, 1:].copy()
        yield np.flatnonzero(at_corner[:, vertex]), points, 3 * t[:, 0] ** 5 * w
