"""Writes a `TaggedBox` in the formats of other programs, after their manuals."""

import io
import itertools

import meshio
import numpy as np
from scipy.io import netcdf_file

from helpers import COMM

NAMES = {1: "inlet", 2: "outlet", 3: "wall"}
# The nodes of side 1, 2, ... of a triangle and a tetrahedron
_EXODUS_SIDES = {2: ["12", "23", "31"], 3: ["124", "234", "143", "132"]}
_ABAQUS_SIDES = {2: ["12", "23", "31"], 3: ["123", "142", "243", "341"]}


def _lines(*columns, separator=" "):
    rows = zip(*(np.reshape(c, (len(c), -1)).tolist() for c in columns), strict=True)
    return "".join(separator.join(map(str, itertools.chain(*row))) + "\n" for row in rows)


def _sides(box, cells, table):
    """A row (cell, side, tag) for each tagged facet."""
    tags = dict(zip(map(frozenset, box.facets.tolist()), box.facet_tags.tolist(), strict=True))
    return np.array(
        [
            (c, s, tags[key])
            for c, cell in enumerate(cells.tolist())
            for s, side in enumerate(table)
            if (key := frozenset(cell[int(i) - 1] for i in side)) in tags
        ]
    )


def _list(tag, heading, row, keys, values):
    rows = (" ".join(f'{k}="{v}"' for k, v in zip(keys, vs, strict=False)) for vs in values)
    body = "".join(f"<{row} {attributes} />\n" for attributes in rows)
    return f'<{tag} {heading} size="{len(values)}">\n{body}</{tag}>\n'


def dolfin_document(body):
    return f'<?xml version="1.0"?>\n<dolfin>\n{body}</dolfin>\n'.encode()


def dolfin_collection(box, dim):
    """Facet i is opposite the i-th of the cell's sorted vertices."""
    if dim == box.dim:
        rows = [(cell, 0, tag) for cell, tag in enumerate(box.cell_tags)]
    else:
        digits = "1234"[: box.dim + 1]
        rows = _sides(box, np.sort(box.cells), [digits.replace(i, "") for i in digits])
    keys = "cell_index", "local_entity", "value"
    return _list("mesh_value_collection", f'type="uint" dim="{dim}"', "value", keys, rows)


def dolfin_mesh(box, domains=False):
    kind = ["triangle", "tetrahedron"][box.dim - 2]
    x, cells = ([(i, *row) for i, row in enumerate(a.tolist())] for a in (box.x, box.cells))
    body = _list("vertices", "", "vertex", ["index", *"xyz"], x[::-1])
    body += _list("cells", "", kind, ["index", "v0", "v1", "v2", "v3"], cells)
    if domains:
        lists = [dolfin_collection(box, dim) for dim in (box.dim - 1, box.dim)]
        body += f"<domains>\n{''.join(lists)}</domains>\n"
    return dolfin_document(f'<mesh celltype="{kind}" dim="{box.dim}">\n{body}</mesh>\n')


def dolfin_function(box, early=False):
    """DOLFIN numbers facets by their sorted vertices, and early versions did as they met them."""
    cells = np.sort(box.cells).tolist()
    facets = dict.fromkeys((*c[:i], *c[i + 1 :]) for c in cells for i in range(box.dim + 1))
    tags = dict(zip(map(tuple, box.facets.tolist()), box.facet_tags, strict=True))
    rows = list(enumerate(tags.get(f, 2**64 - 1) for f in (facets if early else sorted(facets))))
    heading = f'type="uint" dim="{box.dim - 1}"'
    return dolfin_document(_list("mesh_function", heading, "entity", ["index", "value"], rows))


def su2(box):
    facet, cell = [(3, 5), (5, 10)][box.dim - 2]
    count = len(box.cells)
    text = f"% a box\nNDIME= {box.dim}\nNELEM= {count}\n"
    text += _lines([cell] * count, box.cells, range(count))
    text += f"NPOIN= {len(box.x)}\n{_lines(box.x, range(len(box.x)))}NMARK= 3\n"
    for tag, name in NAMES.items():
        part = box.facets[box.facet_tags == tag]
        text += (
            f"MARKER_TAG= {name}\nMARKER_ELEMS= {len(part)}\n{_lines([facet] * len(part), part)}"
        )
    return text.encode()


def medit(box):
    facets, cells = ["Edges", "Triangles", "Tetrahedra"][box.dim - 2 : box.dim]
    return (
        f"MeshVersionFormatted 1\nDimension {box.dim}\n"
        f"Vertices {len(box.x)}\n{_lines(box.x, [0] * len(box.x))}RequiredEdges\n1\n1\n"
        f"{facets}\n{len(box.facets)}\n{_lines(box.facets + 1, box.facet_tags)}"
        f"{cells}\n{len(box.cells)}\n{_lines(box.cells + 1, box.cell_tags)}End\n"
    ).encode()


