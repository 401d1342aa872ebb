"""The Stokes and Brinkman problem."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh, MeshTags

from stokes_tn.base.parallel import collective, interruptible
from stokes_tn.conditions import Condition
from stokes_tn.mesh.sampling import Data
from stokes_tn.mesh.tags import as_mesh_data
from stokes_tn.solution import Solution, solution_of
from stokes_tn.solvers.settings import Settings
from stokes_tn.solvers.workspace import Workspace
from stokes_tn.system.discretisation import Discretisation
from stokes_tn.system.flow import State
from stokes_tn.system.inputs import FlowData, Inputs, InputSampler
from stokes_tn.system.linear_terms import LinearTerms


class FlowProblem:
    """The arguments, data and clean-up that the Stokes and Navier-Stokes problems share."""

    def __init__(
        self,
        mesh: Mesh | MeshData,
        *,
        degree: int = 1,
        viscosity: Data = 1.0,
        f: Data | None = None,
        bcs: Sequence[Condition] | None = None,
        reaction: Data = 0.0,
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
            viscosity: nu, positive.
            f: The body force.
            bcs: One condition for each part of the boundary; no-slip everywhere by default.
            reaction: The Brinkman coefficient r, not negative.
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
            self._workspace = Workspace(self, self._comm, self._settings)
            self._space = Discretisation(domain, degree, family, bcs)
            self._data = FlowData(viscosity, reaction, f, quadrature_degree)
            self._sampler = InputSampler(self._space, self._data)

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

    def _solve_linear(self, terms: LinearTerms, inputs: Inputs) -> tuple[State, int]:
        with self._workspace.solving(terms) as solver:
            return solver.solve(inputs.loads, inputs.prescribed)


class StokesProblem(FlowProblem):
    """-div(nu grad u) + r u + grad p = f and div u = 0, by the hybridized scheme."""

    def solve(self) -> Solution:
        """Solve with the present data. The set-up is reused while the operator stays the same.

        Raises:
            ValueError: The data is not finite, or leaves the problem without a unique solution.
            ConvergenceError: The solver failed.
        """
        with self._workspace.in_use(self._comm):
            terms, inputs = self._sample()
            state, iterations = self._solve_linear(terms, inputs)
            self._settings.warn_of_unread()
            return solution_of(terms, inputs, state, iterations)
