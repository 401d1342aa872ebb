"""Calling a user's function of x, equally often on every rank, as it may communicate."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mpi4py import MPI

import numpy as np

from stokes_tn.base.parallel import collective


def call_on_all_ranks(
    comm: MPI.Comm, function: Callable[[np.ndarray], Any], x: np.ndarray, name: str
) -> Any:
    """function(x) with x padded to the shape (3, points); None if there are none. Collective."""
    padded = np.zeros((3, x.shape[1]))
    padded[: len(x)] = x
    lender = comm.allreduce(comm.rank if padded.size else comm.size, MPI.MIN)
    if lender == comm.size:
        return None
    # A rank without points borrows one, as the likes of x[0].max() fail on an empty array.
    borrowed, result = comm.bcast(padded[:, :1].copy(), root=lender), None
    with collective(comm):
        if padded.size:
            result = _call(function, padded, name)
        else:
            with suppress(Exception):  # the point need not lie in this rank's cells
                function(borrowed)
    return result


def _call(function: Callable[[np.ndarray], Any], x: np.ndarray, name: str) -> Any:
    try:
        return function(x)
    except Exception as error:
        alone = isinstance(error, TypeError) and "required positional" in str(error)
        hint = " It gets x alone: take a time from a Constant's `.value`." if alone else ""
        raise ValueError(f"The callable for {name} raised {error!r}.{hint}") from error
