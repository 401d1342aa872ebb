"""Velocity error against time, beside Taylor-Hood P2-P1 with the faster of its two solvers."""

from matplotlib.figure import Figure

from measure import HERE, heading, measure, row

SIZES = {2: (16, 32, 64, 128, 256), 3: (4, 6, 8, 12)}

figure = Figure(figsize=(10, 4.2), layout="constrained")
heading("Case", "Method", "Viscosity", "s", "Velocity error")
for (dim, sizes), axes in zip(SIZES.items(), figure.subplots(1, 2), strict=True):
    for viscosity, style in ((1, "o-"), (1e-6, "x--")):
        curves = {"Taylor-Hood": [], "u*, k = 1": [], "u*, k = 2": []}
        for n in sizes:
            case = {"dim": dim, "n": n, "viscosity": viscosity}
            solvers = ("amg", "mumps")
            runs = {
                s: measure("cases/taylor_hood_p2.py", solver=s, rtol=10.0 ** (dim - 10), **case)
                for s in solvers
            }
            best = min(runs, key=lambda solver: runs[solver]["seconds"])
            curves["Taylor-Hood"].append((runs[best]["seconds"], runs[best]["u"]))
            row(
                f"{dim}D, n = {n}",
                f"Taylor-Hood, {best}",
                viscosity,
                "{:.2f} | {:.1e}".format(*curves["Taylor-Hood"][-1]),
            )
            for degree in (1, 2)[: 1 + (n < 256)]:
                run, name = (
                    measure(
                        "cases/ours.py",
                        degree=degree,
                        more=True,
                        rtol=10.0 ** (2 * dim - 11 - degree),
                        **case,
                    ),
                    f"u*, k = {degree}",
                )
                curves[name].append((run["seconds"] + run["postprocess"], run["u_star"]))
                row(
                    f"{dim}D, n = {n}", name, viscosity, "{:.2f} | {:.1e}".format(*curves[name][-1])
                )
        for colour, (name, points) in enumerate(curves.items()):
            axes.loglog(
                *zip(*points, strict=True),
                f"C{colour}{style}",
                label=f"{name}, viscosity {viscosity:g}",
            )
    axes.set(title=f"{dim}D", xlabel="seconds on one core", ylabel="velocity error in L2")
figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", fontsize="small")
(HERE.parent / "results").mkdir(exist_ok=True)
figure.savefig(HERE.parent / "results" / "time_to_accuracy.png", dpi=110)
