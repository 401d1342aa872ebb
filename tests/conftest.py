import shutil
import tempfile
from pathlib import Path

from mpi4py import MPI

import dolfinx.jit
import hypothesis
import pytest

# Two test processes may want the same form, and the second has to outwait the compiler.
dolfinx.jit.DOLFINX_DEFAULT_JIT_OPTIONS["timeout"] = (300, "")

# Seeded, and without shrinking, so that all ranks run the same examples.
hypothesis.settings.register_profile(
    "mpi",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    phases=[hypothesis.Phase.generate],
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("mpi")


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if MPI.COMM_WORLD.rank > 0:
        config.pluginmanager.unregister(name="terminalreporter")


def pytest_collection_modifyitems(config, items):
    if MPI.COMM_WORLD.size > 1:
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("serial")])
        items[:] = [item for item in items if not item.get_closest_marker("serial")]


@pytest.hookimpl(trylast=True)
def pytest_exception_interact(node, report):
    """The other ranks may be waiting for this one, so a failure ends them all."""
    if MPI.COMM_WORLD.size > 1:
        print(f"\nRank {MPI.COMM_WORLD.rank}: {node.nodeid}\n{report.longreprtext}", flush=True)
        MPI.COMM_WORLD.Abort(1)


@pytest.fixture
def unoptimised(monkeypatch):
    """For large forms on tiny meshes, where the compiler takes all the time."""
    options = dolfinx.jit.DOLFINX_DEFAULT_JIT_OPTIONS
    monkeypatch.setitem(options, "cffi_extra_compile_args", (["-O0", "-g0"], ""))


@pytest.fixture(params=["direct", "fieldsplit"])
def solver(request):
    return request.param


@pytest.fixture(params=[2, 3], ids=["2D", "3D"])
def dim(request):
    return request.param


@pytest.fixture
def folder():
    """A temporary folder that all ranks share, with an awkward name."""
    comm = MPI.COMM_WORLD
    path = comm.bcast(Path(tempfile.mkdtemp(prefix="écoulement à ")) if comm.rank == 0 else None)
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path)
