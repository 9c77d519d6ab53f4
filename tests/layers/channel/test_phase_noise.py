"""Phase noise, against dense matrices, a closed form and the time domain."""

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st
from sionna.phy import config
from sionna.phy.channel import ApplyTimeChannel, OFDMChannel, TimeChannel, cir_to_time_channel
from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator, ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.layers.radio.oscillator import oscillator_ici
from sionna_rsscma.layers.receiver.front_end import Leakage
from sionna_rsscma.system import ici_power
from tests.oracles import complex_normal, mean_leakage_matrix

GRID = ResourceGrid(3, 16, 15e3, cyclic_prefix_length=5, precision="double")
TAPS = rs.RayleighTaps(GRID.bandwidth, [0, 2, 5], tap_powers_db=[0, -3, -6], num_rx=2, precision="double")
X = complex_normal(np.random.default_rng(0), 4, 1, 1, 3, 16)


def test_both_domains_give_the_same_grid_and_diagonal_for_the_same_draws():
    keys = {"cfo": [0.1, -0.3], "phase_noise": 0.05, "precision": "double"}
    config.seed = 1
    y, h = rs.CFOOFDMChannel(TAPS, GRID, return_channel=True, **keys)(X)
    config.seed = 1
    h_time = cir_to_time_channel(GRID.bandwidth, *TAPS(4, 1), 0, 5)
    samples = ApplyTimeChannel(GRID.num_time_samples, 6, "double")(OFDMModulator(5, "double")(X), h_time)
    samples, phase = rs.CarrierFrequencyOffset(GRID, return_phase=True, **keys)(samples)
    np.testing.assert_allclose(OFDMDemodulator(16, 0, 5, "double")(samples), y, atol=1e-6)
    np.testing.assert_allclose(rs.time_to_effective_channel(h_time, GRID, keys["cfo"], 0, phase=phase), h, atol=1e-6)
    assert not phase[..., 0].numpy().any()


def test_it_is_the_circulant_of_both_phases():
    phase, dft = rs.wiener_phase([4, 1, 63], 0.1, "double").numpy(), np.fft.fft(np.eye(16)) / 4
    y, h = rs.CFOOFDMChannel(rs.NoFading(), GRID, False, True, "double", cfo=0.2)(X, phase=phase)
    for frame, symbol in np.ndindex(4, 3):
        window = 21 * symbol + 5 + np.arange(16)
        phi = dft @ np.diag(np.exp(1j * (2 * np.pi * 0.2 * window / 16 + phase[frame, 0, window]))) @ dft.conj().T
        np.testing.assert_allclose(y[frame, 0, 0, symbol], phi @ X[frame, 0, 0, symbol], atol=1e-12)
        np.testing.assert_allclose(h[frame, 0, 0, 0, 0, symbol], np.diag(phi), atol=1e-12)


@pytest.mark.parametrize("cfo", [0, 0.1])
def test_the_measured_leakage_is_the_closed_form(cfo):
    config.seed, grid = 2, ResourceGrid(1, 64, 15e3, cyclic_prefix_length=8)
    channel = rs.CFOOFDMChannel(rs.NoFading(), grid, return_channel=True, cfo=cfo, phase_noise=0.03)
    leaked = 1 - np.abs(channel(tf.ones([20_000, 1, 1, 1, 64]))[1].numpy()[..., 0].ravel()) ** 2
    assert abs(leaked.mean() - ici_power(cfo, 64, 0.03)) < 4 * leaked.std() / np.sqrt(leaked.size)
    assert ici_power(0, 1024, 1e-3) == pytest.approx(1e-6 * 1024 / 6, rel=1e-3)


@given(st.floats(-0.6, 0.6), st.floats(0, 0.3), st.integers(2, 12))
def test_the_detector_and_the_split_count_the_mean_leakage(cfo, sigma, size):
    expected, power = mean_leakage_matrix(cfo, sigma, size), np.random.default_rng(0).random(size)
    offset, seen = tf.constant([[cfo]], tf.float64), tf.constant(expected[0, 0] * power.reshape(1, 1, 1, 1, -1))
    leaked = Leakage.of(offset, tf.constant(sigma, tf.float64), None, seen.shape[-1]).variance(tf.zeros(1), seen)
    np.testing.assert_allclose(np.ravel(leaked), (expected - np.diag(np.diag(expected))) @ power, atol=1e-9)
    for total in (ici_power(cfo, size, sigma), oscillator_ici(offset, size, tf.constant(sigma, tf.float64))):
        np.testing.assert_allclose(np.ravel(total), 1 - expected[0, 0], atol=1e-9)


