# %% [markdown]
# # A cylinder between two plates
#
# Stokes flow past a cylinder of radius $R$ in a channel of width $4R$, with a parabolic inflow of
# mean $U$. The published drag is $F = 132.36\, \nu U$. Curved cells of order 3 follow the wall.

# %%
import stokes_tn as stn

from support import cli, meshes, pictures

parser = cli.parser("The drag of a confined cylinder, on curved cells.")
parser.add_argument("--segments", type=int, default=48, help="edges around the cylinder")
parser.add_argument("--degree", type=int, default=2)
args = cli.parse(parser)

length, centre = 24, (12, 2)
x, cells = meshes.channel_with_cylinder(length, 4, centre, 1, args.segments, 20 / args.segments)
mesh = meshes.from_arrays(*meshes.curve(x, cells, 3, centre, [1]), order=3)

# %%
bcs = [
    stn.Velocity(lambda x: (1.5 * x[1] * (4 - x[1]) / 4, 0), on=meshes.at(0, 0)),
    stn.Pressure(0, on=meshes.at(0, length)),
    stn.NoSlip(),
]
with stn.StokesProblem(mesh, degree=args.degree, bcs=bcs) as problem:
    solution = problem.solve()
drag, _ = solution.force(on=meshes.on_circle(centre, 1))
cli.say(f"cells: {len(cells)}")
cli.say(f"drag: {drag:.4f} (published: 132.36)")
solution.write(args.output / "confined_cylinder.pvd")
cli.say(f"wrote {args.output / 'confined_cylinder.pvd'}")

# %%
picture, axes = pictures.figure(size=(10, 2.9))
pictures.colour(axes, stn.postprocess(solution), "speed")
pictures.contour(axes, pictures.stream_function(solution.u), 16)
axes.set(xlim=(5.5, 18.5), xticks=[], yticks=[])
pictures.save(picture, args.output / "confined_cylinder.png")
