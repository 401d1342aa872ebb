"""Parameter sweeps that are longer than MPI's supply of communicators."""

import pytest

from helpers import run

SWEEP = """
import stokes_tn as stn, helpers
mesh, kept = helpers.box(2, 3), []
for load in range(2500):
    problem = stn.StokesProblem({mesh}, f=(0, load), solver=("direct", "fieldsplit")[load % 2])
    solution = problem.solve()
    assert abs(solution.force()[1] - load) <= 1e-8 * load
    kept.append({kept})
"""


@pytest.mark.parametrize(
    ("mesh", "kept"), [("helpers.box(2, 3)", "None"), ("mesh", "solution"), ("mesh", "problem")]
)
def test_thousands_of_problems_on_two_ranks(mesh, kept):
    run("-c", SWEEP.format(mesh=mesh, kept=kept), ranks=2, timeout=900)
