"""The waveforms and the LMMSE equaliser, against dense matrices."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import dft
from scipy.special import j0
from sionna.phy import config
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.ofdm import OFDMModulator, ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.layers.waveform.band import solve_band
from sionna_rsscma.layers.waveform.equalizer import BandSolver, DenseSolver, Equalizer, Solver, solver_for
from tests.oracles import complex_normal
from tests.support import long

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WAVEFORMS = ["ofdm", "dft-s-ofdm", "afdm", "otfs"]
T, N, CP = 3, 16, 4
GRID = ResourceGrid(T, N, 15e3, cyclic_prefix_length=CP)


@pytest.fixture(autouse=True)
def seeded():
    config.seed = 1


def to_samples(waveform, doppler=0.0):
    """The textbook matrix from a frame's symbols to the samples of its FFT windows."""
    inverse, n = dft(N, "sqrtn").conj(), np.arange(N)
    if waveform == "otfs":
        return np.kron(dft(T, "sqrtn").conj(), np.eye(N))
    c1, c2 = (2 * np.ceil(doppler) + 1) / (2 * N), 1 / (2 * np.pi * N)
    afdm = np.exp(2j * np.pi * c1 * n**2)[:, None] * inverse * np.exp(2j * np.pi * c2 * n**2)
    ofdm = np.fft.fftshift(inverse, axes=1)
    return np.kron(np.eye(T), {"ofdm": ofdm, "dft-s-ofdm": np.eye(N), "afdm": afdm}[waveform])


UNITS = np.eye(T * N).reshape(-1, 1, 1, T, N)


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_each_map_is_its_textbook_matrix(waveform):
    modulator = rs.WaveformModulator(GRID, waveform, doppler=1.2)
    samples = OFDMModulator(CP)(modulator(UNITS)).numpy().reshape(-1, T, N + CP)[..., CP:].reshape(T * N, -1)
    assert np.allclose(samples.T, to_samples(waveform, 1.2), atol=1e-5)
    assert np.allclose(samples @ samples.conj().T, np.eye(T * N), atol=1e-5)
    assert np.allclose(modulator.demodulate(modulator(UNITS)), UNITS, atol=1e-5)


def one_tap(delay, shift):
    def model(batch_size, num_time_steps, sampling_frequency):
        turns = np.exp(2j * np.pi * shift * 15e3 * np.arange(num_time_steps) / sampling_frequency)
        gains = tf.broadcast_to(tf.constant(turns, tf.complex64), [batch_size, 1, 1, 1, 1, 1, num_time_steps])
        return gains, tf.fill([batch_size, 1, 1, 1], delay / GRID.bandwidth)

    return model


@pytest.mark.parametrize("waveform", ["otfs", "afdm"])
def test_one_tap_at_a_whole_doppler_bin_moves_each_symbol_to_one_place(waveform):
    modulator, delay = rs.WaveformModulator(GRID, waveform, doppler=1), 2
    model = one_tap(delay, N / (T * (N + CP)) if waveform == "otfs" else 1)
    moved = np.abs(modulator.demodulate(rs.CFOOFDMChannel(model, GRID)(modulator(UNITS))))
    # In AFDM, each sample of delay counts as -2·N·c₁ = -3 Doppler bins.
    expected = np.roll(UNITS, (1, delay) if waveform == "otfs" else (0, 1 - 3 * delay), axis=(-2, -1))
    assert np.allclose(moved, expected, atol=2e-3)


def test_doppler_taps_have_jakess_correlation_and_a_steady_size():
    gains, _ = rs.DopplerTaps(rs.RayleighTaps(1e6, [0, 1]), 100.0)(20_000, 6, 1e3)
    gains = gains.numpy().reshape(-1, 6)
    assert np.allclose(np.abs(gains), np.abs(gains[:, :1]), atol=1e-4)
    correlation = 2 * np.mean(gains * gains[:, :1].conj(), axis=0)
    assert np.allclose(correlation, j0(2 * np.pi * 0.1 * np.arange(6)), atol=4 * (2 / len(gains)) ** 0.5)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 4), st.integers(1, 9))
