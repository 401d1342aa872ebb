"""The body force's load on each cell."""

import numpy as np

from stokes_tn.base import reference
from stokes_tn.base.batches import times
from stokes_tn.cells.layout import Layout
from stokes_tn.mesh.geometry import Geometry
from stokes_tn.mesh.sampling import Sampler


def load_vectors(layout: Layout, geometry: Geometry, f: Sampler, degree: int) -> np.ndarray:
    """(f, v) as [cell, unknown], by a rule of the given degree. Collective."""
    points, weights = reference.quadrature(layout.dim, degree)
    tests = layout.velocity_table(points)[0] * weights[:, None, None]
    tests = tests.transpose(0, 2, 1).reshape(points.size, -1)
    loads = np.zeros((len(geometry.cells), layout.size))
    for cells, values in f.in_batches(points, 4 * points.size):
        # With v = J V / det J, f . v dx is sign(det J) (J^T f) . V dX.
        J = geometry.jacobians(cells, points) * geometry.sign[cells, None, None, None]
        pulled = values @ J[:, 0] if J.shape[1] == 1 else times(J.swapaxes(2, 3), values)
        loads[cells[:, None], layout.velocity] = pulled.reshape(len(cells), -1) @ tests
    return loads
