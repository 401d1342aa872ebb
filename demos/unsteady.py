# %% [markdown]
# # Unsteady Stokes flow with one factorisation
#
# A fluid at rest between two plates feels a unit pressure gradient from $t = 0$ on. A backward
# Euler step of $\partial_t u - \Delta u + \nabla p = 0$ is a Brinkman problem with the reaction
# $1 / \Delta t$ and the force $u_{old} / \Delta t$. Only the force changes from step to step.

# %%
import stokes_tn as stn
from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import create_unit_square

from support import cli, meshes, pictures

parser = cli.parser("Flow that starts from rest in a channel, written as a time series.")
parser.add_argument("--steps", type=int, default=100)
args = cli.parse(parser)

mesh, degree, dt = create_unit_square(MPI.COMM_WORLD, 8, 8), 2, 0.3 / args.steps
u_old = fem.Function(fem.functionspace(mesh, stn.velocity_element("triangle", degree)))
outlet = meshes.at(0, 1)
bcs = [stn.Pressure(1, on=meshes.at(0, 0)), stn.Pressure(0, on=outlet), stn.NoSlip()]

# %%
times, fluxes = dt * np.arange(1, args.steps + 1), []
options = {"reaction": 1 / dt, "f": u_old / dt, "solver": "direct"}
with stn.StokesProblem(mesh, degree=degree, bcs=bcs, **options) as problem:
    for step, time in enumerate(times, start=1):
        solution = problem.solve()
        u_old.x.array[:] = solution.u.x.array
        fluxes.append(solution.flux(on=outlet))
        if step % max(args.steps // 10, 1) == 0:
            solution.write(args.output / "unsteady.pvd", time=time)
            cli.say(f"t = {time:.3f}, flux {fluxes[-1]:.5f}")
cli.say(f"wrote {args.output / 'unsteady.pvd'}")

# %% [markdown]
# The exact flux is $1/12 - \sum_{n\ odd} 8 e^{-n^2 \pi^2 t} / (n \pi)^4$.

# %%
waves = np.pi * np.arange(1, 100, 2)[:, None]
exact = 1 / 12 - np.sum(8 * np.exp(-(waves**2) * times) / waves**4, axis=0)
cli.say(f"final flux / exact: {fluxes[-1] / exact[-1]:.5f}")

picture, axes = pictures.figure(size=(6, 4))
axes.plot(times, fluxes, ".", label="backward Euler")
axes.plot(times, exact, label="exact")
axes.set(xlabel="time", ylabel="flux")
axes.legend()
pictures.save(picture, args.output / "unsteady.png")
