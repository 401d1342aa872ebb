"""Collective errors, reductions and sums over shared entities."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from dolfinx import common, la

from stokes_tn.base import signals


@contextmanager
def collective(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. The block must not communicate.

    Its end is also where a Ctrl-C that was held back stops all ranks.
    """
    failure = None
    try:
        yield
    except BaseException as error:
        failure = error
    interrupt = signals.take()
    if not (interrupt or failure or comm.size > 1):
        return
    urgency = 0 if interrupt else 1 if failure else 2
    urgency, first = divmod(comm.allreduce(urgency * comm.size + comm.rank, MPI.MIN), comm.size)
    if urgency < 2:
        mine = (interrupt or failure) if comm.rank == first else None
        shared = comm.bcast(mine and _portable(mine), root=first)
        signals.take()  # the same Ctrl-C, if it reached this rank a moment later
        raise mine or shared


def checkpoint(comm: MPI.Comm) -> None:
    """Raise on every rank if one of them has held back a Ctrl-C."""
    with collective(comm):
        pass


@contextmanager
def interruptible(comm: MPI.Comm) -> Iterator[None]:
    """Around collective work: Ctrl-C on any rank stops all of them, at the next checkpoint."""
    with signals.held_back():
        yield
        checkpoint(comm)


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(repr(error))


def total(comm: MPI.Comm, values: np.ndarray, op: MPI.Op = MPI.SUM) -> np.ndarray:
    """Reduce an array entry by entry over the ranks."""
    result = np.array(values, dtype=np.float64, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op)
    return result


def bounds(
    comm: MPI.Comm, values: np.ndarray, axis: int | tuple[int, ...] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest values along the axes, over all ranks."""
    extremes = -values.min(axis, initial=np.inf), values.max(axis, initial=-np.inf)
    negated, greatest = total(comm, np.array(extremes), MPI.MAX)
    return -negated, greatest


def norm(comm: MPI.Comm, values: np.ndarray) -> float:
    """The Euclidean norm of a vector of which each rank has a part."""
    return comm.allreduce(values @ values) ** 0.5


def anywhere(comm: MPI.Comm, flags: np.ndarray | bool) -> bool:
    """Whether any flag is set on any rank."""
    return comm.allreduce(bool(np.any(flags)), MPI.LOR)


def global_indices(index_map: common.IndexMap) -> np.ndarray:
    """The global index of each owned and ghost entity."""
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


def with_ghosts(
    comm: MPI.Comm, owned: int, numbers: np.ndarray
) -> tuple[common.IndexMap, np.ndarray]:
    """The map in which this rank owns so many entities, and sees those with these global numbers.

    Also their local numbers. Collective.
    """
    ends = np.cumsum(comm.allgather(owned))
    local = numbers - (ends[comm.rank] - owned)
    foreign = (local < 0) | (local >= owned)
    ghosts, places = np.unique(numbers[foreign], return_inverse=True)
    local[foreign] = owned + places
    owners = np.searchsorted(ends, ghosts, side="right").astype(np.int32)
    return common.IndexMap(comm, owned, ghosts.astype(np.int64), owners, 1), local.astype(np.int32)


def share_sum(vector: la.Vector) -> None:
    """Replace every copy of a shared entry by the sum over its copies. Collective."""
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()


def sum_by_entity(
    index_map: common.IndexMap, entities: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Sum values[i, ...] into the entities[i] over all ranks; ghosts included. Collective."""
    shape = values.shape[entities.ndim :]
    width = int(np.prod(shape))
    vector = la.vector(index_map, width)
    sums = vector.array.reshape(-1, width)
    for column, part in enumerate(values.reshape(-1, width).T):
        sums[:, column] = np.bincount(entities.ravel(), part, len(sums))
    share_sum(vector)
    return sums.reshape(-1, *shape).copy()


def count_by_entity(index_map: common.IndexMap, entities: np.ndarray) -> np.ndarray:
    """How often each owned and ghost entity is listed, on all ranks together. Collective."""
    return sum_by_entity(index_map, entities, np.ones(entities.shape))
