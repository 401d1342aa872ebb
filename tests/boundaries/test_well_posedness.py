"""Conditions that leave a flow without a solution, or with many."""

import numpy as np

import stokes_tn as stn
from helpers import box, box_arrays, channel_walls, poiseuille, refused
from support import meshes
from support.meshes import at


def test_a_net_flux_in_a_closed_domain(dim, solver):
    ends = [
        stn.Velocity(lambda x, s=s: s * poiseuille(dim)(x), at(0, end))
        for end, s in ((0, 6), (1, 6.06))
    ]
    message = r"net flux of 0\.01 .* 1 flows in and 1\.01 out.*Pressure"
    refused(message, box(dim, 2), bcs=[*ends, stn.NoSlip()], solver=solver)


def test_fluxes_that_balance_only_across_two_chambers():
    x, cells = box_arrays(2, 2)
    mesh = meshes.from_arrays(np.vstack([x, x + 2]), np.vstack([cells, cells + len(x)]))
    bcs = [stn.Velocity((1, 0), at(0, 0)), stn.Velocity((1, 0), at(0, 3)), stn.NoSlip()]
    refused("net flux.*the chamber near", mesh, bcs=bcs)


def test_a_free_translation(dim, solver):
    slip = [stn.Slip(on=walls) for walls in channel_walls(dim)]
    refused(
        r"translation along \(1\.0, 0\.0.*friction",
        box(dim, 2),
        bcs=[*slip, stn.Pressure(0)],
        solver=solver,
    )
    refused("translation", box(dim, 2), bcs=[stn.Traction(np.zeros(dim))], solver=solver)
