"""One solve of the lid-driven cavity, as Stokes or as Navier-Stokes flow. Prints JSON."""

import argparse
import contextlib
import io
import json
import re
import resource
import time

import stokes_tn as stn

import numpy as np

from support import meshes

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--problem", choices=["StokesProblem", "NavierStokesProblem"])
for name in ("--dim", "--n", "--degree", "--reynolds"):
    parser.add_argument(name, type=int)
args = parser.parse_args()


def solve(n):
    """The processor's seconds, the iterations, and what the solve printed."""
    mesh = meshes.from_arrays(*meshes.grid(*[np.linspace(0, 1, n + 1)] * args.dim))
    bcs = [stn.Velocity(np.eye(args.dim)[0], on=meshes.at(1, 1)), stn.NoSlip()]
    data = {"degree": args.degree, "viscosity": 1 / args.reynolds, "bcs": bcs}
    start = time.process_time()
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        getattr(stn, args.problem)(mesh, **data) as problem,
    ):
        iterations = problem.solve().iterations
    return time.process_time() - start, iterations, printed.getvalue()


solve(2)  # compiles
seconds, iterations, printed = solve(args.n)
linear = [iterations, *map(int, re.findall(r"(\d+) linear iterations", printed))][-1]
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(
    json.dumps({"seconds": seconds, "megabytes": megabytes, "steps": iterations, "linear": linear})
)
