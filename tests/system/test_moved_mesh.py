"""Nodes that move between two solves."""

import numpy as np
import pytest

import stokes_tn as stn
from helpers import box, channel_walls
from support.meshes import at
from vtk_files import inside_cells, steps


class Ends:
    def outlet(self, x):
        return np.isclose(x[0], 1)


def channel(dim, kind, solver="auto"):
    mesh, ends = box(dim, 2), Ends()
    bcs = [stn.Pressure(12, at(0, 0)), stn.Pressure(0, ends.outlet), stn.NoSlip()]
    bcs += [stn.Slip(on=sides) for sides in channel_walls(dim)[1:]]
    return mesh, ends.outlet, kind(mesh, degree=2, bcs=bcs, solver=solver)


def test_a_solve_sees_moved_nodes_and_earlier_solutions_do_not(dim, solver):
    mesh, outlet, problem = channel(dim, stn.StokesProblem, solver)
    with problem:
        before = problem.solve()
        mesh.geometry.x[:, :2] *= 4, 2  # the outlet's marker no longer holds at the outlet
        after = problem.solve()
    assert (before.flux(outlet), after.flux(outlet)) == pytest.approx((1, 2))
    assert after.flux(outlet, along=-np.eye(dim)[0]) == pytest.approx(-2)
    assert (before.force(at(1, 1))[0], after.force(at(1, 2))[0]) == pytest.approx((6, 12))


def test_newton_sees_moved_nodes():
    mesh, outlet, problem = channel(2, stn.NavierStokesProblem)
    with problem:
        before = problem.solve()
        mesh.geometry.x[:, 1] *= 2
        assert problem.solve(before).flux(outlet) == pytest.approx(8)


def test_nodes_that_fold_the_mesh_are_refused_until_they_move_back():
    mesh, outlet, problem = channel(2, stn.StokesProblem)
    x = mesh.geometry.x
    inner, original = (abs(x[:, :2] - 0.5) < 0.4).all(axis=1), x.copy()
    with problem:
        x[inner] += 2, 0.5, 0
        with pytest.raises(ValueError, match="overlap"):
            problem.solve()
        x[:] = original
        assert problem.solve().flux(outlet) == pytest.approx(1)


def test_an_earlier_solution_is_written_on_its_own_geometry(folder):
    mesh, _, problem = channel(2, stn.StokesProblem)
    with problem:
        before = problem.solve()
    mesh.geometry.x[:, 1] *= 2
    moved = mesh.geometry.x.copy()
    before.write(folder / "flow.pvd")
    assert np.array_equal(mesh.geometry.x, moved)
    ((_, grid),) = steps(folder / "flow.pvd")
    x, u = inside_cells(grid, "u")
    assert u[0] == pytest.approx(6 * x[1] * (1 - x[1]), abs=1e-10)
