"""Mistakes are refused on every rank, with the cause and the remedy."""

import dolfinx.mesh
import numpy as np
import pytest
import ufl
from dolfinx import fem
from msh_files import channel, contents, save

import stokes_tn as stn
from helpers import COMM, box, box_arrays, channel_walls, poiseuille
from support import meshes
from support.meshes import at


def refused(message, mesh, kind=ValueError, **options):
    with pytest.raises(kind, match=message), stn.StokesProblem(mesh, **options) as problem:
        problem.solve()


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


def test_conditions_that_name_the_wrong_facets(folder):
    domain = stn.read_mesh(save(folder / "a.msh", contents(*channel(2))))
    rest = stn.NoSlip()
    refused(
        r"'Inlett'.*1 \('inlet'\), 2 .*, 3, 7.*Did you mean 'inlet'",
        domain,
        bcs=[stn.Slip(on="Inlett"), rest],
    )
    refused(r"tag 9\. The facet tags are 1", domain, bcs=[stn.Slip(on=[1, 9]), rest])
    refused("Did you mean 3", domain, bcs=[stn.Slip(on="3"), rest])
    refused("No boundary facet matches the marker", domain, bcs=[stn.Slip(on=at(0, 2)), rest])
    refused("must return n booleans", domain, bcs=[stn.Slip(on=lambda x: x[0] - 0.3), rest])
    refused(
        r"No condition holds on 4 boundary facets \(tags: 3\).*NoSlip",
        domain,
        bcs=[stn.NoSlip([1, 2])],
    )
    refused(
        r"Two conditions, Slip\(on=2\) and NoSlip\(on=7\)",
        domain,
        bcs=[stn.Slip(on=2), stn.NoSlip(7), rest],
    )
    refused("Only one condition may omit", domain, bcs=[stn.Slip(), rest])
    refused("empty list", domain, bcs=[stn.Slip(on=[]), rest])
    refused("No condition holds", domain, bcs=[])
    refused("`on` takes", domain, TypeError, bcs=[stn.Slip(on=1.5), rest])
    refused("must be a list", domain, TypeError, bcs=[stn.NoSlip])
    with stn.StokesProblem(domain) as problem, pytest.raises(ValueError, match="facet tags are"):
        problem.solve().force(on="cylinder")


def test_a_tag_that_is_partly_interior_gives_a_warning():
    mesh = box(2, 2, distort=0)
    facets = dolfinx.mesh.locate_entities(mesh, 1, lambda x: x[1] > 0.4)
    tags = dolfinx.mesh.meshtags(mesh, 1, facets, np.ones_like(facets))
    with pytest.warns(UserWarning, match="interior facets with the tag 1 are left out"):
        stn.StokesProblem(mesh, facet_tags=tags, bcs=[stn.Slip(on=1), stn.NoSlip()])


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


