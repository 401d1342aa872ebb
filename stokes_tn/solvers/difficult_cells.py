"""The cells on which smoothing facet by facet loses its grip."""

import numpy as np

from stokes_tn.mesh.facets import EXTREME, Facets

_POOR_ASPECTS, _POOR_CONTRASTS = (3, 7, 10, 13), (10, 30, 100)  # each adds a sweep over stars
_HARD_CONTRAST = 1e3
_HARD_ASPECT_IN_LAYERS = 20


def star_sweeps(facets: Facets, contrast: np.ndarray) -> np.ndarray:
    """How many sweeps each cell's stars need, given the contrast of the viscosity in it."""
    return np.maximum(
        np.searchsorted(_POOR_ASPECTS, facets.aspect), np.searchsorted(_POOR_CONTRASTS, contrast)
    )


def hard_cells(facets: Facets, contrast: np.ndarray) -> np.ndarray:
    """Which cells need an exact solve. Collective.

    A star holds a lone sliver, but not the errors that run across a stack of thin cells.
    """
    thin = facets.aspect > _HARD_ASPECT_IN_LAYERS
    between_thin = facets.sum(np.broadcast_to(thin[:, None], facets.of_cell.shape)) == 2
    stacked = between_thin[facets.of_cell].sum(axis=1) >= 2
    return stacked | (facets.aspect > EXTREME) | (contrast > _HARD_CONTRAST)
