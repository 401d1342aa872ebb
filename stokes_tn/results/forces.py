"""The forces on the boundary, from what the discrete equations leave over there."""

import numpy as np

from stokes_tn.boundaries.boundary_facets import BoundaryFacets
from stokes_tn.system.flow import State
from stokes_tn.system.linear_terms import LinearTerms


def cell_reactions(
    terms: LinearTerms, loads: np.ndarray, state: State, cells: np.ndarray
) -> np.ndarray:
    """What a cell's own equations leave over: -(sigma - p I) n on its facets.

    It is [all cells, unknown], like the loads, but valid for the listed cells only.
    """
    reactions = loads + terms.space.pressure_loads(state.pressure)
    reactions[cells] -= terms.inner_forces(cells, state.dofs)
    return reactions


def boundary_reactions(terms: LinearTerms, loads: np.ndarray, state: State) -> np.ndarray:
    """`cell_reactions` as [boundary facet, direction, mode]."""
    space = terms.space
    return space.on_boundary(cell_reactions(terms, loads, state, np.unique(space.boundary.cells)))


def facet_forces(boundary: BoundaryFacets, reactions: np.ndarray) -> np.ndarray:
    """The forces [facet, x]: the reactions [facet, direction, mode] tested with unit vectors."""
    tractions = reactions @ (boundary.modes.T * boundary.weights)  # [facet, direction, point]
    return np.einsum("faq,fqax->fx", tractions, boundary.frames)