def nan_in_a_corner(x):
    return np.where(x[0] + x[1] < 0.3, np.nan, 1.0)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"f": (1, 2, 3)}, ValueError, r"f must be of the shape \(2,\)"),
        ({"f": 1.0}, ValueError, r"f must be of the shape \(2,\)"),
        ({"f": lambda x: x}, ValueError, r"f must return the shape \(2, \d+\)"),
        ({"f": lambda x: x[:2].T}, ValueError, "f must return the shape"),
        ({"f": lambda x: None}, TypeError, "f must be real"),
        ({"f": "gravity"}, TypeError, "f must be real"),
        ({"f": (1j, 0)}, TypeError, "f must be real"),
        ({"f": (np.nan, 0)}, ValueError, "f is NaN"),
        ({"f": lambda x: (nan_in_a_corner(x), 0)}, ValueError, "f is NaN"),
        ({"viscosity": (1, 1)}, ValueError, "viscosity must be a scalar"),
        ({"viscosity": 0}, ValueError, "viscosity must be positive"),
        ({"viscosity": lambda x: x[0] + x[1] - 0.2}, ValueError, "viscosity must be positive"),
        ({"viscosity": nan_in_a_corner}, ValueError, "viscosity is NaN"),
        ({"reaction": -1}, ValueError, "reaction must not be negative"),
        ({"bcs": [stn.Slip(-1)]}, ValueError, "friction must not be negative"),
        ({"bcs": [stn.Velocity(0)]}, ValueError, r"Velocity\(\) must be of the shape"),
        ({"bcs": [stn.Pressure(nan_in_a_corner)]}, ValueError, r"Pressure\(\) is NaN"),
        ({"degree": 9}, ValueError, "from 0 to 8"),
        ({"degree": "2"}, TypeError, "integer"),
        ({"family": "P2"}, ValueError, "'RT' or 'BDM'"),
        ({"solver": "mumps"}, ValueError, "'direct' or 'fieldsplit'"),
        ({"rtol": 0}, ValueError, "between 0 and 1"),
        ({"quadrature_degree": -1}, ValueError, "from 0 to 40"),
        ({"petsc_options": ["ksp_view"]}, TypeError, "dict"),
        ({"petsc_options_prefix": "-a"}, ValueError, "prefix"),
        ({"petsc_options": {"ksp_type": "nonsense"}}, ValueError, "PETSc.*options"),
    ],
)
def test_bad_arguments(options, kind, message):
    refused(message, box(2, 4), kind, **options)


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


def test_unsupported_meshes():
    cells = dolfinx.mesh.CellType
    refused(
        "'quadrilateral'.*triangle",
        dolfinx.mesh.create_unit_square(COMM, 3, 3, cells.quadrilateral),
    )
    refused(
        "'hexahedron'.*tetrahedron", dolfinx.mesh.create_unit_cube(COMM, 2, 2, 2, cells.hexahedron)
    )
    refused("single precision", dolfinx.mesh.create_unit_square(COMM, 3, 3, dtype=np.float32))
    refused("dolfinx Mesh", "channel.msh", TypeError)
    solid = box(3, 2)
    skin = dolfinx.mesh.locate_entities_boundary(solid, 2, at(2, 0))
    refused("surface meshes", dolfinx.mesh.create_submesh(solid, 2, skin)[0])


@pytest.mark.parametrize(("centre", "message"), [((0.5, 0), "degenerate"), ((0.5, -0.2), "folded")])
def test_degenerate_and_folded_cells(centre, message):
    x = np.array([[0, 0], [1, 0], [1, 1], [0, 1], centre], dtype=float)
    refused(message, meshes.from_arrays(x, np.array([[i, (i + 1) % 4, 4] for i in range(4)])))


@pytest.mark.parametrize(
    ("limit", "message"), [(200, "unknowns are more than"), (400, "entries on one rank")]
)
def test_a_size_past_the_index_limit(limit, message, monkeypatch):
    monkeypatch.setattr("stokes_tn.discretisation._MAX_INDEX", limit)
    refused(message + ".*bit indices", box(2, 4))


def test_a_solve_that_does_not_converge(solver):
    options = {"f": lambda x: (x[1] ** 2, 0), "solver": solver, "petsc_options": {"ksp_max_it": 1}}
    refused("DIVERGED_ITS after 1 iterations.*Try", box(2, 4), stn.ConvergenceError, **options)


def test_cells_too_stretched_for_double_precision():
    x, cells = box_arrays(3, 2, distort=0)
    bcs = [
        stn.Velocity(poiseuille(3), lambda x: x[0] == 0),
        stn.Pressure(0, lambda x: x[0] > 9e-7),
        stn.NoSlip(),
    ]
    refused("stretched", meshes.from_arrays(x * [1e-6, 1, 1], cells), stn.ConvergenceError, bcs=bcs)


def test_only_solutions_are_postprocessed():
    with pytest.raises(TypeError, match="solve"):
        stn.postprocess(stn.StokesProblem(box(2, 2)))
