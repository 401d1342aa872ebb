# %% [markdown]
# # Pressure-driven flow through a square duct
#
# A pressure gradient $G$ drives the flux $Q = 0.0351442537\, G a^4 / \nu$ through a duct of side
# $a$. The units here are SI: water in a duct 1 mm wide, with a drop of 1 Pa over 2 mm.

# %%
import stokes_tn as stn

import numpy as np

from support import cli, meshes, pictures

parser = cli.parser("3D flow through a square duct, against the classical flux.")
parser.add_argument("-n", type=int, default=6, help="cells across the duct")
parser.add_argument("--degree", type=int, default=2)
args = cli.parse(parser)

side, length, viscosity, drop = 1e-3, 2e-3, 1e-3, 1.0
across = np.linspace(0, side, args.n + 1)
mesh = meshes.from_arrays(*meshes.grid(np.linspace(0, length, args.n + 1), across, across))
inlet, outlet = meshes.at(0, 0), meshes.at(0, length)

# %%
bcs = [stn.Pressure(drop, on=inlet), stn.Pressure(0, on=outlet), stn.NoSlip()]
with stn.StokesProblem(mesh, degree=args.degree, viscosity=viscosity, bcs=bcs) as problem:
    solution = problem.solve()
flux = solution.flux(on=outlet)
cli.say(f"flux {flux:.4e} m^3/s after {solution.iterations} iterations")
cli.say(f"flux coefficient: {flux * viscosity * length / (drop * side**4):.7f}")
solution.write(args.output / "duct_3d.pvd")

# %% [markdown]
# Two cuts through the postprocessed velocity and the pressure. ParaView shows the rest.

# %%
s, t = np.meshgrid(*[np.linspace(0, 1, 41)] * 2)
section = np.stack([0 * s + length / 2, s * side, t * side], axis=-1).reshape(-1, 3)
middle = np.stack([s * length, t * side, 0 * s + side / 2], axis=-1).reshape(-1, 3)
speed = pictures.probe(stn.postprocess(solution), section)[:, 0].reshape(s.shape)
pressure = pictures.probe(solution.p, middle).reshape(s.shape)

picture, (left, right) = pictures.figure(1, 2, size=(10, 3.6))
picture.colorbar(left.contourf(s, t, 1e3 * speed, 16), label="speed, mm/s")
picture.colorbar(right.contourf(2 * s, t, pressure, 16, cmap="coolwarm"), label="pressure, Pa")
left.set(aspect="equal", xlabel="y, mm", ylabel="z, mm")
right.set(aspect="equal", xlabel="x, mm", ylabel="y, mm")
pictures.save(picture, args.output / "duct_3d.png")
