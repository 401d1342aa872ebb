"""The two sources of cell matrices, and the condensation, against each other and NumPy."""

import numpy as np
import pytest
import scipy.linalg

from helpers import box
from stokes_tn.base import reference
from stokes_tn.base.batches import times
from stokes_tn.cells.coefficients import Coefficients
from stokes_tn.cells.condensation import Condensation
from stokes_tn.cells.layout import Layout
from stokes_tn.cells.quadrature import coefficient_rule
from stokes_tn.cells.tensors import from_forms, from_reference
from stokes_tn.cells.tensors.gradient import GradientTensors
from stokes_tn.cells.tensors.rigid_motions import exact_on_rigid_motions
from stokes_tn.cells.tensors.strains import Strains
from stokes_tn.cells.tensors.symmetric import SymmetricTensors
from stokes_tn.elements import traceless_basis
from stokes_tn.mesh.facets import Facets
from stokes_tn.mesh.geometry import Geometry


@pytest.mark.parametrize(("dim", "degree"), [(2, 0), (2, 2), (2, 4), (3, 0), (3, 1), (3, 3)])
def test_reference_tensors_equal_the_kernels_of_the_forms(dim, degree):
    facets, layout = Facets(Geometry(box(dim, 2))), Layout(dim, degree)
    cells, rng = facets.geometry.cells, np.random.default_rng(0)
    viscosity, reaction = rng.uniform(0.5, 20, (2, len(cells), 1))
    ones = np.ones(len(coefficient_rule(facets.geometry, degree)[0]))
    general, stress_maps = from_forms.stokes_matrices(
        layout, facets.geometry, cells, viscosity * ones, reaction * ones
    )
    tuned = from_reference.matrices(layout, facets, cells, viscosity[:, 0], reaction[:, 0])
    assert abs(tuned - general).max() < 1e-12 * abs(general).max()

    dofs = rng.normal(size=(len(cells), layout.size))
    tensors = GradientTensors(layout, facets, Coefficients(viscosity, reaction))
    assert abs(tensors.apply(cells, dofs) - times(general, dofs)).max() < 1e-12 * abs(general).max()
    sigma, _ = tensors.stress_and_gradient(dofs)
    members = np.einsum("cnxy,mxy->cnm", sigma, traceless_basis(dim)).reshape(len(cells), -1)
    assert abs(members - times(stress_maps, dofs)).max() < 1e-11 * abs(members).max()


@pytest.mark.parametrize(("dim", "degree"), [(2, 0), (2, 2), (3, 1)])
def test_a_varying_viscosity_equals_the_form_on_divergence_free_fields(dim, degree):
    facets, layout = Facets(Geometry(box(dim, 2))), Layout(dim, degree)
    geometry, rng = facets.geometry, np.random.default_rng(0)
    cells, ones = geometry.cells, np.ones(len(coefficient_rule(geometry, degree)[0]))
    viscosity, reaction = rng.uniform(0.5, 20, (len(cells), len(ones))), np.ones((len(cells), 1))
    general, stress_maps = from_forms.stokes_matrices(
        layout, geometry, cells, viscosity, reaction * ones
    )
    divergence = np.zeros((1 + len(layout.pressure), layout.size))
    divergence[0, layout.fluxes], divergence[1:] = (
        reference.outward(dim),
        general[0, layout.pressure],
    )
    kernel = scipy.linalg.null_space(divergence, rcond=1e-10)
    dofs, tolerance = (
        rng.normal(size=(len(cells), kernel.shape[1])) @ kernel.T,
        1e-11 * abs(general).max(),
    )

    tensors = GradientTensors(layout, facets, Coefficients(viscosity, reaction))
    assert abs((tensors.matrices(cells) - general) @ kernel).max() < tolerance
    assert abs(tensors.apply(cells, dofs) - times(general, dofs)).max() < tolerance
    members = np.einsum("cnxy,mxy->cnm", tensors.stress_and_gradient(dofs)[0], traceless_basis(dim))
    assert members.reshape(len(cells), -1) == pytest.approx(times(stress_maps, dofs), abs=tolerance)


@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 3), (3, 1)])
@pytest.mark.parametrize("varying", [False, True])
def test_the_tuned_symmetric_stress_equals_the_forms(dim, degree, varying):
    facets, layout = Facets(Geometry(box(dim, 2))), Layout(dim, degree)
    geometry, rng = facets.geometry, np.random.default_rng(0)
    cells, ones = geometry.cells, np.ones(len(coefficient_rule(geometry, degree)[0]))
    viscosity = rng.uniform(0.5, 20, (len(cells), len(ones) if varying else 1))
    reaction = rng.uniform(0.5, 20, (len(cells), 1))
    strains, maps = Strains(layout, facets), from_forms.strain_maps(layout, geometry, cells)
    assert abs(strains.maps(cells) - maps).max() < 1e-11 * abs(maps).max()
    corrected = exact_on_rigid_motions(layout, geometry, cells, maps)
    assert abs(corrected - maps).max() < 1e-11 * abs(maps).max()

    general = from_forms.symmetric_matrices(
        layout, geometry, cells, maps, viscosity * ones, reaction * ones
    )
    tensors = SymmetricTensors(layout, facets, Coefficients(viscosity, reaction), strains)
    dofs, tolerance = rng.normal(size=(len(cells), layout.size)), 1e-11 * abs(general).max()
    assert abs(tensors.matrices(cells) - general).max() < tolerance
    assert abs(tensors.apply(cells, dofs) - times(general, dofs)).max() < tolerance


@pytest.mark.parametrize("symmetric", [True, False])
def test_condensation_equals_a_dense_solve(symmetric):
    rng = np.random.default_rng(0)
    matrices, loads = rng.normal(size=(5, 9, 9)) + 9 * np.eye(9), rng.normal(size=(5, 9))
    matrices += symmetric * matrices.swapaxes(1, 2)
    expected = np.linalg.solve(matrices, loads[..., None])[..., 0]
    condensation = Condensation(5, 9, 4, symmetric)
    condensation.condense(np.arange(5), matrices)
    exterior = np.linalg.solve(matrices[:, :4, :4], condensation.reduce(loads)[..., None])[..., 0]
    assert np.hstack([exterior, condensation.recover(exterior, loads)]) == pytest.approx(
        expected, abs=1e-13
    )
