"""Iterations of `fieldsplit` to 1e-8. Run it under mpirun to compare rank counts."""

import argparse
import sys
from pathlib import Path

import stokes_tn as stn
from mpi4py import MPI

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
import measure
from support import meshes
from support.examples import Box

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mesh", help="redbKIT's fluid_L0.msh: inlet 2, outlet 3, walls 10, body 6")
parser.add_argument("--quick", action="store_true", help="only the smaller square and cube")
args = parser.parse_args()


def report(name, domain, **options):
    counts = []
    for degree in (0, 1, 2):
        with stn.StokesProblem(
            domain, degree=degree, solver="fieldsplit", rtol=1e-8, **options
        ) as problem:
            counts.append(problem.solve().iterations)
    if MPI.COMM_WORLD.rank == 0:
        measure.row(name, *counts)


if MPI.COMM_WORLD.rank == 0:
    measure.heading("Case", "k = 0", "k = 1", "k = 2")
for dim, sizes in ((2, (64, 181)), (3, (8, 16))):
    for n in sizes[: 2 - args.quick]:
        mesh = Box(dim).mesh(n)
        report(f"{dim}D, n = {n}", mesh, f=Box(dim).ufl_force(mesh))
    if args.quick:
        continue
    mesh = Box(dim).mesh(sizes[0])
    f = Box(dim).ufl_force(mesh)
    report(f"{dim}D, slip walls", mesh, f=f, bcs=[stn.Slip()])
    for reaction in (1e2, 1e4, 1e6, 1e8):
        report(f"{dim}D, reaction / viscosity = {reaction:.0e}", mesh, f=f, reaction=reaction)
    across = np.linspace(0, 1, 17 if dim == 2 else 4)
    along = np.linspace(0, 50, 50 * (len(across) - 1) + 1)
    ends = [stn.Pressure(1, on=meshes.at(0, 0)), stn.Pressure(0, on=meshes.at(0, 50))]
    channel = meshes.from_arrays(*meshes.grid(along, *[across] * (dim - 1)))
    report(f"{dim}D, channel 50 to 1", channel, bcs=[*ends, stn.NoSlip()])

if args.mesh:
    domain, ends = stn.read_mesh(args.mesh), [stn.Pressure(0.01, on=2), stn.Pressure(0, on=3)]
    report("`fluid_L0.msh`", domain, viscosity=1e-3, bcs=[*ends, stn.NoSlip()])
    report(
        "`fluid_L0.msh`, slip walls",
        domain,
        viscosity=1e-3,
        bcs=[*ends, stn.Slip(on=10), stn.NoSlip()],
    )
