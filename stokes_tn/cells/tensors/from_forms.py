"""Cell matrices from the FFCx kernels of the forms: any geometry and any coefficients."""

import functools
from collections.abc import Sequence

import numpy as np
import ufl

from stokes_tn import forms
from stokes_tn.cells.condensation import eliminate
from stokes_tn.cells.layout import Layout
from stokes_tn.cells.local_spaces import LocalSpaces, local_spaces
from stokes_tn.compiled.ffcx_kernels import CellForm
from stokes_tn.elements import as_stress, stress_element
from stokes_tn.mesh.geometry import Geometry


def stokes_matrices(
    layout: Layout,
    geometry: Geometry,
    cells: np.ndarray,
    viscosity: np.ndarray,
    reaction: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The matrices [cell, test, trial] without the stress, and the maps from unknowns to stress.

    The coefficients are given as [cell, point of `coefficient_rule`].
    """
    form, (nu, r) = _stokes_form(local_spaces(geometry, layout.degree))
    tensors = form(geometry.nodes(cells), {nu: viscosity, r: reaction})
    size = layout.size
    eliminate(tensors, size + 1)
    return tensors[:, :size, :size], -tensors[:, size + 1 :, :size]


def strain_maps(layout: Layout, geometry: Geometry, cells: np.ndarray) -> np.ndarray:
    """From the velocity unknowns to G and N: [cell, G or N, mode, row, column, unknown]."""
    spaces, nodes = local_spaces(geometry, layout.degree), geometry.nodes(cells)
    count, dim, n = len(cells), layout.dim, layout.velocities
    tensors = _weak_gradient_form(spaces)(nodes, {})[:, n:]
    G = -np.linalg.solve(tensors[:, :, n:], tensors[:, :, :n]).reshape(count, -1, dim, dim, n)

    row = G.shape[1] * dim  # each row of G is projected by itself
    tensors = _non_gradient_form(spaces)(nodes, {})[:, row + 1 :]
    projector = -np.linalg.solve(tensors[:, :, row + 1 :], tensors[:, :, :row])[:, None, :row]
    N = projector @ G.swapaxes(1, 2).reshape(count, dim, row, n)
    return np.stack([G, N.reshape(count, dim, -1, dim, n).swapaxes(1, 2)], axis=1)


def symmetric_matrices(
    layout: Layout,
    geometry: Geometry,
    cells: np.ndarray,
    maps: np.ndarray,
    viscosity: np.ndarray,
    reaction: np.ndarray,
) -> np.ndarray:
    """The matrices [cell, test, trial] with the symmetric stress, given the `strain_maps`."""
    viscous, others, (nu, r) = _symmetric_forms(local_spaces(geometry, layout.degree))
    nodes, size, n = geometry.nodes(cells), layout.size, layout.velocities
    maps = maps.reshape(len(cells), -1, n)
    matrices = others(nodes, {r: reaction})[:, :size, :size]
    matrices[:, :n, :n] += maps.mT @ viscous(nodes, {nu: viscosity}) @ maps
    return matrices


@functools.cache
def _weak_gradient_form(spaces: LocalSpaces) -> CellForm:
    """Its unknowns are the velocity's, and then G's."""
    layout, matrices = spaces.layout, spaces.polynomials(spaces.degree, rank=2)
    mixed = ufl.MixedFunctionSpace(matrices, spaces.velocity, spaces.multiplier)
    (G, u, lam), (tau, *_) = ufl.TrialFunctions(mixed), ufl.TestFunctions(mixed)
    form = forms.weak_gradient(G, u, spaces.trace(lam), tau, spaces.dx, spaces.dT)
    size = layout.velocities + matrices.ufl_element().dim
    positions = [np.arange(layout.velocities, size), layout.velocity, layout.multiplier]
    return CellForm(form, positions, size)


@functools.cache
def _non_gradient_form(spaces: LocalSpaces) -> CellForm:
    """For one row. Its unknowns are G's, R's constant, N's, and the rest of R's."""
    vectors = spaces.polynomials(spaces.degree, rank=1)
    scalars = spaces.polynomials(spaces.degree + 1, rank=0)
    mixed = ufl.MixedFunctionSpace(vectors, scalars, vectors)
    (N, R, G), (tau, w, _) = ufl.TrialFunctions(mixed), ufl.TestFunctions(mixed)
    row = vectors.ufl_element().dim
    size = 2 * row + scalars.ufl_element().dim
    positions = [row + 1 + np.arange(row), np.r_[row, 2 * row + 1 : size], np.arange(row)]
    return CellForm(forms.non_gradient_part(N, R, G, tau, w, spaces.dx), positions, size)


@functools.cache
def _symmetric_forms(spaces: LocalSpaces) -> tuple[CellForm, CellForm, Sequence[ufl.Coefficient]]:
    """The viscous term in the unknowns of G and N, and the other terms in the layout's."""
    layout, matrices = spaces.layout, spaces.polynomials(spaces.degree, rank=2)
    nu, r = ufl.Coefficient(spaces.samples), ufl.Coefficient(spaces.samples)
    pair, size = ufl.MixedFunctionSpace(matrices, matrices), matrices.ufl_element().dim
    trial, test = forms.strain(*ufl.TrialFunctions(pair)), forms.strain(*ufl.TestFunctions(pair))
    viscous = forms.symmetric_viscosity(trial, test, nu, spaces.dx)

    mixed = ufl.MixedFunctionSpace(spaces.velocity, spaces.pressure)
    (u, p), (v, q) = ufl.TrialFunctions(mixed), ufl.TestFunctions(mixed)
    others = forms.drag_and_pressure(u, p, v, q, r, spaces.dx)
    return (
        CellForm(viscous, [np.arange(size), size + np.arange(size)], 2 * size),
        CellForm(others, [layout.velocity, np.r_[layout.size, layout.pressure]], layout.size + 1),
        (nu, r),
    )


@functools.cache
def _stokes_form(spaces: LocalSpaces) -> tuple[CellForm, Sequence[ufl.Coefficient]]:
    layout, stress = spaces.layout, stress_element(spaces.cell, spaces.degree, discontinuous=True)
    nu, r = ufl.Coefficient(spaces.samples), ufl.Coefficient(spaces.samples)
    mixed = ufl.MixedFunctionSpace(
        spaces.space(stress), spaces.velocity, spaces.multiplier, spaces.pressure
    )
    trial, test = (
        (as_stress(sigma), u, spaces.trace(lam), p)
        for sigma, u, lam, p in (ufl.TrialFunctions(mixed), ufl.TestFunctions(mixed))
    )
    form = forms.hybrid_stokes(trial, test, nu, r, spaces.dx, spaces.dT)
    form += forms.trace_energy(trial[1], test[1], nu, spaces.dx)
    # After the layout's unknowns come the constant pressure, which is dropped, and the stress.
    positions = [
        layout.size + 1 + np.arange(stress.dim),
        layout.velocity,
        layout.multiplier,
        np.r_[layout.size, layout.pressure],
    ]
    return CellForm(form, positions, layout.size + 1 + stress.dim), (nu, r)
