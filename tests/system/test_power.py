import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sionna_rsscma import system
from sionna_rsscma.system.power import search_power_fraction


@given(st.floats(1e-12, 1e4), st.floats(1, 3))
def test_the_fair_share_equates_the_two_ratios(no, load):
    share = system.mmf_share(no, load=load)
    assert (1 - share) / (share + no) == pytest.approx(share / load / no, rel=1e-6)


def test_the_fair_share_freezes_at_the_worst_users_leakage():
    assert system.mmf_share(1e-9, [0, -0.05, 0.02]) == pytest.approx(0.1011, abs=5e-5)


@pytest.mark.parametrize("best", [0.004, 0.12, 0.33, 0.77])
def test_the_search_finds_a_known_minimum(best):
    assert search_power_fraction(lambda shares: np.log(shares / best) ** 2) == pytest.approx(best, rel=0.05)
