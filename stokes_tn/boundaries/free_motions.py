"""Rigid motions of a whole chamber that nothing resists, or only the error of the geometry.

A motion is a vector of coefficients of the translations, and then of the rotations.
"""

from typing import NamedTuple

import numpy as np

from stokes_tn.base.rigid import rigid_fields
from stokes_tn.base.warning import warn
from stokes_tn.boundaries.chambers import Chambers
from stokes_tn.boundaries.slip_walls import SlipWalls

_ROUND_OFF = 1e-12
_SWAMPED = 1e-3  # nu (n . e)^2 / h over the friction; the flow then errs by about 1%
_POLYGON = 0.3  # a rotation crosses a regular polygon by 1/12 of its kinks, and others by more


class Motion(NamedTuple):
    """A rigid motion of one chamber, with speeds of order 1."""

    chamber: int
    coefficients: np.ndarray
    centre: np.ndarray
    radius: float
    leak: float  # the root mean square of its normal component on the slip walls

    def at(self, x: np.ndarray) -> np.ndarray:
        """The velocity at x[..., x]."""
        fields = rigid_fields((x - self.centre) / self.radius)
        return self.coefficients @ fields[..., : len(self.coefficients), :]

    def freedom(self, chambers: Chambers) -> str:
        """What is free and where, for messages. Collective."""
        shift, turn = np.split(self.coefficients, [len(self.centre)])
        axis = f" about {_rounded(turn)}" if len(turn) == 3 and turn.any() else ""
        name = f"a rotation{axis}" if turn.any() else f"a translation along {_rounded(shift)}"
        nearly = ", up to the error of the geometry" if self.leak**2 > _ROUND_OFF else ""
        return f"{name} free{chambers.which(self.chamber)}{nearly}"

    def resultant(self, work: float) -> str:
        """A load that does this work on the motion, for messages."""
        if turn := np.linalg.norm(self.coefficients[len(self.centre) :]):
            return f"a net torque of {abs(work) * self.radius / turn:.6g}"
        return f"a net force of {abs(work):.6g}"


class FreeMotions:
    """What the slip walls leave free. It depends on the geometry alone. All is collective.

    Attributes:
        translations, rotations: The motions. A chamber with a free translation lists no rotation.
    """

    def __init__(self, chambers: Chambers, walls: SlipWalls, with_rotations: bool) -> None:
        self._chambers, self._walls = chambers, walls
        self.translations: list[Motion] = []
        self.rotations: list[Motion] = []
        loose = np.flatnonzero(chambers.over_boundary(walls.assignment.sticks) == 0)
        if not len(loose):
            return
        self._centres, self._radii = chambers.centres_and_radii()
        self._crossing, self._noise = map(chambers.over_boundary, self._quadratic_forms())
        dim = self._centres.shape[1]
        for chamber in loose.tolist():
            translations = self._among_the_first(chamber, dim)
            self.translations += translations
            if with_rotations and not translations:
                self.rotations += self._among_the_first(chamber, dim * (dim + 1) // 2)

    def unresisted(self, drag: np.ndarray) -> list[Motion]:
        """The rotations to remove, given each chamber's friction and reaction.

        A translation is refused: the flow has no finite size, or the user has forgotten a wall.
        """
        for motion in self.translations:
            if drag[motion.chamber] == 0:
                raise ValueError(
                    f"The conditions leave {motion.freedom(self._chambers)}. Prescribe the "
                    "velocity on some wall, or give the slip walls a friction, or add a reaction."
                )
        return [motion for motion in self.rotations if drag[motion.chamber] == 0]

    def warn_if_swamped(self, drag: np.ndarray, viscosity: np.ndarray) -> None:
        """If the walls' error resists a motion nearly as much as the drag. viscosity is [cell]."""
        if not (motions := [m for m in self.translations + self.rotations if drag[m.chamber] > 0]):
            return
        boundary, slips = self._walls.boundary, self._walls.assignment.slips
        per_area = (viscosity / boundary.geometry.size)[boundary.cells]
        stiffness = self._chambers.over_boundary(slips * per_area * boundary.measure.sum(axis=1))
        for motion in motions:
            resistance = stiffness[motion.chamber] * motion.leak**2
            if motion.leak**2 > _ROUND_OFF and resistance > _SWAMPED * drag[motion.chamber]:
                warn(
                    "But for a small friction or reaction, the conditions leave "
                    f"{motion.freedom(self._chambers)}. That error holds it back too: use curved "
                    "cells, of a higher order or smaller."
                )

    def _quadratic_forms(self) -> np.ndarray:
        """Two matrices [boundary facet, motion, motion], divided by the area of the slip walls.

        The first is the integral of (n . e)^2 for a motion e. The second has the kinks in place
        of n: that much of the first may be an error of the geometry.
        """
        walls, boundary, rows = self._walls, self._walls.boundary, self._walls.rows
        chamber, dim = self._chambers.of_facet[rows], boundary.geometry.dim
        x = boundary.positions(rows) - self._centres[chamber, None]
        fields = rigid_fields(x / self._radii[chamber, None, None])
        areas = self._chambers.over_boundary(walls.assignment.slips * boundary.measure.sum(axis=1))
        weights = boundary.measure[rows] / areas[chamber, None]
        across = np.einsum("fqex,fqx->fqe", fields, boundary.normals[rows])
        doubt = np.einsum("fex,frx->fre", fields.mean(axis=1), walls.kinks)
        doubt[boundary.geometry.curved[boundary.cells[rows]]] *= 2  # they also err between kinks
        forms = np.zeros((2, len(boundary), fields.shape[2], fields.shape[2]))
        forms[0, rows] = np.einsum("fq,fqa,fqb->fab", weights, across, across)
        forms[1, rows] = np.einsum("f,fra,frb->fab", weights.sum(axis=1) / dim, doubt, doubt)
        return forms

    def _among_the_first(self, chamber: int, count: int) -> list[Motion]:
        crossing, noise = (form[chamber, :count, :count] for form in (self._crossing, self._noise))
        share = _POLYGON if (self._centres.shape[1], count) == (2, 3) else 1
        squares, vectors = np.linalg.eigh(crossing)
        return [
            Motion(chamber, e, self._centres[chamber], self._radii[chamber], abs(square) ** 0.5)
            for square, e in zip(squares, vectors.T, strict=True)
            if square <= share * e @ noise @ e + _ROUND_OFF
        ]


def _rounded(direction: np.ndarray) -> tuple[float, ...]:
    direction = (
        direction / np.linalg.norm(direction) * np.sign(direction[np.argmax(abs(direction))])
    )
    return tuple((np.round(direction, 2) + 0.0).tolist())
