"""Boundary conditions.

`on` is a facet tag, a physical name, a list of those, or a marker function of x that holds at
all vertices of a facet. One condition may omit `on` and takes the rest of the boundary.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from stokes_tn.mesh.sampling import Data

Where = int | str | Sequence[int | str] | Callable[[np.ndarray], np.ndarray] | None


@dataclass(frozen=True, eq=False)
class NoSlip:
    """A wall at rest: u = 0."""

    on: Where = None


@dataclass(frozen=True, eq=False)
class Velocity:
    """A prescribed velocity: u = g."""

    g: Data
    on: Where = None


@dataclass(frozen=True, eq=False)
class Slip:
    """A wall that the fluid slides along: u . n = 0, and sigma n + friction u is normal."""

    friction: Data = 0
    on: Where = None


@dataclass(frozen=True, eq=False)
class Traction:
    """An open boundary: (sigma - p I) n = t."""

    t: Data
    on: Where = None


@dataclass(frozen=True, eq=False)
class Pressure:
    """An open boundary with the traction t = -(p + resistance x outward flux) n.

    With `normal_flow`, the tangential velocity is zero in place of the shear stress.
    """

    p: Data
    on: Where = None
    _: KW_ONLY
    resistance: Data = 0
    normal_flow: bool = False


@dataclass(frozen=True, eq=False)
class Inflow:
    """This volume flux enters at right angles, under a uniform normal stress. Negative leaves."""

    rate: Data
    on: Where = None


@dataclass(frozen=True, eq=False)
class Periodic:
    """The flow on `to` is that on `on`. The two have to match under a translation."""

    on: Where
    to: Where


Condition = NoSlip | Velocity | Slip | Traction | Pressure | Inflow | Periodic
