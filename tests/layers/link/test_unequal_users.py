"""Codebook families, path gains and user powers in the layers."""

import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from scipy.special import logsumexp
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.layers.core.grid import pilot_pattern
from sionna_rsscma.layers.core.logits import logits_to_llrs
from sionna_rsscma.system import bit_labels
from tests.layers.rig import send
from tests.support import long

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GAINS_DB = np.array([0.0, -6, -13])
GAINS = 10 ** (GAINS_DB / 10)


def ofdma_frame(direction, pilots=None, alpha=0.0):
    num_tx = 3 if direction == "uplink" else 1
    pattern = pilots and pilot_pattern(num_tx, (4, 24), pilots, "single")
    grid = ResourceGrid(4, 24, 15e3, num_tx, 1, 8, pilot_pattern=pattern, pilot_ofdm_symbol_indices=pilots)
    return rs.Frame(grid, "ofdma", alpha, num_users=3)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_a_gain_scales_its_users_channel_after_the_normalisation(direction, domain):
    keys = {"domain": domain, "normalize_channel": True, "num_taps": 3, "cfo": [0.1, 0, -0.1], "power": 0.5}
    received = []
    for gains in (None, GAINS_DB):
        link = rs.RSSCMALink(ofdma_frame(direction), user_gains_db=gains, **keys)
        sionna.phy.config.seed = 1
        received.append(link.transmit(2, 0.0, link.cfo, None).received)
    amplitudes = np.sqrt(GAINS).reshape([3, 1, 1, 1, 1, 1] if direction == "downlink" else [3, 1, 1, 1])
    np.testing.assert_allclose(received[1]["h_hat"], received[0]["h_hat"] * amplitudes, atol=1e-5)
    if direction == "downlink":
        np.testing.assert_allclose(received[1]["y"], received[0]["y"] * amplitudes[..., 0, 0], atol=1e-5)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("interpolation", ["lmmse", long("linear")])
def test_err_var_is_each_users_true_error(direction, interpolation):
    frame = ofdma_frame(direction, [0, 3])
    keys = {"num_taps": 3, "user_gains_db": GAINS_DB}
    received = []
    for link in (rs.RSSCMALink(frame, csi="ls", interpolation=interpolation, **keys), rs.RSSCMALink(frame, **keys)):
        sionna.phy.config.seed = 1
        received.append(link.transmit(1500, 0.05, 0.0, 0.5).received)
    errors = np.abs(received[0]["h_hat"] - received[1]["h_hat"]) ** 2
    by_frame = errors.mean(axis=(2, 4, 5, 6)).reshape(-1, 3)
    stated = np.broadcast_to(received[0]["err_var"], errors.shape).mean(axis=(0, 2, 4, 5, 6)).ravel()
    assert (np.abs(by_frame.mean(axis=0) - stated) < 4 * by_frame.std(axis=0) / np.sqrt(len(by_frame))).all()
    assert interpolation != "lmmse" or stated[0] > 1.1 * stated[2]


def test_the_uplink_estimator_takes_the_gains_that_the_channel_does():
    frame = ofdma_frame("uplink", [0, 3])
    grid = frame.resource_grid
    model = rs.ExponentialRayleigh(grid.bandwidth, 3, num_tx=3)
    sionna.phy.config.seed = 1
    channel = rs.CFOOFDMChannel(model, grid, return_channel=True, user_gains_db=GAINS_DB)
    y, h = channel(send(rs.RSSCMAEncoder(frame), 1500)[1], 0.05)
    h_hat, err_var = rs.UplinkChannelEstimator(grid, "lmmse", model, user_gains_db=GAINS_DB)(y, 0.05)
    by_frame = np.mean(np.abs(h_hat - h) ** 2 / np.asarray(err_var), axis=(1, 2, 4, 5, 6))
    assert (np.abs(by_frame.mean(axis=0) - 1) < 4 * by_frame.std(axis=0) / np.sqrt(len(by_frame))).all()


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_the_mmf_allocation_is_for_the_weakest_user(direction):
    link = rs.RSSCMALink(ofdma_frame(direction, alpha=0.5), user_gains_db=GAINS_DB, csi_error=1e-3)
    for no in (1e-2, 1e-4):
        expected = rs.mmf_share(no / GAINS[2], 0.02, 24, 1.0, interference=1e-3 / GAINS[2])
        assert float(link.mmf_share(link.conditions(no, 0.02))) == pytest.approx(expected, rel=1e-5)


def test_a_link_takes_the_codebooks_keys_and_saves_them_as_numbers():
    link = rs.RSSCMALink(
        codebook="noma", codebook_size=2, user_powers_db=[0, -9], user_gains_db=[-10, 0], hard_out=False
    )
    assert link.frame.codebook == rs.Codebook.generate("noma", codebook_size=2, user_powers_db=[0, -9])
    scaled = rs.RSSCMALink(ofdma_frame("uplink"), user_powers_db=GAINS_DB)
    np.testing.assert_allclose(scaled.frame.codebook.user_energy, GAINS / GAINS.mean())
    for original in (link, scaled):
        outputs = []
        for one in (original, rs.RSSCMALink.from_config(original.get_config() | {"name": "copy"})):
            sionna.phy.config.seed = 1
            outputs.append(one(2, 5.0)[1])
        np.testing.assert_array_equal(*outputs)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rs.RSSCMALink(user_gains_db=[0, -3]), "user_gains_db must have one value for each of .* 6 users"),
        (lambda: rs.RSSCMALink(user_gains_db=[0] * 5 + [np.inf]), "user_gains_db must be a finite number"),
        (lambda: rs.RSSCMALink(user_gains_db=[0] * 6, num_rx=1), "num_rx must be 6"),
        (lambda: rs.RSSCMALink(None, TDL("A", 1e-7, 3e9), user_gains_db=[0] * 6), "wrap it in IndependentReceivers"),
        (lambda: rs.RSSCMALink(ofdma_frame("downlink"), num_users=3), "The given frame has its own codebook"),
        (lambda: rs.RSSCMALink(num_users=8), "use codebook='generated'"),
    ],
)
def test_a_misfit_names_its_fix(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_channel_needs_a_link_for_each_gain():
    grid = ResourceGrid(1, 8, 15e3)
    with pytest.raises(ValueError, match="has 3 values, but the channel has 1 receivers and 1 transmitters"):
        rs.CFOOFDMChannel(rs.NoFading(), grid, user_gains_db=GAINS_DB)(tf.ones([1, 1, 1, 1, 8]))


@pytest.mark.parametrize("size", [32, 256])
@pytest.mark.parametrize(("exact", "reduce"), [(True, logsumexp), (False, np.max)])
@pytest.mark.parametrize("has_prior", [False, True])
def test_the_llrs_of_a_large_alphabet_are_those_of_the_full_sum(size, exact, reduce, has_prior):
    rng, labels = np.random.default_rng(0), bit_labels(size)
    logits, prior = 5 * rng.normal(size=(2, size, 3, 4)), has_prior * 3 * rng.normal(size=(3, 2, 4, labels.shape[1]))
    posterior = logits.transpose(2, 0, 3, 1) + prior @ labels.T
    expected = [
        reduce(posterior[..., bits == 1], axis=-1) - reduce(posterior[..., bits == 0], axis=-1) for bits in labels.T
    ]
    llrs = logits_to_llrs(tf.constant(logits), exact, tf.constant(prior.reshape(3, 2, -1)) if has_prior else None)
    np.testing.assert_allclose(llrs, (np.stack(expected, axis=-1) - prior).reshape(3, 2, -1), atol=1e-9)
