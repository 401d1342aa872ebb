# %% [markdown]
# # Adaptive refinement at a singular corner
#
# On uniform meshes of the paper's L-shape the stress error falls like $N^{-1/6}$ in the number of
# cells $N$, whatever the degree. Refining where the estimate is large restores $N^{-(k+1)/2}$.

# %%
import stokes_tn as stn

import numpy as np
from dolfinx import la

from support import cli, meshes, norms, pictures
from support.examples import EXAMPLES

parser = cli.parser("Adaptive refinement on the L-shape.")
parser.add_argument("--degree", type=int, default=1)
parser.add_argument("--cells", type=int, default=5000, help="stop beyond this many cells")
args = cli.parse(parser)

# %% [markdown]
# Solve, estimate, mark and refine.

# %%
example, mesh, history = EXAMPLES["lshape"], meshes.l_shape(2), []
cli.say("  cells  error      estimate")
while True:
    with stn.StokesProblem(
        mesh, degree=args.degree, f=example.force(), bcs=[stn.Slip()]
    ) as problem:
        solution = problem.solve()
    estimate = stn.estimate_error(solution)
    error = norms.l2_error(solution.sigma, example.grad_u, singular=True)
    history.append((mesh.topology.index_map(2).size_global, error, la.norm(estimate.x)))
    cli.say("{:7d}  {:.3e}  {:.3e}".format(*history[-1]))
    if history[-1][0] > args.cells:
        break
    mesh = stn.refine(mesh, estimate).mesh

cells, errors, estimates = np.array(history).T
late = cells > cells[-1] / 4
exponent = np.polyfit(np.log(cells[late]), np.log(errors[late]), 1)[0]
cli.say(f"exponent: {exponent:.3f} (optimal: {-(args.degree + 1) / 2})")
cli.say(f"spread of estimate / error: {max(estimates / errors) / min(estimates / errors):.2f}")

# %%
picture, (curves, axes) = pictures.figure(1, 2, size=(10, 4.4))
curves.loglog(cells, errors, "o-", label="stress error")
curves.loglog(cells, estimates, ".-", label="estimate")
curves.loglog(cells, errors[0] * (cells / cells[0]) ** (-1 / 6), "k--", label="uniform: $N^{-1/6}$")
curves.set(xlabel="cells")
curves.legend()
pictures.wireframe(axes, mesh)
pictures.save(picture, args.output / "adaptive_lshape.png")
