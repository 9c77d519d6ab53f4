import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from scipy.special import logsumexp
from sionna.phy.mapping import Demapper
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import LinearDetector, LSChannelEstimator, ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.layers.core.tiles import call_kernel
from sionna_rsscma.layers.receiver import detector as detector_module
from sionna_rsscma.system import qam_points
from tests.layers.rig import blocks_of, by_block, pilot_grid, through_fading
from tests.oracles import dense_phi, exhaustive_llrs, plain_mpa, random_codewords, random_graph
from tests.support import python

RULES = {"sum-product": logsumexp, "max-log": np.max}
TREE = [[1, 1, 1, 0], [0, 0, 1, 1], [0, 0, 0, 1]]
backends = pytest.mark.parametrize("backend", ["tensorflow", "numba"])
rules = pytest.mark.parametrize("rule", RULES)


@pytest.fixture(autouse=True)
def _seed():
    sionna.phy.config.seed = 1


def encoder_for(codewords, alpha, precision="double", share=0.2):
    grid = ResourceGrid(2, 14, 15e3, cyclic_prefix_length=4, precision=precision)
    return rs.RSSCMAEncoder(rs.Frame(grid, codewords, alpha), share, precision=precision)


@backends
@rules
@pytest.mark.parametrize(("receiver", "alpha"), [("sic", 0), ("joint", 0.5)])
def test_on_a_tree_the_llrs_are_those_of_exhaustive_search(receiver, alpha, rule, backend):
    encoder = encoder_for(random_codewords(np.random.default_rng(0), TREE, 4), alpha)
    frame, (_, y, h) = encoder.frame, through_fading(encoder, 3, 0.1, cfo=0.05)
    llr = rs.RSSCMADetector(encoder, receiver, rule, 4, backend=backend, precision="double")(y, h, 0.0, 0.1)
    alphabets = list(frame.codebook.codewords * np.sqrt((0.2 if alpha else 1) * 3 / 4))
    alphabets += [np.sqrt(0.8) * np.outer(qam_points(4), unit) for unit in np.eye(3)] if alpha else []
    ours = np.concatenate([by_block(frame, part) for part in frame.split(llr)[::-1] if part.shape[-1]], axis=1)
    expected = exhaustive_llrs(alphabets, blocks_of(frame, y), blocks_of(frame, h), 0.1, RULES[rule])
    np.testing.assert_allclose(ours, expected, atol=1e-9)


def test_xla_gives_the_eager_llrs_of_a_signal_without_noise():
    frame = rs.Frame(ResourceGrid(1, 16, 15e3, num_tx=6, precision="double"), alpha=0)
    encoder = rs.RSSCMAEncoder(frame, precision="double")
    _, y, h = through_fading(encoder, 20, None, num_tx=6)
    detector = rs.RSSCMADetector(encoder, num_iter=1, precision="double")
    compiled = tf.function(lambda y, h: detector(y, h, 0.0, 0.3), jit_compile=True)
    np.testing.assert_allclose(compiled(y, h), detector(y, h, 0.0, 0.3), atol=1e-9)


@backends
@pytest.mark.parametrize(
    ("seed", "size", "precision", "rule"),
    [
        (0, 4, "single", "sum-product"),
        (0, 4, "single", "max-log"),
        (1, 2, "single", "max-log"),
        (2, 8, "single", "sum-product"),
        (3, 4, "double", "sum-product"),
    ],
)
def test_a_plain_float64_mpa_agrees_from_0_to_60_db(seed, size, precision, rule, backend):
    rng = np.random.default_rng(seed)
    encoder = encoder_for(random_codewords(rng, random_graph(rng, 4, 6, 3 if size > 4 else 4), size), 0, precision)
    frame, detector = (
        encoder.frame,
        rs.RSSCMADetector(encoder, mpa=rule, num_iter=5, backend=backend, precision=precision),
    )
    for ebno_db, cfo in [(0, 0), (20, 0), (60, 0), (10, 0.05), (40, 0.05), (60, 0.2)]:
        no = 10 ** (-ebno_db / 10) / frame.bits_per_re
        _, y, h = through_fading(encoder, 7, no, cfo)
        ours = by_block(frame, frame.split(detector(y, h, 0.0, no)).private)
        blocks = blocks_of(frame, y), blocks_of(frame, h)
        expected = plain_mpa(frame.codebook.codewords / np.sqrt(1.5), *blocks, no, 5, RULES[rule])
        # Rounding is relative to the size of a block's metrics.
        scale = 1 + np.sum(np.abs(blocks) ** 2, axis=(0, 2))[:, None, None] / no
        assert np.max(np.abs(ours - expected) / scale) < 30 * np.finfo(ours.dtype).eps


