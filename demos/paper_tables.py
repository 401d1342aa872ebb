# %% [markdown]
# # The paper's tables
#
# arXiv 2510.14192 solves $-\Delta u + \nabla p = f$, $\operatorname{div} u = 0$ with known
# solutions on a square, a cube and an L-shape, for the pairs $(k, \ell) = (0, 0)$ and $(1, 0)$.
# This demo prints the true errors and their orders, with the printed values in brackets.
# `docs/accuracy.md` explains where the two differ.

# %%
import numpy as np

from support import cli, norms, pictures
from support.cli import say
from support.examples import EXAMPLES
from support.printed_tables import COLUMNS, PRINTED

parser = cli.parser("The three error tables of arXiv 2510.14192, and a convergence plot.")
parser.add_argument("--rows", type=int, default=3, help="rows for each pair; 5 runs them all")
args = cli.parse(parser)

# %% [markdown]
# The pair $(0, 0)$ is the lowest Raviart-Thomas element, and $(1, 0)$ is BDM of degree 1.


# %%
def table_rows(name, degree):
    example, rows = EXAMPLES[name], {}
    for n, printed in list(PRINTED[name, degree].items())[: args.rows]:
        family = "BDM" if degree else "RT"
        with example.problem(example.mesh(n), degree=degree, family=family) as problem:
            errors = norms.errors(example, problem.solve())
        rows[n] = np.array([errors[column] for column in COLUMNS[name]])
        orders = np.log2(rows.get(n // 2, np.nan) / rows[n])
        entries = zip(rows[n], printed, orders, strict=True)
        line = "".join(f"  {e:.3e} [{p:.3e}] {o:4.2f}" for e, p, o in entries)
        say(f"({degree},0) 1/{n:<3}{line.replace(' nan', '   -')}")
    return rows


picture, panels = pictures.figure(1, 3, size=(13, 4.2))
for (name, columns), axes in zip(COLUMNS.items(), panels, strict=True):
    say(f"\n{name}\n(k,l) h    " + "".join(f"  {c:<9} [printed]  order" for c in columns))
    for degree in (0, 1):
        rows = table_rows(name, degree)
        for index, column in enumerate(columns):
            errors, style = (
                [row[index] for row in rows.values()],
                f"C{index}o" + ("--", "-")[degree],
            )
            axes.loglog(list(rows), errors, style, label=column if degree else None)
    axes.set(title=f"{name}: k = 0 dashed, k = 1 solid", xlabel="1 / h", ylabel="error")
    axes.set_xscale("log", base=2)
    axes.legend()
say("\nOn the L-shape the norm 0,h is infinite: sigma is in L2, the printed column in 0,h.")
pictures.save(picture, args.output / "paper_tables.png")
