"""The Stokes and Brinkman problem."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh, MeshTags
from petsc4py import PETSc

from stokes_tn import fields
from stokes_tn.boundary_data import BoundarySamples
from stokes_tn.cell_tensors import Coefficients, load_vectors
from stokes_tn.conditions import Condition
from stokes_tn.data import Data, Field
from stokes_tn.discretisation import Discretisation, as_mesh_data
from stokes_tn.linear import solve_linear
from stokes_tn.parallel import collective
from stokes_tn.solution import Solution
from stokes_tn.solvers.condensed import CondensedSystem
from stokes_tn.solvers.settings import Settings
from stokes_tn.stokes_operator import StokesOperator


class Inputs(NamedTuple):
    """The data of one solve. The arrays are [cell, unknown]."""

    operator: StokesOperator
    samples: BoundarySamples
    body_loads: np.ndarray
    wall_loads: np.ndarray
    prescribed: np.ndarray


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
        with collective(domain.mesh.comm):
            self._settings = Settings(solver, rtol, petsc_options or {}, petsc_options_prefix)
        self._space = space = Discretisation(domain, degree, family, bcs)
        with collective(space.comm):
            self._viscosity = Field(viscosity, (), "the viscosity", space.geometry)
            self._reaction = Field(reaction, (), "the reaction", space.geometry)
            self._f = None if f is None else Field(f, (space.dim,), "f", space.geometry)
            self._load_degree = self._checked_load_degree(quadrature_degree)
            if self._viscosity.uniform and self._reaction.uniform:
                self._coefficients()
        self._operator: StokesOperator | None = None
        self._system: CondensedSystem | None = None
        # In parallel, petsc4py only queues the objects of problems that were never destroyed.
        PETSc.garbage_cleanup(space.comm)

    def destroy(self) -> None:
        """Free the matrices and the solver. Solutions stay valid, and `solve` sets up again."""
        self._drop_system()
        self._operator = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()

    def _drop_system(self) -> None:
        if self._system is not None:
            self._system.destroy()
        self._system = None

    def _coefficients(self) -> Coefficients:
        space = self._space
        return Coefficients.sample(self._viscosity, self._reaction, space.geometry, space.degree)

    def _checked_load_degree(self, requested: int | None) -> int:
        if requested is not None:
            if not isinstance(requested, numbers.Integral) or not 0 <= requested <= 40:
                raise ValueError(f"quadrature_degree must be from 0 to 40, not {requested!r}.")
            return int(requested)
        k = self._space.degree
        test_degree = k + self._space.geometry.order
        if self._f is None or self._f.uniform:
            return test_degree
        return test_degree + int(np.clip(self._f.degree(), k + 5, k + 12))

    def _inputs(self) -> Inputs:
        """Sample and check all data, and renew the operator if it has changed."""
        space, conditions = self._space, self._space.conditions
        with collective(space.comm):
            coefficients = self._coefficients()
            loads = np.zeros((len(space.geometry.cells), space.layout.size))
            if self._f is not None:
                loads = load_vectors(space.layout, space.geometry, self._f, self._load_degree)
        samples = conditions.sample()
        values = conditions.values(samples)
        weight = space.boundary.outward * space.layout.flux_weight
        fluxes = space.chambers.balance(values[:, 0, 0] * weight, conditions.speed(samples))
        values[:, 0, 0] = fluxes / weight
        if self._operator is None or self._operator.differs(coefficients, samples):
            self.destroy()
            self._operator = StokesOperator(space, coefficients, samples)
        wall_loads = space.from_boundary(conditions.loads(samples))
        return Inputs(self._operator, samples, loads, wall_loads, space.from_boundary(values))

    def _solve_linear(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray, int]:
        """The unknowns [cell, unknown] and constant pressures of the flow without inertia."""
        space, operator = self._space, inputs.operator
        if self._system is None:
            self._system = CondensedSystem(
                operator.unknowns,
                space.chambers,
                operator.matrices,
                operator.resistance,
                self._settings,
                symmetric=True,
            )
        return solve_linear(
            space, operator, self._system, inputs.body_loads + inputs.wall_loads, inputs.prescribed
        )

    def _solution(
        self,
        inputs: Inputs,
        loads: np.ndarray,
        dofs: np.ndarray,
        constant: np.ndarray,
        iterations: int,
    ) -> Solution:
        """Fix the pressure constants, and recover the stress and the boundary's reactions."""
        self._settings.warn_of_unread()
        space, tensors = self._space, inputs.operator.tensors
        facet_pressure = (space.degree, space.family) == (0, "BDM")
        cells = space.geometry.cells if facet_pressure else np.unique(space.boundary.cells)
        # What a cell's own equations leave over on its facets is -(sigma - p I) n there.
        reactions = loads + space.pressure_loads(constant)
        reactions[cells] -= tensors.apply(cells, dofs)
        if facet_pressure:
            pressure = space.outflow(reactions) / space.layout.flux_weight**2
        else:
            pressure = fields.pressure_values(space, dofs, constant)
        mean = fields.closed_mean(space, pressure)
        reactions = space.on_boundary(reactions) - space.on_boundary(space.pressure_loads(mean))
        flow = fields.Flow(
            space,
            dofs,
            constant - mean,
            tensors.stress(dofs),
            tensors.coefficients.viscosity,
            inputs.samples.velocity,
        )
        return Solution(flow, pressure - mean[:, None], reactions, iterations)


class StokesProblem(FlowProblem):
    """-div(nu grad u) + r u + grad p = f and div u = 0, by the hybridized scheme."""

    def solve(self) -> Solution:
        """Solve with the present data. The set-up is reused while the operator stays the same.

        Raises:
            ValueError: The data is not finite, or leaves the problem without a unique solution.
            ConvergenceError: The solver failed.
        """
        inputs = self._inputs()
        return self._solution(inputs, inputs.body_loads, *self._solve_linear(inputs))
