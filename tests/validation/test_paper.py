"""The paper's examples, against an independent implementation."""

import numpy as np
import pytest

from reference_errors import REFERENCE, our_errors


@pytest.mark.parametrize("case", REFERENCE, ids=str)
def test_the_errors_match(case, compare):
    errors, tolerance = our_errors(case)
    assert list(map(np.isfinite, errors.values())) == list(np.isfinite(REFERENCE[case]))
    pairs = zip(errors.items(), REFERENCE[case], strict=True)
    # The table shows one row a case: the error that agrees least.
    gaps = {(name, ours, t): abs(ours / t - 1) for (name, ours), t in pairs if np.isfinite(t)}
    name, ours, theirs = max(gaps, key=gaps.get)
    compare("{}, n = {}, (k, l) = ({}, {})".format(*case), {name: (ours, theirs, tolerance)})
