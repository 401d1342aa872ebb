"""What release 0.1.0 (commit 8db939a) promised: its names, its arguments, and its files."""

import importlib
import inspect
import operator
import shutil

from mpi4py import MPI

import pytest

import stokes_tn as stn
from helpers import COMM, ROOT, box
from vtk_files import inside_cells, steps

PROBLEM = (
    "mesh, *, degree=1, viscosity=1.0, f=None, bcs=None, reaction=0.0, family='RT', "
    "facet_tags=None, solver='auto', rtol=None, quadrature_degree=None, petsc_options=None, "
    "petsc_options_prefix='stokes_'"
)
# For each name: the module that defined it, and its arguments.
NAMES = {
    "ConvergenceError": ("solvers.krylov", None),
    "NavierStokesProblem": ("navier_stokes", PROBLEM),
    "NoSlip": ("conditions", "on=None"),
    "Pressure": ("conditions", "p, on=None"),
    "Slip": ("conditions", "friction=0, on=None"),
    "Solution": ("solution", "flow, pressure, reactions, iterations"),
    "StokesProblem": ("problem", PROBLEM),
    "Traction": ("conditions", "t, on=None"),
    "Velocity": ("conditions", "g, on=None"),
    "as_stress": ("elements", "w"),
    "estimate_error": ("adaptivity", "solution"),
    "facet_element": ("elements", "cell, degree"),
    "interpolate_stress": ("operators", "function, expression"),
    "interpolate_velocity": ("operators", "function, expression"),
    "mesh_norm": ("operators", "tau, *, quadrature_degree=None"),
    "postprocess": ("solution", "solution"),
    "pressure_element": ("elements", "cell, degree, family='RT'"),
    "read_mesh": ("reading", "path, comm=MPI.COMM_WORLD, *, region=None, facet_file=None"),
    "refine": ("adaptivity", "mesh, estimate, *, fraction=0.5, facet_tags=None"),
    "stress_element": ("elements", "cell, degree, discontinuous=False"),
    "velocity_element": ("elements", "cell, degree, family='RT'"),
    "weak_dev_grad": ("operators", "space, v, mu=None"),
    "weak_divergence": ("forms", "tau, v, mu=None"),
}
METHODS = {
    "NavierStokesProblem.destroy": "self",
    "NavierStokesProblem.solve": "self, initial=None, *, progress=True",
    "Solution.flux": "self, on=None",
    "Solution.force": "self, on=None",
    "Solution.write": "self, path, *, time=None",
    "StokesProblem.destroy": "self",
    "StokesProblem.solve": "self",
}


def assert_takes(function, arguments):
    """Every call with these arguments still means the same. New ones need a default."""
    released = inspect.signature(eval(f"lambda {arguments}: None", {"MPI": MPI})).parameters
    present = inspect.signature(function).parameters
    assert [name for name in present if name in released] == list(released)
    for position, (name, old) in enumerate(released.items()):
        assert (present[name].kind, present[name].default) == (old.kind, old.default)
        assert old.kind is old.KEYWORD_ONLY or list(present)[position] == name
    assert all(new.default is not new.empty for new in present.values() if new.name not in released)


@pytest.mark.parametrize("name", NAMES)
def test_a_released_name_keeps_its_place_and_its_arguments(name):
    module, arguments = NAMES[name]
    assert name in stn.__all__
    assert getattr(importlib.import_module(f"stokes_tn.{module}"), name) is getattr(stn, name)
    if arguments is None:
        assert issubclass(getattr(stn, name), RuntimeError)
    else:
        assert_takes(getattr(stn, name), arguments)


@pytest.mark.parametrize("name", METHODS)
def test_a_released_method_keeps_its_arguments(name):
    assert_takes(operator.attrgetter(name)(stn), METHODS[name])


def test_a_released_series_can_be_continued(folder):
    """The release wrote the uniform flows (t, 0) at t = 1 and 2, on two ranks."""
    if COMM.rank == 0:
        shutil.copytree(ROOT / "tests/data/series_0.1.0", folder, dirs_exist_ok=True)

    def speeds_after_a_step_at(time):
        with stn.StokesProblem(box(2, 2), degree=0, bcs=[stn.Velocity((time, 0))]) as problem:
            problem.solve().write(folder / "flow.pvd", time=time)
        series = steps(folder / "flow.pvd")
        return {float(t): inside_cells(grid, "u")[1][0].mean() for t, grid in series}

    assert speeds_after_a_step_at(3) == pytest.approx({1: 1, 2: 2, 3: 3})
    assert speeds_after_a_step_at(1.5) == pytest.approx({1: 1, 1.5: 1.5})
    assert len(list((folder / "flow_data").iterdir())) == 2
