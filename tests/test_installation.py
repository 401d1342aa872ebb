"""Packaging, and the image's steps outside a container."""

import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from helpers import ROOT, environment, run

pytestmark = pytest.mark.serial


def test_the_images_steps_install_beside_dolfinx_and_solve(tmp_path):
    """A new environment that sees this one's DOLFINx stands in for the base image."""
    checkout, image = tmp_path / "checkout", tmp_path / "image"
    patterns = (ROOT / ".dockerignore").read_text().split()

    def ignored(folder, names):
        """As in Docker, a pattern holds at the top only, unless it starts with **/."""
        here = [p for p in patterns if p.startswith("**/") or Path(folder) == ROOT]
        return shutil.ignore_patterns(*(p.removeprefix("**/") for p in here))(folder, names)

    shutil.copytree(ROOT, checkout, ignore=ignored)
    venv.create(image, symlinks=True)
    (packages,) = image.glob("lib/python*/site-packages")
    outer = [path for path in sys.path if path.endswith("-packages")] + site.getsitepackages()
    (packages / "outer.pth").write_text("\n".join(outer))
    variables = os.environ | {
        "PATH": f"{image / 'bin'}:{environment()['PATH']}",
        "HOME": "/nowhere",
    }
    for library in Path(sys.prefix).glob("lib/libmpi.so.12"):  # the MPICH wheel
        variables["MPI4PY_LIBMPI"] = str(library)

    def shell(*command, **extra):
        result = subprocess.run(
            command,
            cwd=checkout,
            env=variables | extra,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    shell("docker/install.sh", "demos", HOME=os.environ["HOME"])
    assert [path.name.partition("-")[0] for path in packages.glob("*.dist-info")] == ["stokes_tn"]
    assert (packages / "stokes_tn" / "py.typed").exists()
    printed = shell(
        "docker/entrypoint.sh",
        "docker/smoke_test.sh",
        TMPDIR=str(tmp_path),
        XDG_CACHE_HOME=str(tmp_path / "cache"),
        PYTHONPATH=without_checkout() + ":",  # as in the official image
    )
    assert printed == f"{packages / 'stokes_tn'} solves on 4 ranks\n"
    assert shell(
        "docker/entrypoint.sh", "sh", "-c", "touch ~/a && echo ~", TMPDIR=str(tmp_path)
    ).startswith(str(tmp_path))


def without_checkout():
    paths = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    return os.pathsep.join(path for path in paths if path and not path.startswith(str(ROOT)))


@pytest.mark.parametrize(
    ("sabotage", "message"),
    [
        ("sys.modules['dolfinx'] = None", "needs DOLFINx 0.11 with PETSc"),
        ("import dolfinx; dolfinx.__version__ = '0.9.0'", "not 0.9.0"),
        (
            "import dolfinx, numpy; dolfinx.default_scalar_type = numpy.complex128",
            "dolfinx-real-mode",
        ),
    ],
)
def test_an_unusable_dolfinx_is_explained(sabotage, message):
    error = run("-c", f"import sys, mpi4py.MPI; {sabotage}; import stokes_tn", check=False).stderr
    assert message in error
    assert "pip install" in error


def test_missing_matplotlib_is_explained():
    script = "import sys, stokes_tn; sys.modules['matplotlib'] = None; import support.pictures"
    assert "pip install matplotlib" in run("-c", script, check=False).stderr
