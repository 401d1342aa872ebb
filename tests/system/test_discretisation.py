"""The limits of the global problem."""

import pytest

from helpers import box, refused


@pytest.mark.parametrize(
    ("limit", "message"), [(200, "unknowns are more than"), (400, "entries on one rank")]
)
def test_a_size_past_the_index_limit(limit, message, monkeypatch):
    monkeypatch.setattr("stokes_tn.system.discretisation._MAX_INDEX", limit)
    refused(message + ".*bit indices", box(2, 4))
