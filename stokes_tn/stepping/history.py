"""The last steps of a run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stokes_tn.system.flow import State

LENGTH = 3


class History(NamedTuple):
    """Up to three states, the latest last. It is all that the next step needs."""

    times: tuple[float, ...] = ()
    states: tuple[State, ...] = ()
    stable_step: float = np.inf  # as the convection of the latest state allows it

    def extended(self, time: float, state: State, stable_step: float) -> "History":
        """A new history."""
        return History((*self.times, time)[-LENGTH:], (*self.states, state)[-LENGTH:], stable_step)

    def parabola(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The states' weights in the parabola through them at this time, and in its slope."""
        a, b, c = (time - known for known in self.times)
        denominators = np.array([(b - a) * (c - a), (a - b) * (c - b), (a - c) * (b - c)])
        return (b * c, a * c, a * b) / denominators, (b + c, a + c, a + b) / denominators

    def line(self, time: float) -> np.ndarray:
        """Their weights in the line through the last two."""
        beyond = (time - self.times[2]) / (self.times[2] - self.times[1])
        return np.array([0, -beyond, 1 + beyond])

    def combined(self, weights: np.ndarray) -> State:
        """The weighted sum of the states."""
        dofs, pressure, multipliers = zip(*self.states, strict=True)
        alike = len({len(values) for values in multipliers}) == 1  # the conditions may change
        return State(
            _sum(weights, dofs),
            _sum(weights, pressure),
            _sum(weights, multipliers) if alike else multipliers[-1],
        )

    def combined_dofs(self, weights: np.ndarray) -> np.ndarray:
        """Its dofs alone."""
        return _sum(weights, [state.dofs for state in self.states])


def _sum(weights: np.ndarray, arrays: Sequence[np.ndarray]) -> np.ndarray:
    result = weights[0] * arrays[0]
    for weight, array in zip(weights[1:], arrays[1:], strict=True):
        result += weight * array
    return result
