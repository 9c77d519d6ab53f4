import numpy as np
import pytest
import tensorflow as tf
from scipy import stats

from sionna_rsscma.eval import run
from sionna_rsscma.eval.streams import box_muller
from sionna_rsscma.eval.tally import Tally
from tests.oracles import qpsk_rayleigh
from tests.support import one_point


def coverage(keys, truth):
    results = run({**keys, "sweep": {"seed": range(1, 201)}}, progress=False)
    covered = np.mean((results["ber_low"] <= truth) & (truth <= results["ber_high"]))
    print(f"Coverage {covered:.1%} for {keys}")
    return covered


@pytest.mark.filterwarnings("ignore:.*effective sample size")
@pytest.mark.parametrize(
    "keys",
    [
        {"ebno_db": 20},
        {"ebno_db": 45, "max_bits": 2e5},  # about two errors
        {"ebno_db": 35, "max_bits": 2e5, "num_taps": 1},  # a few long bursts
        {"ebno_db": 0, "max_bits": 1000},  # four frames
        {"ebno_db": 70, "method": "importance-sampling", "rel_error": 0.5},
    ],
    ids=str,
)
def test_the_interval_covers_the_closed_form(keys):
    assert coverage({"alpha": 1, **keys}, qpsk_rayleigh(keys["ebno_db"])) >= 0.9


@pytest.mark.parametrize("method", ["simulation", "importance-sampling"])
def test_the_interval_covers_one_long_run(method):
    assert (
        coverage({"ebno_db": 30, "method": method, "rel_error": 0.4}, one_point(ebno_db=30, rel_error=0.02)["ber"])
        >= 0.9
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


def test_the_noise_is_normal_far_into_its_tails():
    words = np.random.default_rng(0).integers(-(2**31), 2**31, (2, 500_000), np.int32)
    samples = box_muller(*tf.constant(words)).numpy()
    assert stats.kstest(samples, "norm").pvalue > 0.01
    assert stats.kstest(np.arctan2(*samples.reshape(2, -1)), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    assert float(box_muller(tf.constant([0]), tf.constant([0]))[0]) == pytest.approx(np.sqrt(80 * np.log(2)))
