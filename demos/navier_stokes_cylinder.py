# %% [markdown]
# # Navier-Stokes flow past a cylinder
#
# The benchmark DFG 2D-1: $(u \cdot \nabla) u - \nu \Delta u + \nabla p = 0$ at Reynolds number 20,
# past a cylinder of diameter 0.1 in a channel of 2.2 by 0.41.

# %%
import stokes_tn as stn

from support import cli, meshes

parser = cli.parser("The steady Navier-Stokes benchmark DFG 2D-1.")
parser.add_argument("--segments", type=int, default=32, help="edges around the cylinder")
parser.add_argument("--degree", type=int, default=3)
args = cli.parse(parser)

centre, radius = (0.2, 0.2), 0.05
x, cells = meshes.channel_with_cylinder(
    2.2, 0.41, centre, radius, args.segments, 1.6 / args.segments
)
mesh = meshes.from_arrays(*meshes.curve(x, cells, 3, centre, [radius]), order=3)

# %% [markdown]
# Newton's method starts from the Stokes flow.

# %%
bcs = [
    stn.Velocity(lambda x: (1.2 * x[1] * (0.41 - x[1]) / 0.41**2, 0), on=meshes.at(0, 0)),
    stn.Pressure(0, on=meshes.at(0, 2.2)),
    stn.NoSlip(),
]
with stn.NavierStokesProblem(mesh, degree=args.degree, viscosity=1e-3, bcs=bcs) as problem:
    solution = problem.solve()

drag, lift = 2 * solution.force(on=meshes.on_circle(centre, radius)) / (0.2**2 * 0.1)
front, back = solution.at([(0.15, 0.2), (0.25, 0.2)]).p
cli.say(f"drag: {drag:.7f} (published: 5.5795352)")
cli.say(f"lift: {lift:.7f} (published: 0.0106189)")
cli.say(f"pressure drop: {front - back:.7f} (published: 0.1175202)")

# %%
solution.plot(args.output / "navier_stokes_cylinder.png")
cli.say(f"wrote {args.output / 'navier_stokes_cylinder.png'}")
