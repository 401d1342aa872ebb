"""The boundary facets of the owned cells, and a quadrature rule on them."""

from collections.abc import Callable

import numpy as np

from stokes_tn.base import reference
from stokes_tn.base.batches import dot, inverse
from stokes_tn.mesh.facets import Facets
from stokes_tn.mesh.sampling import Sampler

_EXTRA_DEGREE = 10  # boundary data is cheap to sample, and its net flux has to come out right


class BoundaryFacets:
    """One row for each boundary facet, in its cell's view.

    Attributes:
        cells, local: The cell of each facet, and the facet's number in it.
        facets: The facet's index in the mesh.
        outward: The sign that makes the cell's N point out.
        points, weights, modes: The rule on the reference facet, and P_k(F) there: [point, mode].
        frames: The rows (N, t_1, ...) at each quadrature point: [facet, point, row, x].
        normals: The outward unit normals [facet, point, x].
        measure: The quadrature weights for integrals over the true facet: [facet, point].
        areas: Their sum on each facet.
    """

    def __init__(self, facets: Facets, degree: int) -> None:
        self.comm = facets.comm
        self.geometry = geometry = facets.geometry
        self.cells, self.local = np.nonzero(facets.exterior[facets.of_cell])
        self.facets = facets.of_cell[self.cells, self.local]
        self.outward = facets.outward[self.cells, self.local]

        dim = geometry.dim
        self.points, self.weights = reference.quadrature(dim - 1, 2 * degree + _EXTRA_DEGREE)
        self.modes = reference.orthonormal(degree, self.points)
        distinct = self.points if geometry.curved.any() else self.points[:1]
        frames = np.empty((len(self), len(distinct), dim, dim))
        for facet in range(dim + 1):
            rows = self.local == facet
            tangents = geometry.facet_tangents(self.cells[rows], facet, distinct)
            frames[rows] = reference.frame_of(tangents)
        self.frames = np.broadcast_to(frames, (len(self), len(self.points), dim, dim))
        lengths = np.sqrt(dot(self.frames[:, :, 0], self.frames[:, :, 0]))
        self.normals = self.frames[:, :, 0] * (self.outward[:, None] / lengths)[..., None]
        self.measure = lengths * self.weights
        self.areas = self.measure.sum(axis=1)

    def __len__(self) -> int:
        return len(self.cells)

    def positions(self, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The quadrature points [chosen facet, point, x]."""
        x = self.geometry.points(self.cells[chosen], self.points, self.local[chosen])
        return np.moveaxis(x, 0, -1)

    def duals(self, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The vectors [chosen facet, point, direction, x] that the facet unknowns multiply."""
        return inverse(self.frames[chosen]).mT

    def trace(
        self, basis: Callable[[np.ndarray], np.ndarray], values: np.ndarray, chosen: np.ndarray
    ) -> np.ndarray:
        """A field [chosen facet, point, ...], from its values[chosen facet, function, ...].

        basis gives the cell's functions [point, function] at reference points.
        """
        tables = np.array([basis(x) for x in reference.facet_points(self.points)])
        return np.einsum("fqn,fn...->fq...", tables[self.local[chosen]], values)

    def sample(self, sampler: Sampler, chosen: np.ndarray) -> np.ndarray:
        """Values [chosen facet, point, ...]. Collective."""
        return sampler.sample(self.cells[chosen], self.points, self.local[chosen])

    def moments(self, values: np.ndarray) -> np.ndarray:
        """The coefficients [facet, row, mode] of values[facet, point, row] in P_k(F)."""
        return np.tensordot(values, self.modes * self.weights[:, None], (1, 0))
