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
