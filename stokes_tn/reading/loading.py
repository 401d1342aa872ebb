"""From files to a checked mesh, on one rank. All formats go through these steps."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from stokes_tn.reading import checks, msh, overlays, raw_mesh, xdmf
from stokes_tn.reading.choices import choose_tags, listed
from stokes_tn.reading.contents import UNTAGGED, Block, Contents
from stokes_tn.reading.raw_mesh import RawMesh, Region


class _MissingFileError(FileNotFoundError, ValueError):
    """Caught as a missing file, and as bad input like every other."""


def load(
    path: Path,
    region: Region = None,
    facet_file: Path | None = None,
    tags_from: list[str] | None = None,
    grid: str | None = None,
) -> RawMesh:
    """The arguments are those of `read_mesh`."""
    for file in filter(None, (path, facet_file)):
        if not file.is_file():
            raise _MissingFileError(
                f"There is no mesh file {str(file.absolute())!r}. Check the path."
            )
    with _blaming(path):
        mesh = _parse(path, tags_from, grid)
        checks.check_cell_types(mesh)
        arrays = choose_tags(mesh, tags_from)
        mesh.overlays = overlays.laid_over(mesh, [(array.block, array.x) for array in arrays])
    offered = [array.name for array in (*arrays, *mesh.arrays)]
    if facet_file is not None:
        with _blaming(facet_file):
            offered += _add_facet_file(mesh, facet_file, tags_from)
    with _blaming(path):
        if unknown := [name for name in tags_from or () if name not in offered]:
            raise ValueError(
                f"tags_from names {unknown[0]!r}, but the arrays with a whole number for each "
                f"element are: {listed(dict.fromkeys(offered))}"
            )
        return raw_mesh.build(mesh, region)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turns the clause of an error into a sentence about the file."""
    try:
        with np.errstate(invalid="ignore", over="ignore"):  # such numbers are refused by name
            yield
    except ValueError as error:
        stop = "" if str(error).endswith("?") else "."
        raise ValueError(f"Cannot read {str(path)!r}: {error}{stop}") from error


def _parse(
    path: Path, tags_from: list[str] | None, grid: str | None = None, *, tags_only: bool = False
) -> Contents:
    if path.stat().st_size == 0:
        raise ValueError("it is empty. Export the mesh again")
    if path.suffix.lower() in (".xdmf", ".xmf"):
        names = [name.partition("#")[0] for name in tags_from or ()] + (tags_from or [])
        return xdmf.read_tags(path, names) if tags_only else xdmf.read(path, grid, names)
    if not path.suffix.lower().startswith(".msh"):
        raise ValueError("read_mesh takes a .msh file, or an .xdmf file and its facet_file")
    if grid is not None:
        raise ValueError("only XDMF files have grids. Leave out grid=, and use region= instead")
    return msh.read(path)


def _add_facet_file(mesh: Contents, path: Path, tags_from: list[str] | None) -> list[str]:
    """Its groups replace those of the mesh that have the same tags. Returns its arrays' names."""
    found = _parse(path, tags_from, tags_only=True)
    arrays = choose_tags(found, tags_from)
    tagged = [(array.block, array.x) for array in arrays]
    blocks = overlays.laid_over(mesh, tagged + [(block, found.x) for block in found.blocks])
    if not any(len(block.nodes) for block in blocks):
        raise ValueError(
            "it holds no tags. Write the facets with an array of whole numbers, one for each"
        )
    overlays.check_fit(mesh, blocks)
    replaced = [
        list(set().union(*(block.distinct_tags() for block in blocks if block.shape.dim == dim)))
        for dim in range(4)
    ]

    def cleared(block: Block) -> Block:
        gone = np.isin(block.tags, replaced[block.shape.dim])
        return block._replace(tags=np.where(gone, UNTAGGED, block.tags))

    mesh.blocks = [cleared(block) for block in mesh.blocks]
    mesh.overlays = [cleared(block) for block in mesh.overlays] + blocks
    mesh.names |= found.names
    mesh.warnings += found.warnings
    return [array.name for array in (*arrays, *found.arrays)]
