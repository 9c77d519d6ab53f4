"""The BERs of the reference paper's phases, and the BLER of each message."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import scipy
import tensorflow as tf
from sionna.sys import InnerLoopLinkAdaptation, PHYAbstraction

from sionna_rsscma import analysis
from sionna_rsscma.eval import load, run
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.method import PHASES
from sionna_rsscma.eval.methods.simulation.counts import Counts
from sionna_rsscma.eval.methods.simulation.tally import Tally
from tests.oracles import qpsk_rayleigh
from tests.support import assert_close, long, one_point, standard_error

pytestmark = pytest.mark.usefixtures("blank_plots")


def assert_combines(row):
    phases = {phase: row[f"ber_{phase}"] for phase in PHASES}
    assert analysis.overall_ber(row["frame_alpha"], **phases) == pytest.approx(row["ber"], rel=1e-12)


@pytest.mark.parametrize("method", ["simulation", long("importance-sampling")])
@pytest.mark.parametrize("alpha", [0.25, long(0.75)])
def test_the_refined_analysis_follows_the_simulation_in_each_phase(alpha, method):
    keys = {"alpha": alpha, "cfo": 0.02, "ebno_db": 20}
    simulated, predicted = (
        one_point(**keys, method=method, rel_error=0.03),
        one_point(**keys, method="refined-analysis"),
    )
    for row in (simulated, predicted):
        assert_combines(row)
    for column in (f"ber_{phase}" for phase in PHASES):
        assert_close(simulated, predicted[column], column, standard_error(predicted, column), slack=0.05)
    assert simulated["ber_joint_private"] > 5 * simulated["ber_single_layer"]


@pytest.mark.parametrize("alpha", [0, 0.25, 0.5, 1])
def test_the_phases_of_a_bound_that_is_clipped_combine_too(alpha):
    row = one_point(method="analysis", alpha=alpha, ebno_db=8)
    assert_combines(row)
    has_bits = [0 < alpha < 1] * 2 + [alpha != 0.5]
    assert [row[f"ber_{phase}"] <= 0.5 for phase in PHASES] == has_bits


def test_the_common_only_phase_is_qpsk_at_the_snr_that_is_given():
    result = analysis.ber("li2022", snr_db=[13, 23], alpha=0.75, refined=True)
    np.testing.assert_allclose(result.no, [10**-1.3, 10**-2.3])
    expected = [qpsk_rayleigh(snr_db - 10 * math.log10(2)) for snr_db in (13, 23)]
    assert np.all(np.abs(result.single_layer - expected) <= 4 * result.single_layer_se)
    for levels in ({}, {"ebno_db": 10, "snr_db": 10}):
        with pytest.raises(ValueError, match="either ebno_db or snr_db"):
            analysis.ber("li2022", **levels)


@pytest.mark.parametrize("alpha", [0, 0.25, 0.5, 0.75])
def test_with_a_code_a_phase_is_known_only_if_it_holds_a_whole_stream(alpha):
    [point] = load_config({"alpha": alpha, "coderate": 0.5, "num_ofdm_symbols": 3, "ebno_db": 5}).points
    errors = np.random.default_rng(0).integers(3, size=(50, 2, 6)) * (point.message_bits > 0)
    row = Counts(tally=Tally.of(errors, None, point)).measured(point)
    common, private, nan = row["ber_common"], row["ber_private"], math.nan
    expected = {
        0: (nan, nan, private),
        0.25: (common, nan, nan),
        0.5: (common, private, nan),
        0.75: (nan, private, nan),
    }
    np.testing.assert_equal([row[f"ber_{phase}"] for phase in PHASES], expected[alpha])


def test_each_message_and_each_stream_has_its_bler_with_an_interval():
    [point] = load_config({"coderate": 0.5, "ebno_db": 5}).points
    chances = np.array([[0, 0, 0.01, 0.1, 0, 0], [0.9, 0.5, 0.02, 0.02, 0.02, 0.02]])
    lost = np.random.default_rng(0).random((2000, 2, 6)) < chances
    halves = Tally.of(3 * lost[:700], None, point) + Tally.of(3 * lost[700:], None, point)
    row = Counts(tally=Tally.from_dict(json.loads(json.dumps(halves.to_dict())))).measured(point)
    assert "bler_common_user_4" not in row
    for stream, name in enumerate(("bler_common", "bler_private")):
        num_users = (4, 6)[stream]
        by_frame = lost[:, stream, :num_users].mean(axis=1)
        assert row[name] == pytest.approx(by_frame.mean())
        assert standard_error(row, name) == pytest.approx(by_frame.std() / 2000**0.5, rel=0.1)
        for user in range(num_users):
            exact = scipy.stats.binomtest(int(lost[:, stream, user].sum()), 2000)
            found = [row[f"{name}_user_{user}{end}"] for end in ("", "_low", "_high")]
            assert found == pytest.approx([exact.statistic, *exact.proportion_ci()], rel=0.02)


@pytest.mark.long
def test_sionnas_abstraction_gives_a_messages_bler_and_its_link_adaptation_follows():
    keys = {"alpha": 0, "channel": "awgn", "num_ofdm_symbols": 2, "max_bits": 2e5, "stop_on": "bler"}
    snrs = [5.0, 8.0, 9.0, 11.0, 16.0]
    run(keys | {"sweep": {"coderate": [0.8, 0.5], "snr_db": snrs}}, "out", progress=False)
    results, column = load("out"), "bler_private_user_2"
    schemes = results.to_bler_table("table.json", column)
    assert schemes == [{"coderate": 0.5, "bits": 64}, {"coderate": 0.8, "bits": 102}]
    abstraction = PHYAbstraction(load_bler_tables_from="table.json")

    def bler(mcs, snr_db):
        snr = 10 ** (tf.constant(snr_db) / 10)
        return abstraction(tf.fill(snr.shape, mcs), sinr_eff=snr, num_allocated_re=tf.fill(snr.shape, 64))[3].numpy()

    for mcs, scheme in enumerate(schemes):
        rows = [row for row in results.rows if row["coderate"] == scheme["coderate"]]
        for row, found in zip(rows, bler(mcs, snrs), strict=True):
            assert row[f"{column}_low"] <= found <= row[f"{column}_high"]
            assert found == pytest.approx(row[column], rel=1e-3) or row[column] in (0, 1)
    assert bler(0, [0.0]) == 1
    adapt = tf.function(InnerLoopLinkAdaptation(abstraction, bler_target=0.1), jit_compile=True)
    chosen = adapt(sinr_eff=10 ** tf.constant([0.9, 1.6]), num_allocated_re=tf.constant([64, 64]))
    assert chosen.numpy().tolist() == [0, 1]
    for other, message in (("bler", "must name one message"), ("bler_common_user_0", "with that stream")):
        with pytest.raises(ValueError, match=message):
            results.to_bler_table("other.json", other)
    assert not Path("other.json").exists()
