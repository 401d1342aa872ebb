"""Which condition holds on which boundary facet."""

from collections.abc import Sequence

import numpy as np

from stokes_tn.base.parallel import anywhere
from stokes_tn.boundaries.boundary_facets import BoundaryFacets
from stokes_tn.boundaries.selection import Selector
from stokes_tn.conditions import Condition, NoSlip, Pressure, Slip, Traction, Velocity


class Assignment:
    """One condition on each boundary facet. Construction is collective.

    Attributes:
        parts: Each condition, with a mask of its facets.
        sticks: The facets with a prescribed velocity.
        slips: The facets with a prescribed normal velocity only.
        open: The facets with a prescribed traction.
        fixed: Which directions (N, t_1, ...) are prescribed: [facet, direction].
    """

    def __init__(
        self, boundary: BoundaryFacets, selector: Selector, bcs: Sequence[Condition] | None
    ) -> None:
        bcs = _checked(bcs)
        self.parts = list(zip(bcs, _assign(boundary, selector, bcs), strict=True))
        self.sticks = self._where(NoSlip, Velocity)
        self.slips = self._where(Slip)
        self.open = self._where(Traction, Pressure)
        self.fixed = np.column_stack([~self.open, *[self.sticks] * (boundary.geometry.dim - 1)])

    def _where(self, *kinds: type) -> np.ndarray:
        return np.any([chosen & isinstance(bc, kinds) for bc, chosen in self.parts], axis=0)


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
            "bcs must be a list of NoSlip(), Velocity(g), Slip(), Traction(t) and Pressure(p), "
            f"not {bcs!r:.80}."
        )
    if len(rest := [name_of(bc) for bc in bcs if bc.on is None]) > 1:
        raise ValueError(
            f"Only one condition may omit `on`, but {' and '.join(rest)} do. Say where each holds."
        )
    return bcs


def _assign(
    boundary: BoundaryFacets, selector: Selector, bcs: Sequence[Condition]
) -> list[np.ndarray]:
    """The facets of each condition, such that every boundary facet has exactly one."""
    owner = np.full(len(boundary), -1)
    for index, condition in enumerate(bcs):
        if condition.on is None:
            continue
        chosen = selector.select(condition.on)
        if anywhere(boundary.comm, twice := chosen & (owner >= 0)):
            other = max(boundary.comm.allgather(owner[twice].max(initial=-1)))
            raise ValueError(
                f"Two conditions, {name_of(bcs[other])} and {name_of(condition)}, hold on "
                f"{selector.describe(twice & (owner == other))}. Give each facet one condition."
            )
        owner[chosen] = index
    owner[owner < 0] = next((i for i, bc in enumerate(bcs) if bc.on is None), -1)
    if anywhere(boundary.comm, owner < 0):
        raise ValueError(
            f"No condition holds on {selector.describe(owner < 0)}. Add one for them, or add "
            "NoSlip() without `on` to make the rest of the boundary a wall."
        )
    return [owner == index for index in range(len(bcs))]