@pytest.mark.parametrize("receiver", ["sic", "genie-sic", "soft-sic"])
def test_the_cancellation_against_the_formulas(receiver):
    encoder, no, points = encoder_for("li2022", 0.5, share=0.3), 0.05, np.sqrt(0.7) * qam_points(4)
    frame, (bits, y, h) = encoder.frame, through_fading(encoder, 5, no, num_rx=1)
    llr = frame.split(rs.RSSCMADetector(encoder, receiver, precision="double")(y, h, 0.0, no, bits=bits))
    y, h, codewords = blocks_of(frame, y), blocks_of(frame, h), np.sqrt(0.2) * frame.codebook.codewords
    if receiver == "soft-sic":
        sums = np.sqrt(0.2) * frame.codebook.superimposed().T
        logits = logsumexp(
            -(np.abs(y[..., None, None] - h[..., None, None] * (points[:, None] + sums[:, None])) ** 2) / no, axis=-1
        )
        posterior = np.exp(logits - logsumexp(logits, axis=-1, keepdims=True))
    else:
        noise = no + np.abs(h) ** 2 * np.mean(np.abs(codewords) ** 2, axis=1).sum(axis=0)
        logits = -(np.abs(y[..., None] - h[..., None] * points) ** 2) / noise[..., None]
        posterior = np.eye(4)[
            logits.argmax(-1) if receiver == "sic" else by_block(frame, frame.split(bits).common) @ [2, 1]
        ]
    mean = posterior @ points
    whitening = 1 / np.sqrt(no + np.abs(h) ** 2 * (0.7 - np.abs(mean) ** 2))
    expected = plain_mpa(codewords, (y - h * mean) * whitening, h * whitening, 1, 10)
    np.testing.assert_allclose(by_block(frame, llr.private), expected, atol=1e-7)
    np.testing.assert_allclose(
        by_block(frame, llr.common)[..., 0], logsumexp(logits[..., 2:], -1) - logsumexp(logits[..., :2], -1)
    )


@pytest.mark.parametrize("size", [4, 16])
def test_at_alpha_1_the_llrs_are_those_of_sionnas_demapper(size):
    encoder = encoder_for(random_codewords(np.random.default_rng(0), TREE, size), 1)
    frame, (_, y, h) = encoder.frame, through_fading(encoder, 3, 0.1)
    llr = frame.split(rs.RSSCMADetector(encoder, precision="double")(y, h, 0.0, 0.1)).common
    y, h = blocks_of(frame, y), blocks_of(frame, h)
    expected = Demapper("app", "qam", int(np.log2(size)), precision="double")(y / h, 0.1 / np.abs(h) ** 2)
    np.testing.assert_allclose(by_block(frame, llr).reshape(expected.shape), expected, atol=1e-9)


def test_at_alpha_1_max_log_equals_sionnas_linear_detector_with_ls_estimates():
    grid, no = pilot_grid(), np.array([0.02, 0.05, 0.1], np.float32)
    encoder = rs.RSSCMAEncoder(frame := rs.Frame(grid, alpha=1))
    y = through_fading(encoder, 3, no, num_rx_ant=2)[1]
    h_hat, err_var = LSChannelEstimator(grid, "lin")(y, no)
    ours = by_block(frame, frame.split(rs.RSSCMADetector(encoder, mpa="max-log")(y, h_hat, err_var, no)).common)
    sionnas = LinearDetector("lmmse", "bit", "maxlog", grid, StreamManagement(np.ones((1, 1), int), 1), "qam", 2)
    on_grid = np.zeros((3, 5 * 32, 2))
    on_grid[:, frame.data_mask.ravel()] = np.reshape(sionnas(y, h_hat, err_var, no), (3, -1, 2))
    np.testing.assert_allclose(ours, on_grid[:, frame.block_res].reshape(ours.shape), rtol=2e-3, atol=2e-3)


def test_ici_awareness_adds_the_dense_leakage_power():
    grid, cfo = pilot_grid("double"), [0.1, -0.3]
    encoder = rs.RSSCMAEncoder(rs.Frame(grid), precision="double")
    _, y, h = through_fading(encoder, 2, 0.01, cfo, num_rx=2)
    energy, leakage = encoder.sent_energy(encoder.private_share)[0].numpy(), np.zeros(y.shape)
    for rx, offset in enumerate(cfo):
        coupling = np.abs(dense_phi(offset, 32)) ** 2
        leakage[:, rx] = (np.abs(h[:, rx, :, 0, 0]) ** 2 * energy) @ (coupling / coupling[0, 0] - np.eye(32)).T
    aware = rs.RSSCMADetector(encoder, ici_aware=True, cfo=cfo, num_iter=2, all_receivers=True, precision="double")
    expected = rs.RSSCMADetector(encoder, num_iter=2, all_receivers=True, precision="double")(y, h, 0.0, 0.01 + leakage)
    for h_hat in (h, h[..., grid.effective_subcarrier_ind]):
        np.testing.assert_allclose(aware(y, h_hat, 0.0, 0.01), expected, atol=1e-7)


@backends
@pytest.mark.parametrize("receiver", ["sic", "soft-sic", "joint"])
def test_llrs_stay_finite(receiver, backend):
    encoder = encoder_for("li2022", 0.25, "single", share=0.05)
    (bits, y, h), detector = (
        through_fading(encoder, 2, 0.0),
        rs.RSSCMADetector(encoder, receiver, num_iter=3, backend=backend),
    )
    for no in (0.0, 1e-30):
        assert np.array_equal(detector(y, h, 0.0, no) > 0, bits)
        for inputs in ((y, h), (1e-18 * y, 1e-18 * h), (y, 1e-25 * h), (1e6 * y, h)):
            assert np.isfinite(detector(*inputs, 0.0, no)).all()
        for received in (y, 0 * y):
            assert np.abs(detector(received, 0 * h, 0.0, no)).max() < 1e-5


