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
