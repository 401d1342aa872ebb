# %% [markdown]
# # Stokes from the elements alone
#
# The three-field (MCS) form, with DOLFINx's own `LinearProblem`. Find a tangential-normal
# continuous stress $\sigma$, an H(div) velocity $u$ and a pressure $p$ with
#
# $$(\sigma, \tau) + (\operatorname{div}_w \tau, u) = 0, \qquad
# (\operatorname{div}_w \sigma, v) + (p, \operatorname{div} v) = -(f, v), \qquad
# (q, \operatorname{div} u) = 0.$$

# %%
import stokes_tn as stn

import basix.ufl
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import exterior_facet_indices

from support import cli, norms, pictures
from support.examples import EXAMPLES

args = cli.parse(cli.parser("Stokes flow from the elements and DOLFINx's LinearProblem."))
example, k = EXAMPLES["square"], 1
mesh = example.mesh(16)
cell = mesh.basix_cell()
parts = [stn.stress_element(cell, k), stn.velocity_element(cell, k), stn.pressure_element(cell, k)]
W = fem.functionspace(mesh, basix.ufl.mixed_element(parts))

# %% [markdown]
# A trace of the pressure's mass matrix fixes its constant.

# %%
(sigma, u, p), (tau, v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
sigma, tau = stn.as_stress(sigma), stn.as_stress(tau)
a = ufl.inner(sigma, tau) * ufl.dx + stn.weak_divergence(tau, u) + stn.weak_divergence(sigma, v)
a += (p * ufl.div(v) + q * ufl.div(u) + 1e-10 * p * q) * ufl.dx
L = -ufl.inner(example.ufl_force(mesh), v) * ufl.dx

# %% [markdown]
# $u \cdot n = 0$ is a Dirichlet condition, and the tangential no-slip condition is natural. The
# same Dirichlet condition on the stress would make the walls slip.

# %%
mesh.topology.create_connectivity(1, 2)
V, _ = W.sub(1).collapse()
walls = fem.locate_dofs_topological((W.sub(1), V), 1, exterior_facet_indices(mesh.topology))
bcs = [fem.dirichletbc(fem.Function(V), walls, W.sub(1))]
problem = LinearProblem(a, L, bcs=bcs, petsc_options=pictures.MUMPS, petsc_options_prefix="mcs_")
velocity = problem.solve().sub(1).collapse()
cli.say(f"velocity error: {norms.l2_error(velocity, example.u):.6e}")

picture, axes = pictures.figure(size=(5.5, 4.5))
pictures.colour(axes, velocity, "speed")
pictures.save(picture, args.output / "elements_only.png")
