# %% [markdown]
# # From Stokes to Darcy
#
# Brinkman's equation $-\nu \Delta u + r u + \nabla p = 0$ describes flow through a porous medium
# of permeability $\nu / r$. Between two plates a unit apart, a unit pressure gradient drives the
# flux $(1 - \tanh(a) / a) / r$, with $a = \sqrt{r / \nu} / 2$.

# %%
import stokes_tn as stn

import numpy as np
from dolfinx import fem

from support import cli, meshes, pictures

parser = cli.parser("Brinkman flow from the Stokes to the Darcy limit, and past a porous block.")
parser.add_argument("-n", type=int, default=16, help="cells across the channel")
args = cli.parse(parser)

mesh = meshes.from_arrays(
    *meshes.grid(np.linspace(0, 3, 3 * args.n + 1), np.linspace(0, 1, args.n + 1))
)
outlet = meshes.at(0, 3)
bcs = [stn.Pressure(3, on=meshes.at(0, 0)), stn.Pressure(0, on=outlet), stn.NoSlip()]
picture, (profiles, axes) = pictures.figure(2, 1, size=(8, 6))

# %% [markdown]
# One problem serves the whole range: each solve sees the Constant's present value.

# %%
reaction, y = fem.Constant(mesh, 1.0), np.linspace(0.002, 0.998, 200)
with stn.StokesProblem(mesh, degree=2, reaction=reaction, bcs=bcs) as problem:
    for r in (1e0, 1e2, 1e3, 1e8):
        reaction.value = r
        solution = problem.solve()
        flux, a = solution.flux(on=outlet), np.sqrt(r) / 2
        cli.say(f"flux / exact at r = {r:.0e}: {flux * r / (1 - np.tanh(a) / a):.6f}")
        u = pictures.probe(solution.u, [(1.51, height, 0) for height in y])[:, 0]
        profiles.plot(y, u / flux, label=f"r = {r:.0e}")
profiles.set(xlabel="y", ylabel="speed / mean speed")
profiles.legend()


# %% [markdown]
# The reaction may vary in space. Here a porous block stands on the floor of a free channel.


# %%
def block(x):
    return 2e3 * ((abs(x[0] - 1.5) < 0.5) & (x[1] < 0.75))


with stn.StokesProblem(mesh, degree=2, reaction=block, bcs=bcs) as problem:
    solution = problem.solve()
pictures.colour(axes, solution.u, "speed")
pictures.contour(axes, pictures.stream_function(solution.u), 14)
axes.plot([1, 1, 2, 2], [0, 0.75, 0.75, 0], "C1")
pictures.save(picture, args.output / "brinkman.png")
