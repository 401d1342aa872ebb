"""The tuned source of the convection."""

import numpy as np
import pytest

from helpers import box
from stokes_tn.cells.local_spaces import local_spaces
from stokes_tn.mesh.tags import as_mesh_data
from stokes_tn.system.discretisation import Discretisation
from stokes_tn.system.nonlinear_terms import Convection, convection_form


@pytest.mark.parametrize(("dim", "degree"), [(2, 0), (2, 1), (2, 2), (3, 1)])
def test_the_tuned_convection_equals_the_form(dim, degree):
    space = Discretisation(as_mesh_data(box(dim, 2), None), degree, "RT", None)
    tuned, form = Convection(space, 1), convection_form(local_spaces(space.geometry, degree))
    cells = space.geometry.cells
    dofs = np.random.default_rng(0).normal(size=(len(cells), space.layout.size))
    for name in ("forces", "derivative") if len(cells) else ():
        expected = getattr(form, name)(space.geometry.nodes(cells), dofs)
        assert abs(getattr(tuned, name)(cells, dofs) - expected).max() < 1e-12 * abs(expected).max()
