"""stokes_tn beside NGSolve with the same discretisation: time, memory and errors."""

import argparse

from measure import CASES, heading, measure, medians, ngsolve_python, row

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cores", type=int, nargs="+", default=[1, 2])
parser.add_argument("--repeats", type=int, default=3, help="runs, of which the median counts")
args = parser.parse_args()

heading(
    "Case", "Cores", "NGSolve s", "Ours s", "Ratio", "Default `rtol` s", "NGSolve MB", "Ours MB"
)
for cores in args.cores:
    for dim, n, degree, rtol in CASES:
        case, runs = {"dim": dim, "n": n, "degree": degree}, []
        for _ in range(args.repeats):
            peer = measure(
                "cases/ngsolve_peer.py",
                python=ngsolve_python(),
                variables={"PYTHONPATH": ""},
                threads=cores,
                rtol=rtol,
                **case,
            )
            runs.append(
                [
                    peer,
                    *(measure("cases/ours.py", ranks=cores, rtol=r, **case) for r in (rtol, None)),
                ]
            )
        peer, ours, default = map(medians, zip(*runs, strict=True))
        for error in ("u", "sigma"):
            if abs(ours[error] / peer[error] - 1) > 1e-3:
                raise SystemExit(f"The errors of {error} differ: {ours} and {peer}")
        seconds = [f"{run['seconds']:.2f}" for run in (peer, ours, default)]
        ratio = f"{peer['seconds'] / ours['seconds']:.1f}"
        memory = (round(run["megabytes"]) for run in (peer, ours))
        row(f"{dim}D, n = {n}, k = {degree}", cores, *seconds[:2], ratio, seconds[2], *memory)
