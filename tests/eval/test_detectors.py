"""ML, EP and a user's detector in `eval`: references, every kind of link, memory, batches and complexity."""

import logging
import signal
from pathlib import Path

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy import stats
from sionna.phy import config

import sionna_rsscma as rs
from sionna_rsscma._support.plugins import PLUGINS, import_file
from sionna_rsscma.eval import ConfigError, load, run
from sionna_rsscma.eval.config.reader import load_config
from tests.layers.rig import through_fading
from tests.oracles import qpsk_rayleigh
from tests.support import (
    ROOT,
    assert_agrees_by_user,
    assert_close,
    command,
    counts,
    long,
    one_point,
    reference_schemes,
    standard_error,
    stopped_command,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:EP may have an error floor")
UPLINK = {"direction": "uplink", "alpha": 0, "codebook": "huawei", "channel": "rayleigh"}
QPSK = {"codebook": "ofdma", "alpha": 0, "channel": "rayleigh", "ebno_db": 5}


def assert_same_ber(first, second, slack=0.0):
    assert_close(first, second["ber"], expected_se=standard_error(second), slack=slack)


@pytest.mark.parametrize("point", reference_schemes(lambda keys: "detector" in keys, (1, 2)))
def test_reference_schemes(point):
    if point["keys"]["detector"] == "ml":
        assert_agrees_by_user(point, rel_error=0.03)
        return
    row = assert_agrees_by_user(point | {"keys": point["keys"] | {"ep_variant": "circular"}}, rel_error=0.03)
    assert one_point(**point["keys"], rel_error=0.03)["ber_low"] < row["ber_high"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("ebno_db", "max_log", "ep"),
    [(0, 7.79e-2, 7.65e-2), (4, 1.36e-2, 2.07e-2), (8, 1.06e-3, 6.44e-3), (12, 5.79e-5, 3.88e-3)],
)
def test_the_curves_of_mimo_scma(ebno_db, max_log, ep):
    keys = UPLINK | {"num_rx_ant": 2, "num_iter": 8, "ebno_db": ebno_db, "rel_error": 0.05}
    assert one_point(**keys, detector="ep")["ber"] < 1.15 * ep
    assert one_point(**keys, mpa="max-log")["ber"] == pytest.approx(max_log, rel=0.25)


def exhaustive():
    """The whole ML detector in ten lines."""

    def detect(y, h, symbols, prior):
        num_streams, size, _ = symbols.shape
        rows = np.indices([size] * num_streams).reshape(num_streams, -1)
        points = tf.gather(symbols, rows, batch_dims=1)
        error = y[:, :, None] - tf.einsum("nask,sck->nack", h, points)
        of_priors = sum(tf.gather(prior[:, stream], row, axis=1) for stream, row in enumerate(rows))
        metric = of_priors - tf.reduce_sum(tf.abs(error) ** 2, (1, 3))
        table = tf.reshape(metric, [-1, *[size] * num_streams])
        axes = range(1, num_streams + 1)
        return tf.stack([tf.reduce_logsumexp(table, [b for b in axes if b != a]) for a in axes], 1)

    return detect


SMALL = {"codebook": "generated", "num_users": 4, "num_resources": 3, "codebook_size": 2, "fft_size": 48, "ebno_db": 8}
SMALL |= {"receiver": "joint", "power": 0.4, "rel_error": 0.05}
CODED = {"coderate": 0.5, "outer_iter": 3, "num_ofdm_symbols": 4, "ebno_db": 5, "rel_error": 0.1}


@pytest.mark.parametrize(
    "keys",
    [
        long({}),
        {"direction": "uplink", "num_rx_ant": 2},
        long({"num_tx_ant": 2}),
        long(CODED),
        long(CODED | {"receiver": "soft-sic"}),
        long({"receiver": "sic", "cfo": 0.15, "leakage_iter": 1}),
        long({"method": "importance-sampling", "ebno_db": 30, "rel_error": 0.1}),
    ],
    ids=str,
)
@pytest.mark.long
def test_one_short_plugin_has_the_ber_of_ml_in_every_kind_of_link(keys):
    rs.register_detector("exhaustive")(exhaustive)
    assert_same_ber(one_point(**SMALL | keys, detector="exhaustive"), one_point(**SMALL | keys, detector="ml"))


@pytest.mark.parametrize("receiver", ["sic", "soft-sic", "joint"])
def test_a_plugins_llrs_are_extrinsic_and_a_function_serves_as_well_as_a_name(receiver):
    link = rs.RSSCMALink(**{key: SMALL[key] for key in list(SMALL)[:4]}, precision="double")
    encoder = rs.RSSCMAEncoder(rs.Frame(link.resource_grid, link.frame.codebook, 0.25), precision="double")
    bits, y, h = through_fading(encoder, 30, 0.1)
    prior = np.random.default_rng(0).normal(0, 3, bits.shape)
    layers = (rs.RSSCMADetector(encoder, receiver, detector=one, precision="double") for one in (exhaustive(), "ml"))
    np.testing.assert_allclose(*(layer(y, h, 0.0, 0.1, prior=prior) for layer in layers), atol=1e-8)


MANY_ANTENNAS = UPLINK | {
    "num_rx_ant": 4,
    "alpha": 0.5,
    "power": 0.3,
    "receiver": "joint",
    "ebno_db": 0,
    "rel_error": 0.03,
}


@pytest.mark.long
@pytest.mark.parametrize("detector", ["ep", "ml"])
@pytest.mark.parametrize(
    "keys",
    [
        {"receiver": "sic"},
        {"receiver": "genie-sic"},
        {"receiver": "soft-sic"},
        {"alpha": 0.25, "backend": "tensorflow", "rel_error": 0.1},
        {"alpha": 0.75, "cfo_spread": 0.2, "leakage_iter": 1},
        {"direction": "downlink", "num_rx_ant": 1, "num_tx_ant": 4, "alpha": 0, "power": "mmf", "receiver": "sic"},
        {"coderate": 0.5, "outer_iter": 3, "ebno_db": -3.5, "rel_error": 0.1},
    ],
    ids=str,
)
def test_with_four_antennas_each_detector_is_near_the_mpa_in_every_kind_of_link(detector, keys):
    assert_same_ber(one_point(**MANY_ANTENNAS | keys, detector=detector), one_point(**MANY_ANTENNAS | keys), slack=0.2)


def test_ep_serves_more_combinations_than_the_mpa_can_list():
    keys = UPLINK | {"codebook": "sdma", "num_users": 12, "num_rx_ant": 24, "ebno_db": -8, "rel_error": 0.05}
    with pytest.raises(ConfigError, match=r'4\^12 combinations.*detector = "ep"'):
        load_config(keys)
    # It lies between a user that is alone and zero forcing.
    row = one_point(**keys, detector="ep")
    assert qpsk_rayleigh(-8, 24) < row["ber_low"] < row["ber_high"] < qpsk_rayleigh(-8, 13)


def test_ep_warns_only_where_it_may_have_a_floor():
    def warns(**keys):
        return any("error floor here" in text for text in load_config(UPLINK | {"detector": "ep"} | keys).warnings)

    assert warns()
    assert warns(direction="downlink", num_rx_ant=4)
    assert warns(num_rx_ant=2, ep_variant="circular")
    assert not warns(num_rx_ant=2)
    assert not warns(codebook="ofdma")
    with pytest.warns(UserWarning, match="3 streams on a resource, with 3 bit/RE, with 1 antenna") as caught:
        link = rs.RSSCMALink(detector="ep", num_iter=1)
        link(1, 10.0), link(1, 10.0)
    assert len(caught) == 1


def single_user(sizes):
    """A NumPy detector that is exact for OFDMA. It notes the number of blocks in each call."""

    def factory(scale=1.0):
        def detect(y, h, symbols, prior):
            sizes.append(len(y))
            error = y.numpy()[:, :, None, None] - h.numpy()[:, :, :, None] * symbols.numpy()
            return prior - scale * np.sum(np.abs(error) ** 2, axis=(1, 4))

        detect.ops = lambda num_antennas, symbols: scale * symbols.size
        return detect

    return factory


def test_a_numpy_detector_has_keys_and_declared_operations(tmp_path):
    rs.register_detector("alone")(single_user([]))
    with pytest.warns(UserWarning, match=r"detector 'alone'.* runs eagerly"):
        run(QPSK | {"detector": "alone", "sweep": {"alone.scale": [1, 2]}}, out=tmp_path, progress=False)
    PLUGINS.pop("alone")
    results = load(tmp_path)
    assert results["detector_ops"].tolist() == [64, 128]
    assert_close(results.rows[0], qpsk_rayleigh(5))
    [curve] = results.curves("detector_ops")
    assert curve.x == [64, 128]


@pytest.mark.long
def test_pieces_change_no_count():
    def largest_call_and_counts(piece_size=None, **keys):
        sizes = []

        # Under another test's name, it would get that test's compiled link, which fills another list.
        rs.register_detector("in-pieces", replace=True, piece_size=piece_size)(single_user(sizes))
        keys = QPSK | {"detector": "in-pieces", "max_bits": 256 * 600, "rel_error": 1e-3} | keys
        with pytest.warns(UserWarning, match="runs eagerly"):
            results = run(keys, progress=False)
        return max(sizes), counts(results)

    whole, expected = largest_call_and_counts()
    piece, found = largest_call_and_counts(piece_size=16)
    assert (whole, piece, found) == (1024, 16 * 32, expected)
    assert largest_call_and_counts(100, max_bits=256 * 3)[0] == 3 * 32
    assert largest_call_and_counts(101, batch_size=5)[0] == 5 * 32


@pytest.mark.parametrize(("piece_size", "largest"), [(None, 64), long(128, 128)])
def test_a_receiver_gets_pieces_of_its_size_and_a_small_max_bits_a_small_one(piece_size, largest, tmp_path):
    sizes = set()

    @rs.register_receiver("in-pieces", piece_size=piece_size)
    def in_pieces(encoder):
        detector = rs.RSSCMADetector(encoder)

        def detect(y, h_hat, err_var, no):
            sizes.add(y.shape[0])
            return detector(y, h_hat, err_var, no)

        return detect

    keys = QPSK | {"receiver": "in-pieces", "rel_error": 1e-3}
    run(keys | {"max_bits": 256 * 2}, out=tmp_path, progress=False)
    assert sizes == {2}
    resumed = run(keys | {"max_bits": 256 * 600}, out=tmp_path, progress=False)
    assert max(sizes) == largest
    assert counts(resumed) == counts(run(keys | {"max_bits": 256 * 600}, progress=False))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_channel_that_draws_uniform_numbers_in_pieces_runs_under_xla():
    sizes = set()

    @rs.register_channel("random-phase", users_differ=False, piece_size=100)
    def random_phase(grid, num_rx, num_rx_ant):
        def paths(batch_size, num_time_steps, sampling_frequency):
            sizes.add(batch_size)
            turns = config.tf_rng.uniform([batch_size, 1, 1, 1, 1, 1, 1])
            return tf.exp(tf.complex(0.0, 2 * np.pi * turns)), tf.zeros([batch_size, 1, 1, 1])

        return paths

    [row] = run(QPSK | {"channel": "random-phase", "max_bits": 2e5}, progress=False).rows
    assert max(sizes) == 100
    assert_close(row, stats.norm.sf(np.sqrt(2 * 10**0.5)))


def test_a_precoder_gives_the_same_beams_in_pieces():
    def llrs(piece_size):
        sizes = set()

        @rs.register_precoder("matched", replace=True, piece_size=piece_size)
        def matched():
            return lambda h, no: sizes.add(h.shape[0]) or tf.linalg.adjoint(h)

        link = rs.RSSCMALink(num_tx_ant=2, precoder="matched", power=0.3, num_iter=1, hard_out=False)
        config.seed = 1
        return link(4, 10.0)[1], max(sizes)

    (whole, all_res), (found, in_a_piece) = llrs(None), llrs(2)
    assert (all_res, in_a_piece) == (4 * 128, 2 * 128)
    np.testing.assert_allclose(found, whole, rtol=1e-4, atol=1e-4)


@pytest.mark.long
def test_a_run_resumes_with_another_batch_size_on_new_random_numbers(tmp_path):
    keys = QPSK | {"rel_error": 1e-3}
    first = run(keys | {"batch_size": 100, "max_bits": 256 * 100}, out=tmp_path, progress=False).rows[0]
    both = run(keys | {"batch_size": 200, "max_bits": 256 * 1000}, out=tmp_path, progress=False).rows[0]
    assert (first["frames"], both["frames"]) == (100, 1000)
    assert_close(both, qpsk_rayleigh(5))
    with pytest.raises(ConfigError, match=r"batch_size = 100000 frames .* Lower it to 65536"):
        load_config({"batch_size": 100_000})


@pytest.mark.long
def test_several_plugin_runs_give_no_retracing_warning(caplog):
    rs.register_receiver("hasty")(lambda encoder, passes=1: rs.RSSCMADetector(encoder, num_iter=passes))
    with caplog.at_level(logging.WARNING, "tensorflow"):
        for passes in range(1, 7):
            one_point(**QPSK, receiver="hasty", max_bits=1, batch_size=1, **{"hasty.passes": passes})
    assert "retracing" not in caplog.text


@pytest.mark.parametrize(
    ("detect", "message"),
    [
        (lambda y, h, symbols, prior: prior[:, :2], r"logits must have shape \[n=64, S=4, M=4\]"),
        (lambda y, h, symbols, prior: prior / prior, "NaN among its logits"),
        (lambda y, h, symbols: y, r"failed when called with \(y, h, symbols, prior\): TypeError"),
        (lambda y, h, symbols, prior: 0 * prior, "do not depend on prior.*Add prior to its result"),
    ],
)
def test_a_faulty_detector_is_named(detect, message):
    rs.register_detector("faulty")(lambda: detect)
    encoder = rs.RSSCMALink(codebook="ofdma").encoder
    bits, y, h = through_fading(encoder, 2, 0.1)
    with pytest.raises(rs.PluginError, match=message) as caught:
        rs.RSSCMADetector(encoder, detector="faulty")(y, h, 0.0, 0.1, prior=0.0 * bits if "Add" in message else None)
    assert "detector 'faulty'" in str(caught.value)


def test_a_learnt_detector_is_trained_saved_and_loaded():
    @rs.register_detector("learnt")
    class Learnt(keras.layers.Layer):
        def __init__(self, start=1.0):
            super().__init__()
            self.scale = self.add_weight((), keras.initializers.Constant(start))

        def call(self, y, h, symbols, prior):
            return prior - self.scale * tf.reduce_sum(tf.abs(y[:, :, None, None] - h[:, :, :, None] * symbols), (1, 4))

    encoder = rs.RSSCMALink(codebook="ofdma").encoder
    data = through_fading(encoder, 40, 0.1)[1:]
    y, h = (keras.Input(array.shape[1:], dtype="complex64") for array in data)
    model = keras.Model([y, h], rs.RSSCMADetector(encoder, detector="learnt", **{"learnt.start": 2})(y, h, 0.0, 0.1))
    with tf.GradientTape() as tape:
        loss = tf.reduce_mean(model(list(data)) ** 2)
    [weight] = model.trainable_weights
    assert float(weight.numpy()) == 2 < tape.gradient(loss, weight)
    weight.assign(3.0)
    model.save("model.keras")
    np.testing.assert_array_equal(rs.load_model("model.keras")(list(data)), model(list(data)))


@pytest.mark.long
def test_the_ber_is_drawn_against_the_operations_and_the_time():
    keys = UPLINK | {"ebno_db": 10, "max_bits": 5e4, "outer_iter": 1}
    plot = {"panel": [{"x": "detector_ops"}, {"x": "detector_ns_per_bit"}]}
    timed = run(keys | {"sweep": {"num_iter": [1, 10]}, "measures": "time", "plot": plot}, progress=False)
    assert counts(timed)[1] == counts(run(keys, progress=False))[0]
    assert np.diff(timed["detector_ops"]) == 9 * (4 * 352 + 48)
    assert (timed["detector_ns_per_bit"] > 0).all()
    for axes, column in zip(timed.plot().axes, ("detector_ops", "detector_ns_per_bit"), strict=True):
        assert axes.get_xscale() == "log"
        np.testing.assert_array_equal(axes.lines[0].get_xydata().T, [timed[column], timed["ber"]])
    with pytest.raises(ConfigError, match=r'no column .detector_ns_per_bit.. Ask for it with measures = \["time"\]'):
        load_config(keys | {"plot": plot})


@pytest.mark.long
def test_the_example_has_the_same_counts_on_two_workers_and_after_a_kill():
    Path("mine.py").write_text((ROOT / "tutorials" / "lmmse_ic.py").read_text("utf-8"), "utf-8")
    keys = UPLINK | {"num_rx_ant": 4, "ebno_db": 0, "max_bits": 5e5, "rel_error": 1e-3}
    flags = ["--plugin", "mine.py", *(f"--set={key}={value}" for key, value in keys.items())]
    flags += ["--sweep", "detector=lmmse-ic,ml"]
    assert command(*flags, "--out", "here").returncode == 0
    assert command(*flags, "--out", "workers", "--workers", 2).returncode == 0
    assert stopped_command(signal.SIGKILL, 3, *flags, "--out", "killed").returncode != 0
    assert command(*flags, "--out", "killed").returncode == 0
    results = load("here")
    assert counts(results) == counts(load("workers")) == counts(load("killed"))
    assert_same_ber(*results.rows, slack=0.5)


def test_the_receiver_named_ep_stands_beside_the_detector_named_ep():
    import_file(ROOT / "tutorials" / "ep.py")
    cases = [
        {"label": "theirs", "receiver": "ep", "ep.damping": 0.5},
        {"label": "ours", "detector": "ep", "damping": 0.5},
    ]
    theirs, ours = load_config({"case": cases, "ebno_db": 10}).points
    assert (theirs.detecting_plugin.role, ours.detecting_plugin, ours.settings.damping) == ("receiver", None, 0.5)