def test_independent_rayleigh_is_white_here_and_in_sionnas_channel():
    config.seed, grid = 3, ResourceGrid(2, 4, 15e3)
    for channel in (rs.CFOOFDMChannel, OFDMChannel):
        h = channel(rs.IndependentRayleigh(grid, num_rx_ant=2), grid, return_channel=True)(
            tf.ones([10_000, 1, 1, 2, 4], tf.complex64)
        )[1]
        h = h.numpy().reshape(10_000, -1)
        np.testing.assert_allclose(h.T @ h.conj() / 10_000, np.eye(16), atol=4 / 100)
    with pytest.raises(ValueError, match="frequency domain only"):
        TimeChannel(rs.IndependentRayleigh(grid), grid.bandwidth, 8)(tf.ones([1, 1, 1, 8], tf.complex64))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channel_model": "rayleigh", "domain": "time"}, "frequency domain only"),
        ({"channel_model": "rayleigh", "csi": "ls"}, "use csi_error"),
        ({"channel_model": "taps", "tap_delays": [0, 1], "tap_powers": [1]}, "1 powers and 2 delays"),
        ({"channel_model": "taps", "tap_delays": [0, -1]}, "tap_delays.*-1"),
        ({"channel_model": "taps", "tap_powers": [0, -3]}, "use tap_powers_db"),
        ({"phase_noise": 100}, "rad/sample"),
        ({"csi_error": -20}, "csi_error.*-20"),
    ],
)
def test_bad_values_are_named(keys, message):
    with pytest.raises(ValueError, match=message):
        rs.RSSCMALink(**keys)


@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_what_the_receiver_knows(domain):
    def received(**keys):
        config.seed = 4
        link = rs.RSSCMALink(rs.Frame(GRID), "taps", tap_delays=[0, 3], domain=domain, precision="double", **keys)
        return link.transmit(500, 0.1, [0.1], 0.1).received

    perfect, blind = (received(phase_noise=0.02, csi=csi) for csi in ("perfect", "channel-only"))
    np.testing.assert_array_equal(perfect["y"], blind["y"])
    np.testing.assert_allclose(blind["h_hat"][..., 0, :], blind["h_hat"][..., 2, :])
    turns = np.angle(perfect["h_hat"] / blind["h_hat"])[:, 0, 0, 0, 0, 0, 0]
    # The window's mean phase: that of the CFO at its middle, and a variance of the prefix and a third of the window.
    assert abs(turns.mean() - 2 * np.pi * 0.1 * 12.5 / 16) < 4 * turns.std() / np.sqrt(500)
    assert turns.var() == pytest.approx(0.02**2 * (5 + 15 * 31 / 96), rel=4 * np.sqrt(2 / 500))
    wrong = received(phase_noise=0.02, csi_error=0.03)
    assert np.var(wrong["h_hat"] - perfect["h_hat"]) == pytest.approx(0.03, rel=4 / np.sqrt(500 * 48))
    assert float(wrong["err_var"]) == 0.03


@pytest.mark.parametrize("interpolation", ["linear", "lmmse"])
def test_the_estimates_variance_counts_the_wandering_phase(interpolation):
    grid = ResourceGrid(6, 32, 15e3, 1, 1, 8, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[0, 5])
    received = []
    for keys in ({}, {"csi": "ls", "interpolation": interpolation}):
        link, config.seed = rs.RSSCMALink(rs.Frame(grid), phase_noise=0.02, **keys), 5
        received.append(link.transmit(1000, 1e-4, 0.0, 0.1).received)
    errors = np.mean(np.abs(received[1]["h_hat"] - received[0]["h_hat"])[..., 1:5, :] ** 2, axis=(1, 2, 3, 4, 5, 6))
    told = np.mean(received[1]["err_var"][..., 1:5, :])
    assert abs(errors.mean() - told) < 4 * errors.std() / np.sqrt(1000) + 0.1 * told


def test_a_link_takes_an_snr_and_saves_its_impairments():
    frame = rs.Frame(ResourceGrid(1, 16, 15e3, cyclic_prefix_length=4))
    link = rs.RSSCMALink(
        frame,
        rs.IndependentRayleigh(frame.resource_grid),
        phase_noise=0.01,
        csi_error=0.01,
        ici_aware=True,
        hard_out=False,
        num_iter=1,
    )
    copy, config.seed = rs.RSSCMALink.from_config(link.get_config()), 6
    expected, config.seed = link(2, 10.0)[1], 6
    np.testing.assert_allclose(copy(2, snr_db=10 + 10 * np.log10(5))[1], expected, rtol=1e-3, atol=1e-3)
    with pytest.raises(ValueError, match="not both"):
        link(2, 10.0, snr_db=10.0)
