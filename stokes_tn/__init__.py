"""Divergence-free, pressure-robust Stokes flow for DOLFINx, after arXiv 2510.14192.

The names below are the public interface. The submodules are not part of it.
"""

from stokes_tn.base import requirements  # noqa: F401  (first, to explain a missing DOLFINx)

# isort: split
from stokes_tn.adaptivity import estimate_error, refine
from stokes_tn.conditions import Inflow, NoSlip, Periodic, Pressure, Slip, Traction, Velocity
from stokes_tn.elements import (
    as_stress,
    facet_element,
    pressure_element,
    stress_element,
    velocity_element,
)
from stokes_tn.forms import weak_divergence
from stokes_tn.navier_stokes import NavierStokesProblem
from stokes_tn.operators import interpolate_stress, interpolate_velocity, mesh_norm, weak_dev_grad
from stokes_tn.problem import StokesProblem
from stokes_tn.reading import read_mesh
from stokes_tn.rheology import ShearDependent
from stokes_tn.solution import Solution, postprocess
from stokes_tn.solvers.krylov import ConvergenceError

__version__ = "0.2.0"

__all__ = [
    "ConvergenceError",
    "Inflow",
    "NavierStokesProblem",
    "NoSlip",
    "Periodic",
    "Pressure",
    "ShearDependent",
    "Slip",
    "Solution",
    "StokesProblem",
    "Traction",
    "Velocity",
    "as_stress",
    "estimate_error",
    "facet_element",
    "interpolate_stress",
    "interpolate_velocity",
    "mesh_norm",
    "postprocess",
    "pressure_element",
    "read_mesh",
    "refine",
    "stress_element",
    "velocity_element",
    "weak_dev_grad",
    "weak_divergence",
]
