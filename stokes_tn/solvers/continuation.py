"""A path from the linear terms to the full equations, for when Newton's method loses its way."""

from stokes_tn.system.equations import Linearisation
from stokes_tn.system.flow import State

_REACHED = 0.15  # a whole step that changes the velocity by less than this share ends a stage
_FIRST = 0.25  # the first strength to try, as a share of the one that failed
_QUICK = 2  # a stage that takes no more steps than these is followed by a doubled stride
_SHORTEST = 0.02  # of the strength: shorter strides mean that the branch turns back
_WEAKEST = 1e-6


class Continuation:
    """Chooses the strength of the nonlinear terms, stage by stage. Collective.

    The first stage is the full problem, so an easy one never sees another.

    Attributes:
        active: Whether a stage that goes badly can still be given up for an easier one.
        reached: The greatest strength that was solved for.
    """

    def __init__(self, start: Linearisation) -> None:
        self._equations, self._state = start.equations, start.state
        self.active, self.reached = bool(start.equations.nonlinear), 0.0
        self._steps = 0

    def after_step(self, point: Linearisation, change: State) -> Linearisation:
        """Where to go on from: this point, or the next stage if Newton's change was small.

        The residual cannot tell: at a high Reynolds number it is small far from the solution.
        """
        self._steps += 1
        size = point.terms.unknowns.magnitude
        if point.strength == 1 or size(change.dofs) > _REACHED * size(point.state.dofs):
            return point
        return self.advance(point)

    def advance(self, point: Linearisation) -> Linearisation:
        """The start of the stage that follows this solved one."""
        stride = (point.strength - self.reached) * (2 if self._steps <= _QUICK else 1.5)
        self.reached, self._state = point.strength, point.state
        return self._begin(min(self.reached + stride, 1))

    def retreat(self, point: Linearisation) -> Linearisation:
        """The start of an easier stage than this point's. If none is left, of the full problem."""
        stride = (point.strength - self.reached) * (1 / 2 if self.reached else _FIRST)
        self.active = stride > max(_SHORTEST * self.reached, _WEAKEST)
        return self._begin(self.reached + stride if self.active else 1)

    def _begin(self, strength: float) -> Linearisation:
        self._steps = 0
        return Linearisation(self._equations, self._state, strength=strength)
