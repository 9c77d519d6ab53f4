"""Beside the paper's setting, `eval` gives the right number, or says why not."""

import warnings

import numpy as np
import pytest

from sionna_rsscma.eval import ConfigError, run
from sionna_rsscma.eval.config.reader import load_config
from tests.pairs import SMALL, assert_sound, on, random_pairs
from tests.support import assert_close, one_point, standard_error

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.long
def test_the_fair_share_counts_the_estimation_error_and_the_ber_no_longer_rises():
    keys = {"channel": "tdl-a", "speed": 30, "csi": "ls", "pilot_symbols": [2, 11], "num_ofdm_symbols": 14}
    low, high = run({**keys, "rel_error": 0.2, "sweep": {"ebno_db": [20, 50]}}, progress=False).rows
    assert high["ber"] < low["ber"] + 4 * np.hypot(standard_error(low), standard_error(high))
    assert high["private_share"] > 0.15


@pytest.mark.long
def test_prefix_correction_serves_a_channel_that_fits_the_prefix():
    keys = {"fft_size": 256, "cyclic_prefix": 18, "subcarrier_spacing": 30e3, "channel": "tdl-a", "delay_spread": 1e-7}
    row = one_point(**keys, cfo=0.2, cfo_correction="prefix", alpha=1, ebno_db=10)
    assert_close(row, (1 - np.sqrt(10 / 11)) / 2, slack=0.1)


@pytest.mark.long
def test_the_bound_does_not_choose_the_share_where_it_is_loose():
    with pytest.warns(UserWarning, match="no guide to the best power allocation"):
        assert 0.1 < one_point(method="analysis", power="optimal", ebno_db=10)["private_share"] < 0.2


@pytest.mark.filterwarnings("ignore:With a channel code")
@pytest.mark.long
def test_a_weighted_bler_is_a_rate():
    with pytest.warns(UserWarning, match="poor choices"):
        row = one_point(method="importance-sampling", coderate=0.5, ebno_db=0)
    assert row["bler"] == pytest.approx(0.98, abs=0.015)
    assert 0 < row["goodput"] < 0.1


def test_a_key_without_an_effect_does_not_reseed():
    with pytest.warns(UserWarning, match="has no effect"):
        results = run(
            {"alpha": 1, "ebno_db": 10, "sweep": {"num_neighbors": [64, 256], "power": ["mmf", 0.2]}}, progress=False
        )
    assert len(set(results["bit_errors"])) == 1


@pytest.mark.long
def test_random_pairs_of_keys_are_taken_or_refused_with_a_cause():
    taken = []
    for pair in random_pairs(600, seed=0):
        try:
            load_config(on(SMALL, pair))
        except ConfigError as error:
            assert all(len(problem) > 40 for problem in error.problems), pair
        else:
            taken.append(pair)
    assert 300 < len(taken) < 590
    # Each takes seconds to compile, so `benchmarks.pairs` runs the others.
    for pair in taken[:3]:
        with warnings.catch_warnings(action="ignore"):
            assert_sound(one_point(**on(SMALL, pair)), pair)
