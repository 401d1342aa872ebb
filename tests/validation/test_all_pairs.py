"""Every pair of features gives the right answer, or is refused."""

import pytest

from feature_pairs import all_pairs, covering
from helpers import COMM
from pair_checks import check

CASES = COMM.bcast(covering() if COMM.rank == 0 else None)


def test_every_pair_is_solved_or_refused_in_some_case():
    assert set().union(*(case.pairs() for case in CASES)) == all_pairs()


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_case_is_right_or_refused(case, folder):
    check(case, folder)
