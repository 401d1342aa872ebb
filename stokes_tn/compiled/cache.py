"""The cache of compiled code, which many processes on many machines may share.

An entry is a folder. It is built aside and renamed, so whoever sees it sees it whole, and reading
needs no lock. A claim only saves work: it makes the others wait for one builder. It is a folder
too, as `mkdir` is atomic also on file systems without locks.
"""

import os
import shutil
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from dolfinx import jit

_HEAD_START = 1.5  # seconds for rank 0, as other nodes may have no compiler
_HEARTBEAT = 0.5  # seconds between a builder's signs of life
_ABANDONED = 10.0  # seconds without one, after which its claim is void
_POLL = 0.05
_SEAL = "complete"


def entry(name: str, build: Callable[[Path], object]) -> Path:
    """The folder of this name. If it is missing, build(folder) fills it. Not collective."""
    folder = jit.get_options()["cache_dir"] / "stokes_tn" / name
    if not _is_whole(folder) and not _is_writable(folder.parent):
        folder = _private_cache() / name
    if not _is_whole(folder):
        with _claim(folder):
            if not _is_whole(folder):
                _build_aside(folder, build)
    return folder


def _is_whole(folder: Path) -> bool:
    """A scratch file system may purge single files, so the seal lists them all."""
    try:
        return all((folder / file).exists() for file in (folder / _SEAL).read_text().split())
    except OSError:
        return False


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK | os.X_OK, effective_ids=True)


def _private_cache() -> Path:
    """For what a read-only cache lacks."""
    folder = Path(tempfile.gettempdir(), f"stokes_tn-{os.geteuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.geteuid() or status.st_mode & 0o022:
        raise PermissionError(
            f"The form cache is read-only, and other users can write to {folder}. Set "
            "XDG_CACHE_HOME to a folder of your own."
        )
    return folder


@contextmanager
def _claim(folder: Path) -> Iterator[None]:
    """Wait until the entry is whole, or until it is this process's turn to build it."""
    claim = folder.with_name(f"{folder.name}.claim")
    if not _wait_for_turn(folder, claim):
        yield
        return
    finished = threading.Event()
    heart = threading.Thread(target=_beat, args=(claim, finished), daemon=True)
    heart.start()
    try:
        yield
    finally:
        finished.set()
        heart.join()
        with suppress(OSError):
            claim.rmdir()


def _wait_for_turn(folder: Path, claim: Path) -> bool:
    """Whether this process got the claim. Only its own clock counts: those of nodes differ."""
    start = changed = time.monotonic()
    last_beat = None
    while not _is_whole(folder):
        now, beat = time.monotonic(), _last_beat(claim)
        if beat != last_beat:
            last_beat, changed = beat, now
        if beat is None and (MPI.COMM_WORLD.rank == 0 or now - start > _HEAD_START):
            with suppress(FileExistsError):
                claim.mkdir()
                return True
        elif beat is not None and now - changed > _ABANDONED:
            with suppress(FileNotFoundError):
                claim.rmdir()
        time.sleep(_POLL)
    return False


def _last_beat(claim: Path) -> int | None:
    try:
        return claim.stat().st_mtime_ns
    except OSError:
        return None


def _beat(claim: Path, finished: threading.Event) -> None:
    while not finished.wait(_HEARTBEAT):
        with suppress(OSError):
            os.utime(claim)


def _build_aside(folder: Path, build: Callable[[Path], object]) -> None:
    staging = folder.with_name(f"{folder.name}.{uuid.uuid4().hex}")
    staging.mkdir()
    try:
        build(staging)
        (staging / _SEAL).write_text("\n".join(os.listdir(staging)))
        if folder.exists() and not _is_whole(folder):
            shutil.rmtree(folder, ignore_errors=True)
        try:
            staging.rename(folder)
        except OSError:
            if not _is_whole(folder):  # else another builder was quicker
                raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)
