"""The rows and columns that `Constraints` add to the saddle point system K:

    [K  C] [x]
    [R -D] [m].

The preconditioner is the exact inverse of this, with K's own preconditioner in place of K. So it
serves any compliance D, and each iterate satisfies the constraints.
"""

from mpi4py import MPI

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from stokes_tn.base.parallel import total
from stokes_tn.solvers.assembly import Owner


class Border:
    """A PETSc shell matrix and preconditioner. Rank 0 holds the multipliers, after its x.

    Attributes:
        scale: The multiplier for a unit of its unknown, which makes its row of order one.
    """

    def __init__(
        self, comm: MPI.Comm, columns: np.ndarray, rows: np.ndarray, compliance: np.ndarray
    ) -> None:
        """columns and rows are [constraint, owned facet unknown]. Collective."""
        self._comm, self.held = comm, len(compliance) if comm.rank == 0 else 0
        self.scale = (total(comm, np.sum(columns**2, axis=1)) + np.diag(compliance)) ** -0.5
        self._columns, self._rows = columns * self.scale[:, None], rows * self.scale[:, None]
        self._compliance = compliance * np.outer(self.scale, self.scale)

    def around(self, matrix: PETSc.Mat, pc: PETSc.PC, own: Owner) -> PETSc.Mat:
        """The bordered matrix, given K and its preconditioner. Collective."""
        self._matrix, self._pc = matrix, pc
        size, facets = matrix.getLocalSize()[0], self._columns.shape[1]
        self._in = own(PETSc.Vec().createMPI((size, None), comm=self._comm))
        self._out = own(self._in.duplicate())
        self._responses = np.empty((len(self._columns), size))
        for column, response in zip(self._columns, self._responses, strict=True):
            self._in.array[:facets], self._in.array[facets:] = column, 0
            pc.apply(self._in, self._out)
            response[:] = self._out.array_r
        schur = total(self._comm, self._rows @ self._responses[:, :facets].T) + self._compliance
        self._schur = scipy.linalg.lu_factor(schur, check_finite=False)
        sizes = [(size + self.held, PETSc.DECIDE)] * 2
        return own(PETSc.Mat().createPython(sizes, self, comm=self._comm).setUp())

    def multipliers(self, vector: PETSc.Vec) -> np.ndarray:
        """The last entries of rank 0, on every rank."""
        return self._comm.bcast(vector.array_r[self._in.getLocalSize() :].copy())

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = the bordered matrix times x."""
        size, facets, m = self._in.getLocalSize(), self._columns.shape[1], self.multipliers(x)
        self._in.array[:] = x.array_r[:size]
        self._matrix.mult(self._in, self._out)
        y.array[:size] = self._out.array_r
        y.array[:facets] += m @ self._columns
        values = total(self._comm, self._rows @ x.array_r[:facets]) - self._compliance @ m
        y.array[size:] = values[: self.held]

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = the preconditioner times x."""
        size, facets = self._in.getLocalSize(), self._columns.shape[1]
        self._in.array[:] = x.array_r[:size]
        self._pc.apply(self._in, self._out)
        excess = total(self._comm, self._rows @ self._out.array_r[:facets]) - self.multipliers(x)
        m = scipy.linalg.lu_solve(self._schur, excess, check_finite=False)
        y.array[:size] = self._out.array_r - m @ self._responses
        y.array[size:] = m[: self.held]
