# %% [markdown]
# # Flow around a re-entrant corner
#
# The singular example of arXiv 2510.14192: Stokes flow in an L-shape with slip walls,
# $u \cdot n = 0$ and $t \cdot \sigma n = 0$. The stress behaves like $r^{-2/3}$ at the corner.

# %%
import stokes_tn as stn

from dolfinx import fem

from support import cli, meshes, norms, pictures
from support.examples import EXAMPLES

parser = cli.parser("The paper's picture of the flow in an L-shape with slip walls.")
parser.add_argument("-n", type=int, default=32, help="1 / h; the paper has 128")
args = cli.parse(parser)

example, mesh = EXAMPLES["lshape"], meshes.l_shape(args.n)
picture, panels = pictures.figure(1, 3, size=(13, 4.2))

# %% [markdown]
# The discrete velocity is divergence-free, so it has an exact stream function to draw.

# %%
for degree, axes in zip((0, 1), panels, strict=False):
    with stn.StokesProblem(mesh, degree=degree, f=example.force(), bcs=[stn.Slip()]) as problem:
        u = problem.solve().u
    cli.say(f"velocity error at k = {degree}: {norms.l2_error(u, example.u, singular=True):.4e}")
    pictures.colour(axes, u, vmin=0, vmax=0.7)
    pictures.contour(axes, pictures.stream_function(u), 12)
    axes.set_title(f"k = {degree}")

# %%
exact = fem.Function(u.function_space)
stn.interpolate_velocity(exact, example.u)
pictures.colour(panels[2], exact, "speed", vmin=0, vmax=0.7)
pictures.contour(panels[2], pictures.stream_function(exact), 12)
panels[2].set_title("exact")
pictures.save(picture, args.output / "lshape_flow.png")
