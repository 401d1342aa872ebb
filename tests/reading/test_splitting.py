"""Cutting cells into simplices. Volumes, areas and a flux tell whether the pieces fit."""

import math

import dolfinx.mesh
import numpy as np
import pytest

import stokes_tn as stn
from helpers import COMM, box_arrays
from msh_files import Entity, contents, save
from tagged_boxes import mixed_box, places
from xdmf_files import Writer


def sizes(mesh, dim, entities):
    """Those of the entities that any rank owns."""
    owned = entities[entities < mesh.topology.index_map(dim).size_local]
    corners = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, dim, owned)]
    edges = corners[:, 1:] - corners[:, :1]
    mine = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))) / math.factorial(dim)
    return np.concatenate(COMM.allgather(mine))


def volume_and_surface(mesh):
    """A fold would add to the first, and pieces that do not conform to the second."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    mesh.topology.create_connectivity(dim, dim)
    cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    outside = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    return sizes(mesh, dim, cells).sum(), sizes(mesh, dim - 1, outside).sum()


def assert_box(domain):
    mesh, dim = domain.mesh, domain.mesh.topology.dim
    assert volume_and_surface(mesh) == pytest.approx((1, 2 * dim))
    for tag in (1, 2):
        assert sizes(mesh, dim, domain.cell_tags.find(tag)).sum() == pytest.approx(0.5)
    found = places(mesh, domain.facet_tags)
    for axis in range(dim):
        tags = 1 + 2 * axis, 2 + 2 * axis
        for tag in tags:
            assert sizes(mesh, dim - 1, domain.facet_tags.find(tag)).sum() == pytest.approx(1)
        near, far = (found[found[:, 0] == tag, 1:] for tag in tags)
        gaps = np.linalg.norm(near[:, None] + np.eye(dim)[axis] - far, axis=2)
        assert gaps.min(axis=1).max() < 1e-12  # periodic sides still match


def read(folder, x, entities, **options):
    return stn.read_mesh(save(folder / "a.msh", contents(x, entities, **options)), split=True)


@pytest.mark.parametrize("distort", [0, 0.3])
@pytest.mark.parametrize(
    "kinds", [["whole"], ["prisms"], ["whole", "prisms", "pyramids"]], ids="+".join
)
def test_pieces_conform_and_keep_their_tags(dim, kinds, distort, folder):
    assert_box(read(folder, *mixed_box(dim, 4, kinds, distort)))


def test_a_regular_grid_needs_no_new_nodes(folder):
    mesh = read(folder, *mixed_box(3, 2, ["whole"], 0)).mesh
    assert mesh.geometry.index_map().size_global == 27


def test_poiseuille_flux(folder):
    bcs = [stn.Pressure(2, on=1), stn.Pressure(0, on=2), stn.NoSlip()]
    with stn.StokesProblem(read(folder, *mixed_box(2, 2)), degree=2, bcs=bcs) as problem:
        assert problem.solve().flux(on=2) == pytest.approx(1 / 6)


def test_cells_that_are_listed_for_each_of_their_groups(folder):
    x, entities = mixed_box(3, 4, distort=0.3)
    entities = [e._replace(tags=(*e.tags, 9)) for e in entities]
    assert_box(read(folder, x, entities, version="2.2"))


def test_mixed_xdmf_with_a_facet_file(dim, folder):
    x, entities = mixed_box(dim, 2)
    codes = {(1, 2): [2, 2], (2, 3): [4], (2, 4): [5], (3, 5): [7], (3, 6): [8], (3, 8): [9]}
    paths = []
    for d, nodes, numbers in (
        (dim, x, np.arange(len(x))),
        (dim - 1, x[::-1], np.arange(len(x))[::-1]),
    ):
        rows = [(row, e.tags[0]) for e in entities if e.dim == d for row in numbers[e.elements]]
        mixed = np.concatenate([[*codes[d, len(row)], *row] for row, _ in rows])
        file = Writer(folder / f"{d}.xdmf")
        paths.append(file.save(file.grid(nodes, mixed, shape="Mixed", f=[t for _, t in rows])))
    assert_box(stn.read_mesh(paths[0], facet_file=paths[1], split=True))
    with pytest.raises(ValueError, match="split=True"):
        stn.read_mesh(paths[0], facet_file=paths[1])


@pytest.mark.parametrize("turn", range(4))
def test_a_dart_does_not_fold(dim, turn, folder):
    """Its inner diagonal is the longer one."""
    x, cell = np.array([[0, 0], [9, -1], [8, 0], [9, 1.0]]), np.roll(np.arange(4), turn)
    if dim == 3:
        x, cell = np.vstack([np.insert(x, 2, z, axis=1) for z in (0, 1)]), np.append(cell, cell + 4)
    mesh = read(folder, x, [Entity(dim, cell[None])]).mesh
    assert volume_and_surface(mesh)[0] == pytest.approx(8)


def test_simplices_that_are_written_as_collapsed_boxes(dim, folder):
    x, cells = box_arrays(dim, 2)
    boxes = cells[:, [0, 1, 2, 2, 3, 3, 3, 3][: 2**dim]]
    mesh = read(folder, x, [Entity(dim, boxes)]).mesh
    assert volume_and_surface(mesh) == pytest.approx((1, 2 * dim))


@pytest.mark.parametrize("base", [[[4, 5, 6], [4, 6, 7]], [[4, 5, 7], [5, 6, 7]]])
def test_a_face_is_cut_as_the_tetrahedra_on_it(base, folder):
    x = np.array(
        [(*p, z) for z in (0, 1) for p in [(0, 0), (1, 0), (1, 1), (0, 1)]] + [(0.5, 0.5, 2)]
    )
    entities = [Entity(3, np.arange(8)[None]), Entity(3, np.insert(base, 3, 8, axis=1))]
    assert volume_and_surface(read(folder, x, entities).mesh) == pytest.approx((4 / 3, 5 + 5**0.5))


def test_tangled_and_curved_cells_are_refused(folder):
    x = np.indices((3, 3)).reshape(2, -1).T * 1.0
    with pytest.raises(ValueError, match="quadrilaterals are flat or tangled"):
        read(folder, x, [Entity(2, np.array([[0, 6, 2, 8]]))])
    with pytest.raises(ValueError, match=r"quadrilaterals have 9 nodes.*order 1"):
        read(folder, x, [Entity(2, np.array([[0, 6, 8, 2, 3, 7, 5, 1, 4]]))])
