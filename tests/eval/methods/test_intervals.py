"""The confidence intervals hold the true error rate as often as they say."""

import numpy as np
import pytest
from scipy import stats

from sionna_rsscma.eval import run
from sionna_rsscma.eval.methods.simulation.tally import Tally
from tests.oracles import qpsk_rayleigh
from tests.support import one_point


@pytest.mark.parametrize(
    "keys",
    [
        {"ebno_db": 20},
        {"ebno_db": 45, "max_bits": 2e5},  # about two errors
        {"ebno_db": 0, "max_bits": 1000},  # four frames
    ],
    ids=str,
)
def test_the_interval_covers_the_closed_form(keys):
    results, truth = (
        run({"alpha": 1, **keys, "sweep": {"seed": range(1, 101)}}, progress=False),
        qpsk_rayleigh(keys["ebno_db"]),
    )
    # Three standard errors below 95%. `benchmarks.coverage` has more seeds and more settings.
    assert np.mean((results["ber_low"] <= truth) & (truth <= results["ber_high"])) >= 0.95 - 3 * np.sqrt(
        0.95 * 0.05 / 100
    )


def test_with_many_frames_it_is_the_normal_interval_over_frames():
    rng, errors = np.random.default_rng(0), np.zeros((100_000, 2, 1), int)
    errors[:, 1, 0] = rng.poisson(14, len(errors)) * (rng.random(len(errors)) < 0.1)
    ber, low, high = Tally.of(errors).interval(0, 640)
    assert (high - low) / 2 == pytest.approx(1.96 * stats.sem(errors[:, 1, 0]) / 640, rel=0.01)
    assert ber == errors.sum() / 640e5


def test_a_point_without_errors_has_an_upper_limit():
    row = one_point(alpha=1, ebno_db=90, max_bits=256_000)
    assert (row["ber"], row["ber_low"], row["frames"], row["stopped_by"]) == (0, 0, 1000, "max_bits")
    assert row["ber_high"] == pytest.approx(-np.log(0.025) / 1000 / 2)


def test_it_stops_on_the_layer_asked_for():
    for layer, column in (("overall", "ber"), ("common", "ber_common")):
        row = one_point(ebno_db=25, stop_on=layer)
        assert 0.07 < (row[f"{column}_high"] - row[f"{column}_low"]) / 2 / row[column] <= 0.1


def test_a_small_weighted_sample_allows_for_the_large_weights_that_it_has_missed():
    # A sampler finds errors with tiny weights often. Most of the BER is in rare frames with the largest weight.
    rng, frames, bits = np.random.default_rng(0), 200, 64
    chances, weights = np.array([0.05, 0.002]), np.array([1e-4, 5.0])
    truth = chances @ weights * 8 / bits
    covered = []
    for kinds in rng.choice(3, (200, frames), p=[*chances, 1 - chances.sum()]):
        errors = np.zeros((frames, 2, 1), int)
        errors[kinds < 2, 1] = 8
        tally = Tally.of(errors, np.append(weights, 1)[kinds, None])
        intervals = (tally.interval(0, bits, True), tally.interval(2, bits, True), *tally.user_intervals([bits], True))
        _, low, high = tally.block_interval(np.array([[0], [1]]), True)
        covered.append([*(low <= truth <= high for _, low, high in intervals), low <= truth * bits / 8 <= high])
    assert np.all(np.mean(covered, axis=0) >= 0.95)


@pytest.mark.filterwarnings("ignore:.*effective sample size")
def test_a_short_run_of_importance_sampling_covers_the_closed_form():
    keys = {"method": "importance-sampling", "alpha": 1, "ebno_db": 70, "max_bits": 5e3}
    results, truth = run({**keys, "sweep": {"seed": range(1, 41)}}, progress=False), qpsk_rayleigh(70)
    assert results["effective_sample_size"].max() < 50
    assert np.all(truth <= results["ber_high"])
    assert np.mean(results["ber_low"] <= truth) >= 0.9


def test_importance_sampling_does_not_stop_on_a_small_sample():
    row = one_point(method="importance-sampling", alpha=1, ebno_db=70, rel_error=0.9)
    assert row["stopped_by"] == "rel_error"
    assert row["effective_sample_size"] >= 50
