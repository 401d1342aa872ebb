"""The C inner loops beside this file, compiled on first use and called with NumPy arrays."""

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from dolfinx import jit

# Sums may be reordered, so that they vectorise. -ffast-math would also hide NaN.
_FLAGS = [
    "-O3",
    "-fPIC",
    "-shared",
    "-fassociative-math",
    "-fno-signed-zeros",
    "-fno-trapping-math",
]
_C_TYPES = {"double": np.float64, "float": np.float32, "int32_t": np.int32}


def cache_folder() -> Path:
    """Where compiled code is kept: a folder in DOLFINx's form cache."""
    return jit.get_options()["cache_dir"] / "stokes_tn"


@functools.cache
def load(file: str, function: str, **sizes: int) -> Callable[..., None]:
    """A void function of file.c, compiled with the sizes as macros. Not collective.

    Its arguments are integers (int64_t) and contiguous arrays, checked against the C signature.
    """
    source = Path(__file__).with_name(f"{file}.c")
    compiled = getattr(_library(source, tuple(sizes.items())), function)
    parameters = source.read_text().partition(f"void {function}(")[2].partition(")")[0]
    compiled.argtypes = [_argument_type(parameter) for parameter in parameters.split(",")]
    compiled.restype = None
    return compiled


def _argument_type(parameter: str) -> type:
    if "*" not in parameter and "[" not in parameter:
        return ctypes.c_int64
    return np.ctypeslib.ndpointer(_C_TYPES[parameter.replace("const", "").split()[0]], flags="C")


@functools.cache
def _library(source: Path, sizes: tuple[tuple[str, int], ...]) -> ctypes.CDLL:
    compiler = shlex.split(os.environ.get("CC", "cc"))
    command = [*compiler, *_FLAGS, *(f"-D{name}={size}" for name, size in sizes)]
    if features := _processor_features():
        command += ["-march=native", "-mprefer-vector-width=256"]
    key = hashlib.sha256(repr((source.read_text(), command, features, platform.machine())).encode())
    library = cache_folder() / f"{source.stem}-{key.hexdigest()[:20]}.so"
    if not library.exists():
        library.parent.mkdir(parents=True, exist_ok=True)
        # Built aside and renamed, so that runs which start together never load half a file.
        with tempfile.TemporaryDirectory(dir=library.parent) as folder:
            built = Path(folder, library.name)
            _compile([*command, str(source), "-o", str(built), "-lm"])
            built.replace(library)
    return ctypes.CDLL(str(library))


def _compile(command: list[str]) -> None:
    try:
        subprocess.run(command, check=True, capture_output=True, text=True)
    except FileNotFoundError as error:
        raise RuntimeError(
            f"There is no C compiler {command[0]!r}. Run `apt-get install gcc`, or set CC."
        ) from error
    except subprocess.CalledProcessError as error:
        raise RuntimeError(f"`{shlex.join(command)}` failed:\n{error.stderr}") from error


@functools.cache
def _processor_features() -> str:
    """The x86 feature flags, part of the cache key because unlike nodes may share a cache."""
    try:
        with open("/proc/cpuinfo") as info:
            return next((line for line in info if line.startswith("flags")), "")
    except OSError:
        return ""
