"""The ways to fill a pyramid, prism or hexahedron with tetrahedra, once its faces are cut."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from stokes_tn.reading import contents
from stokes_tn.reading.contents import Shape
from stokes_tn.reading.sides import FACETS, Sides

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_REFERENCE = {
    contents.PYRAMID: [*((*p, 0) for p in _SQUARE), (0, 0, 1)],
    contents.PRISM: [(*p, z) for z in (0, 1) for p in _SQUARE[:3]],
    contents.HEXAHEDRON: [(*p, z) for z in (0, 1) for p in _SQUARE],
}


def quadrilateral_faces(shape: Shape) -> Sides:
    return [face for face in FACETS[shape] if len(face) == 4]


def around_centre(shape: Shape, pattern: int) -> Sides:
    """A tetrahedron from each triangle of the surface to one more vertex, which comes last.

    Bit i of `pattern` tells the diagonal of the i-th quadrilateral face.
    """
    return [(shape.vertices, *triangle) for triangle in _surface(shape, pattern)]


@functools.cache
def from_vertices(shape: Shape, pattern: int) -> list[Sides]:
    """All fillings that need no further vertex. Some patterns have none."""
    volume, surface = _volumes(shape), _surface(shape, pattern)

    def fill(hole: frozenset[tuple[int, ...]], room: int) -> Iterator[Sides]:
        """The hole is given by its surface, whose triangles face outwards."""
        if not hole:
            yield []
            return
        a, b, c = base = min(hole)
        for apex in range(shape.vertices):
            if 0 < (size := volume[apex, a, b, c]) <= room:
                faces = {base, *(_rolled(apex, *edge) for edge in ((b, a), (c, b), (a, c)))}
                bared = {(p, r, q) for p, q, r in faces - hole}
                for rest in fill((hole - faces) | bared, room - size):
                    yield [(apex, *base), *rest]

    return list(fill(frozenset(surface), sum(volume[0, *triangle] for triangle in surface)))


def _surface(shape: Shape, pattern: int) -> Sides:
    triangles = [face for face in FACETS[shape] if len(face) == 3]
    for bit, face in enumerate(quadrilateral_faces(shape)):
        a, b, c, d = face[1:] + face[:1] if pattern >> bit & 1 else face
        triangles += [(a, b, c), (a, c, d)]
    return [_rolled(*triangle) for triangle in triangles]


def _rolled(a: int, b: int, c: int) -> tuple[int, ...]:
    return min((a, b, c), (b, c, a), (c, a, b))


@functools.cache
def _volumes(shape: Shape) -> dict[tuple[int, ...], int]:
    """Six times the signed volume between any four vertices of the reference cell."""
    fours = list(itertools.product(range(shape.vertices), repeat=4))
    corners = np.array(_REFERENCE[shape])[np.array(fours)]
    volumes = np.rint(np.linalg.det(corners[:, 1:] - corners[:, :1])).astype(int)
    return dict(zip(fours, volumes.tolist(), strict=True))
