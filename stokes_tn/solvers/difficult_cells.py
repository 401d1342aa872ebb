"""The cells on which smoothing facet by facet loses its grip."""

import numpy as np

from stokes_tn.mesh.facets import EXTREME, Facets

_POOR_ASPECT, _POOR_CONTRAST = 3, 10
_HARD_CONTRAST = 1e3
_HARD_ASPECT_IN_LAYERS = 20


def poor_cells(facets: Facets, contrast: np.ndarray) -> np.ndarray:
    """Which cells need stars, given the contrast of the viscosity in each."""
    return (facets.aspect > _POOR_ASPECT) | (contrast > _POOR_CONTRAST)


def hard_cells(facets: Facets, contrast: np.ndarray) -> np.ndarray:
    """Which cells need an exact solve. Collective.

    A star holds a lone sliver, but not the errors that run across a stack of thin cells.
    """
    thin = facets.aspect > _HARD_ASPECT_IN_LAYERS
    between_thin = facets.sum(np.broadcast_to(thin[:, None], facets.of_cell.shape)) == 2
    stacked = between_thin[facets.of_cell].sum(axis=1) >= 2
    return stacked | (facets.aspect > EXTREME) | (contrast > _HARD_CONTRAST)
