"""The cost of the symmetric stress against the gradient form, on the benchmark's cases."""

from measure import CASES, heading, measure, medians, row

heading("Case", "Gradient s", "Symmetric s", "Ratio", "Iterations", "Memory ratio")
for dim, n, degree, rtol in (case for case in CASES if case[2] > 0):
    case = {"dim": dim, "n": n, "degree": degree, "rtol": rtol}
    runs = [
        [measure("cases/ours.py", stress=stress, **case) for stress in ("gradient", "symmetric")]
        for _ in range(3)
    ]
    plain, true = (medians(side)["seconds"] for side in zip(*runs, strict=True))
    iterations = " and ".join(str(run["iterations"]) for run in runs[0])
    memory = runs[0][1]["megabytes"] / runs[0][0]["megabytes"]
    numbers = (f"{number:.2f}" for number in (plain, true, true / plain))
    row(f"{dim}D, n = {n}, k = {degree}", *numbers, iterations, f"{memory:.2f}")
