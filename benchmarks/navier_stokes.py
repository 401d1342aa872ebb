"""The cost of steady Navier-Stokes flow in the lid-driven cavity, in Stokes solves on its mesh."""

import argparse

from measure import heading, measure, medians, row

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-n", type=int, nargs="+", default=[8, 12, 16], help="cells along a side")
parser.add_argument("--dim", type=int, default=3)
parser.add_argument("--degree", type=int, default=1)
parser.add_argument("--reynolds", type=int, default=300)
parser.add_argument("--repeat", type=int, default=3, help="runs, of which the median counts")
args = parser.parse_args()

titles = "Stokes s", "Navier-Stokes s", "Time ratio", "Memory ratio"
heading("n", *titles, "Newton steps", "Their linear iterations")
for n in args.n:
    case = {"dim": args.dim, "n": n, "degree": args.degree, "reynolds": args.reynolds}
    problems = "StokesProblem", "NavierStokesProblem"
    runs = [
        [measure("cases/cavity.py", problem=problem, **case) for problem in problems]
        for _ in range(args.repeat)
    ]
    stokes, inertial = map(medians, zip(*runs, strict=True))
    ratios = (inertial[key] / stokes[key] for key in ("seconds", "megabytes"))
    numbers = (f"{number:.2f}" for number in (stokes["seconds"], inertial["seconds"], *ratios))
    row(n, *numbers, inertial["steps"], inertial["linear"])
