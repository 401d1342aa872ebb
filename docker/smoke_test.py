"""Solves with both solvers, and leaves the mesh as channel.xdmf for the command."""

import os
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import io, mesh

import stokes_tn as stn

package = Path(stn.__file__).resolve().parent
assert package.parent != Path(__file__).resolve().parents[1], f"{package} is the checkout's"

square = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
ends = mesh.locate_entities_boundary(square, 1, lambda x: np.isclose(x[0], x[0].round()))
x = mesh.compute_midpoints(square, 1, ends)[:, 0]
tags = mesh.meshtags(square, 1, ends, np.rint(1 + x).astype(np.int32))
square.topology.create_connectivity(1, 2)
with io.XDMFFile(square.comm, "channel.xdmf", "w") as file:
    file.write_mesh(square)
    file.write_meshtags(tags, square.geometry)

bcs = [stn.Pressure(12, on=1), stn.Pressure(0, on=2), stn.NoSlip()]
for solver in ("direct", "fieldsplit"):
    with stn.StokesProblem(square, degree=2, bcs=bcs, facet_tags=tags, solver=solver) as problem:
        flux = problem.solve().flux(on=2)
    assert abs(flux - 1) < 1e-9, flux
if square.comm.rank == 0:
    print(f"{package} solves on {square.comm.size} ranks as user {os.geteuid()}")
