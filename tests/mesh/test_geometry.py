"""Meshes that cannot be used."""

import dolfinx.mesh
import numpy as np
import pytest

from helpers import COMM, box, box_arrays, refused, solve
from support import meshes
from support.meshes import at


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


def test_a_mesh_from_a_bare_coordinate_element():
    x, cells = (a if COMM.rank == 0 else a[:0] for a in box_arrays(2, 2))
    element = dolfinx.fem.coordinate_element(dolfinx.mesh.CellType.triangle, 1)
    mesh = dolfinx.mesh.create_mesh(COMM, cells, element, x)
    assert solve(mesh, f=(0, 2)).force() == pytest.approx([0, 2], abs=1e-12)