def test_the_band_solver_against_a_dense_inverse(reach, more):
    size, rng = 2 * reach + more, np.random.default_rng(0)
    rows = np.arange(size)
    h = sum(np.roll(np.diag(complex_normal(rng, size)), lag, axis=0) for lag in range(reach + 1))
    gram, right = h.conj().T @ h, complex_normal(rng, size, 1)
    bands = np.array([gram[rows, (rows + d) % size] for d in range(reach + 1)])[..., None]
    pairs = [(tf.constant(one.real), tf.constant(one.imag)) for one in (bands, right)]
    (real, imag), mean = solve_band(pairs[0], tf.constant([0.01], tf.float64), pairs[1])
    inverse = np.linalg.inv(gram + 0.01 * np.eye(size))
    assert np.allclose(real.numpy() + 1j * imag.numpy(), inverse @ right)
    assert np.allclose(mean, np.trace(inverse) / size)


MOVING = rs.DopplerTaps(rs.RayleighTaps(GRID.bandwidth, [0, 1, 3], num_rx_ant=2), 6e3)


@pytest.mark.parametrize(
    ("waveform", "model", "solver"),
    [
        ("otfs", lambda: MOVING, BandSolver),
        ("ofdm", lambda: MOVING, DenseSolver),
        ("afdm", lambda: MOVING.channel_model, Solver),
        long("afdm", lambda: MOVING, BandSolver),
        long("dft-s-ofdm", lambda: TDL("C", 1e-6, 3.5e9, min_speed=300.0, num_rx_ant=2), DenseSolver),
    ],
)
def test_two_passes_of_the_equaliser_against_the_dense_formulas(waveform, model, solver):
    channel, rng, no = rs.CFOOFDMChannel(model(), GRID, cfo=0.3, return_matrix=True), np.random.default_rng(0), 0.05
    modulator, drawn = rs.WaveformModulator(GRID, waveform), channel.draw(1)
    outputs = [channel(unit[None], h_freq=drawn) for unit in UNITS]
    h, matrix = np.array([np.ravel(y) for y, _ in outputs]).T, outputs[0][1]
    w = modulator(UNITS).numpy().reshape(T * N, -1).T
    y = complex_normal(rng, 2 * T * N)
    axes = {"ofdm": (), "otfs": (0, 1)}.get(waveform, (1,))

    def mixed(values):
        return np.broadcast_to(values.reshape(T, N).mean(axis=axes, keepdims=True), (T, N)).ravel()

    def dense(m, v):
        c = np.linalg.inv(h.conj().T @ h / no + np.diag(1 / v))
        g = mixed(1 - np.diag(c).real / v)
        return m + w.conj().T @ c @ h.conj().T @ (y - h @ w @ m) / (no * g), v * (1 / g - 1)

    equalizer = Equalizer(modulator, solver_for(matrix, waveform))
    assert type(equalizer.solver) is solver
    observation, first = equalizer.first(tf.constant(y.reshape(1, 1, 2, T, N), tf.complex64), matrix, tf.constant([no]))
    z, d = dense(np.zeros(T * N), np.ones(T * N))
    mean, variance = complex_normal(rng, T * N), d * rng.random(T * N) * 0.8
    moments = tf.constant(mean.reshape(1, T, N), tf.complex64), tf.constant(variance.reshape(1, T, N), tf.float32)
    s = np.minimum(mixed(variance), d / 2)
    r = d / (d - s)
    expected = [(z, d), dense(0.7 * (z + r * (mean - z)), 0.3 + 0.7 * r * s)]
    for ours, (z, d) in zip((first, equalizer.again(observation, first, *moments)), expected, strict=True):
        assert np.allclose(np.ravel(ours.z), z, atol=2e-3 * np.abs(z).max())
        assert np.allclose(np.broadcast_to(ours.noise, (1, T, N)).ravel(), d, rtol=2e-3)


