"""The paper's examples on coarse meshes, against an independent implementation."""

import pytest

from reference_errors import REFERENCE, our_errors

FINEST = {"square": 8, "cube": 4, "lshape": 8}  # `make validate` has the finer ones


@pytest.mark.parametrize("case", [c for c in REFERENCE if c[1] <= FINEST[c[0]]], ids=str)
def test_the_errors_match(case):
    errors, tolerance = our_errors(case)
    assert list(errors.values()) == pytest.approx(REFERENCE[case], rel=tolerance, abs=0)
