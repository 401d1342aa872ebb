"""Exodus II: element blocks, side sets and node sets, with their numbers and names.

meshio needs netCDF4, and leaves out side sets and the numbers and names of blocks. SciPy and h5py
read the two kinds of netCDF file, so the variables are interpreted here.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from stokes_tn.reading import contents, foreign, groups, sides, vtk_order
from stokes_tn.reading.contents import DAMAGED, Block, Contents
from stokes_tn.reading.converted import asking

_SHAPES = {
    **dict.fromkeys(("SPH", "CIR"), contents.POINT),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), contents.LINE),
    **dict.fromkeys(("QUA", "SHE"), contents.QUADRILATERAL),
    "TRI": contents.TRIANGLE,
    "TET": contents.TETRAHEDRON,
    "PYR": contents.PYRAMID,
    "WED": contents.PRISM,
    "HEX": contents.HEXAHEDRON,
}
Variables = dict[str, np.ndarray]


def read(path: Path) -> Contents:
    """Raises ValueError with a clause that says what is wrong with the file."""
    _check_kind(path)
    answer = asking.ask("netcdf", path)
    variables = {name: values for name, (values, _) in answer.items()}
    axes = [variables[name] for name in ("coordx", "coordy", "coordz") if name in variables]
    axes = axes or list(np.atleast_2d(variables.get("coord", [])))
    if len({axis.shape for axis in axes}) != 1 or axes[0].ndim != 1:
        raise ValueError(f"its list of coordinates {DAMAGED}")
    found, is_shell = Contents(contents.in_3d(np.column_stack(axes)), []), []

    for key, tag, name in _entries(variables, "eb", "connect"):
        kind = _text(answer[key][1]).upper()
        shape, nodes = _SHAPES.get(kind[:3]), _indices(variables, key, 2)
        if shape is None or nodes.shape[1] < shape.vertices:
            raise ValueError(f"it holds {kind!r} elements. Export triangles or tetrahedra")
        contents.check_node_numbers(nodes, len(found.x))
        block = groups.tagged(shape, vtk_order.for_dolfinx(shape, nodes), tag)
        _add(found, found.blocks, block, name)
        is_shell.append("SHELL" in kind)

    side_sets = [
        (_indices(variables, key), _indices(variables, key.replace("elem", "side")), tag, name)
        for key, tag, name in _entries(variables, "ss", "elem_ss")
    ]
    for block, name in _side_blocks(found, side_sets, is_shell, in_space=len(axes) == 3):
        _add(found, found.overlays, block, name)
    for key, tag, name in _entries(variables, "ns", "node_ns"):
        points = _indices(variables, key)[:, None]
        contents.check_node_numbers(points, len(found.x))
        _add(found, found.overlays, groups.tagged(contents.POINT, points, tag), name)
    groups.join_namesakes(found)
    return found


def _check_kind(path: Path) -> None:
    head = foreign.head(path)
    if head.startswith(b"CDF\x05"):
        raise ValueError("it is in netCDF's format CDF-5. Convert it with `nccopy -k nc4`")
    if not head.startswith((b"CDF", b"\x89HDF")):
        raise ValueError(f"it is {foreign.identify(head) or f'no Exodus file, or {DAMAGED}'}")


def _add(found: Contents, blocks: list[Block], block: Block, name: str) -> None:
    blocks.append(block)
    if name:
        found.names |= {(block.shape.dim, tag): name for tag in block.distinct_tags()}


def _text(characters: object) -> str:
    if isinstance(characters, np.ndarray):
        characters = characters.item() if characters.size == 1 else characters.tobytes()
    text = characters.decode(errors="replace") if isinstance(characters, bytes) else characters
    return str(text).partition("\0")[0].strip()


def _indices(variables: Variables, key: str, ndim: int = 1) -> np.ndarray:
    values = variables.get(key)
    if values is None or values.ndim != ndim or values.dtype.kind not in "iu":
        raise ValueError(f"its variable {key!r} {DAMAGED}")
    return values.astype(np.int64) - 1


def _entries(variables: Variables, kind: str, prefix: str) -> Iterator[tuple[str, int, str]]:
    """The variable, number and name of each block or set that is not empty."""
    count = sum(name.startswith(prefix) for name in variables)
    numbers = _indices(variables, f"{kind}_prop1") + 1 if count else np.zeros(0, dtype=int)
    names = np.atleast_1d(variables.get(f"{kind}_names", []))
    keys = [f"{prefix}{i + 1}" for i in range(len(numbers))]
    status = np.ravel(variables.get(f"{kind}_status", []))
    present = [key in variables for key in keys]
    if sum(present) != count or (len(status) and np.count_nonzero(status == 1) > count):
        raise ValueError(f"its variable '{kind}_prop1' {DAMAGED}")
    for i in np.flatnonzero(present):
        yield keys[i], int(numbers[i]), _text(names[i]) if i < len(names) else ""


def _side_blocks(
    found: Contents, side_sets: list[tuple], is_shell: list[bool], in_space: bool
) -> Iterator[tuple[Block, str]]:
    """Side sets count the elements through all blocks."""
    starts = np.cumsum([0, *(len(block.nodes) for block in found.blocks)])
    for elements, numbers, *_ in side_sets:
        if len(elements) != len(numbers) or ((elements < 0) | (elements >= starts[-1])).any():
            raise ValueError(f"a side set has elements that do not exist: the file {DAMAGED}")
    every = np.concatenate([np.zeros(0, dtype=int), *(entry[1] for entry in side_sets)])
    for i, (shape, nodes, _) in enumerate(found.blocks):
        facets = sides.FACETS.get(shape, [])
        # A shell's first two sides are its faces. Triangles in 3D are shells, though not to all.
        has_faces = (
            in_space and shape == contents.TRIANGLE and (found.dim == 3 or (every > 1).all())
        )
        if shape.dim == 2 and (is_shell[i] or has_faces):
            facets = [tuple(range(shape.vertices))] * 2 + facets
        for elements, numbers, tag, name in side_sets:
            inside = (starts[i] <= elements) & (elements < starts[i + 1])
            for number in np.unique(numbers[inside]).tolist():
                if not 0 <= number < len(facets):
                    raise ValueError(f"its side set {tag} has a side {number + 1}, so it {DAMAGED}")
                side = nodes[elements[inside & (numbers == number)] - starts[i]][:, facets[number]]
                size = side.shape[1]
                yield groups.tagged(sides.shape_with(min(size - 1, 2), size), side, tag), name
