"""Along which diagonal a quadrilateral is cut.

That depends on its shape and direction alone, and not on its place or its node numbers. So the
two cells at a face agree, and so do a face and its periodic image.
"""

import numpy as np

from stokes_tn.reading import sides
from stokes_tn.reading.contents import LINE, Block

# No edge of a regular grid is at right angles to this direction.
_UP = np.array([1, 0.7548776662, 0.5698402910])
# How much better a cut must be to overrule the one through the lowest vertex. If all faces of a
# cell keep that one, the cell needs no node in its middle.
_MARGIN = {2: 1.001, 3: 1.37}
_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])  # [diagonal, half, vertex]


class Diagonals:
    """The cuts for a mesh of dimension `dim`, with the nodes x [node, 3] and these elements."""

    def __init__(self, x: np.ndarray, blocks: list[Block], dim: int) -> None:
        self._x, self._margin = x, _MARGIN[dim]
        # A face that meets two triangles must be cut as they are.
        edges = [
            block.nodes[:, sides.parts(block.shape, LINE)].reshape(-1, 2)
            for block in blocks
            if dim == 3 and block.shape.dim >= 2 and block.shape.is_simplex
        ]
        self._edges = np.unique(self._keys(np.vstack([np.zeros((0, 2), np.int64), *edges])))

    def choose(self, quads: np.ndarray) -> np.ndarray:
        """For each row of [quadrilateral, vertex], 0 to cut through vertex 0, or 1 through 1."""
        # From the least node on, towards its lesser neighbour, so that round-off is the same too.
        first = quads.argmin(axis=1)
        quads = np.take_along_axis(quads, (first[:, None] + np.arange(4)) % 4, axis=1)
        quads = np.where(quads[:, [1]] < quads[:, [3]], quads, quads[:, [0, 3, 2, 1]])
        corners = self._x[quads]

        choice = (corners * _UP).sum(axis=2).argmin(axis=1) % 2
        # What the larger angle at the ends of each diagonal lacks of a straight one
        slack = np.pi - _angles(corners).reshape(-1, 2, 2).max(axis=1)
        for diagonal in (0, 1):
            choice[self._margin * slack[:, diagonal] < slack[:, 1 - diagonal]] = diagonal
        for diagonal in (0, 1):
            choice[self._is_edge(quads[:, diagonal::2])] = diagonal
        return (choice + first) % 2

    def halves(self, quads: np.ndarray) -> np.ndarray:
        """The triangles [quadrilateral, half, vertex]."""
        return quads[np.arange(len(quads))[:, None, None], _HALVES[self.choose(quads)]]

    def _keys(self, pairs: np.ndarray) -> np.ndarray:
        return pairs.min(axis=1).astype(np.int64) * len(self._x) + pairs.max(axis=1)

    def _is_edge(self, pairs: np.ndarray) -> np.ndarray:
        keys = self._keys(pairs)
        return np.searchsorted(self._edges, keys) < np.searchsorted(self._edges, keys, "right")


def _angles(corners: np.ndarray) -> np.ndarray:
    """The inner angles [quadrilateral, vertex]. One that points inwards exceeds pi."""
    ahead, behind = (np.roll(corners, step, axis=1) - corners for step in (-1, 1))
    normal = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    turn = np.cross(ahead, behind)
    angles = np.arctan2(np.linalg.norm(turn, axis=2), (ahead * behind).sum(axis=2))
    return np.where((turn * normal[:, None]).sum(axis=2) < 0, 2 * np.pi - angles, angles)
