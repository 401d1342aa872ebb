"""Parts of a mesh that touch without sharing nodes."""

import numpy as np
import pytest

import stokes_tn as stn
from helpers import box_arrays, rotation, solve
from support import meshes


def two_boxes(dim, second_n, gap=0.0):
    (x, cells), (y, others) = box_arrays(dim, 2), box_arrays(dim, second_n, seed=1)
    y[:, 0] += 1 + gap
    nodes = np.vstack([x, y]) @ rotation(dim, 2)
    return meshes.from_arrays(nodes, np.vstack([cells, others + len(x)]))


@pytest.mark.parametrize("second_n", [2, 3], ids=["matching", "not matching"])
def test_parts_that_were_never_joined(dim, second_n):
    count = (dim - 1) * (2 ** (dim - 1) + second_n ** (dim - 1))
    with pytest.warns(UserWarning, match=f"{count} boundary facets lie on .* near .*fragment"):
        stn.StokesProblem(two_boxes(dim, second_n))


@pytest.mark.filterwarnings("error")
def test_a_thin_solid_wall_gives_no_warning(dim):
    stn.StokesProblem(two_boxes(dim, 2, gap=1e-3))


def test_a_curved_interface_whose_nodes_do_not_match(dim):
    (x, cells), (y, others) = box_arrays(dim, 3), box_arrays(dim, 4, seed=1)
    nodes = np.vstack([x, y + np.eye(dim)[0]])
    nodes[:, 0] += 0.2 * np.sin(np.pi * nodes[:, 1])
    with pytest.warns(UserWarning, match="never joined"):
        stn.StokesProblem(meshes.from_arrays(nodes, np.vstack([cells, others + len(x)])))


@pytest.mark.filterwarnings("error")
def test_a_sharp_wedge_gives_no_warning():
    x = np.array([[0, 0], [1, 0], [1, 0.01], [2, 0], [2, 0.02]]) @ rotation(2, 0)
    stn.StokesProblem(meshes.from_arrays(x, np.array([[0, 1, 2], [1, 3, 4], [1, 4, 2]])))


def test_a_slit_with_a_tip_is_a_plate_in_the_flow():
    x, cells = box_arrays(2, 4, distort=0)
    upstream = (x[:, 1] == 0.5) & (x[:, 0] < 0.5)
    above = x[cells].mean(axis=1)[:, 1:] > 0.5
    cells = np.where(above & upstream[cells], cells + len(x), cells)
    mesh = meshes.from_arrays(*meshes.without_unused(np.vstack([x, x]), cells))
    bcs = [stn.Pressure(12, meshes.at(0, 0)), stn.Pressure(0, meshes.at(0, 1)), stn.NoSlip()]
    with pytest.warns(UserWarning, match="4 boundary facets"):
        assert 1 / 4 < solve(mesh, degree=2, bcs=bcs).flux(meshes.at(0, 1)) < 1 / 2


def test_a_slit_still_solves():
    """A plate splits a channel into two of half the height, each with an eighth of the flux."""
    x, cells = box_arrays(2, 3)
    x[:, 1] /= 2
    mesh = meshes.from_arrays(
        np.vstack([x, x + np.array([0, 0.5])]), np.vstack([cells, cells + len(x)])
    )
    bcs = [stn.Pressure(12, meshes.at(0, 0)), stn.Pressure(0, meshes.at(0, 1)), stn.NoSlip()]
    with pytest.warns(UserWarning, match=r"near \(.*, 0\.5\).*deliberate slit"):
        solution = solve(mesh, degree=2, bcs=bcs)
    assert solution.flux(meshes.at(0, 1)) == pytest.approx(1 / 4)
