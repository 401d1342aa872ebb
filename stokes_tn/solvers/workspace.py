"""What a problem has set up, and who frees it.

Freeing PETSc objects is collective, but each rank collects its garbage when it likes. So every
set-up is listed here, and freed at a later solve, once its problem is gone on all ranks.
"""

import collections
import gc
import itertools
import operator
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mpi4py import MPI

from petsc4py import PETSc

from stokes_tn.base.parallel import anywhere, interruptible
from stokes_tn.solvers.linear import LinearSolver
from stokes_tn.solvers.settings import Settings
from stokes_tn.system.discretisation import Discretisation
from stokes_tn.system.inputs import Inputs
from stokes_tn.system.linear_terms import LinearTerms

_RESERVE = 150  # communicators: a solve takes up to 40, and the user's next mesh a dozen
_CHECK_EVERY = 8  # solves, between which the user may keep Functions


class _Team:
    """The workspaces of one group of ranks, under numbers that those ranks agree on."""

    def __init__(self) -> None:
        self.numbers = itertools.count()
        self.filled: dict[int, Workspace] = {}


_teams: dict[tuple[int, ...], _Team] = collections.defaultdict(_Team)


class Workspace:
    """The linear terms and their solver. Both can always be made again. All is collective."""

    def __init__(self, owner: object, comm: MPI.Intracomm, settings: Settings) -> None:
        self._owner, self._settings = weakref.ref(owner), settings
        self._team = _teams[tuple(comm.allgather(MPI.COMM_WORLD.rank))]
        self._number, self._busy = next(self._team.numbers), False
        self._solves = 0
        self.terms: LinearTerms | None = None
        self.solver: LinearSolver | None = None
        if comm.size == 1:
            weakref.finalize(owner, self.free).atexit = False
        self._make_room(comm)

    @contextmanager
    def in_use(self, comm: MPI.Intracomm) -> Iterator[None]:
        """Around a solve. Ctrl-C stops it on all ranks, and it can be run again."""
        self._busy, self._solves = True, self._solves + 1
        try:
            with interruptible(comm):
                if self._solves % _CHECK_EVERY == 0:
                    self._make_room(comm)
                yield
        finally:
            self._busy = False

    def terms_for(self, space: Discretisation, inputs: Inputs) -> LinearTerms:
        """The linear terms of this data, which are kept while they stay the same.

        After a small change of the viscosity, the solver keeps its preconditioner.
        """
        terms = self.terms if self.terms and self.terms.space is space else None
        if terms and terms.match(inputs):
            if self.solver and self.solver.has_old_factors:  # new ones now serve many solves
                self.free_solver()
            return terms
        if terms and self.solver and terms.resemble(inputs):
            self.terms = terms.updated(inputs)
            with self.solving(self.terms) as solver:
                solver.update(self.terms)
            return self.terms
        self.free()
        self._make_room(space.comm)
        self.terms = LinearTerms(space, inputs)
        self._team.filled[self._number] = self
        return self.terms

    @contextmanager
    def solving(self, terms: LinearTerms) -> Iterator[LinearSolver]:
        """Their solver. It is dropped after a failure, which leaves PETSc in an unknown state."""
        try:
            self.solver = self.solver or LinearSolver(terms, self._settings)
            yield self.solver
        except BaseException:
            self.free_solver()
            raise

    def free_solver(self) -> None:
        """Free the matrices and the factors."""
        if self.solver is not None:
            self.solver.destroy()
        self.solver = None

    def free(self) -> None:
        """Free everything."""
        self.free_solver()
        self.terms = None
        self._team.filled.pop(self._number, None)

    def _make_room(self, comm: MPI.Intracomm) -> None:
        """Free what is orphaned; and what is idle, if MPI is about to run out of communicators."""
        self._free_others(comm, idle_too=False)
        if not _short_of_communicators(comm):
            return
        gc.collect()
        self._free_others(comm, idle_too=True)
        gc.collect()
        if _short_of_communicators(comm):
            raise RuntimeError(
                "MPI is about to run out of communicators. Each mesh holds a dozen, each function "
                "space one and each Function two, and a problem or a solution keeps its mesh "
                "alive. Reuse one mesh, or keep numbers and arrays in place of those objects."
            )

    def _free_others(self, comm: MPI.Intracomm, idle_too: bool) -> None:
        filled = dict(self._team.filled)
        unused = {n for n, w in filled.items() if not w._busy and (idle_too or w._owner() is None)}
        for number in sorted(comm.allreduce(unused, operator.and_)):
            filled[number].free()
        PETSc.garbage_cleanup(comm)


def _short_of_communicators(comm: MPI.Intracomm) -> bool:
    """MPI does not tell how many are left, and DOLFINx aborts when there is none."""
    copies: list[MPI.Comm] = []
    with suppress(MPI.Exception):
        while len(copies) < _RESERVE:
            copies.append(MPI.COMM_SELF.Dup())
    for copy in copies:
        copy.Free()
    return anywhere(comm, len(copies) < _RESERVE)
