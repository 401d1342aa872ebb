"""The reference simplex: polynomials, quadrature and facets, in Basix's numbering."""

import functools
import math

import basix
import numpy as np

SIMPLEX = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def num_polynomials(dim: int, degree: int) -> int:
    """The dimension of P_degree in dim variables; P_-1 is {0}."""
    return math.comb(degree + dim, dim)


def orthonormal(degree: int, points: np.ndarray) -> np.ndarray:
    """The orthonormal basis of P_degree as [point, function]. Lower degrees come first."""
    if degree < 0:
        return np.zeros((len(points), 0))
    cell = SIMPLEX[points.shape[1]]
    legendre = basix.PolynomialType.legendre
    return basix.tabulate_polynomials(legendre, cell, degree, np.ascontiguousarray(points)).T


def orthonormal_gradients(degree: int, points: np.ndarray) -> np.ndarray:
    """The gradients of `orthonormal` as [direction, point, function]."""
    cell, standard = SIMPLEX[points.shape[1]], basix.PolysetType.standard
    table = basix.polynomials.tabulate_polynomial_set(cell, standard, degree, 1, points)
    return table[1:].transpose(0, 2, 1)


def projection(degree: int, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The matrix [function, point] from values at a rule's points to `orthonormal` coefficients."""
    return orthonormal(degree, points).T * weights


@functools.cache
def quadrature(dim: int, degree: int, positive: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights that integrate P_degree; `positive` rules out negative weights.

    No point lies on the boundary, where data that jumps between cells has no clear value.
    """
    points, weights = basix.make_quadrature(SIMPLEX[dim], degree)
    if barycentric(points).min() < 1e-9 or (positive and weights.min() <= 0):
        return quadrature(dim, degree + 1, positive)
    return points, weights


def barycentric(points: np.ndarray) -> np.ndarray:
    """Barycentric coordinates as [point, vertex]."""
    return np.column_stack([1 - points.sum(axis=1), points])


@functools.cache
def facet_vertices(dim: int) -> np.ndarray:
    """The vertices of each facet as [facet, vertex]."""
    return np.array(basix.topology(SIMPLEX[dim])[dim - 1])


@functools.cache
def ridge_vertices(dim: int) -> np.ndarray:
    """The vertices [ridge, vertex] of the entities in which two facets meet."""
    return np.array(basix.topology(SIMPLEX[dim])[dim - 2])


@functools.cache
def facet_ridges(dim: int) -> np.ndarray:
    """The ridges of each facet as [facet, ridge]."""
    on_facets = basix.cell.sub_entity_connectivity(SIMPLEX[dim])[dim - 1]
    return np.array([entities[dim - 2] for entities in on_facets])


def facet_points(points: np.ndarray) -> np.ndarray:
    """Points of the reference facet, placed on each facet of the cell: [facet, point, x]."""
    dim = points.shape[1] + 1
    return barycentric(points) @ basix.geometry(SIMPLEX[dim])[facet_vertices(dim)]


@functools.cache
def facet_tangents(dim: int) -> np.ndarray:
    """The edges t_i = v_i - v_0 of each facet as [facet, i, x]."""
    corners = basix.geometry(SIMPLEX[dim])[facet_vertices(dim)]
    return corners[:, 1:] - corners[:, :1]


def normal_of(tangents: np.ndarray) -> np.ndarray:
    """N = t_1 x t_2, or t_1 turned left, for tangents [..., i, x]. Neither unit nor outward."""
    if tangents.shape[-1] == 2:
        return np.stack([-tangents[..., 0, 1], tangents[..., 0, 0]], axis=-1)
    return np.cross(tangents[..., 0, :], tangents[..., 1, :])


def facet_normals(dim: int) -> np.ndarray:
    """The N of each facet as [facet, x]."""
    return normal_of(facet_tangents(dim))


def frame_of(tangents: np.ndarray) -> np.ndarray:
    """The rows (N, t_1, ...) that a facet's moments are taken against: [..., row, x]."""
    return np.concatenate([normal_of(tangents)[..., None, :], tangents], axis=-2)


@functools.cache
def outward(dim: int) -> np.ndarray:
    """For each facet, +1 if its N points out of the reference cell and -1 if not."""
    normals = basix.cell.facet_outward_normals(SIMPLEX[dim])
    return np.sign(np.sum(facet_normals(dim) * normals, axis=1))
