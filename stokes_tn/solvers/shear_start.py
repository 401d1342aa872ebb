"""A first flow for a viscosity law, of the right size in any units."""

from collections.abc import Callable

import numpy as np
import scipy.optimize

from stokes_tn.base.parallel import norm
from stokes_tn.cells.viscosity_law import LawError
from stokes_tn.solvers.linear import LinearSolver
from stokes_tn.system.equations import Equations
from stokes_tn.system.flow import State
from stokes_tn.system.shear import Shear, product

_DECADES = 40
_ROUND_OFF = 1e-11  # of the pressure, in the norm of the velocity's energy


def shear_start(equations: Equations, law: Shear, solver: LinearSolver, rest: State) -> State:
    """The flow for a guessed viscosity, with the part that the loads drive scaled to suit the law.

    The part that the boundary values drive has the right size already. Collective.
    """
    terms, loads = equations.linear, equations.loads
    dragged, _ = solver.solve(loads._replace(forces=0 * loads.forces), rest)
    pushed, _ = solver.solve(
        loads._replace(targets=0 * loads.targets), terms.at_rest(0 * rest.dofs)
    )
    fixed, scaled = law.strain(dragged.dofs), law.strain(pushed.dofs)
    # The work of the loads goes into viscosity, and into reaction and friction.
    work = terms.space.comm.allreduce(float(terms.energies(pushed.dofs).sum()))
    drag = max(work - law.integral(terms.viscosity * product(scaled, scaled)), 0)
    coupling = law.integral(terms.viscosity * product(fixed, scaled))

    def imbalance(exponent: float) -> float:
        """The slope of the energy along the scaled part, which rises with its factor."""
        try:
            stress = law.at(fixed + 10**exponent * scaled).stress()
        except LawError:
            return 1.0
        resisted = law.integral(product(stress, scaled)) - coupling + 10**exponent * drag
        return float(np.clip(resisted / work - 1, -1, 1))

    # Loads that the pressure balances leave round-off, which is no flow and must not be magnified.
    balanced = norm(terms.space.comm, pushed.pressure / terms.unknowns.pressure_scale)
    factor = 10 ** _root(imbalance) if work > (_ROUND_OFF * balanced) ** 2 else 1
    pushed.dofs[:, : terms.space.layout.velocities] *= factor
    return dragged.plus(pushed)


def _root(rising: Callable[[float], float]) -> float:
    """Where a rising function changes sign, to 0.01; or 0 if it does not do so."""
    above = rising(0) > 0
    step = -1 if above else 1
    for end in range(step, step * _DECADES, step):
        if (rising(end) > 0) != above:
            return scipy.optimize.bisect(rising, end - step, end, xtol=0.01)
    return 0
