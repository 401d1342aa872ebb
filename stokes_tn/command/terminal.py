"""What the command prints. Only rank 0 does."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress

from mpi4py import MPI

# The package's messages name Python arguments, where this user needs flags.
_REWORDINGS = {
    r"(read_mesh\(\.\.\., )?\bsplit=True(?(1)\))": "--split",
    r"read_mesh\(\.\.\., region=\.\.\.\)": "--region",
    r"(?<![\w/'-])(region|grid|stress|solver|degree)=(?:\.\.\.)?": r"--\1 ",
    r" Or pass facet_tags=, or give `on` a marker function\.": "",
    r"\bfacet_file=(?:\.\.\.)?": "--facet-file ",
    r"\btags_from\b=?(?:\.\.\.)?": "--tags-from ",
    r'The callable for .*? raised ValueError\("(The formula .*?)"\)\.?': r"\1",
    r"\[\d+\] (\w+\(\) at .*)?": "",  # PETSc's call stack
    r" ([,.])(?= |$)": r"\1",
}


def say(text: str) -> None:
    """Print on standard output."""
    if MPI.COMM_WORLD.rank == 0:
        with suppress(BrokenPipeError):  # as after `| head`
            print(text, flush=True)


def remark(kind: str, message: str) -> None:
    """Print an error or a warning on standard error, as one line."""
    for pattern, wording in _REWORDINGS.items():
        message = re.sub(pattern, wording, message)
    if MPI.COMM_WORLD.rank == 0:
        print(f"{kind}:", *message.split(), file=sys.stderr, flush=True)


@contextmanager
def output_diverted() -> Iterator[None]:
    """Send standard output to standard error, also what PETSc prints from C."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def table(rows: Sequence[Sequence[object]]) -> list[str]:
    """The lines of a table whose columns are aligned."""
    texts = [["" if entry is None else str(entry) for entry in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in texts]


def point(x: Iterable[float], scale: float) -> str:
    """Coordinates, without what is round-off beside `scale`."""
    return "(" + ", ".join(f"{c if abs(c) > 1e-10 * scale else 0:.5g}" for c in x) + ")"
