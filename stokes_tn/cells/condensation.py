"""Static condensation of cell matrices, for any equation.

With the exterior unknowns x first and the interior ones y last, a cell's equations are

    [A B] [x]   [f]
    [C D] [y] = [g],    so that    (A - B D^-1 C) x = f - B D^-1 g    and    y = D^-1 (g - C x).

There is no pivoting, which makes the result independent of units. The leading blocks of D must
be invertible: put definite blocks first, and their constraints after them.
"""

import numpy as np

from stokes_tn.base.batches import times
from stokes_tn.compiled import c_loops


def eliminate(matrices: np.ndarray, exterior: int) -> None:
    """Turn each [[A, B], [C, D]] into [[A - B D^-1 C, -B D^-1], [D^-1 C, D^-1]], in place."""
    c_loops.load("dense", "eliminate", SIZE=matrices.shape[1])(len(matrices), exterior, matrices)


class Condensation:
    """What is kept of the cells' eliminations to reduce loads and recover interior unknowns."""

    def __init__(self, num_cells: int, size: int, exterior: int, symmetric: bool) -> None:
        self._exterior = exterior
        self._inverse = np.empty((num_cells, size - exterior, size - exterior))  # D^-1
        self._extension = np.empty((num_cells, size - exterior, exterior))  # D^-1 C
        self._symmetric = symmetric
        self._reduction = self._extension if symmetric else np.empty_like(self._extension)

    def condense(self, cells: np.ndarray, matrices: np.ndarray) -> None:
        """Replace the leading block of each cell's matrix by its Schur complement."""
        n = self._exterior
        eliminate(matrices, n)
        self._inverse[cells], self._extension[cells] = matrices[:, n:, n:], matrices[:, n:, :n]
        if not self._symmetric:
            self._reduction[cells] = -matrices[:, :n, n:].transpose(0, 2, 1)

    def reduce(self, loads: np.ndarray) -> np.ndarray:
        """f - B D^-1 g for the loads [cell, unknown]."""
        n = self._exterior
        return loads[:, :n] - np.einsum("cie,ci->ce", self._reduction, loads[:, n:])

    def restrict(self, functional: np.ndarray) -> np.ndarray:
        """What a functional [cell, unknown] is on x, if y = -D^-1 C x."""
        n = self._exterior
        return functional[:, :n] - np.einsum("cie,ci->ce", self._extension, functional[:, n:])

    def respond(self, loads: np.ndarray) -> np.ndarray:
        """All unknowns [cell, unknown] under these loads, if x = 0."""
        n = self._exterior
        return np.hstack([np.zeros((len(loads), n)), times(self._inverse, loads[:, n:])])

    def recover(self, exterior: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """y = D^-1 (g - C x)."""
        return times(self._inverse, loads[:, self._exterior :]) - times(self._extension, exterior)
