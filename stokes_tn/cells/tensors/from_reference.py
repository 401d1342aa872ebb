"""Cell matrices from reference tensors, for affine cells.

In the paper's virtual element view, each component of the velocity has the scalar unknowns
P_k(F) on facets and P_{k-1}(T) inside, and its weak gradient is one reference operator times
K = J^-1. Each of a cell's velocity unknowns is such a scalar unknown times a constant vector.
"""

import functools
from typing import NamedTuple

import numpy as np

from stokes_tn.base import reference
from stokes_tn.base.batches import gram, inverse
from stokes_tn.cells.layout import Layout
from stokes_tn.compiled import c_loops
from stokes_tn.mesh.facets import Facets
from stokes_tn.mesh.geometry import Geometry


class _ReferenceTensors(NamedTuple):
    gradient: np.ndarray  # [X, orthonormal mode, scalar]: the weak gradient
    stiffness: np.ndarray  # [(X, Y), (scalar, scalar)]
    fixed: np.ndarray  # [term, (unknown, unknown)]: the divergence, then the mass for each (X, Y)
    mass: np.ndarray  # [(X, Y), RT dof, RT dof]
    scalar_of: np.ndarray  # [unknown]
    vector_of: np.ndarray  # [unknown]


def matrices(
    layout: Layout, facets: Facets, cells: np.ndarray, viscosity: np.ndarray, reaction: np.ndarray
) -> np.ndarray:
    """nu (grad_w u, grad_w v) + r (u, v) - (p, div v) - (q, div u) as [cell, test, trial]."""
    geometry, stiffness = facets.geometry, _reference_tensors(layout.dim, layout.degree).stiffness
    metric = _gram(inverse(geometry.J[cells]), viscosity * np.abs(geometry.det[cells]))
    return combine(layout, facets, cells, metric @ stiffness, reaction)


def combine(
    layout: Layout, facets: Facets, cells: np.ndarray, scalar: np.ndarray, reaction: np.ndarray
) -> np.ndarray:
    """`forms.drag_and_pressure`, plus the matrix scalar[cell, ...] for each Cartesian component."""
    tensors, geometry = _reference_tensors(layout.dim, layout.degree), facets.geometry
    weights = _fixed_weights(geometry, cells, reaction)
    result = np.empty((len(cells), layout.size, layout.size))
    c_loops.load("cells", "combine", **layout.c_macros)(
        len(cells),
        weights.shape[1],
        weights,
        tensors.fixed,
        tensors.scalar_of,
        tensors.vector_of,
        np.ascontiguousarray(scalar),
        directions(layout, facets, cells),
        result,
    )
    return result


def add_transposed(
    layout: Layout, facets: Facets, cells: np.ndarray, products: np.ndarray, matrices: np.ndarray
) -> None:
    """Add (G, H^T), given the products [cell, (column, scalar), (column, scalar)] of the rows."""
    tensors = _reference_tensors(layout.dim, layout.degree)
    numbering = tensors.scalar_of, tensors.vector_of
    loop = c_loops.load("cells", "add_transposed", **layout.c_macros)
    loop(len(cells), *numbering, products, directions(layout, facets, cells), matrices)


def drag_and_pressure(
    layout: Layout, geometry: Geometry, cells: np.ndarray, reaction: np.ndarray, dofs: np.ndarray
) -> np.ndarray:
    """The matrices of `forms.drag_and_pressure` times dofs[cell, unknown]."""
    weights, size = _fixed_weights(geometry, cells, reaction), layout.size
    fixed = _reference_tensors(layout.dim, layout.degree).fixed[: weights.shape[1]]
    return np.einsum("ct,tci->ci", weights, dofs @ fixed.reshape(-1, size, size))


