"""The Stokes and Brinkman problem."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh, MeshTags

from stokes_tn.base.parallel import collective, interruptible
from stokes_tn.conditions import Condition
from stokes_tn.mesh.sampling import Data
from stokes_tn.mesh.tags import as_mesh_data
from stokes_tn.rheology import ShearDependent
from stokes_tn.solution import Solution, flow_of, solution_of
from stokes_tn.solvers.newton import newton
from stokes_tn.solvers.settings import Settings
from stokes_tn.solvers.shear_start import shear_start
from stokes_tn.solvers.workspace import Workspace
from stokes_tn.system.advice import Advice
from stokes_tn.system.discretisation import Discretisation
from stokes_tn.system.equations import Equations
from stokes_tn.system.flow import State
from stokes_tn.system.inputs import FlowData, Inputs, InputSampler
from stokes_tn.system.linear_terms import LinearTerms
from stokes_tn.system.load_balance import check_balance
from stokes_tn.system.nonlinear_terms import NonlinearTerm
from stokes_tn.system.shear import Shear


class FlowProblem:
    """All that the Stokes and Navier-Stokes problems share."""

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
                direct solver goes to round-off, and the others to 1e-10.
            quadrature_degree: Of the rule for (f, v). By default it is chosen from k and f.
            petsc_options: Options for PETSc, without the prefix.
            petsc_options_prefix: The prefix of this problem's options on the command line.
        """
        domain = as_mesh_data(mesh, facet_tags)
        self._comm = domain.mesh.comm
        with interruptible(self._comm):
            with collective(self._comm):
                self._settings = Settings(solver, rtol, petsc_options or {}, petsc_options_prefix)
                symmetric = _is_symmetric(stress, viscosity)
            self._workspace = Workspace(self, self._comm, self._settings)
            self._space = Discretisation(domain, degree, family, bcs, symmetric)
            self._advice = Advice(stress_chosen=symmetric or stress is not None)
            self._data = FlowData(viscosity, reaction, density, f, quadrature_degree)
            self._sampler = InputSampler(self._space, self._data)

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
        with self._workspace.in_use(self._comm):
            terms, inputs = self._sample()
            law = Shear(self._space, self._sampler.law) if self._sampler.law else None
            equations = Equations(terms, law, self._nonlinear_terms(inputs), inputs.loads)
            forces: np.ndarray | float = 0
            if law or equations.nonlinear:
                start = self._start(equations, inputs, initial)
                solved, iterations = newton(equations, start, self._settings, progress)
                terms, state, forces = solved.terms, solved.state, solved.forces
                solved.warn_if_ill_posed()
            else:
                with self._workspace.solving(terms) as solver:
                    state, iterations = solver.solve(
                        equations.loads, terms.at_rest(inputs.prescribed)
                    )
            check_balance(terms, state, self._sampler, inputs)
            self._advice.give(terms, inputs)
            self._settings.warn_of_unread()
            return solution_of(terms, inputs, state, iterations, forces)

    def destroy(self) -> None:
        """Free the matrices and the solver. Solutions stay valid, and `solve` sets up again."""
        self._workspace.free()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()

    def _sample(self) -> tuple[LinearTerms, Inputs]:
        """The present data on the present mesh, and its linear terms."""
        if self._space.geometry.has_moved():
            space = self._space.moved()
            self._space, self._sampler = space, InputSampler(space, self._data)
        inputs = self._sampler.sample()
        return self._workspace.terms_for(self._space, inputs), inputs

    def _nonlinear_terms(self, inputs: Inputs) -> list[NonlinearTerm]:
        return []

    def _start(self, equations: Equations, inputs: Inputs, initial: Solution | None) -> State:
        terms = equations.linear
        if initial is not None:
            return flow_of(initial).as_start(self._space, inputs.prescribed, len(terms.constraints))
        rest = terms.at_rest(inputs.prescribed)
        with self._workspace.solving(terms) as solver:
            if equations.law:
                start = shear_start(equations, equations.law, solver, rest)
            else:
                start, _ = solver.solve(equations.loads, rest)
        self._workspace.free_solver()
        return start


class StokesProblem(FlowProblem):
    """-div(sigma) + r u + grad p = f and div u = 0, by the hybridized scheme."""


def _is_symmetric(stress: str | None, viscosity: Data | ShearDependent) -> bool:
    if stress not in (None, "gradient", "symmetric"):
        raise ValueError(f"stress must be 'gradient' or 'symmetric', not {stress!r}.")
    if isinstance(viscosity, ShearDependent) and stress == "gradient":
        raise ValueError("A ShearDependent viscosity needs stress='symmetric'. Leave `stress` out.")
    return stress == "symmetric" or isinstance(viscosity, ShearDependent)
