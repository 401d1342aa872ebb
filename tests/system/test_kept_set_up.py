"""What a problem keeps between its solves does not show in a solution."""

import pytest
from dolfinx import fem

import stokes_tn as stn
from helpers import box, distance, solve
from support.meshes import at


def cavity(speed=1):
    return [stn.Velocity((speed, 0), at(1, 1)), stn.NoSlip()]


def test_a_reaction_is_not_taken_for_the_inertia_of_an_earlier_step():
    mesh, dt = box(2, 4), 0.125
    data = {"viscosity": 1e-4, "reaction": fem.Constant(mesh, 0.0), "bcs": cavity()}
    with stn.StokesProblem(mesh, **data) as problem:
        next(problem.evolve(dt, dt))
        data["reaction"].value = 1.5 / dt
        solution, expected = problem.solve(), solve(mesh, **data)
    assert solution.force(at(1, 1)) == pytest.approx(expected.force(at(1, 1)))
    assert distance(solution.u, expected.u) < 1e-10


def test_a_run_refuses_a_moved_mesh_even_after_a_solve_on_it():
    mesh = box(2, 2)
    with stn.StokesProblem(mesh, bcs=cavity()) as problem:
        run = problem.evolve(0.1, 0.3)
        next(run)
        mesh.geometry.x[:, 0] *= 2
        problem.solve()
        with pytest.raises(ValueError, match="moved during evolve"):
            next(run)


def test_moved_nodes_do_not_bring_in_later_changes_to_the_list_of_conditions():
    mesh, bcs = box(2, 2), cavity()
    with stn.StokesProblem(mesh, bcs=bcs) as problem:
        bcs[:] = cavity(speed=5)
        before = problem.solve().force(at(1, 1))
        mesh.geometry.x[:, 0] += 1
        assert problem.solve().force(at(1, 1)) == pytest.approx(before)
