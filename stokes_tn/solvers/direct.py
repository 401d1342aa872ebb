"""The direct solver."""

import numpy as np
from petsc4py import PETSc

from stokes_tn.base.parallel import collective
from stokes_tn.solvers.assembly import BlockAssembler
from stokes_tn.solvers.facet_matrix import FacetMatrix
from stokes_tn.solvers.saddle_point import CellMatrices, SaddlePoint
from stokes_tn.system.linear_terms import Resistance

_OWN_FACTORS_UP_TO = {2: 40_000, 3: 4_000}  # facet unknowns


class Direct(SaddlePoint):
    """MUMPS factorises A + B^T W B, with a W so large that a few iterations reach round-off.

    The iteration itself runs on the plain system, so the large W costs no accuracy.
    """

    def _set_up(self, matrices: CellMatrices, resistance: Resistance) -> None:
        unknowns, facets, (viscosity, drag, *_) = self._unknowns, self._unknowns.facets, resistance
        gamma = 1e5 * viscosity + 1e2 * drag * facets.geometry.extent**2
        W = np.minimum(self._inverse_mass(gamma), 1e10)  # beyond it the factors lose A itself
        plain = FacetMatrix(unknowns, self._symmetric)
        # PETSc's own factors take longer to make, but are applied with far less overhead.
        small = unknowns.owned <= _OWN_FACTORS_UP_TO[unknowns.layout.dim] and self._comm.size == 1
        usual = "petsc" if resistance.stepping and small else "mumps"
        package = self._settings.option("fieldsplit_u_pc_factor_mat_solver_type", usual)
        method = self._settings.option("fieldsplit_u_pc_type", "cholesky")
        # Other packages and methods want all entries.
        halved = self._symmetric and (package, method) == ("mumps", "cholesky")
        kind = "sbaij" if halved else "baij"
        augmented = BlockAssembler(
            self._comm, facets.index_map, facets.of_cell, unknowns.layout.block, kind
        )
        self._own(augmented.matrix)
        with collective(self._comm):
            for cells, batch in matrices:
                plain.add(cells, batch)
                self._augment(cells, batch, W)
                self._anchor(cells, batch, resistance.adrift, 1e-4)
                augmented.add(cells, batch)
        matrix = augmented.finish() if package == "mumps" else augmented.finish().convert("aij")
        matrix.setOption(PETSc.Mat.Option.SPD, self._symmetric)
        self._defaults |= {
            "ksp_rtol": self._settings.rtol or 0,
            "pc_fieldsplit_schur_fact_type": "full",
            "fieldsplit_p_pc_type": "jacobi",
            **self._factorisation("fieldsplit_u_"),
            "fieldsplit_u_pc_factor_mat_solver_type": usual,
            "fieldsplit_u_pc_type": "cholesky" if halved else "lu",
        }
        inner = self._split(plain, matrix, W, order="pu")
        with self._settings.applied(self._defaults):
            for ksp in inner:
                self._set_up_inner(ksp)
