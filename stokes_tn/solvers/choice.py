"""Which solver `auto` takes."""

import numpy as np

from stokes_tn.base.parallel import total
from stokes_tn.system.linear_terms import Resistance
from stokes_tn.system.unknowns import Unknowns

# For each dimension, the facet unknowns up to which the direct solver is the faster one.
_ONE_SOLVE = {2: 15_000, 3: 7_000}
_WITH_CONVECTION = {2: 20_000, 3: 5_000}
_MANY_TIME_STEPS = {2: 1_000_000, 3: 120_000}
_ALL_STRETCHED = {2: 1_000_000, 3: 150_000}  # fieldsplit needs stars there, and fill is low
_STRETCHED = 8  # the aspect from which a cell counts


def factorisation_pays(unknowns: Unknowns, resistance: Resistance, symmetric: bool) -> bool:
    """Whether the direct solver should beat fieldsplit. Collective."""
    facets, dim = unknowns.facets, unknowns.layout.dim
    limits = _MANY_TIME_STEPS if resistance.stepping else _ONE_SOLVE
    tidy = (limits if symmetric else _WITH_CONVECTION)[dim]
    counts = np.array([np.sum(facets.aspect > _STRETCHED), len(facets.aspect)])
    stretched, cells = total(unknowns.comm, counts)
    share = stretched / cells
    limit = tidy ** (1 - share) * max(_ALL_STRETCHED[dim], tidy) ** share
    return bool(facets.index_map.size_global * unknowns.layout.block <= limit)
