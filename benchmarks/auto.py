"""The solver that `auto` takes, against the faster of the two."""

import argparse
import statistics
from pathlib import Path

from measure import CASES, heading, row
from poor_meshes import duct, even, outside_case, own_cases, run

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mesh", type=Path, nargs="+", default=[], help="as for poor_meshes.py")
parser.add_argument("--runs", type=int, default=3, help="of which the median counts")
args = parser.parse_args()
AROUND_THE_LIMITS = [(2, 24, 1), (2, 34, 1), (2, 40, 1), (3, 3, 1), (3, 4, 1), (3, 3, 2)]
HOPELESS = 3  # a solver that is so many times slower is not run again


def cases():
    for dim, n, degree, *_ in AROUND_THE_LIMITS + CASES:
        mesh, data = duct(*[even(n)] * dim)
        yield f"{dim}D, n = {n}, k = {degree}", mesh, data | {"degree": degree}
    yield from own_cases()
    yield from ((f"`{path.name}`", *outside_case(path)) for path in args.mesh)


heading("Case", "Facet unknowns", "`direct` s", "`fieldsplit` s", "`auto` over the faster")
for name, domain, data in cases():
    unknowns, _, first = run(domain, data)  # compiles, too
    times = {"direct": [], "fieldsplit": [], "auto": []}
    for _ in range(args.runs):
        for solver, seconds in times.items():
            if not seconds or seconds[0] < max(HOPELESS * first, 1):
                seconds.append(run(domain, data, solver)[2])
    direct, iterative, auto = map(statistics.median, times.values())
    ratio = auto / min(direct, iterative)
    row(name, f"{unknowns:,}", f"{direct:.2f}", f"{iterative:.2f}", f"{ratio:.1f}")
