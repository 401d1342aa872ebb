"""Gmsh's layouts, and the files that only look like them."""

import re

import numpy as np
import pytest

import stokes_tn as stn
from helpers import box_arrays
from msh_files import FORMATS, OLD_FORMATS, Entity, contents, save
from support import meshes
from tagged_boxes import TaggedBox, places, table


@pytest.fixture
def read(folder):
    return lambda data, **options: stn.read_mesh(save(folder / "a.msh", data), **options)


@pytest.mark.serial
@pytest.mark.parametrize(("version", "binary"), FORMATS + OLD_FORMATS)
def test_every_layout_gives_the_same_mesh(dim, version, binary, read):
    box = TaggedBox(dim)
    options = {"parametric": True, "byte_order": ">"} if dim == 3 else {}
    box.assert_read(read(contents(box.x, box.entities, None, version, binary, **options)))


def test_numbers_as_scripts_print_them(read):
    box = TaggedBox(2)
    data = contents(box.x, box.entities, version="2.2").replace(b"2.2 0 8", b"2.200000 0 8")
    head, elements = data.split(b"$Elements")
    floats = re.sub(rb"\d+", rb"\g<0>.0", elements)
    box.assert_read(read(head.replace(b"1.0 ", b"0.1D+01 ") + b"$Elements" + floats))


def test_names_without_a_dimension_in_format_2_0(read):
    box = TaggedBox(2)
    data = contents(box.x, box.entities, {(1, 2): "out", (2, 4): "fluid"}, "2.2")
    domain = read(re.sub(rb'\d (\d ")', rb"\1", data).replace(b"2.2 0 8", b"2 0 8"))
    assert domain.physical_groups == {"out": (1, 2), "fluid": (2, 4)}


@pytest.mark.serial
@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_joined_files_give_all_their_parts(dim, version, binary, read):
    box = TaggedBox(dim)
    parts = [contents(box.x, [entity], None, version, binary) for entity in box.entities]
    box.assert_read(read(b"".join([*parts, parts[-1]])))
    with pytest.raises(ValueError, match=r"in two places. If it was joined from several meshes"):
        read(parts[-1] + contents(box.x + 1, box.entities, None, version, binary))


@pytest.mark.serial
@pytest.mark.parametrize("version", ["1", "2.2", "4", "4.1"])
@pytest.mark.parametrize("section", [rb"Nodes|NOD", rb"Elements|ELM"])
def test_a_wrong_count_is_refused(version, section, read):
    box = TaggedBox(2)
    data = contents(box.x, box.entities, version=version)
    start, end = re.search(rb"\$(?:%s)\n(\d+)" % section, data).span(1)
    with pytest.raises(ValueError, match="cannot hold the 4000000000000 entries"):
        read(data[:start] + b"4000000000000" + data[end:])
    with pytest.raises(ValueError, match="truncated or damaged"):
        read(data[:start] + b"%d" % (int(data[start:end]) - 1) + data[end:])


@pytest.mark.parametrize(
    ("data", "program"),
    [
        (b'(0 "Grid:")\n(2 2)\n(10 (0 1 4 0 2))\n', "ANSYS Fluent"),
        (b"3 1 3\r\n0 0 1\r\n1 0 1\r\n0 1 1\r\n1 2 3 0\r\n", "FreeFEM"),
        ("# a\nMESH dimension 2 ElemType Triangle Nnode 3\n".encode("utf-16"), "GiD"),
        (b"MeshVersionFormatted 0\n\nDimension\n2\n", "Medit or BAMG"),
        (b"lc = 0.1;\nPoint(1) = {0, 0, 0, lc};\n", "gmsh script"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"anything else", "no gmsh mesh"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_another_program_is_named(data, program, read):
    with pytest.raises(ValueError, match=program) as caught:
        read(data)
    assert "damaged" not in str(caught.value)


def test_a_group_for_each_cell_and_facet(dim, read):
    x, cells = box_arrays(dim, 3)
    facets = np.unique(np.sort(cells[:, 1:]), axis=0)
    kinds = (dim, cells), (dim - 1, facets)
    entities = [Entity(d, row[None], (i + 1,)) for d, rows in kinds for i, row in enumerate(rows)]
    domain = read(contents(x, entities))
    for tags, (_, rows) in zip((domain.cell_tags, domain.facet_tags), kinds, strict=True):
        expected = table(x[rows].mean(axis=1), 1 + np.arange(len(rows)))
        assert places(domain.mesh, tags) == pytest.approx(expected)


def test_one_cell_leaves_other_ranks_empty(dim, read):
    x, cell = np.eye(dim + 1, dim), np.arange(dim + 1)[None]
    domain = read(contents(x, [Entity(d, cell[:, : d + 1], (d + 1,)) for d in range(dim + 1)]))
    for d, tags in zip(range(dim, -1, -1), domain[1:5], strict=False):
        assert places(domain.mesh, tags)[0] == pytest.approx([d + 1, *x[: d + 1].mean(axis=0)])


def test_overlapping_cells_are_refused_unless_a_region_parts_them(read):
    x = np.array([[0, 0], [1, 0], [0, 1], [0, -1], [1, 1.0]])
    entities = [Entity(2, np.array([[0, 1, 2], [0, 1, 3]]), (1,)), Entity(2, np.array([[0, 1, 4]]))]
    with pytest.raises(ValueError, match=r"share the facet near \(0.5, 0\).*region="):
        read(contents(x, entities))
    assert read(contents(x, entities), region=1).mesh.topology.index_map(2).size_global == 2


@pytest.mark.parametrize(
    "nodes", [[7, 8, 9], [7, 4, 5], [7, 0, 5]], ids=["two for a side", "on two sides", "a vertex"]
)
def test_curved_cells_that_disagree_on_a_side_are_refused(nodes, read):
    x = np.array([[0, 0], [2, 0], [0, 2], [2, 2], [1, 0], [1, 1], [0, 1], [2, 1], [1, 2], [1.2, 1]])
    cells = np.array([[0, 1, 2, 4, 5, 6], [1, 3, 2, *nodes]])
    with pytest.raises(ValueError, match="differ in the nodes on their common sides"):
        read(contents(x, [Entity(2, cells)]))


def test_a_tagged_line_across_cells_gets_a_warning(read):
    x, cells = meshes.grid(np.arange(3.0), np.arange(2.0))
    line = np.flatnonzero((x[:, 1] == 0) & (x[:, 0] != 1))[None]
    with pytest.warns(UserWarning, match=r"tags 7 .* no part of its cells.*near \(1, 0\)"):
        read(contents(x, [Entity(1, line, (7,)), Entity(2, cells)]))


def test_names_in_a_windows_code_page_get_a_warning(read):
    box = TaggedBox(2)
    data = contents(box.x, box.entities, {(1, 1): "entrée"}).decode().encode("cp1252")
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        assert read(data).physical_groups == {"entrée": (1, 1)}


def test_names_whose_groups_were_lost_get_a_warning(folder):
    """As gmsh writes format 2.2 with Mesh.SaveAll."""
    box = TaggedBox(2)
    entities = [entity._replace(tags=[0]) for entity in box.entities]
    path = save(folder / "a.msh", contents(box.x, entities, {(1, 1): "inlet"}, "2.2"))
    with pytest.warns(UserWarning, match="no element is in one.*SaveAll"):
        assert stn.read_mesh(path).facet_tags is None
