"""What a solve returns."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from stokes_tn import postprocessing
from stokes_tn.base.parallel import interruptible, total
from stokes_tn.base.rigid import rigid_fields
from stokes_tn.conditions import Where
from stokes_tn.results import paraview
from stokes_tn.results.forces import boundary_reactions, cauchy_point_forces, point_forces
from stokes_tn.results.picture import picture
from stokes_tn.results.pressure import boundary_mean, nodal_pressure, with_zero_mean
from stokes_tn.results.probes import PointValues, probe
from stokes_tn.results.sections import section_flux
from stokes_tn.results.velocity import velocity_function
from stokes_tn.results.wall_shear import wall_shear_stress
from stokes_tn.solvers.driver import Solved
from stokes_tn.stepping import restart
from stokes_tn.stepping.history import History
from stokes_tn.system.flow import Flow

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution:
    """A computed flow. Later solves leave it as it is. Every method is collective.

    Attributes:
        u: The H(div) velocity.
        p: The pressure. It has zero mean in each enclosed part of the domain.
        sigma: The discontinuous d x d stress: nu dev grad u, or 2 nu dev eps(u) if symmetric.
        iterations: The Krylov iterations of a linear solve, or the steps of Newton's method.
        time: Of a solution from `evolve`; else None.
    """

    def __init__(
        self,
        flow: Flow,
        pressure: np.ndarray,
        reactions: np.ndarray,
        iterations: int,
        history: History | None = None,
    ) -> None:
        """Made by a problem's `solve`. reactions is [boundary facet, direction, mode]."""
        self._flow, self._space = flow, flow.space
        self._pressure, self._reactions = pressure, reactions
        self.u: fem.Function = velocity_function(flow.space, flow.dofs)
        self.p: fem.Function = flow.space.pressures(pressure, "p")
        self.sigma: fem.Function = flow.space.stresses(flow.stress, "sigma")
        self.iterations, self._history = iterations, history
        self.time = history.times[-1] if history else None

    def force(self, on: Where = None) -> np.ndarray:
        """The force -(sigma - p I) n that the fluid exerts on a boundary, by default all of it."""
        forces = point_forces(
            self._space.boundary, self._reactions, self._space.selector.select(on)
        )
        return total(self._space.comm, forces.sum(axis=(0, 1)))

    def torque(self, on: Where = None, about: Sequence[float] | None = None) -> float | np.ndarray:
        """The torque of the true stress on a boundary, about a point: by default the origin.

        It is a number in 2D, counted anticlockwise, and a vector in 3D.
        """
        space, chosen = self._space, self._space.selector.select(on)
        pivot = np.zeros(space.dim) if about is None else np.asarray(about, dtype=float)
        if pivot.shape != (space.dim,):
            raise ValueError(f"about must be a point with {space.dim} coordinates, not {about!r}.")
        turning = rigid_fields(space.boundary.positions(chosen) - pivot)[:, :, space.dim :]
        forces = cauchy_point_forces(self._flow, self._reactions, chosen)
        torque = total(space.comm, np.einsum("fqex,fqx->e", turning, forces))
        return torque if space.dim == 3 else torque.item()

    def flux(self, on: Where = None, along: Sequence[float] | None = None) -> float:
        """The outward volume flux through a boundary, by default all of it.

        With a direction `along`, it is counted that way, and `on` may be a section inside.
        """
        if along is not None:
            return section_flux(self._flow, on, along)
        space, chosen = self._space, self._space.selector.select(on)
        return space.comm.allreduce(float(space.boundary_outflow(self._flow.dofs)[chosen].sum()))

    def mean_pressure(self, on: Where) -> float:
        """The mean of p over a boundary."""
        return boundary_mean(self._space, self._pressure, self._space.selector.select(on))

    def wall_shear_stress(self, on: Where = None) -> fem.Function:
        """The tangential part of the true traction that the fluid exerts on some walls.

        It is a discontinuous vector function on a mesh of those facets: by default, of all that
        have a prescribed normal velocity.
        """
        return wall_shear_stress(self._flow, self._reactions, on)

    def at(self, points: ArrayLike) -> PointValues:
        """u, p and sigma at points[point, x], as arrays on every rank; NaN outside the mesh."""
        return probe(self._flow, self._pressure, points)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """A matplotlib figure of speed, streamlines and pressure, saved if there is a path.

        A 3D flow is drawn on a cut through its centre.
        """
        with interruptible(self._space.comm):
            return picture(self._space.geometry, self.at, path)

    def write(
        self,
        path: str | os.PathLike[str],
        *,
        time: float | None = None,
        wall_shear_stress: bool | Where = False,
    ) -> None:
        """Write u, u_star, p and sigma for ParaView, at their full degree.

        Args:
            path: A `.pvd` file, or a `.bp` folder where DOLFINx has ADIOS2. If writing fails,
                what was there before stays whole.
            time: Makes this a step of a `.pvd` time series. Steps at earlier times are kept.
            wall_shear_stress: True, or some walls, adds a second file `name_walls` with it.
        """
        space, walls = self._space, wall_shear_stress
        with interruptible(space.comm), space.geometry.restored():
            if walls is None or isinstance(walls, bool | np.bool_):
                shear = self.wall_shear_stress() if walls else None
            else:
                shear = self.wall_shear_stress(walls)
            functions = [self.u, postprocess(self), self.p, self.sigma]
            paraview.write(path, functions, space.degree + 1, time)
            if shear is not None:
                beside = Path(path).with_stem(f"{Path(path).stem}_walls")
                paraview.write(beside, [shear], space.degree + space.geometry.order - 1, time)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store a solution from `evolve` as a `.npz` file, to go on with `evolve(initial=path)`.

        Any number of ranks can take it up. If saving fails, the earlier file stays whole.
        """
        if self._history is None:
            raise ValueError("Only a solution from evolve can be saved. For ParaView, use write.")
        with interruptible(self._space.comm):
            restart.save(path, self._space, self._history)


def postprocess(solution: Solution) -> fem.Function:
    """The recovered velocity u* of degree k + 1, which converges one order faster. Collective.

    It is divergence-free in each cell and has the mean fluxes of u, but is discontinuous.
    """
    flow = flow_of(solution)
    with interruptible(flow.space.comm):
        return postprocessing.recovered_velocity(flow)


def solution_of(solved: Solved, history: History | None = None) -> Solution:
    """The solution of a steady solve, or of the last step of a history. Collective."""
    terms, inputs, state, _, iterations = solved
    space, loads = terms.space, _loads_in_cells(solved)
    stress, gradient = terms.tensors.stress_and_gradient(state.dofs)
    flow = Flow(space, state, stress, gradient, terms.viscosity, inputs.boundary.velocity)
    state = state._replace(pressure=state.pressure + inputs.ports.datum[space.chambers.of_cell])
    state, pressure = with_zero_mean(space, state, nodal_pressure(terms, loads, state))
    return Solution(flow, pressure, boundary_reactions(terms, loads, state), iterations, history)


def _loads_in_cells(solved: Solved) -> np.ndarray:
    """All that acts like a body force on the linear terms, as [cell, unknown]."""
    terms, inputs, state, forces, _ = solved
    loads = inputs.body_loads - forces if np.ndim(forces) else inputs.body_loads
    if terms.removed:  # their constraints do so, and those of the ports do not
        of_motions = np.arange(len(terms.constraints)) >= len(terms.ports)
        loads = loads - terms.constraints.forces(state.multipliers * of_motions)
    return loads


def flow_of(solution: Solution) -> Flow:
    """The package's own record of a solution."""
    if not isinstance(solution, Solution):
        raise TypeError(
            f"Expected what a problem's solve() returns, not {type(solution).__name__}."
        )
    return solution._flow


def history_of(solution: Solution) -> History | None:
    """The last steps that led to a solution from `evolve`."""
    return solution._history
