"""Memory and communicators come back."""

import contextlib
import gc
import weakref

from mpi4py import MPI

import pytest
from petsc4py import PETSc

import stokes_tn as stn
from helpers import COMM, box


@pytest.mark.serial
def test_a_problem_that_is_dropped_frees_its_memory(solver):
    gc.disable()
    try:
        problem = stn.StokesProblem(box(2, 2), f=(1, 0), solver=solver)
        problem.solve()
        unknowns = weakref.ref(problem._terms.unknowns)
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
