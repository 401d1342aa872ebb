# %% [markdown]
# # Pressure robustness
#
# Keep $u$ and $p$ fixed in $-\nu \Delta u + \nabla p = f$ and lower the viscosity, so that the
# force becomes almost a gradient. A gradient moves no fluid. Taylor-Hood's velocity error grows
# like $1 / \nu$ all the same, while a divergence-free method does not notice.

# %%
import stokes_tn as stn

import numpy as np

from support import cli, norms, pictures, taylor_hood
from support.examples import EXAMPLES

parser = cli.parser("The velocity error as the viscosity falls, beside Taylor-Hood P2-P1.")
parser.add_argument("-n", type=int, default=16, help="cells along a side")
args = cli.parse(parser)

example = EXAMPLES["square"]
mesh = example.mesh(args.n)

# %% [markdown]
# Both velocities are piecewise quadratic: ours is the postprocessed one of degree $k + 1$.

# %%
viscosities, errors = 10.0 ** -np.arange(8), []
cli.say("viscosity  stokes_tn  Taylor-Hood")
for viscosity in viscosities:
    f = example.ufl_force(mesh, viscosity)
    with stn.StokesProblem(mesh, degree=1, viscosity=viscosity, f=f) as problem:
        ours = stn.postprocess(problem.solve())
    theirs, _ = taylor_hood.solve(mesh, f, viscosity)
    errors.append([norms.l2_error(u, example.u) for u in (ours, theirs)])
    cli.say(f"{viscosity:9.0e}  {errors[-1][0]:.3e}  {errors[-1][1]:.3e}")
cli.say(f"our error at the lowest viscosity: {errors[-1][0]:.6e}")

# %%
picture, (curves, left, right) = pictures.figure(1, 3, size=(13, 3.9))
curves.loglog(viscosities, errors, "o-", label=["stokes_tn, k = 1", "Taylor-Hood"])
curves.set(xlabel="viscosity", ylabel="velocity error")
curves.invert_xaxis()
curves.legend()
for axes, u, name in ((left, ours, "stokes_tn"), (right, theirs, "Taylor-Hood")):
    pictures.colour(axes, u, "speed")
    axes.set_title(f"{name} at viscosity 1e-7")
pictures.save(picture, args.output / "pressure_robustness.png")
