"""The steady Navier-Stokes benchmark DFG 3D-1Z: a cylinder across a square channel."""

import argparse
import sys
import time
from pathlib import Path

import stokes_tn as stn

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
from support import meshes
from support.cli import say

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--segments", type=int, default=12, help="edges around the cylinder")
parser.add_argument("--layers", type=int, default=4, help="cells along the cylinder")
parser.add_argument("--degree", type=int, default=3)
parser.add_argument("--solver", default="auto")
args = parser.parse_args()

side, centre, radius = 0.41, (0.5, 0.2), 0.05
x, cells = meshes.channel_with_cylinder(
    2.5, side, centre, radius, args.segments, 1.8 / args.segments
)
x, cells = meshes.extrude(x, cells, side * (1 - np.cos(np.linspace(0, np.pi, args.layers + 1))) / 2)
mesh = meshes.from_arrays(*meshes.curve(x, cells, 2, centre, [radius]), order=2)


def inflow(x):
    return 16 * 0.45 * x[1] * x[2] * (side - x[1]) * (side - x[2]) / side**4, 0, 0


bcs = [
    stn.Velocity(inflow, on=meshes.at(0, 0)),
    stn.Pressure(0, on=meshes.at(0, 2.5)),
    stn.NoSlip(),
]
start = time.perf_counter()
with stn.NavierStokesProblem(
    mesh, degree=args.degree, viscosity=1e-3, bcs=bcs, solver=args.solver
) as problem:
    force = problem.solve().force(on=meshes.on_circle(centre, radius))
drag, lift, _ = 2 * force / (0.2**2 * 0.1 * side)
say(f"{len(cells)} cells, {time.perf_counter() - start:.0f} s")
say(f"drag: {drag:.5f} (published: 6.18533)")
say(f"lift: {lift:.6f} (published: 0.009401)")
