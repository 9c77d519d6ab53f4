"""The coded link in `eval`: rounds, wide carriers and the BLER."""

import numpy as np
import pytest
from scipy.stats import beta

import sionna_rsscma as rs
from sionna_rsscma.eval import run
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.execution.work import TaskSize
from sionna_rsscma.eval.methods import method_of
from sionna_rsscma.eval.methods.simulation.counts import Counts
from sionna_rsscma.eval.methods.simulation.tally import Tally
from sionna_rsscma.eval.methods.simulation.tasks import Batches
from tests.support import assert_close, long, one_point, reference_links, standard_error

ROUNDS = {"coderate": 0.5, "receiver": "joint", "num_iter": 4, "stop_on": "bler"}


@pytest.mark.parametrize("backend", ["numba", "tensorflow"])
@pytest.mark.parametrize("point", reference_links(lambda keys: "coderate" in keys, always=()))
def test_reference_links_agree_in_one_round_and_are_met_in_four(point, backend):
    row = one_point(**point["keys"], stop_on="bler", rel_error=0.25, backend=backend)
    assert row["bler"] < point["bler"] + 4 * np.hypot(standard_error(row, "bler"), point["bler_se"])
    assert row["bler_high"] - row["bler_low"] <= 2 * 0.25 * row["bler"]
    assert row["bits"] == 4480 * row["frames"]
    if point["keys"]["outer_iter"] == 1:
        assert_close(row, point["bler"], "bler", point["bler_se"], slack=0.03)


@pytest.mark.parametrize(("first", "then"), [long("numba", "tensorflow"), long("tensorflow", "numba")])
@pytest.mark.parametrize("keys", [{}, {"receiver": "soft-sic", "outer_iter": 2, "power": 0.3}], ids=str)
def test_a_point_goes_on_with_the_decoder_that_began_it(keys, first, then):
    keys = {"coderate": 0.5, "receiver": "joint", "power": 0.35, "num_iter": 2, "ebno_db": 9, "rel_error": 1e-3} | keys
    run(keys | {"backend": first, "max_bits": 5e4}, "out", progress=False)
    [resumed] = run(keys | {"backend": then, "max_bits": 2e5}, "out", progress=False).rows
    unbroken, other = (one_point(**keys, backend=backend, max_bits=2e5) for backend in (first, then))
    assert (resumed["ldpc_backend"], other["ldpc_backend"]) == (first, then)
    # Rounding moves a few errors of the blocks that fail anyway, and the other decoder moves many.
    assert abs(resumed["ber"] - unbroken["ber"]) < abs(other["ber"] - unbroken["ber"]) / 4


def test_a_job_tells_its_tasks_the_decoder_of_its_first_answer():
    [point] = load_config({"coderate": 0.5, "receiver": "joint", "power": 0.35, "ebno_db": 9}).points
    job, task_size = method_of(point).job(point, None), TaskSize(1, 0)
    task = job.next_task(task_size)
    assert (task.decoder, job.next_task(task_size)) == (None, None)
    job.accept(task, Batches(0, [(Tally.of(np.zeros((task.stop, 2, 6), int)), {})], 1.0, 0.35, (), [], "numba"))
    assert method_of(point).job(point, Counts.from_dict(job.record.to_dict())).next_task(task_size).decoder == "numba"


@pytest.mark.long
def test_a_wide_carrier_has_no_error_at_high_snr():
    row = one_point(**ROUNDS, fft_size=3276, num_ofdm_symbols=14, channel="awgn", power=0.2, ebno_db=15, max_bits=3e5)
    assert (row["bit_errors"], row["bler"], row["goodput"]) == (0, 0, 2.5)
    assert row["bits"] == row["frames"] * 114_660


@pytest.mark.long
def test_the_decoders_help_an_uplink_to_cancel_and_a_plugin_gets_their_priors():
    rs.register_receiver("same")(lambda encoder: rs.RSSCMADetector(encoder, num_iter=4, leakage_iter=1))
    keys = {"direction": "uplink", "alpha": 0, "coderate": 0.5, "num_ofdm_symbols": 2, "cfo_spread": 0.35}
    keys |= {"ebno_db": 12, "stop_on": "bler", "rel_error": 0.2, "max_bits": 3e5}
    once, thrice = (one_point(**keys, num_iter=4, leakage_iter=1, outer_iter=rounds) for rounds in (1, 3))
    assert thrice["bler_high"] < once["bler_low"]
    plugin = one_point(**keys, receiver="same", outer_iter=3)
    assert_close(plugin, thrice["bler"], "bler", standard_error(thrice, "bler"))


@pytest.mark.long
def test_the_optimal_share_minimises_what_stop_on_names():
    keys = {"ebno_db": 12, "power": "optimal", "max_bits": 3e5}
    assert run(keys | {"stop_on": "common"}, "out", progress=False)["private_share"] < 0.01
    with pytest.warns(UserWarning, match="optimal for stop_on = common"):
        assert run(keys, "out", progress=False)["private_share"] > 0.05


@pytest.mark.parametrize("bad_frames", [0, 3, 40])
def test_the_limits_of_messages_that_fail_together_are_those_of_the_frames(bad_frames):
    errors = np.zeros((1000, 2, 6), int)
    errors[:bad_frames, 1] = 7
    tally, messages = Tally.of(errors), np.arange(2)[:, None] * np.ones(6) > 0
    bler, low, high = tally.block_interval(messages)
    exact = [
        beta.ppf(0.025, bad_frames, 1001 - bad_frames) if bad_frames else 0,
        beta.ppf(0.975, bad_frames + 1, 1000 - bad_frames),
    ]
    np.testing.assert_allclose([bler, low, high], [bad_frames / 1000, *exact], rtol=0.02)


def test_a_point_stops_on_the_bler_and_plots_it():
    config = load_config(ROUNDS | {"power": 0.3, "ebno_db": 5, "rel_error": 0.2})
    errors = np.zeros((400, 2, 6), int)
    errors[:200, 1], errors[0, 1] = 1, 60
    counts, [point] = Counts(tally=Tally.of(errors)), config.points
    assert counts.stop_reason(point) == "rel_error"
    assert counts.stop_reason(point.with_value("stop_on", "overall")) is None
    assert config.plot.y == ("ber", "bler")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"coderate": 0.5}, 'Try receiver = "joint"'),
        ({"outer_iter": 4}, "outer_iter has no effect with coderate = 1"),
        ({"stop_on": "bler"}, "stop_on has no effect with coderate = 1"),
    ],
)
def test_defaults_and_idle_keys_are_named(keys, message):
    [warning] = load_config(keys).warnings
    assert message in warning
