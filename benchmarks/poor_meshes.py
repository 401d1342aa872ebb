"""Iterations and time of `fieldsplit` on poor meshes and with stiff sinkers, against the cube.

Run it under mpirun to compare rank counts.
"""

import argparse
import math
import statistics
import sys
import time
from pathlib import Path

import stokes_tn as stn
from mpi4py import MPI

import numpy as np
import scipy.spatial

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
import measure
from support import meshes

comm = MPI.COMM_WORLD


def driven(inlet, *outlets):
    ends = [stn.Pressure(1, on=inlet), *(stn.Pressure(0, on=outlet) for outlet in outlets)]
    return {"bcs": [*ends, stn.NoSlip()]}


def duct(*lines):
    mesh = meshes.from_arrays(*meshes.grid(*lines))
    return mesh, driven(meshes.at(0, 0), meshes.at(0, lines[0][-1]))


def even(n, length=1):
    return np.linspace(0, length, n + 1)


def graded(n, ratio):
    """n steps across (0, 1), those at the ends `ratio` times shorter than those in the middle."""
    half = np.geomspace(1, ratio, n // 2)
    return np.cumsum(np.r_[0, half, half[::-1]]) / (2 * half.sum())


def slivers(n):
    """The Delaunay mesh of a shaken grid, bulging so that no four points lie in a plane."""
    x = np.stack(np.meshgrid(*[even(n) - 0.5] * 3), axis=-1).reshape(-1, 3)
    x += np.random.default_rng(0).uniform(-0.35, 0.35, x.shape) / n * (abs(x) < 0.499)
    x *= (abs(x).max(axis=1) / np.maximum(np.linalg.norm(x, axis=1), 1e-9))[:, None]
    mesh = meshes.from_arrays(x, scipy.spatial.Delaunay(x).simplices)
    return mesh, {"f": lambda x: np.array([-x[1], x[0], x[0] * x[1]])}


def sinker(dim, n, contrast, stress):
    def inside(x):
        return ((x[:dim] - 0.5) ** 2).sum(axis=0) < 0.2**2

    return meshes.from_arrays(*meshes.grid(*[even(n)] * dim)), {
        "viscosity": lambda x: np.where(inside(x), contrast, 1),
        "f": lambda x: -np.eye(dim)[:, 1:2] * inside(x),
        "stress": stress,
    }


def own_cases():
    yield "Ball with slivers", *slivers(11)
    yield "Duct with wall layers", *duct(even(12, 2), graded(12, 20), graded(12, 20))
    yield "2D channel with wall layers", *duct(even(200, 8), graded(80, 2000))
    yield "Slit, cells 10 to 1", *duct(even(120, 1000), even(5, 25), even(1))
    yield "Slit, cells 70 to 1", *duct(even(30, 1000), even(10, 25), even(2))


def sinkers():
    for dim, n in ((2, 96), (3, 12)):
        for contrast in (1e2, 1e4, 1e6):
            for stress in ("gradient", "symmetric"):
                yield f"{dim}D sinker, {contrast:.0e}, {stress}", *sinker(dim, n, contrast, stress)


def outside_case(path):
    """A public mesh, known by its file's name."""
    if path.name == "aneurysm.msh":
        return stn.read_mesh(path, region=1), driven(2, 3, 4)
    if path.name == "pipe_domain.xdmf":
        return stn.read_mesh(path, facet_file=path.with_name("pipe_boundary.xdmf")), driven(4, 7)
    if path.name == "rae2822.msh":
        wind = stn.Velocity((1, 0), on=lambda x: (np.hypot(x[0], x[1]) > 2) & (x[0] < 1))
        return stn.read_mesh(path), {"bcs": [stn.NoSlip(on=1), wind, stn.Pressure(0)]}
    if path.name == "fluid_L0.msh":
        return stn.read_mesh(path), driven(2, 3)
    return stn.read_mesh(path), {"f": lambda x: np.roll(x, 1, axis=0)[: 2 + x[2].any()] ** 2}


def run(domain, data, solver="fieldsplit"):
    """The facet unknowns, the iterations, and the seconds from the mesh to the solution."""
    comm.barrier()
    start = time.perf_counter()
    with stn.StokesProblem(domain, solver=solver, **data) as problem:
        solution = problem.solve()
        seconds = comm.allreduce(time.perf_counter() - start, MPI.MAX)
    topology = solution.u.function_space.mesh.topology
    block = topology.dim * math.comb(data.get("degree", 1) + topology.dim - 1, topology.dim - 1)
    unknowns = topology.index_map(topology.dim - 1).size_global * block
    return unknowns, solution.iterations, seconds


def report(cases, runs):
    cube = duct(*[even(12)] * 3)
    if comm.rank == 0:
        measure.heading("Case", "Facet unknowns", "Iterations", "Time per unknown / the cube's")
    for name, *case in cases:
        ratios = []
        for _ in range(runs):
            (size, _, tidy), (unknowns, iterations, seconds) = run(*cube), run(*case)
            ratios.append(seconds / unknowns / (tidy / size))
        if comm.rank == 0:
            measure.row(name, f"{unknowns:,}", iterations, f"{statistics.median(ratios):.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--mesh",
        type=Path,
        nargs="+",
        default=[],
        help="aneurysm.msh (VaSP), pipe_domain.xdmf (ambit), rae2822.msh (SU2) or fluid_L0.msh "
        "(redbKIT); any other mesh gets no-slip walls and a stirring force",
    )
    parser.add_argument("--only", choices=["own", "sinkers", "outside"])
    parser.add_argument("--runs", type=int, default=3, help="alternating with the cube's")
    args = parser.parse_args()
    groups = {
        "own": own_cases(),
        "outside": ((f"`{path.name}`", *outside_case(path)) for path in args.mesh),
        "sinkers": sinkers(),
    }
    chosen = [groups[args.only]] if args.only else groups.values()
    report((case for group in chosen for case in group), args.runs)
