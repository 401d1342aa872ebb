"""The first run on a machine, which compiles."""

import concurrent.futures

import pytest

from helpers import run

pytestmark = pytest.mark.serial


SOLVE = """
import stokes_tn as stn, helpers, ufl
mesh = helpers.box(2, 2)
x = ufl.SpatialCoordinate(mesh)
with stn.StokesProblem(mesh, degree=0, viscosity=1 + x[0], f=(0, 2 * x[0])) as problem:
    assert abs(problem.solve().force()[1] - 1) < 1e-12
"""


def test_two_runs_start_together_on_a_cold_cache_and_one_follows_a_killed_run(tmp_path):
    with concurrent.futures.ThreadPoolExecutor() as pool:
        runs = [pool.submit(run, "-c", SOLVE, ranks=n, XDG_CACHE_HOME=tmp_path) for n in (1, 3)]
        assert [r.result().returncode for r in runs] == [0, 0]
    unfinished = list(tmp_path.rglob("libffcx_expressions*.c.cached"))
    assert unfinished
    unfinished[0].unlink()
    run("-c", SOLVE, XDG_CACHE_HOME=tmp_path)


def test_a_missing_compiler_is_explained(tmp_path):
    script = "import stokes_tn as stn, helpers; stn.StokesProblem(helpers.box(2, 2)).solve()"
    result = run("-c", script, ranks=2, check=False, XDG_CACHE_HOME=tmp_path, CC="no-such-compiler")
    assert "apt-get install gcc" in result.stderr
