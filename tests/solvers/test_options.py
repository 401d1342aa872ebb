"""PETSc options, from wherever they come."""

import sys

import pytest
from petsc4py import PETSc

import stokes_tn as stn
from helpers import box, stirred


def test_options_come_from_the_command_line_first(solver, monkeypatch):
    mesh, before = box(2, 4), PETSc.Options().getAll()
    monkeypatch.setattr(
        sys, "argv", ["flow.py", "-n", "3", "-mine_ksp_max_it", "1", "-mine_ksp_monitor_cancel"]
    )
    stirred(mesh, solver=solver)
    with pytest.raises(stn.ConvergenceError, match="after 1 iterations"):
        stirred(mesh, solver=solver, petsc_options={"ksp_max_it": 99}, petsc_options_prefix="mine_")
    assert PETSc.Options().getAll() == before


def test_options_in_petscs_database_reach_the_solver_and_stay():
    database, mesh = PETSc.Options(), box(2, 4)
    default = stirred(mesh, solver="fieldsplit").iterations
    database["stokes_ksp_rtol"] = 1e-3
    try:
        assert stirred(mesh, solver="fieldsplit").iterations < default / 2
        assert database.getReal("stokes_ksp_rtol") == 1e-3
    finally:
        del database["stokes_ksp_rtol"]


def test_a_misspelt_option_gives_a_warning():
    with pytest.warns(UserWarning, match=r"\['ksp_monitr'\]"):
        stirred(box(2, 2), petsc_options={"ksp_monitr": None, "ksp_max_it": 50})
