"""Seeded damage to mesh files. Whatever is done to one, it gives a mesh or a ValueError."""

import faulthandler
import random
import re
import resource
import sys
import warnings
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from reading.other_files import (
    abaqus,
    by_meshio,
    dolfin_function,
    dolfin_mesh,
    exodus,
    medit,
    nastran,
    su2,
)

import stokes_tn as stn
from helpers import COMM
from msh_files import FORMATS, OLD_FORMATS, Entity, channel, contents, save
from support import meshes
from tagged_boxes import TaggedBox, mixed_box
from xdmf_files import INCLUDE, Writer, save_entities, series

SECONDS, BYTES = 10, 2**29  # for each mutant
WORDS = b"0 1 2 3 4 -1 15 1.5 1e9 1e308 nan inf 2147483648 4000000000 99999999999999999999".split()
# How our own messages begin. One from NumPy would name neither the cause nor the cure.
OUR_REFUSAL = r"Cannot read '.*?': (its?|an?|the|two|one|more|\d+|tags_from|gmsh) "
INTEGERS = [0, 1, 2, 4, -1, 2**31 - 1, -(2**31), 10**9]


def mutate(data, rng):
    """One change to the bytes, the numbers, the lines or the XML attributes."""
    start = rng.randrange(len(data) + 1)
    end = start + rng.choice([1, 1, 4, 8, 50, 500])
    kind = rng.choice(["cut", "drop", "repeat", "noise", "binary", *["number", "line"] * 3, "xml"])
    pattern = {"number": rb"-?\d[\d.e-]*", "line": rb"[^\n]*\n", "xml": rb'(?<==")[^"]*|\w+(?==)'}
    if matches := kind in pattern and list(re.finditer(pattern[kind], data)):
        start, end = rng.choice(matches).span()
        other = rng.choice(matches)[0]
        new = rng.choice([other, other, b"", data[start:end] * 2, rng.choice(WORDS)])
    elif kind == "cut":
        new, end = b"", len(data)
    elif kind == "binary":
        new, end = np.int32(rng.choice(INTEGERS)).tobytes(), start + 4
    else:
        new = {"repeat": data[start:end] * 2, "noise": rng.randbytes(end - start)}.get(kind, b"")
    return data[:start] + new + data[end:]


def gmsh_samples(folder):
    """Each sample is the file to damage, the file to read, and the options to read it with."""
    files = [
        contents(*channel(dim), *layout, parametric=dim == 2)
        for dim in (2, 3)
        for layout in FORMATS + OLD_FORMATS
    ]
    x, cells = meshes.curve(*meshes.annulus(2, 1, 2), 2, (0, 0), (1, 2))
    files.append(contents(x.round(3), [Entity(2, cells[:, [0, 1, 2, 5, 3, 4]], (1,))]))
    files.append(files[0] + files[2])
    paths = [save(folder / f"{number}.msh", data) for number, data in enumerate(files)]
    return [(path, path, {}) for path in paths] + [(paths[0], paths[0], {"region": 1})]


def xdmf_samples(folder):
    samples = []
    for dim in (2, 3):
        box = TaggedBox(dim)
        whole = save_entities(folder / f"whole{dim}.xdmf", box.x, box.entities)
        file = Writer(folder / f"facets{dim}.xdmf", "XML" if dim == 2 else "Binary")
        turned = len(box.x) - 1 - box.facets
        facets = file.save(file.grid(box.x[::-1], turned, tags=box.facet_tags * 1.0))
        samples += [(whole, whole, {})]
        samples += [(path, whole, {"facet_file": facets}) for path in (whole, facets)]
    file = Writer(folder / "several.xdmf")
    mixed = np.insert(box.cells, 0, 6, axis=1).ravel()
    step = file.grid(box.x, mixed, shape="Mixed", a=box.cell_tags)
    tags = file.grid(INCLUDE, box.facets, tags=box.facet_tags)
    path = file.save(file.grid(box.x + 1, box.cells, "moved"), series(step, step), tags)
    return [*samples, (path, path, {"grid": "Grid", "tags_from": "a"})]


def parsed_samples(folder):
    """The formats whose text is parsed in this process, and cells that are split."""
    samples = []
    for dim in (2, 3):
        box = TaggedBox(dim)
        inp = save(folder / f"{dim}.inp", abaqus(box))
        marked = save(folder / f"marked{dim}.xml", dolfin_mesh(box, domains=True))
        facets = save(folder / f"facets{dim}.xml", dolfin_function(box))
        mixed = save(folder / f"mixed{dim}.msh", contents(*mixed_box(dim, 2), version="2.2"))
        samples += [(inp, inp, {}), (marked, marked, {}), (mixed, mixed, {"split": True})]
        samples += [(facets, marked, {"facet_file": facets})]
    return samples


def converted_samples(folder):
    box = TaggedBox(3)
    files = {"a.su2": su2(box), "a.mesh": medit(box), "a.e": exodus(box), "a.bdf": nastran(box)}
    paths = [save(folder / name, data) for name, data in files.items()]
    paths += [by_meshio(folder / name, box) for name in ("a.vtu", "a.vtk", "a.meshb", "a.vol")]
    return [(path, path, {"split": True}) for path in paths]


def hdf5_samples(folder):
    box = TaggedBox(2)
    path = save_entities(folder / "packed.xdmf", box.x, box.entities, "HDF")
    return [(path, path, {}), (path.with_suffix(".h5"), path, {})]


@contextmanager
def memory_cap():
    limits, usage = resource.getrlimit(resource.RLIMIT_AS), Path("/proc/self/statm")
    if usage.exists() and limits[0] == resource.RLIM_INFINITY:
        used = int(usage.read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + BYTES, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


def outcomes(samples, seeds):
    """How many mutants are "read" and "refused". A hang ends the process. Collective."""
    counts = Counter()
    for seed in seeds:
        target, path, options = samples[seed % len(samples)]
        sound = data = COMM.bcast(target.read_bytes() if COMM.rank == 0 else None)
        rng = random.Random(seed)
        for _ in range(rng.choice([1, 1, 1, 2, 4])):
            data = mutate(data, rng)
        save(target, data)
        faulthandler.dump_traceback_later(SECONDS, exit=True, file=sys.__stderr__)
        try:
            with memory_cap(), warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                mesh = stn.read_mesh(path, **options).mesh
            assert mesh.topology.index_map(mesh.topology.dim).size_global > 0
            assert np.isfinite(mesh.geometry.x).all()
            counts["read"] += 1
        except ValueError as error:
            assert re.match(OUR_REFUSAL, str(error)), seed
            counts["refused"] += 1
        except Exception as error:
            error.add_note(f"The mutant of {target.name} with the seed {seed}")
            raise
        finally:
            faulthandler.cancel_dump_traceback_later()
        save(target, sound)
    return counts
