"""The three examples of arXiv 2510.14192, with the pressure in its physical sign.

Fields take x of shape (3, n), as `Function.interpolate` passes it.
"""

import math

import stokes_tn as stn
from mpi4py import MPI

import dolfinx.mesh
import numpy as np
import ufl
from dolfinx import fem
from numpy.polynomial import Polynomial

from support import meshes


class Example:
    """A velocity that is the sum of curl[i][j] d(psi)/dx_j, for a potential psi."""

    bcs = None
    singular = False

    def u(self, x, *directions):
        """The velocity, differentiated along the given axes."""
        slopes = [self.psi(x, np.bincount([j, *directions], minlength=3)) for j in range(self.dim)]
        return np.array(self.curl) @ slopes

    def grad_u(self, x):
        return np.stack([self.u(x, j) for j in range(self.dim)], axis=1)

    def force(self, viscosity=1.0):
        return lambda x: self.grad_p(x) - viscosity * sum(self.u(x, j, j) for j in range(self.dim))

    def problem(self, mesh, viscosity=1.0, **options):
        f = self.force(viscosity)
        return stn.StokesProblem(mesh, viscosity=viscosity, f=f, bcs=self.bcs, **options)


class Box(Example):
    """The unit square or cube, with no-slip walls."""

    def __init__(self, dim):
        self.dim = dim
        self.curl = [[0, 1], [-1, 0]] if dim == 2 else [[0, 1, -1], [-1, 0, 1], [1, -1, 0]]
        self._factors = [
            (Polynomial([0, -1, 1]) ** 2).deriv(order).coef[::-1] for order in range(4)
        ]

    def mesh(self, n):
        if self.dim == 2:
            return dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, n, n)
        return dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, n, n, n)

    def psi(self, x, orders):
        return math.prod(np.polyval(self._factors[orders[i]], x[i]) for i in range(self.dim))

    def ufl_force(self, mesh, viscosity=1.0):
        """`force` as a UFL expression."""
        x = ufl.SpatialCoordinate(mesh)
        psi = math.prod((t * (t - 1)) ** 2 for t in x)
        u = ufl.as_matrix(self.curl) * ufl.grad(psi)
        return ufl.grad(sum(t**5 for t in x)) - fem.Constant(mesh, viscosity) * ufl.div(ufl.grad(u))

    def p(self, x):
        return np.sum(x**5, axis=0) - self.dim / 6

    def grad_p(self, x):
        return 5 * x[: self.dim] ** 4


class LShape(Example):
    """Slip walls, and psi = Phi Im(conj(z) z^(1/3)), whose stress is singular at the corner."""

    dim, singular, curl, bcs = 2, True, ((0, -1), (1, 0)), (stn.Slip(),)
    mesh = staticmethod(meshes.l_shape)

    def psi(self, x, orders):
        a, b, _ = orders
        return sum(
            math.comb(a, i) * math.comb(b, j) * _cutoff(x, a - i, b - j) * _corner(x, i, j)
            for i, j in np.ndindex(a + 1, b + 1)
        )

    def p(self, x):
        return -4 * _cutoff(x, 0, 0) * _root(x, 1).real

    def grad_p(self, x):
        slopes = np.array([_cutoff(x, 1, 0), _cutoff(x, 0, 1)]) * _root(x, 1).real
        return -4 * (slopes + _cutoff(x, 0, 0) * np.array([_root(x, 2).real, -_root(x, 2).imag]))


def _cutoff(x, a, b):
    """A derivative of Phi = (1 - x^2)^3 (1 - y^2)^3."""
    factor = Polynomial([1, 0, -1]) ** 3
    return factor.deriv(a)(x[0]) * factor.deriv(b)(x[1])


def _root(x, order):
    """A derivative of z^(1/3), with the cut in the missing quarter."""
    angle = (np.arctan2(x[1], x[0]) + np.pi / 4) % (2 * np.pi) - np.pi / 4
    power = 1 / 3 - order
    factor = math.prod(1 / 3 - i for i in range(order))
    return factor * np.hypot(x[0], x[1]) ** power * np.exp(1j * power * angle)


def _corner(x, a, b):
    """A derivative of Im(conj(z) z^(1/3))."""
    lower = (a - b) * _root(x, a + b - 1) if a != b else 0
    return (1j**b * ((x[0] - 1j * x[1]) * _root(x, a + b) + lower)).imag


EXAMPLES = {"square": Box(2), "cube": Box(3), "lshape": LShape()}
