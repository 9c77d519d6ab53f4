"""The uplink in `eval`, against the reference links and AFF3CT."""

import warnings

import numpy as np
import pytest

import sionna_rsscma as rs
from sionna_rsscma.eval import ConfigError, run
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.config.reader import load_config
from tests.support import assert_agrees_with, assert_close, one_point, reference_links

UPLINK = {"direction": "uplink", "alpha": 0, "codebook": "huawei"}


@pytest.mark.parametrize("point", reference_links(lambda keys: "direction" in keys, always=(1,)))
def test_reference_links(point):
    assert_agrees_with(point, rel_error=0.06)


@pytest.mark.long
def test_aff3cts_published_curve_also_after_a_resume():
    keys = UPLINK | {"channel": "rayleigh", "num_iter": 4, "measures": ["ser", "rate"], "sweep": {"ebno_db": "4:20:4"}}
    run(keys | {"max_bits": 1e4}, "out", progress=False)
    rows = run(keys, "out", progress=False).rows
    assert [row["ber"] for row in rows] == pytest.approx([1.26e-1, 4.78e-2, 8.35e-3, 1.18e-3, 1.75e-4], rel=0.25)
    assert [row["bit_errors"] for row in rows] == list(run(keys, progress=False)["bit_errors"])


@pytest.mark.long
def test_estimated_channels_and_cfos_come_close_to_known_ones():
    keys = UPLINK | {"ebno_db": 20, "cfo_spread": 0.15, "leakage_iter": 2, "pilot_symbols": [0, 1, 5], "fft_size": 64}
    row = one_point(**keys, num_ofdm_symbols=6, csi="ls", interpolation="lmmse", cfo_correction="pilots", rel_error=0.3)
    assert row["ber"] < 1e-3  # Known ones give 2e-4, and no cancellation 1e-2.


@pytest.mark.long
def test_a_downlinks_spread_is_the_mean_over_its_cfos():
    keys, (nodes, weights) = {"alpha": 1, "ebno_db": 30, "rel_error": 0.05}, np.polynomial.legendre.leggauss(6)
    fixed = run(keys | {"sweep": {"cfo": 0.2 * nodes}}, progress=False)["ber"]
    assert_close(one_point(**keys, cfo_spread=0.2), fixed @ weights / 2, slack=0.05)


def test_codewords_that_coincide_are_a_fault_only_without_fading_of_their_own(capsys):
    np.save("same.npy", rs.Codebook.load("huawei").factor_graph.T[:, None] * rs.system.qam_points(4)[:, None])
    for keys, warns in [
        ({}, True),
        ({"direction": "uplink"}, False),
        ({"direction": "uplink", "channel": "awgn"}, True),
    ]:
        assert any("coincide" in text for text in load_config({"codebook": "same.npy", **keys}).warnings) == warns
    with warnings.catch_warnings(action="always"):
        for direction in ("downlink", "uplink"):
            assert main(["--inspect", "same.npy", "--set", f"direction={direction}"]) == 0
            assert ("coincide" in capsys.readouterr().err) == (direction == "downlink")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"method": "analysis", "leakage_iter": 1}, "decisions on its neighbours"),
        ({"cfo_correction": "prefix"}, "Set leakage_iter"),
        ({"cfo_correction": "known"}, "Set leakage_iter"),
        ({"csi": "channel-only", "leakage_iter": 1}, "cannot cancel"),
        ({"fft_size": 4, "cyclic_prefix": 4, "num_taps": 1, "pilot_symbols": [0]}, "needs a subcarrier"),
        ({"channel": "mine"}, "does not name num_tx"),
        ({"cfo_spread": 100}, "past half the band"),
    ],
    ids=str,
)
def test_what_cannot_work_is_refused_at_once(keys, message):
    rs.register_channel("mine")(lambda grid, num_rx, num_rx_ant: rs.NoFading())
    with pytest.raises(ConfigError, match=message):
        load_config(UPLINK | keys)


@pytest.mark.long
def test_workers_give_the_same_counts_and_measures():
    keys = UPLINK | {"ebno_db": 20, "cfo_spread": 0.2, "phase_noise": 0.01, "leakage_iter": 1, "measures": "ser,rate"}
    here, there = (run(keys, workers=workers, progress=False) for workers in (None, 2))
    for column in ("bit_errors", "frames", "ser", "rate"):
        assert here[column] == pytest.approx(there[column], rel=1e-6)