def pipeline(waveform, model, **keys):
    encoder = rs.RSSCMAEncoder(rs.Frame(GRID), 0.2, **keys)
    mapper, modulator = rs.GridMapper(GRID), rs.WaveformModulator(GRID, waveform)
    channel = rs.CFOOFDMChannel(model, GRID, return_channel=True, return_matrix=True)
    bits = tf.cast(config.tf_rng.uniform([4, 1, 1, encoder.frame.num_bits]) < 0.5, tf.float32)
    return encoder, modulator, bits, lambda: channel(modulator(mapper(encoder(bits))), 0.02)


@pytest.mark.parametrize("receiver", ["sic", *map(long, ["genie-sic", "soft-sic", "joint"])])
def test_on_a_static_channel_lmmse_on_ofdm_is_the_one_tap_receiver(receiver):
    encoder, modulator, bits, receive = pipeline("ofdm", MOVING.channel_model)
    y, h, matrix = receive()
    expected = rs.RSSCMADetector(encoder, receiver)(y, h, 0.0, 0.02, bits=bits)
    detector = rs.WaveformDetector(encoder, modulator, receiver)
    for channel in (h, matrix):
        assert np.allclose(detector(y, channel, 0.0, 0.02, bits=bits), expected, rtol=2e-3, atol=2e-3)


@pytest.mark.long
@pytest.mark.parametrize("waveform", ["ofdm", "otfs"])
def test_gradients_xla_the_kernel_and_saving(waveform):
    encoder, modulator, bits, receive = pipeline(waveform, MOVING, train_codebook=True)
    detector = rs.WaveformDetector(encoder, modulator, "joint", leakage_iter=1, num_iter=3)

    def gradient():
        with tf.GradientTape() as tape:
            y, _, matrix = receive()
            loss = tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(bits, detector(y, matrix, 0.0, 0.02)))
        return tape.gradient(loss, encoder.trainable_weights)[0]

    for values in (gradient(), tf.function(gradient, jit_compile=True)()):
        assert np.isfinite(values).all() and np.abs(values).max() > 0
    y, _, matrix = receive()
    # A directional derivative in the received grid, against a central difference.
    direction = tf.constant(complex_normal(np.random.default_rng(0), *y.shape), tf.complex64)

    def size(step):
        return tf.reduce_mean(tf.tanh(detector(y + tf.cast(step, y.dtype) * direction, matrix, 0.0, 0.2)))

    with tf.GradientTape() as tape:
        tape.watch(step := tf.constant(0.0))
        value = size(step)
    assert float(tape.gradient(value, step)) == pytest.approx(float(size(2e-3) - size(-2e-3)) / 4e-3, rel=0.05)
    expected = detector(y, matrix, 0.0, 0.02)
    loaded = keras.saving.deserialize_keras_object(keras.saving.serialize_keras_object(detector))
    in_kernel = rs.WaveformDetector(encoder, modulator, "joint", leakage_iter=1, num_iter=3, backend="numba")
    for other in (loaded, in_kernel, tf.function(detector, jit_compile=True)):
        assert np.allclose(other(y, matrix, 0.0, 0.02), expected, rtol=0.02, atol=0.02)


@pytest.mark.long
def test_a_saved_link_keeps_its_waveform():
    link = rs.RSSCMALink(rs.Frame(GRID, alpha=0), waveform="afdm", doppler=1.5, num_taps=2, cfo=0.4)
    link = keras.saving.deserialize_keras_object(keras.saving.serialize_keras_object(link))
    assert link.modulator.get_config()["doppler"] == 1.5
    assert np.mean(np.not_equal(*link(50, 35.0))) < 1e-3
