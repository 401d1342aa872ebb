# %% [markdown]
# # A branching vessel
#
# Blood enters an arteriole at a given rate, and leaves by two branches. The vessels downstream are
# not meshed: each outlet has their resistance, so its pressure is the venous one plus resistance
# times flux. These resistances, far more than the branches' own, decide how the flow divides.
#
# The units are mm, s and Pa. The Reynolds number is 0.2, so inertia is left out.

# %%
import argparse
import sys
from pathlib import Path

import stokes_tn as stn
from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_mesh
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from petsc4py import PETSc
from scipy.spatial import Delaunay

parser = argparse.ArgumentParser(description="Wall shear in a vessel with resistance outlets.")
parser.add_argument("-n", type=int, default=4, help="cells along a radius")
parser.add_argument("--output", type=Path, default=Path("results"), help="default: results")
for option in {word for word in sys.argv if word.startswith("-stokes_")}:
    parser.add_argument(option, nargs="?")  # PETSc's, which the solver reads itself
args = parser.parse_args([] if "ipykernel" in sys.modules else None)
args.output.mkdir(parents=True, exist_ok=True)

viscosity, rate, venous, resistances = 3e-3, 0.04, 1000, (1e5, 2e5)
# The parent and its branches leave the origin at these angles, in anticlockwise order.
angles, radii, length = np.radians([-180, -35, 50]), (0.05, 0.04, 0.035), 0.3


# %% [markdown]
# Each tube is two half tubes of prisms, and each half starts where it meets that of its neighbour.
# A point is (x + iy, z).


# %%
def half_disc(n):
    arcs = (k / n * np.exp(1j * np.linspace(0, np.pi, 3 * k + 1)) for k in range(n + 1))
    z = np.concatenate(list(arcs)).round(12)
    return z.imag, z.real, np.sort(Delaunay(np.column_stack([z.real, z.imag])).simplices, axis=1)


def half_tube(tube, side, n):
    """The corners [tetrahedron, corner, x] of its left (side = 1) or right (-1) half."""
    across, up, triangles = half_disc(n)
    t = np.linspace(0, 1, 4 * n + 1)[:, None] ** 1.3
    opening = side * (angles[(tube + side) % 3] - angles[tube]) % (2 * np.pi)
    radius = radii[tube] + (radii[0] - radii[tube]) * (1 - t) ** 3
    along = (1 - t) * radii[0] * across / np.tan(opening / 2) + t * length
    xy = np.exp(1j * angles[tube]) * (along + 1j * side * radius * across)
    layers = np.stack([xy.real, xy.imag, radius * up], axis=-1)
    prisms = np.concatenate([layers[:-1, triangles], layers[1:, triangles]], axis=2)
    return prisms[:, :, [[0, 1, 2, 5], [0, 1, 4, 5], [0, 3, 4, 5]]].reshape(-1, 4, 3)


def end_of(tube):
    cos, sin = np.cos(angles[tube]), np.sin(angles[tube])
    return lambda x: np.isclose(cos * x[0] + sin * x[1], length)


corners = np.vstack([half_tube(tube, side, args.n) for tube in range(3) for side in (1, -1)])
x, cells = np.unique(corners.reshape(-1, 3).round(10), axis=0, return_inverse=True)
mine = slice(None if MPI.COMM_WORLD.rank == 0 else 0)
element = basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,))
mesh = create_mesh(MPI.COMM_WORLD, cells.reshape(-1, 4)[mine], ufl.Mesh(element), x[mine])

# %% [markdown]
# At the end of a straight vessel, `Inflow` finds the developed profile, whatever the inlet's shape.

# %%
inlet, *outlets = (end_of(tube) for tube in range(3))
bcs = [stn.Inflow(rate, on=inlet), stn.NoSlip()]
for outlet, resistance in zip(outlets, resistances, strict=True):
    bcs.append(stn.Pressure(venous, on=outlet, resistance=resistance, normal_flow=True))
with stn.StokesProblem(mesh, viscosity=viscosity, bcs=bcs) as problem:
    solution = problem.solve()

PETSc.Sys.Print(f"pressure at the inlet: {solution.mean_pressure(inlet):.1f} Pa")
for number, outlet in enumerate(outlets, start=1):
    share, pressure = solution.flux(outlet) / rate, solution.mean_pressure(outlet)
    PETSc.Sys.Print(f"share of outlet {number}: {share:.4f} at {pressure:.1f} Pa")
solution.write(args.output / "branching_vessel.pvd", wall_shear_stress=True)

# %% [markdown]
# The wall shear stress lives on a mesh of the wall. In the parent it tends to Poiseuille's,
# $4 \nu Q / (\pi R^3)$, as the polygon tends to a circle.

# %%
shear = solution.wall_shear_stress()
wall = shear.function_space.mesh
means = fem.Function(fem.functionspace(wall, ("DG", 0, (3,))))
means.interpolate(shear)
owned = wall.topology.index_map(2).size_local
triangles, stress = (
    np.concatenate(mesh.comm.allgather(values[:owned]))
    for values in (wall.geometry.x[wall.geometry.dofmaps[0]], means.x.array.reshape(-1, 3))
)
stress = np.linalg.norm(stress, axis=1)
in_parent = abs(triangles[:, :, 0].mean(axis=1) + 0.6 * length) < 0.2 * length
ratio = stress[in_parent].mean() / (4 * viscosity * rate / (np.pi * radii[0] ** 3))
PETSc.Sys.Print(f"wall shear in the parent / Poiseuille's: {ratio:.4f}")

# %%
picture = Figure(figsize=(8, 5.5), layout="constrained")
axes = picture.add_subplot(projection="3d", elev=55, azim=-70)
surface = Poly3DCollection(triangles, array=stress, clim=(0, stress.max()), antialiased=False)
axes.add_collection3d(surface)
surface.set_clip_on(False)
axes.set(xlim=(x[:, 0].min(), x[:, 0].max()), ylim=(x[:, 1].min(), x[:, 1].max()))
axes.set_zlim(-radii[0], radii[0])
axes.set_box_aspect(np.ptp(x, axis=0), zoom=1.2)
axes.set_axis_off()
picture.colorbar(surface, label="wall shear stress, Pa", shrink=0.7)
if mesh.comm.rank == 0:
    picture.savefig(args.output / "branching_vessel.png", dpi=130)
    print(f"wrote {args.output / 'branching_vessel.png'}")
