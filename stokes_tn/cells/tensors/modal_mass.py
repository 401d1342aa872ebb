"""A coefficient inside a cell acts on the modes of P_k through one small matrix."""

import numpy as np

from stokes_tn.base import reference
from stokes_tn.cells.condensation import eliminate
from stokes_tn.cells.quadrature import coefficient_rule
from stokes_tn.mesh.geometry import Geometry


class ModalMass:
    """Matrices [cell, mode, mode] on the reference cell, from samples [cell, point or 1]."""

    def __init__(self, geometry: Geometry, degree: int) -> None:
        points, weights = coefficient_rule(geometry, degree)
        table = reference.orthonormal(degree, points)
        self._size = table.shape[1]
        self._products = np.einsum("q,qm,qn->qmn", weights, table, table).reshape(len(points), -1)

    def arithmetic(self, samples: np.ndarray) -> np.ndarray:
        """(c phi_m, phi_n)."""
        if samples.shape[1] == 1:
            return samples[:, :, None] * np.eye(self._size)
        return (samples @ self._products).reshape(-1, self._size, self._size)

    def harmonic(self, samples: np.ndarray) -> np.ndarray:
        """The inverse of (phi_m / c, phi_n)."""
        matrices = self.arithmetic(1 / samples)
        eliminate(matrices, 0)
        return matrices


def along_modes(matrices: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Each cell's matrix times its fields[cell, mode, ...]."""
    return (matrices @ fields.reshape(*fields.shape[:2], -1)).reshape(fields.shape)
