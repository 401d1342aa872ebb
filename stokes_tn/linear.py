"""One linear solve: lifting the boundary values, and refining where round-off asks for it."""

import numpy as np

from stokes_tn.discretisation import Discretisation
from stokes_tn.facets import EXTREME
from stokes_tn.parallel import anywhere
from stokes_tn.solvers.condensed import CondensedSystem
from stokes_tn.solvers.krylov import ConvergenceError
from stokes_tn.stokes_operator import StokesOperator

_REFINED = 1e-12  # the relative error at which refinement ends
_USABLE = 1e-8  # and the one that it has to reach before it stalls


def solve_linear(
    space: Discretisation,
    operator: StokesOperator,
    system: CondensedSystem,
    loads: np.ndarray,
    prescribed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, int]:
    """The unknowns [cell, unknown], the constant pressures and the iterations. Collective.

    The matrices of extremely stretched cells lose digits, so there the residual is taken again
    without them and solved for, until nothing changes.
    """
    refine = anywhere(space.comm, space.facets.aspect > EXTREME)
    dofs, pressure, iterations = prescribed.copy(), np.zeros(len(prescribed)), 0
    sizes: list[float] = []
    enough = 0.0
    while True:
        moving = np.flatnonzero(dofs.any(axis=1))
        residual = loads + space.pressure_loads(pressure) if sizes else loads.copy()
        residual[moving] -= operator.apply(moving, dofs)
        step = system.solve(residual, space.outflow(dofs).sum(axis=1), enough=enough)
        dofs += step.dofs
        pressure, iterations = pressure + step.pressure, iterations + step.iterations
        if not refine:
            return dofs, pressure, iterations
        if not sizes:  # of the velocity alone: in a long channel the pressure is far larger
            enough = _REFINED / 100 * space.comm.allreduce(step.on_facets @ step.on_facets) ** 0.5
        scaled = np.r_[step.on_facets, step.pressure / operator.unknowns.pressure_scale]
        sizes.append(space.comm.allreduce(scaled @ scaled) ** 0.5)
        first, previous, last = sizes[0], sizes[max(len(sizes) - 2, 0)], sizes[-1]
        stalled = len(sizes) > 1 and not last < previous / 2
        if last**2 <= _REFINED * first * previous or (stalled and last <= _USABLE * first):
            return dofs, pressure, iterations
        if stalled:
            aspect = max(space.comm.allgather(space.facets.aspect.max(initial=0)))
            raise ConvergenceError(
                f"Cells stretched {aspect:.2g} to 1 leave a relative error of {last / first:.1e} "
                "in double precision. Shorten their long edges."
            )