def mass(layout: Layout, geometry: Geometry, cells: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """(u, v) for the RT dofs velocity[cell, dof]."""
    weights = _gram(geometry.J[cells].mT, 1 / np.abs(geometry.det[cells]))
    return np.einsum(
        "ct,tci->ci", weights, velocity @ _reference_tensors(layout.dim, layout.degree).mass
    )


def weak_gradient(
    layout: Layout, facets: Facets, cells: np.ndarray, dofs: np.ndarray
) -> np.ndarray:
    """grad_w (u, lambda) in the orthonormal basis of P_k, as [cell, mode, row, column]."""
    tensors, dim = _reference_tensors(layout.dim, layout.degree), layout.dim
    result = np.empty((len(cells), tensors.gradient.shape[1], dim, dim))
    c_loops.load("cells", "weak_gradient", **layout.c_macros)(
        len(cells),
        tensors.scalar_of,
        tensors.vector_of,
        np.moveaxis(tensors.gradient, 2, 0).copy(),
        directions(layout, facets, cells),
        inverse(facets.geometry.J[cells]),
        np.ascontiguousarray(dofs),
        result,
    )
    return result


def weak_gradient_transposed(
    layout: Layout, facets: Facets, cells: np.ndarray, modes: np.ndarray
) -> np.ndarray:
    """The forces [cell, unknown] of modes[cell, mode, row, column]."""
    tensors, count = _reference_tensors(layout.dim, layout.degree), len(cells)
    pulled = modes @ inverse(facets.geometry.J[cells]).swapaxes(1, 2)[:, None]
    scalars = np.tensordot(pulled, tensors.gradient, ((3, 1), (0, 1)))  # [cell, row, scalar]
    vectors = directions(layout, facets, cells).reshape(count, -1, layout.dim)
    forces = np.zeros((count, layout.size))
    forces[:, : layout.velocities] = (vectors @ scalars)[:, tensors.vector_of, tensors.scalar_of]
    return forces


def scalar_gradients(layout: Layout, geometry: Geometry, cells: np.ndarray) -> np.ndarray:
    """The weak gradient of each scalar unknown, as [cell, mode, column, scalar]."""
    gradient = _reference_tensors(layout.dim, layout.degree).gradient
    by_column = np.tensordot(inverse(geometry.J[cells]), gradient, (1, 0))
    return np.ascontiguousarray(by_column.swapaxes(1, 2))


def for_velocities(
    layout: Layout, facets: Facets, cells: np.ndarray, scalar: np.ndarray
) -> np.ndarray:
    """From scalar[cell, mode, column, scalar] to [cell, mode, row, column, velocity unknown]."""
    tensors = _reference_tensors(layout.dim, layout.degree)
    vectors = directions(layout, facets, cells).reshape(len(cells), -1, layout.dim)
    rows = np.ascontiguousarray(vectors[:, tensors.vector_of].mT)
    return rows[:, None, :, None] * scalar[:, :, None, :, tensors.scalar_of]


def _fixed_weights(geometry: Geometry, cells: np.ndarray, reaction: np.ndarray) -> np.ndarray:
    """The factors [cell, term] of the reference divergence and, if needed, the mass matrices."""
    weights = geometry.sign[cells, None]
    if not reaction.any():
        return weights
    mass = _gram(geometry.J[cells].swapaxes(1, 2), reaction / np.abs(geometry.det[cells]))
    return np.hstack([weights, mass])


def _gram(rows: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """factor * rows rows^T, flattened for each cell."""
    return factor[:, None] * gram(rows, rows).reshape(len(rows), -1)


def directions(layout: Layout, facets: Facets, cells: np.ndarray) -> np.ndarray:
    """The vectors [cell, facet or interior, direction, x] that the unknowns multiply."""
    geometry, dim = facets.geometry, layout.dim
    vectors = np.empty((len(cells), dim + 2, dim, dim))
    loop = c_loops.load("cells", "directions", **layout.c_macros)
    loop(len(cells), geometry.J[cells], geometry.det[cells], reference.facet_tangents(dim), vectors)
    return vectors


@functools.cache
def _reference_tensors(dim: int, degree: int) -> _ReferenceTensors:
    layout = Layout(dim, degree)
    gradient = _reference_gradient(dim, degree)
    stiffness = np.einsum("Xms,Ymt->XYst", gradient, gradient).reshape(dim**2, -1)

    points, weights = reference.quadrature(dim, 2 * degree + 2)
    table = layout.velocity_table(points, 1)
    pressures = reference.orthonormal(degree, points)[:, 1:]
    fixed = np.zeros((1 + dim**2, layout.size, layout.size))
    divergence = np.einsum("q,qm,XqjX->mj", weights, pressures, table[1:])
    fixed[0][np.ix_(layout.pressure, layout.velocity)] = -divergence
    fixed[0] += fixed[0].T
    mass = np.einsum("q,qiX,qjY->XYij", weights, table[0], table[0], optimize=True)
    fixed[1:, layout.velocity[:, None], layout.velocity] = mass.reshape(dim**2, *mass.shape[2:])

    facet, direction, mode = np.indices((dim + 1, dim, layout.modes)).reshape(3, -1)
    bubble, component = np.divmod(np.arange(layout.velocities - layout.exterior), dim)
    scalar_of = np.r_[facet * layout.modes + mode, (dim + 1) * layout.modes + bubble]
    vector_of = np.r_[facet * dim + direction, (dim + 1) * dim + component]
    return _ReferenceTensors(
        gradient,
        stiffness,
        fixed.reshape(len(fixed), -1),
        mass.reshape(dim**2, *mass.shape[2:]),
        scalar_of.astype(np.int32),
        vector_of.astype(np.int32),
    )


def _reference_gradient(dim: int, degree: int) -> np.ndarray:
    """(grad_w v, tau) = (v_F, tau . n)_dT - (v_T, div tau)_T for tau in P_k(T; R^d)."""
    points, weights = reference.quadrature(dim - 1, 2 * degree)
    normals = reference.facet_normals(dim) * reference.outward(dim)[:, None]
    traces = np.array([reference.orthonormal(degree, x) for x in reference.facet_points(points)])
    modes = reference.orthonormal(degree, points)
    on_facets = np.einsum("q,fX,fqm,qi->Xmfi", weights, normals, traces, modes)

    points, weights = reference.quadrature(dim, 2 * degree)
    slopes = reference.orthonormal_gradients(degree, points)
    inside = -np.einsum("q,Xqm,qi->Xmi", weights, slopes, reference.orthonormal(degree - 1, points))
    return np.concatenate([on_facets.reshape(*inside.shape[:2], -1), inside], axis=2)
