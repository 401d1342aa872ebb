"""Data of every kind, and data that cannot be used."""

import basix.ufl
import dolfinx.mesh
import numpy as np
import pytest
import ufl
from dolfinx import fem

import stokes_tn as stn
from helpers import (
    COMM,
    box,
    box_arrays,
    distance,
    mixed_space,
    poiseuille,
    refused,
    solve,
    stirred,
)
from support import norms
from support.meshes import at


def test_things_from_another_mesh():
    mesh, other = box(2, 2), box(2, 2)
    refused(
        "f belongs to another mesh", mesh, f=fem.Function(fem.functionspace(other, ("DG", 0, (2,))))
    )
    refused(
        "viscosity belongs to another mesh", mesh, viscosity=1 + ufl.SpatialCoordinate(other)[0]
    )
    facets = dolfinx.mesh.locate_entities_boundary(other, 1, at(0, 0))
    refused(
        "another mesh",
        mesh,
        facet_tags=dolfinx.mesh.meshtags(other, 1, facets, np.ones_like(facets)),
    )
    refused(
        "dimension 1, not 2",
        mesh,
        facet_tags=dolfinx.mesh.meshtags(mesh, 2, facets[:0], facets[:0]),
    )


@pytest.mark.parametrize("role", ["f", "viscosity", "data", "marker"])
def test_a_callable_that_raises_on_one_rank(role, solver):
    def picky(x):
        if (x[0] + x[1] < 0.2).any():
            raise KeyError("not here")
        return {"viscosity": 1, "marker": x[0] < 2}.get(role, 0 * x[:2])

    options = {"data": {"bcs": [stn.Velocity(picky)]}, "marker": {"bcs": [stn.NoSlip(picky)]}}
    refused(
        "raised KeyError.*not here", box(2, 4), solver=solver, **options.get(role, {role: picky})
    )


def test_data_that_turns_bad_between_solves():
    mesh = box(2, 2)
    viscosity = fem.Constant(mesh, 1.0)
    with stn.StokesProblem(mesh, viscosity=viscosity, f=(0, 1)) as problem:
        viscosity.value = -1
        with pytest.raises(ValueError, match="positive"):
            problem.solve()
        viscosity.value = 2
        assert problem.solve().force() == pytest.approx([0, 1], abs=1e-12)


def test_every_kind_of_data_gives_the_same_flow(dim):
    mesh = box(dim, 2)
    x, vector = ufl.SpatialCoordinate(mesh), np.arange(1.0, dim + 1)
    as_function = fem.Function(fem.functionspace(mesh, stn.velocity_element(mesh.basix_cell(), 1)))
    as_function.interpolate(lambda x: np.outer(vector, x[1]))
    viscosity = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    viscosity.x.array[:] = 2
    mixed = fem.Function(mixed_space(mesh, viscosity.ufl_element(), as_function.ufl_element()))
    mixed.sub(0).interpolate(viscosity)
    mixed.sub(1).interpolate(as_function)
    kinds = [
        (lambda x: np.outer(vector, x[1]), 2),
        (lambda x: tuple(v * x[1] for v in vector), lambda x: np.full(x.shape[1], 2)),
        (as_function, viscosity),
        ufl.split(mixed)[::-1],
        mixed.split()[::-1],
        (fem.Constant(mesh, vector) * x[1], fem.Constant(mesh, 2.0)),
        (tuple(float(v) * x[1] for v in vector), 2 * fem.Constant(mesh, 1.0)),
    ]
    first, *others = (
        solve(
            mesh,
            f=g,
            viscosity=nu,
            bcs=[stn.Velocity(g, at(0, 0)), stn.Traction(g, at(0, 1)), stn.NoSlip()],
        )
        for g, nu in kinds
    )
    for other in others:
        assert distance(other.u, first.u) < 1e-12
        assert distance(other.p, first.p) < 1e-12


def test_a_traction_may_use_the_facet_normal():
    mesh = box(2, 2)
    bcs = [
        stn.Traction(-2 * ufl.FacetNormal(mesh), on=at(0, 0)),
        stn.Pressure(0, at(0, 1)),
        stn.NoSlip(),
    ]
    assert norms.l2_error(solve(mesh, degree=2, bcs=bcs).u, poiseuille(2)) < 1e-13


def test_a_function_from_another_mesh_with_the_same_ufl_domain():
    coarse = box(2, 2)
    x, cells = (a if COMM.rank == 0 else a[:0] for a in box_arrays(2, 4))
    fine = dolfinx.mesh.create_mesh(COMM, cells, coarse.ufl_domain(), x)
    refused("another mesh", coarse, f=fem.Function(fem.functionspace(fine, ("P", 1, (2,)))))


def test_a_constant_from_another_mesh_is_just_a_number():
    mesh, weight = box(2, 2), fem.Constant(box(2, 1), 2.0)
    solution = solve(mesh, viscosity=weight, f=(weight * ufl.SpatialCoordinate(mesh)[0], 0))
    assert solution.force() == pytest.approx([1, 0], abs=1e-12)


def test_complex_data():
    mesh = box(2, 2)
    function = fem.Function(fem.functionspace(mesh, ("P", 1, (2,))), dtype=np.complex128)
    x = ufl.SpatialCoordinate(mesh)
    for f in (
        function,
        (1j * x[0], 0),
        (fem.Constant(mesh, 1j) * x[0], 0),
        (1j, 0),
        lambda x: 1j * x[:2],
    ):
        refused("f must be real", mesh, TypeError, f=f)


def test_data_in_a_quadrature_space_is_read_at_its_own_points_or_refused():
    mesh = box(2, 3)

    def viscosity(x):
        return 1 + 10 * x[0] * x[1]

    def stored(degree):
        element = basix.ufl.quadrature_element("triangle", degree=degree)
        function = fem.Function(fem.functionspace(mesh, element))
        function.interpolate(viscosity)
        return function

    fitting, expected = stirred(mesh, viscosity=stored(4)), stirred(mesh, viscosity=viscosity)
    assert distance(fitting.sigma, expected.sigma) < 1e-12
    refused("quadrature space.*degree=4", mesh, viscosity=stored(3))  # six points, like degree 4


@pytest.mark.parametrize("role", ["f", "viscosity", "data", "marker"])
def test_a_callable_is_called_equally_often_on_all_ranks(role, monkeypatch):
    monkeypatch.setattr("stokes_tn.base.batches._CHUNK_ENTRIES", 1)
    calls = []

    def counted(x):
        calls.append(x[0].max())
        return {"viscosity": 1, "marker": x[0] + x[1] < 0.3}.get(role, 0 * x[:2])

    corner = {"data": stn.Velocity(counted, lambda x: x[0] + x[1] < 0.3)}.get(role)
    walls = {"bcs": [corner or stn.NoSlip(counted), stn.NoSlip()]}
    solve(box(2, 7), **(walls if role in ("data", "marker") else {role: counted}))
    assert calls
    assert len(set(COMM.allgather(len(calls)))) == 1


def test_a_force_in_a_quadrature_space_is_integrated_by_its_own_rule():
    mesh = box(2, 2)
    element = basix.ufl.quadrature_element("triangle", (2,), degree=4)
    f = fem.Function(fem.functionspace(mesh, element))
    f.interpolate(lambda x: x[:2] ** 2)
    assert solve(mesh, f=f).force() == pytest.approx([1 / 3, 1 / 3])
