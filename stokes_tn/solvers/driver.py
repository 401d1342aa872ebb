"""One solve, steady or a time step, from the user's data to the solved unknowns."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from stokes_tn.solvers.newton import newton
from stokes_tn.solvers.settings import Settings
from stokes_tn.solvers.shear_start import shear_start
from stokes_tn.solvers.workspace import Workspace
from stokes_tn.system.advice import Advice, warn_if_inlets_are_reshaped
from stokes_tn.system.discretisation import Discretisation
from stokes_tn.system.equations import Equations
from stokes_tn.system.flow import State
from stokes_tn.system.inputs import FlowData, Inputs, InputSampler
from stokes_tn.system.linear_terms import LinearTerms
from stokes_tn.system.load_balance import check_balance
from stokes_tn.system.nonlinear_terms import NonlinearTerm
from stokes_tn.system.shear import Shear


class Solved(NamedTuple):
    """A state with the equations that it satisfies."""

    terms: LinearTerms
    inputs: Inputs
    state: State
    forces: np.ndarray | float  # of all terms beside the linear ones: [cell, unknown]
    iterations: int


class Driver:
    """A problem's data and set-up. Construction and every method are collective."""

    def __init__(
        self, space: Discretisation, data: FlowData, settings: Settings, stress_chosen: bool
    ) -> None:
        self.space, self._data, self._settings = space, data, settings
        self.workspace = Workspace(self, space.comm, settings)
        self._sampler, self._advice = InputSampler(space, data), Advice(stress_chosen)

    def in_use(self) -> AbstractContextManager[None]:
        """Around all other calls."""
        return self.workspace.in_use(self.space.comm)

    def follow_the_mesh(self) -> None:
        """Take up the mesh's present nodes."""
        if self.space.geometry.has_moved():
            space = self.space.moved()
            self.space, self._sampler = space, InputSampler(space, self._data)

    def sample(self, rate: float = 0) -> tuple[LinearTerms, Inputs]:
        """The present data and its linear terms. rate is as for `InputSampler.sample`."""
        inputs = self._sampler.sample(rate)
        return self.workspace.terms_for(self.space, inputs), inputs

    def solve(
        self,
        terms: LinearTerms,
        inputs: Inputs,
        start: State | None,
        nonlinear: Sequence[NonlinearTerm] = (),
        known: np.ndarray | float = 0,
        progress: bool = False,
    ) -> Solved:
        """A start has the right boundary values. known are the forces of explicit terms."""
        loads = inputs.loads(self.space, known)
        law = Shear(self.space, self._sampler.law) if self._sampler.law else None
        if not (law or nonlinear):
            with self.workspace.solving(terms) as solver:
                state, iterations = solver.solve(loads, start or terms.at_rest(inputs.prescribed))
            return Solved(terms, inputs, state, known, iterations)
        equations = Equations(terms, law, nonlinear, loads)
        first = start or self._stokes_start(equations, inputs)
        solved, steps = newton(equations, first, self._settings, progress)
        if nonlinear and not start:
            warn_if_inlets_are_reshaped(self.space, first.dofs, solved.state.dofs, bool(law))
        solved.warn_if_ill_posed()
        return Solved(solved.terms, inputs, solved.state, solved.forces + known, steps)

    def review(self, solved: Solved) -> None:
        """Refuse or warn of what only the solved flow shows."""
        check_balance(solved.terms, solved.state, self._sampler, solved.inputs)
        self._advice.give(solved.terms, solved.inputs)
        self._settings.warn_of_unread()

    def _stokes_start(self, equations: Equations, inputs: Inputs) -> State:
        rest = equations.linear.at_rest(inputs.prescribed)
        with self.workspace.solving(equations.linear) as solver:
            if equations.law:
                start = shear_start(equations, equations.law, solver, rest)
            else:
                start, _ = solver.solve(equations.loads, rest)
        self.workspace.free_solver()
        return start