def nastran(box):
    x = np.pad(box.x, [(0, 0), (0, 3 - box.dim)])
    text = _lines(["GRID"] * len(x), range(1, len(x) + 1), [""] * len(x), x, separator=",")
    cards, count = ["CROD", "CTRIA3", "CTETRA"][box.dim - 2 : box.dim], itertools.count(1)
    parts = (box.facets, box.facet_tags), (box.cells, box.cell_tags)
    for card, (nodes, tags) in zip(cards, parts, strict=True):
        text += _lines(
            [card] * len(tags), [next(count) for _ in tags], tags, nodes + 1, separator=","
        )
    return f"{text}ENDDATA\n".encode()


def abaqus(box):
    """Its regions are "fluid" and "solid", and its surfaces have the `NAMES`."""
    nodes, cells = 7 + 2 * np.arange(len(box.x)), 900 - np.arange(len(box.cells))
    text = "*Heading\n** a box\n"
    for part in np.array_split(np.arange(len(box.x)), 2):
        text += "*Node\n** a comment\n" + _lines(nodes[part], box.x[part], separator=", ")
    for tag, option in (4, ""), (5, ", elset=solid"):
        part = box.cell_tags == tag
        text += f"*Element, type={['CPE3', 'C3D4H'][box.dim - 2]}{option}\n"
        text += _lines(cells[part], nodes[box.cells[part]], separator=", ")
    text += "*ELSET, ELSET=fluid\n" + _lines(cells[box.cell_tags == 4])
    rows = _sides(box, box.cells, _ABAQUS_SIDES[box.dim])
    for tag, name in NAMES.items():
        own = rows[rows[:, 2] == tag]
        for cell, side, _ in own:
            text += f"*Elset, elset=_{name}_S{side + 1}, internal, generate\n"
            text += f"{cells[cell]}, {cells[cell]}, 1\n"
        text += f"*Surface, type=ELEMENT, name={name}\n"
        text += "".join(f"_{name.upper()}_S{s + 1}, S{s + 1}\n" for s in np.unique(own[:, 1]))
    return text.encode()


def exodus(box):
    """In classic netCDF. The blocks 4 and 5 are "fluid" and "solid"."""
    buffer = io.BytesIO()
    file = netcdf_file(buffer, "w", version=2)

    def add(name, values, kind="i"):
        axes = [f"{name}_{axis}" for axis in range(np.ndim(values))]
        for axis, size in zip(axes, np.shape(values), strict=True):
            file.createDimension(axis, size)
        file.createVariable(name, kind, axes)[:] = values
        return file.variables[name]

    for axis, values in zip("xyz", box.x.T, strict=False):
        add(f"coord{axis}", values, "d")
    blocks = [box.cells[box.cell_tags == tag] for tag in (4, 5)]
    for number, cells in enumerate(blocks, 1):
        add(f"connect{number}", cells + 1).elem_type = ["TRI3", "TETRA4"][box.dim - 2]
    rows = _sides(box, np.vstack(blocks), _EXODUS_SIDES[box.dim])
    for number, tag in enumerate((3, 1, 2), 1):
        add(f"elem_ss{number}", rows[rows[:, 2] == tag, 0] + 1)
        add(f"side_ss{number}", rows[rows[:, 2] == tag, 1] + 1)
    for kind, names in ("eb", {4: "fluid", 5: "solid"}), ("ss", {t: NAMES[t] for t in (3, 1, 2)}):
        add(f"{kind}_prop1", list(names))
        add(f"{kind}_names", np.array(list(names.values()), "S33")[:, None].view("S1"), "c")
    file.flush()
    return buffer.getvalue()


def by_meshio(path, box, name="tags", **more):
    """`more` has further arrays, each as a function of the tags."""
    kinds = ["line", "triangle", "tetra"][box.dim - 2 : box.dim]
    tags = [box.facet_tags, box.cell_tags]
    data = {name: tags} | {key: [change(t) for t in tags] for key, change in more.items()}
    cells = list(zip(kinds, (box.facets, box.cells), strict=True))
    return save_cells(path, box.x, cells, data)


def save_cells(path, x, cells, data=None):
    COMM.barrier()
    if COMM.rank == 0:
        meshio.write_points_cells(path, np.pad(x, [(0, 0), (0, 3 - x.shape[1])]), cells, None, data)
    COMM.barrier()
    return path
