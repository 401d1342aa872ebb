"""Many mutants of mesh files, each within seconds and under a memory cap."""

import pytest

from helpers import COMM
from mutants import gmsh_samples, hdf5_samples, outcomes, xdmf_samples


@pytest.mark.parametrize(
    ("samples", "count"),
    [(gmsh_samples, 20_000), (xdmf_samples, 10_000), (hdf5_samples, 150)],
    ids=["gmsh", "XDMF", "HDF5"],
)
def test_a_mutant_gives_a_mesh_or_a_value_error(samples, count, folder):
    counts = outcomes(samples(folder), range(1000, 1000 + count // COMM.size))
    assert counts["refused"] > counts["read"] > 0
