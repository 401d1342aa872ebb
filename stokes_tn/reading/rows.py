"""Finding the rows of node numbers that are equal."""

import itertools

import basix
import numpy as np

from stokes_tn.base import reference


def keys(ascending: np.ndarray) -> np.ndarray:
    """A number for each row of [..., vertex], the same exactly for equal rows."""
    base = int(ascending.max(initial=0)) + 1
    key = ascending[..., 0].astype(np.int64).ravel()
    for column in range(1, ascending.shape[-1]):
        if (int(key.max(initial=0)) + 1) * base >= 2**63:
            key = np.unique(key, return_inverse=True)[1]
        key *= base
        key += ascending[..., column].ravel()
    return key


def matches(ascending: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair (i, j) with ascending[i] == wanted[j], in the order of j."""
    first = np.searchsorted(ascending, wanted, "left")
    counts = np.searchsorted(ascending, wanted, "right") - first
    j = np.repeat(np.arange(len(wanted)), counts)
    return np.arange(len(j)) + (first - np.cumsum(counts) + counts)[j], j


def locate(corners: np.ndarray, entities: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where entities [entity, vertex] lie in the cells [cell, vertex].

    Returns:
        For each time that one lies in a cell: the entity, the cell, and DOLFINx's number for it
        within the cell.
    """
    dim, size = corners.shape[1] - 1, entities.shape[1]
    local = np.array(basix.topology(reference.SIMPLEX[dim])[size - 1])
    touched = np.zeros(max(corners.max(), entities.max(initial=0)) + 1, dtype=bool)
    touched[entities] = True
    cells, numbers = np.nonzero(touched[corners][:, local].all(axis=2))
    candidates = corners[cells[:, None], local[numbers]]
    ours, theirs = np.split(keys(np.sort(np.vstack([entities, candidates]))), [len(entities)])
    order, candidate_order = np.argsort(ours), np.argsort(theirs)
    i, j = matches(ours[order], theirs[candidate_order])
    return order[i], cells[candidate_order[j]], numbers[candidate_order[j]]


def facets(ascending: np.ndarray) -> np.ndarray:
    """The facets [cell, facet, vertex] of cells, both with ascending vertices."""
    size = ascending.shape[1]
    return ascending[:, list(itertools.combinations(range(size), size - 1))]
