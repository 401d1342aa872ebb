#!/usr/bin/env bash
# Solves Poiseuille flow on four ranks, two of them without cells, with the installed package.
set -euo pipefail

# An empty entry in PYTHONPATH, as the official image has, stands for the working directory.
cd /

mpirun -n 4 python -P -m mpi4py -c '
import numpy as np
import stokes_tn as stn
from dolfinx.mesh import create_unit_square
from mpi4py import MPI

mesh = create_unit_square(MPI.COMM_WORLD, 1, 1)
inlet, outlet = (lambda x, end=end: np.isclose(x[0], end) for end in (0, 1))
bcs = [stn.Pressure(12, on=inlet), stn.Pressure(0, on=outlet), stn.NoSlip()]
for solver in ("direct", "fieldsplit"):
    with stn.StokesProblem(mesh, degree=2, bcs=bcs, solver=solver) as problem:
        flux = problem.solve().flux(on=outlet)
    assert abs(flux - 1) < 1e-9, flux
if mesh.comm.rank == 0:
    print(f"{stn.__path__[0]} solves on {mesh.comm.size} ranks")
'
