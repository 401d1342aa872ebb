"""Which condition holds on which boundary facet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stokes_tn.base.parallel import anywhere
from stokes_tn.boundaries.boundary_facets import BoundaryFacets
from stokes_tn.boundaries.selection import Selector
from stokes_tn.conditions import (
    Condition,
    Inflow,
    NoSlip,
    Periodic,
    Pressure,
    Slip,
    Traction,
    Velocity,
    Where,
)


class Part(NamedTuple):
    """A condition on some of the boundary. `Periodic` has two: first `on`, and then `to`."""

    condition: Condition
    where: Where
    chosen: np.ndarray  # a mask of the boundary facets


class Assignment:
    """One condition on each boundary facet. Construction is collective.

    Attributes:
        sticks: The facets with a prescribed velocity.
        slips: The facets with a prescribed normal velocity only.
        loaded: The facets with a prescribed normal stress.
        open: Those and the `Inflow` facets, through which the solver finds the flow.
        periodic: The facets that have a partner.
        fixed: Which directions (N, t_1, ...) are prescribed: [facet, direction].
    """

    def __init__(
        self, boundary: BoundaryFacets, selector: Selector, bcs: Sequence[Condition] | None
    ) -> None:
        self.conditions = _checked(bcs)
        self.parts = _assign(boundary, selector, self.conditions)
        self.sticks, self.slips = self._where(NoSlip, Velocity), self._where(Slip)
        self.loaded, self.periodic = self._where(Traction, Pressure), self._where(Periodic)
        self.open = self.loaded | self._where(Inflow)
        tangential = self._where(NoSlip, Velocity, Inflow)
        for condition, _, chosen in self.parts:
            tangential |= chosen & bool(getattr(condition, "normal_flow", False))
        normal = self.sticks | self.slips
        self.fixed = np.column_stack([normal, *[tangential] * (boundary.geometry.dim - 1)])

    def _where(self, *kinds: type) -> np.ndarray:
        return np.any([chosen & isinstance(bc, kinds) for bc, _, chosen in self.parts], axis=0)


def name_of(condition: Condition) -> str:
    """The condition as the user wrote it, for messages."""
    on = condition.on
    where = "" if on is None else f"on={getattr(on, '__name__', None) or repr(on)}"
    return f"{type(condition).__name__}({where})"


def _checked(bcs: Sequence[Condition] | None) -> Sequence[Condition]:
    if bcs is None:
        return [NoSlip()]
    if not isinstance(bcs, list | tuple) or not all(isinstance(bc, Condition) for bc in bcs):
        raise TypeError(
            "bcs must be a list of NoSlip(), Velocity(g), Slip(), Traction(t), Pressure(p), "
            f"Inflow(rate) and Periodic(on, to), not {bcs!r:.80}."
        )
    if any(isinstance(bc, Periodic) and (bc.on is None or bc.to is None) for bc in bcs):
        raise ValueError("Periodic(on, to) needs both sides, as tags, names or marker functions.")
    if any(isinstance(bc, Slip) and isinstance(bc.friction, str) for bc in bcs):
        raise TypeError(
            "The first argument of Slip is the friction. For a name, write Slip(on=...)."
        )
    if len(rest := [name_of(bc) for bc in bcs if bc.on is None]) > 1:
        raise ValueError(
            f"Only one condition may omit `on`, but {' and '.join(rest)} do. Say where each holds."
        )
    return tuple(bcs)  # the user's list may change


def _assign(boundary: BoundaryFacets, selector: Selector, bcs: Sequence[Condition]) -> list[Part]:
    """The facets of each condition, such that every boundary facet has exactly one."""
    owner = np.full(len(boundary), -1)
    claims = [
        (bc, w) for bc in bcs for w in ((bc.on, bc.to) if isinstance(bc, Periodic) else [bc.on])
    ]
    for index, (condition, where) in enumerate(claims):
        if where is None:
            continue
        chosen = selector.select(where)
        if anywhere(boundary.comm, twice := chosen & (owner >= 0)):
            other = max(boundary.comm.allgather(owner[twice].max(initial=-1)))
            raise ValueError(
                f"Two conditions, {name_of(claims[other][0])} and {name_of(condition)}, hold on "
                f"{selector.describe(twice & (owner == other))}. Give each facet one condition."
            )
        owner[chosen] = index
    owner[owner < 0] = next((i for i, (_, where) in enumerate(claims) if where is None), -1)
    if anywhere(boundary.comm, owner < 0):
        raise ValueError(
            f"No condition holds on {selector.describe(owner < 0)}. Add one for them, or add "
            "NoSlip() without `on` to make the rest of the boundary a wall."
        )
    return [Part(*claim, owner == index) for index, claim in enumerate(claims)]
