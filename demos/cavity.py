# %% [markdown]
# # The lid-driven cavity and its corner eddies
#
# Stokes flow in the unit square, whose lid moves with $u = (1, 0)$. Each lower corner holds an
# endless row of Moffatt eddies, every one about 36,000 times weaker than the last. They show
# only if the velocity conserves mass exactly. The least stream function is $-0.10007$.

# %%
import stokes_tn as stn

import numpy as np

from support import cli, meshes, pictures

parser = cli.parser("The lid-driven cavity, with its corner eddies.")
parser.add_argument("-n", type=int, default=48, help="cells along a side")
args = cli.parse(parser)

# %% [markdown]
# The mesh is graded towards the walls. Facet unknowns need no choice of value at the lid's ends.

# %%
ticks = (1 + np.tanh(np.linspace(-3.6, 3.6, args.n + 1)) / np.tanh(3.6)) / 2
mesh = meshes.from_arrays(*meshes.grid(ticks, ticks))
bcs = [stn.Velocity((1, 0), on=meshes.at(1, 1)), stn.NoSlip()]
with stn.StokesProblem(mesh, degree=3, bcs=bcs, solver="direct") as problem:
    solution = problem.solve()

psi = pictures.stream_function(solution.u)
centre_line = pictures.probe(psi, [(0.5, y, 0) for y in np.linspace(0.7, 0.8, 201)])
diagonal = pictures.probe(psi, [(s, s, 0) for s in np.geomspace(1e-3, 0.1, 400)])
cli.say(f"least stream function: {centre_line.min():.6f}")
cli.say(f"first corner eddy: {diagonal.max():.3e}")

# %%
picture, panels = pictures.figure(1, 3, size=(13, 4))
pictures.colour(panels[0], solution.u, "speed")
pictures.contour(panels[0], psi, -np.geomspace(0.095, 1e-5, 14))
levels = np.geomspace(1e-12, 1e-3, 28)
for axes, width in zip(panels[1:], (0.12, 0.008), strict=True):
    pictures.contour(axes, psi, -levels[::-1], colors="C0")
    pictures.contour(axes, psi, levels, colors="C3")
    axes.set(xlim=(0, width), ylim=(0, width), title="clockwise blue, anticlockwise red")
    axes.locator_params(nbins=4)
pictures.save(picture, args.output / "cavity.png")
