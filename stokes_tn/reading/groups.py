"""Groups of elements that a file knows by name only, and that need a number."""

import numpy as np

from stokes_tn.reading.contents import Block, Contents, Shape

Members = list[tuple[Shape, np.ndarray]]  # the nodes [element, node] for each shape


def tagged(shape: Shape, nodes: np.ndarray, tag: int | None = None) -> Block:
    """Elements that all have this tag, or none."""
    return Block(shape, nodes, np.full((len(nodes), int(tag is not None)), tag or 0))


def add_named(found: Contents, groups: dict[str, Members]) -> None:
    """In each dimension, the groups are numbered in their order, after the tags in use."""
    last = [0] * 4
    for dim, tag in found.names:
        last[dim] = max(last[dim], tag)
    for block in found.blocks + found.overlays:
        last[block.shape.dim] = max([last[block.shape.dim], *block.distinct_tags()])
    for name, members in groups.items():
        members = [(shape, nodes) for shape, nodes in members if len(nodes)]
        for dim in sorted({shape.dim for shape, _ in members}):
            last[dim] += 1
            found.names[dim, last[dim]] = name
        found.overlays += [tagged(shape, nodes, last[shape.dim]) for shape, nodes in members]


def join_namesakes(found: Contents) -> None:
    """A name that several tags of a dimension share goes to a new group of them all."""
    tags: dict[tuple[int, str], list[int]] = {}
    for (dim, tag), name in found.names.items():
        tags.setdefault((dim, name), []).append(tag)
    for (dim, name), shared in tags.items():
        if len(shared) > 1:
            members = [
                (block.shape, block.nodes[np.isin(block.tags, shared).any(axis=1)])
                for block in found.blocks + found.overlays
                if block.shape.dim == dim
            ]
            add_named(found, {name: members})
            for tag in shared:
                del found.names[dim, tag]
