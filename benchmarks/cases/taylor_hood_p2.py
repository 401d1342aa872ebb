"""Time Taylor-Hood P2-P1 in DOLFINx on the paper's square or cube."""

import argparse
import json
import time

import stokes_tn  # noqa: F401  (loads MPI first)

from support import norms, taylor_hood
from support.examples import Box

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--dim", type=int, required=True)
parser.add_argument("--n", type=int, required=True)
parser.add_argument("--viscosity", type=float, default=1.0)
parser.add_argument("--solver", choices=taylor_hood.SOLVERS, required=True)
parser.add_argument("--rtol", type=float, default=1e-6)
args = parser.parse_args()
example = Box(args.dim)

for n in (3, args.n):  # the first run compiles
    mesh = example.mesh(n)
    f = example.ufl_force(mesh, args.viscosity)
    start = time.perf_counter()
    u, _ = taylor_hood.solve(mesh, f, args.viscosity, args.solver, args.rtol)
    seconds = time.perf_counter() - start
print(json.dumps({"seconds": seconds, "u": norms.l2_error(u, example.u, degree=8)}))
