"""The command line and the printing of a demo."""

import argparse
import sys
from pathlib import Path

from mpi4py import MPI


def parser(description):
    """A parser with the options that every demo has."""
    result = argparse.ArgumentParser(
        description=description,
        epilog="Options that start with -stokes_ go to PETSc, such as -stokes_ksp_monitor.",
    )
    result.add_argument("--output", type=Path, default=Path("results"), help="default: results")
    return result


def parse(parser):
    """The arguments, with PETSc's left to the solver. A notebook gets the defaults."""
    args, rest = parser.parse_known_args([] if "ipykernel" in sys.modules else None)
    if rest and not (rest[0].startswith("-stokes_") and not any(w.startswith("--") for w in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    args.output.mkdir(parents=True, exist_ok=True)
    return args


def say(text=""):
    """Print on rank 0."""
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)
