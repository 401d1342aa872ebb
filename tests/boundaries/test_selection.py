"""Choosing facets by tag, name and marker."""

import warnings

import dolfinx.mesh
import numpy as np
import pytest

import stokes_tn as stn
from helpers import COMM, box, refused, solve
from msh_files import channel, contents, save
from support.meshes import at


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


def test_a_tag_or_marker_in_the_place_of_the_friction_gives_a_warning(folder):
    domain = stn.read_mesh(save(folder / "a.msh", contents(*channel(2))))
    for friction in (3, np.int32(3), at(1, 0)):
        with pytest.warns(UserWarning, match="first argument of Slip is the friction"):
            solve(domain, bcs=[stn.NoSlip(1), stn.Slip(friction)])
    with warnings.catch_warnings(action="error"):
        for friction in (0, 1, 4, 3.0, lambda x: 1 + 0 * x[0]):
            solve(domain, bcs=[stn.NoSlip(1), stn.Slip(friction)], stress="gradient")


def test_a_tag_that_is_partly_interior_gives_a_warning():
    mesh = box(2, 2, distort=0)
    facets = dolfinx.mesh.locate_entities(mesh, 1, lambda x: x[1] > 0.4)
    tags = dolfinx.mesh.meshtags(mesh, 1, facets, np.ones_like(facets))
    with pytest.warns(UserWarning, match="interior facets with the tag 1 are left out"):
        stn.StokesProblem(mesh, facet_tags=tags, bcs=[stn.Slip(on=1), stn.NoSlip()])


def test_a_tag_that_lies_on_one_rank_only(solver):
    mesh = box(2, 6)
    slot = dolfinx.mesh.locate_entities_boundary(
        mesh, 1, lambda x: np.isclose(x[0], 0) & (x[1] < 0.2)
    )
    assert COMM.allreduce(len(slot)) == 1
    tags = dolfinx.mesh.meshtags(mesh, 1, slot, np.full(len(slot), 5, dtype=np.int32))
    bcs = [stn.Velocity((6, 0), on=5), stn.Pressure(0, on=at(0, 1)), stn.NoSlip()]
    solution = solve(mesh, facet_tags=tags, bcs=bcs, solver=solver)
    assert [solution.flux(on=[5]), solution.flux(on=at(0, 1))] == pytest.approx([-1, 1], rel=1e-9)
