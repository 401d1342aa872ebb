"""The check, at import, that a usable DOLFINx is present."""

import importlib

_REMEDY = (
    'On Linux x86_64 with Python 3.12 or later, run `pip install ".[binary]"` in the stokes_tn '
    'checkout, or `pip install "dolfinx-solver-real==0.11.*"`, in a new virtual environment. '
    "Elsewhere use the Dockerfile, or `conda install -c conda-forge fenics-dolfinx=0.11`."
)


def check_dolfinx() -> None:
    """Raise ImportError unless DOLFINx 0.11 is there, with PETSc, in real double precision."""
    try:
        importlib.import_module("mpi4py.MPI")  # first: the others link against the MPI it loads
        dolfinx = importlib.import_module("dolfinx")
        importlib.import_module("petsc4py.PETSc")
    except ImportError as error:
        raise ImportError(
            f"stokes_tn needs DOLFINx 0.11 with PETSc ({error}). {_REMEDY}"
        ) from error
    if dolfinx.__version__.split(".")[:2] != ["0", "11"]:
        raise ImportError(f"stokes_tn needs DOLFINx 0.11, not {dolfinx.__version__}. {_REMEDY}")
    if (scalar := dolfinx.default_scalar_type.__name__) != "float64":
        raise ImportError(
            f"stokes_tn needs DOLFINx in real double precision, not {scalar}. In the official "
            f"image, run `source dolfinx-real-mode`. {_REMEDY}"
        )


check_dolfinx()