@pytest.mark.parametrize(
    ("backend", "jit", "batch"), [("tensorflow", False, 11), ("tensorflow", True, None), ("numba", False, None)]
)
def test_a_large_or_unknown_batch_gives_the_same_llrs_piece_by_piece(backend, jit, batch, monkeypatch):
    encoder, no = encoder_for("li2022", 0.75, "single"), np.linspace(0.01, 0.1, 11, dtype=np.float32)
    bits, y, h = through_fading(encoder, 11, no, num_rx=2)
    keys = {"num_iter": 2, "all_receivers": True}
    expected = rs.RSSCMADetector(encoder, "genie-sic", **keys)(y, h, 0.0, no, bits=bits)
    detector = rs.RSSCMADetector(encoder, "genie-sic", **keys, backend=backend)
    monkeypatch.setattr(detector_module, "res_at_a_time", lambda: 56 * 3)
    signature = [tf.TensorSpec([batch, *array.shape[1:]], array.dtype) for array in (y, h, no, bits)]
    compiled = tf.function(lambda y, h, no, bits: detector(y, h, 0.0, no, bits=bits), signature, jit_compile=jit)
    np.testing.assert_allclose(compiled(y, h, no, bits), expected, atol=2e-3)


def test_a_graph_that_calls_a_kernel_can_be_exported(caplog):
    module = tf.Module()
    module.serve = tf.function(lambda x: call_kernel(np.negative, x), [tf.TensorSpec([2])])
    tf.saved_model.save(module, "export")
    assert not [record for record in caplog.records if "gradient" in record.getMessage().lower()]
    np.testing.assert_array_equal(tf.saved_model.load("export").serve([1.0, 2.0]), [-1, -2])


def test_bad_arguments_are_named():
    encoder = encoder_for("li2022", 0.5, "single")
    _, y, h = through_fading(encoder, 2, 0.1)
    numba = rs.RSSCMADetector(encoder, backend="numba")
    for call, message in [
        (lambda: rs.RSSCMADetector(encoder, mpa="maxlog"), "max-log"),
        (lambda: numba(y[..., :8], h, 0.0, 0.1), "fft_size=14"),
        (lambda: numba(y, h[:, :, :, 0, 0], 0.0, 0.1), "h_hat"),
        (lambda: rs.RSSCMADetector(encoder, "genie-sic")(y, h, 0.0, 0.1), "bits="),
        (lambda: rs.RSSCMADetector(encoder, ici_aware=True)(y, h, 0.0, 0.1), "cfo="),
        (lambda: tf.function(numba, jit_compile=True)(y, h, 0.0, 0.1), "jit_compile"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.long
def test_the_kernels_are_right_on_a_processor_without_wide_vectors(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    python(
        "from tests.layers.receiver.test_detector import test_a_plain_float64_mpa_agrees_from_0_to_60_db as test;"
        "test(0, 4, 'single', 'sum-product', 'numba');"
        "from tests.layers.coding import test_layered as ldpc;"
        "ldpc.test_the_posteriors_are_those_of_a_plain_decoder_on_sionnas_whole_graph(40, 80)"
    )
    assert list(tmp_path.rglob("*.nbz"))


@pytest.mark.parametrize(
    "keys",
    [
        {"receiver": "joint", "cfo": [0, 0.1] * 3, "ici_aware": True},
        {"receiver": "soft-sic", "direction": "uplink", "cfo_spread": 0.1, "leakage_iter": 1},
    ],
)
def test_chosen_blocks_get_the_llrs_that_they_have_in_a_whole_call(keys):
    num_tx = 6 if "direction" in keys else 1
    frame = rs.Frame(ResourceGrid(2, 16, 15e3, num_tx, cyclic_prefix_length=8), alpha=0.5)
    link, rng = rs.RSSCMALink(frame, num_iter=2, **keys), np.random.default_rng(0)
    received = link.transmit(3, tf.constant(0.05), tf.constant(link.cfo, tf.float32), tf.constant(0.2)).received
    examples, blocks = rng.integers(3, size=(2, 8)), np.array([[3, 0, 0, 2, 7, 4, 5, 5], [1, 2, 3, 0, 6, 6, 4, 7]])
    chosen = link.detector.on_blocks(tf.constant(examples, tf.int32), tf.constant(blocks, tf.int32), **received)
    # Each of the frame's 10 messages has 2 bits in each of its 8 blocks.
    block = np.tile(np.repeat(np.arange(8), 2), 10)
    bit = np.arange(len(block)) + 2 * (blocks[:, block] - block)
    whole = link.detector(**received).numpy()[examples[:, block], :, 0, bit]
    np.testing.assert_allclose(chosen[:, :, 0], whole.swapaxes(1, 2), rtol=1e-3, atol=1e-3)
