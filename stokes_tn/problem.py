"""The Stokes and Brinkman problem."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

from dolfinx import fem
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh, MeshTags

from stokes_tn.base.parallel import collective, interruptible
from stokes_tn.conditions import Condition
from stokes_tn.evolution import evolution
from stokes_tn.mesh.sampling import Data
from stokes_tn.mesh.tags import as_mesh_data
from stokes_tn.rheology import ShearDependent
from stokes_tn.solution import Solution, flow_of, solution_of
from stokes_tn.solvers.driver import Driver
from stokes_tn.solvers.settings import Settings
from stokes_tn.system.discretisation import Discretisation
from stokes_tn.system.inputs import FlowData
from stokes_tn.system.nonlinear_terms import Convection


class FlowProblem:
    """All that the Stokes and Navier-Stokes problems share."""

    _convects = False

    def __init__(
        self,
        mesh: Mesh | MeshData,
        *,
        degree: int = 1,
        viscosity: Data | ShearDependent = 1.0,
        f: Data | None = None,
        bcs: Sequence[Condition] | None = None,
        reaction: Data = 0.0,
        density: Data = 1.0,
        stress: str | None = None,
        family: str = "RT",
        facet_tags: MeshTags | None = None,
        solver: str = "auto",
        rtol: float | None = None,
        quadrature_degree: int | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        petsc_options_prefix: str = "stokes_",
    ) -> None:
        """Set up a problem. Collective, as is every method.

        Data is a number or tuple, a Constant, a Function, a UFL expression or a callable of x.
        Each solve reads its present value.

        Args:
            mesh: Triangles or tetrahedra: a DOLFINx mesh, or what `read_mesh` returns.
            degree: The paper's k. The velocity and the stress converge at the order k + 1.
            viscosity: nu, the dynamic one, positive; or a `ShearDependent` law.
            f: The body force.
            bcs: One condition for each part of the boundary; no-slip everywhere by default.
            reaction: The Brinkman coefficient r, not negative.
            density: The factor of the inertia terms: a positive number or Constant.
            stress: "gradient" for the paper's -div(nu grad u), or "symmetric" for the true
                -div(2 nu eps(u)). The default is "gradient", with a warning where it matters.
            family: "RT" (pressure of degree k) or "BDM" (degree k - 1). The velocity is the same.
            facet_tags: The tags that conditions refer to, unless the mesh brings its own.
            solver: "direct", "fieldsplit", or "auto" to choose by dimension and size.
            rtol: The residual to reach, relative to the velocity's energy norm. By default the
                direct solver goes to round-off (1e-12 in a time step), and the others to 1e-10.
            quadrature_degree: Of the rule for (f, v). By default it is chosen from k and f.
            petsc_options: Options for PETSc, without the prefix.
            petsc_options_prefix: The prefix of this problem's options on the command line.
        """
        domain = as_mesh_data(mesh, facet_tags)
        with interruptible(domain.mesh.comm):
            with collective(domain.mesh.comm):
                settings = Settings(solver, rtol, petsc_options or {}, petsc_options_prefix)
                symmetric = _is_symmetric(stress, viscosity)
            space = Discretisation(domain, degree, family, bcs, symmetric)
            data = FlowData(viscosity, reaction, density, f, quadrature_degree)
            self._driver = Driver(space, data, settings, symmetric or stress is not None)

    def solve(self, initial: Solution | None = None, *, progress: bool = True) -> Solution:
        """Solve with the present data. A linear problem keeps its set-up while it stays the same.

        Args:
            initial: Where Newton's method starts: a solution on the same mesh with the same
                degree. By default it starts from a Stokes flow. A linear problem needs none.
            progress: Print the residual of each Newton step, on rank 0.

        Raises:
            ValueError: The data is not finite, or leaves the problem without a unique solution.
            ConvergenceError: Newton's method or a linear solve failed.
        """
        driver = self._driver
        with driver.in_use():
            driver.follow_the_mesh()
            terms, inputs = driver.sample()
            nonlinear = [Convection(driver.space, inputs.density)] if self._convects else []
            start = None
            if initial is not None:
                constraints = len(terms.constraints)
                start = flow_of(initial).as_start(driver.space, inputs.prescribed, constraints)
            solved = driver.solve(terms, inputs, start, nonlinear, progress=progress)
            driver.review(solved)
            return solution_of(solved)

    def evolve(
        self,
        dt: float,
        until: float,
        *,
        initial: Solution | Data | str | os.PathLike[str] | None = None,
        time: fem.Constant | None = None,
        every: int = 1,
        progress: bool = True,
    ) -> Iterator[Solution]:
        """Step in time, at second order. Yields a solution every so many steps, and at `until`.

        Args:
            dt: The step. Where convection needs shorter ones, it is divided.
            until: The last time.
            initial: The first velocity: a solution, vector data, or a file from `Solution.save`.
                By default the fluid is at rest.
            time: The Constant on which the data depends. It gives the first time, and is advanced.
            every: How many steps lie between two solutions.
            progress: Show a progress bar on a terminal.

        Raises:
            ValueError: As for `solve`.
            ConvergenceError: A solve failed, or no reasonable step is stable.
        """
        return evolution(self._driver, self._convects, dt, until, initial, time, every, progress)

    def destroy(self) -> None:
        """Free the matrices and the solver. Solutions stay valid, and `solve` sets up again."""
        self._driver.workspace.free()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()


class StokesProblem(FlowProblem):
    """rho du/dt - div(sigma) + r u + grad p = f and div u = 0, by the hybridized scheme."""


def _is_symmetric(stress: str | None, viscosity: Data | ShearDependent) -> bool:
    if stress not in (None, "gradient", "symmetric"):
        raise ValueError(f"stress must be 'gradient' or 'symmetric', not {stress!r}.")
    if isinstance(viscosity, ShearDependent) and stress == "gradient":
        raise ValueError("A ShearDependent viscosity needs stress='symmetric'. Leave `stress` out.")
    return stress == "symmetric" or isinstance(viscosity, ShearDependent)
