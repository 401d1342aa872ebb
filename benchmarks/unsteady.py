"""DFG 2D-3 beside an H(div) HDG scheme in NGSolve, each with the lift within 2%, on one core."""

from measure import heading, measure, ngsolve_python, row

heading("Code", "Cells", "Seconds", "Error of the greatest drag", "Of the greatest lift")
peer = measure("cases/ngsolve_dfg.py", python=ngsolve_python(), variables={"PYTHONPATH": ""})
for name, run in ("NGSolve", peer), ("stokes_tn", measure("cases/ours_dfg.py")):
    errors = run["drag"] / 2.950921575 - 1, run["lift"] / 0.47795 - 1
    if abs(errors[1]) > 0.02:
        raise SystemExit(f"{name} misses the lift: {run}")
    row(name, run["cells"], f"{run['seconds']:.1f}", *(f"{error:+.2%}" for error in errors))
