"""A solve that fails says so, and says what to try."""

import stokes_tn as stn
from helpers import box, box_arrays, poiseuille, refused
from support import meshes


def test_a_solve_that_does_not_converge(solver):
    options = {"f": lambda x: (x[1] ** 2, 0), "solver": solver, "petsc_options": {"ksp_max_it": 1}}
    refused("DIVERGED_ITS after 1 iterations.*Try", box(2, 4), stn.ConvergenceError, **options)


def test_cells_too_stretched_for_double_precision():
    x, cells = box_arrays(3, 2, distort=0)
    bcs = [
        stn.Velocity(poiseuille(3), lambda x: x[0] == 0),
        stn.Pressure(0, lambda x: x[0] > 9e-7),
        stn.NoSlip(),
    ]
    refused("stretched", meshes.from_arrays(x * [1e-6, 1, 1], cells), stn.ConvergenceError, bcs=bcs)
