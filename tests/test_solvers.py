"""Iteration counts, options and resources of the solvers."""

import contextlib
import gc
import sys
import weakref

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc

import stokes_tn as stn
from helpers import COMM, box, channel_walls, distance, poiseuille
from support import norms
from support.meshes import at


def stirred(mesh, **options):
    dim = mesh.topology.dim
    with stn.StokesProblem(mesh, f=lambda x: np.sin(3 * x[dim - 1 :: -1]), **options) as problem:
        return problem.solve()


@pytest.mark.parametrize(
    ("dim", "degree", "n"), [(2, 0, 12), (2, 1, 12), (2, 2, 12), (3, 0, 6), (3, 1, 5), (3, 2, 4)]
)
def test_fieldsplit_counts_are_bounded(dim, degree, n):
    """With 8 times the unknowns, and on one rank against all."""
    options = {"degree": degree, "solver": "fieldsplit", "rtol": 1e-8}
    small, large = (
        stirred(box(dim, m, distort=0), **options).iterations for m in (n, n * (5 - dim))
    )
    alone = stirred(box(dim, n, distort=0, comm=MPI.COMM_SELF), **options).iterations
    assert large <= 60
    assert large < 1.2 * small
    assert small < 1.2 * alone


def test_a_channel_50_times_as_long_as_wide(dim, solver):
    mesh = box(dim, (100, 2, 2)[:dim], distort=0, move=lambda x: x * (50, 1, 1)[:dim])
    bcs = [stn.Velocity(poiseuille(dim), at(0, 0)), stn.Pressure(0, at(0, 50)), stn.NoSlip()]
    bcs += [stn.Slip(on=side) for side in channel_walls(dim)[1:]]
    with stn.StokesProblem(mesh, bcs=bcs, solver=solver, rtol=1e-8) as problem:
        solution = problem.solve()
    assert norms.l2_error(solution.p, lambda x: 100 - 2 * x[0]) < 1e-6 * norms.l2_error(solution.p)
    assert solution.iterations <= 60


def test_algebraic_multigrid_serves_the_inner_problems(dim, monkeypatch):
    monkeypatch.setattr("stokes_tn.solvers.fieldsplit._COPY_UP_TO", 0)
    monkeypatch.setattr("stokes_tn.solvers.fieldsplit._FACTORISE_UP_TO", {dim: 0})
    mesh = box(dim, 12 // (dim - 1))
    iterative, direct = (
        stirred(mesh, reaction=1e3, solver=name) for name in ("fieldsplit", "direct")
    )
    assert distance(iterative.u, direct.u) < 1e-8


def test_auto_chooses_by_size():
    small, large = (stirred(box(3, n)).iterations for n in (2, 6))
    assert small <= 4 < 20 < large


def test_a_stiff_inclusion(dim, solver):
    """Viscosity 1e6 in a block that sinks: mantle convection's standard trouble."""
    mesh = box(dim, 8 if dim == 2 else 4, distort=0)

    def inside(x):
        return (abs(x[:dim] - 0.5) < 0.25).all(axis=0)

    data = {
        "viscosity": lambda x: 1 + 1e6 * inside(x),
        "f": lambda x: -np.eye(dim)[:, 1:2] * inside(x),
    }
    with stn.StokesProblem(mesh, solver=solver, **data) as problem:
        solution = problem.solve()
    assert solution.force() == pytest.approx(-np.eye(dim)[1] / 2**dim, abs=1e-7)
    assert 1e-4 < norms.l2_error(solution.u) < 1e-2


def test_options_come_from_the_command_line_first(solver, monkeypatch):
    mesh, before = box(2, 4), PETSc.Options().getAll()
    monkeypatch.setattr(
        sys, "argv", ["flow.py", "-n", "3", "-mine_ksp_max_it", "1", "-mine_ksp_monitor_cancel"]
    )
    stirred(mesh, solver=solver)
    with pytest.raises(stn.ConvergenceError, match="after 1 iterations"):
        stirred(mesh, solver=solver, petsc_options={"ksp_max_it": 99}, petsc_options_prefix="mine_")
    assert PETSc.Options().getAll() == before


def test_options_in_petscs_database_reach_the_solver_and_stay():
    database, mesh = PETSc.Options(), box(2, 4)
    default = stirred(mesh, solver="fieldsplit").iterations
    database["stokes_ksp_rtol"] = 1e-3
    try:
        assert stirred(mesh, solver="fieldsplit").iterations < default / 2
        assert database.getReal("stokes_ksp_rtol") == 1e-3
    finally:
        del database["stokes_ksp_rtol"]


def test_a_misspelt_option_gives_a_warning():
    with pytest.warns(UserWarning, match=r"\['ksp_monitr'\]"):
        stirred(box(2, 2), petsc_options={"ksp_monitr": None, "ksp_max_it": 50})


@pytest.mark.serial
def test_a_problem_that_is_dropped_frees_its_memory(solver):
    gc.disable()
    try:
        problem = stn.StokesProblem(box(2, 2), f=(1, 0), solver=solver)
        problem.solve()
        unknowns = weakref.ref(problem._operator.unknowns)
        del problem
        assert unknowns() is None
    finally:
        gc.enable()


def resident_megabytes():
    with open("/proc/self/statm") as numbers:
        return int(numbers.read().split()[1]) / 256


def spare_communicators():
    """How many more MPI can make. MPICH has 2048 in all."""
    copies = []
    with contextlib.suppress(MPI.Exception):
        while len(copies) < 3000:
            copies.append(MPI.COMM_SELF.Dup())
    for copy in copies:
        copy.Free()
    return len(copies)


def test_problems_made_in_a_loop_leave_nothing_behind():
    """A thousand on one rank. Fewer serve on several, as one lost communicator would show."""
    mesh, options = box(2, 2), PETSc.Options().getAll()

    def loop(count):
        for solver in ("direct", "fieldsplit") * (count // 2):
            with stn.StokesProblem(mesh, degree=0, f=(0, 1), solver=solver, rtol=1e-2) as problem:
                problem.solve()
        gc.collect()
        return spare_communicators(), resident_megabytes()

    count = 1000 if COMM.size == 1 else 100
    (spare, memory), (spare_after, memory_after) = loop(count // 5), loop(4 * count // 5)
    assert spare_after == spare
    assert memory_after - memory < 4
    assert PETSc.Options().getAll() == options
