"""The four impairments as layers in a plain Sionna pipeline, against closed forms and plain NumPy."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample
from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator, ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.layers.radio.samples import Symbols
from tests.oracles import complex_normal

GRID = ResourceGrid(3, 16, 15e3, cyclic_prefix_length=4, precision="double")


def noise(*shape):
    return complex_normal(np.random.default_rng(0), *shape)


def power_db(values):
    return 10 * np.log10(np.mean(np.abs(values) ** 2))


@pytest.mark.parametrize(("size", "prefix"), [(16, 4), (9, 0)])
def test_the_symbols_are_those_of_sionnas_modulator_and_demodulator(size, prefix):
    x, samples = noise(2, 3, size), noise(2, 3 * (size + prefix))
    symbols = Symbols(size, prefix)
    np.testing.assert_allclose(symbols.modulated(x), OFDMModulator(prefix, precision="double")(x), atol=1e-6)
    expected = OFDMDemodulator(size, 0, prefix, precision="double")(samples)
    np.testing.assert_allclose(symbols.demodulated(tf.constant(samples)), expected, atol=1e-6)


def test_the_image_of_a_tone_is_22_8_db_down_on_the_other_side_of_dc():
    spectrum = np.fft.fft(rs.IQImbalance(1, 5)(np.exp(2j * np.pi * 3 * np.arange(16) / 16)))
    assert 20 * np.log10(abs(spectrum[3] / spectrum[-3])) == pytest.approx(22.8, abs=0.05)
    assert np.sum(np.abs(spectrum / 16) ** 2) == pytest.approx(1, abs=1e-6)


@given(st.floats(-20, 20), st.floats(-60, 60))
def test_the_imbalance_scales_and_turns_each_branch_by_half_of_its_amplitude_ratio(gain_db, phase_deg):
    real, imag = rs.IQImbalance(gain_db, phase_deg, "double")([1, 1j]).numpy()
    assert 20 * np.log10(abs(real / imag)) == pytest.approx(gain_db, abs=1e-9)
    assert np.angle([real, imag], deg=True) == pytest.approx([-phase_deg / 2, 90 + phase_deg / 2], abs=1e-9)


@given(st.floats(-20, 40), st.floats(0.5, 100))
def test_the_amplifier_is_rapps_formula_and_saturates_at_the_root_of_its_power(backoff_db, smoothness):
    x, limit = np.append(noise(50), [0, 1e6]), np.sqrt(2 * 10 ** (backoff_db / 10))
    y = rs.PowerAmplifier(backoff_db, smoothness, precision="double", input_power=2, oversampling=1)(x).numpy()
    ratio = np.abs(x[:50]).astype(np.longdouble) / limit
    np.testing.assert_allclose(y[:50], x[:50] / (1 + ratio ** (2 * smoothness)) ** (0.5 / smoothness), rtol=1e-9)
    assert y[50:] == pytest.approx([0, limit], rel=1e-3)


def test_the_amplifier_acts_at_four_times_the_rate_on_each_symbol_and_measures_each_transmitter():
    x = noise(5, 2, 3, 3, 16) * [0, *[1] * 15] * np.array([1, 0.01])[:, None, None, None]
    samples = OFDMModulator(4, precision="double")(x).numpy()
    saturation = 2 * np.mean(np.abs(samples) ** 2, axis=(0, 2, 3))[:, None, None, None]
    fine = resample(samples.reshape(5, 2, 3, 3, 20)[..., 4:], 64, axis=-1)
    spectra = np.fft.fft(fine / (1 + (np.abs(fine) ** 2 / saturation) ** 2) ** 0.25) / 16
    amplifier = rs.PowerAmplifier(10 * np.log10(2), 2, GRID, "double")
    expected = OFDMModulator(4, precision="double")(spectra[..., np.arange(-8, 8)])
    np.testing.assert_allclose(amplifier(samples), expected, atol=1e-6)


def test_the_linear_gain_of_a_clipper_is_bussgangs():
    from scipy.special import erfc

    gain = rs.PowerAmplifier(0, 100, input_power=1, oversampling=1).linear_gain(noise(200_000))
    assert gain.numpy() == pytest.approx([1 - np.exp(-1) + np.sqrt(np.pi) / 2 * erfc(1)], abs=0.003)


@pytest.mark.parametrize(("bits", "ratio_db"), [(1, 4.40), (2, 9.25), (3, 14.27), (4, 19.38)])
def test_the_adc_has_two_to_the_bits_levels_and_the_known_ratios(bits, ratio_db):
    x, adc = 1e-3 * noise(400_000), rs.ADC(bits)
    y = adc(x).numpy()
    assert len(np.unique(y.real)) == len(np.unique(y.imag)) == 2**bits
    assert power_db(x) - power_db(y - x) == pytest.approx(ratio_db, abs=0.05)
    assert np.vdot(x, y).real / np.vdot(x, x).real == pytest.approx(adc.gain, abs=0.002)


def test_the_gain_control_follows_each_antenna_and_symbol_and_leaves_silence_alone():
    x, levels = noise(2, 3, 20), np.array([[1, 0, 1e4], [1e-3, 5, 1]])[..., None]
    adc = rs.ADC(3, GRID, "double")
    np.testing.assert_allclose(adc((x * levels).reshape(2, 60)), (adc(x) * levels).numpy().reshape(2, 60), atol=1e-9)
    np.testing.assert_array_equal(adc(np.pad(x[0].ravel(), (0, 7)))[:60], adc(x[0].ravel()))


@pytest.mark.parametrize("offsets", [[3], [-2], [0, 4], [-70, 65]])
def test_the_timing_offset_delays_the_frames_as_one_signal(offsets):
    x = noise(3, 2, 1, 60)
    joined = x.transpose(1, 2, 0, 3).reshape(2, 180)
    expected = np.stack([np.roll(row, offset) for row, offset in zip(joined, np.resize(offsets, 2), strict=True)])
    y = rs.TimingOffset(offsets, "double")(x).numpy()
    np.testing.assert_array_equal(y.transpose(1, 2, 0, 3).reshape(2, 180), expected)


def test_an_offset_within_the_cyclic_prefix_is_its_phase_ramp():
    x, late = noise(2, 2, 1, 3, 16), rs.TimingOffset([1, 4], "double")
    y = OFDMDemodulator(16, 0, 4, precision="double")(late(OFDMModulator(4, precision="double")(x)))
    np.testing.assert_allclose(y, x * late.phase_ramp(16), atol=1e-6)


def layers():
    grid = ResourceGrid(3, 16, 15e3, cyclic_prefix_length=4)
    return [rs.IQImbalance(1, 5), rs.PowerAmplifier(2, 3, grid), rs.TimingOffset([-2, 5]), rs.ADC(4, grid)]


def test_a_model_of_all_four_is_saved_and_runs_under_xla():
    samples = inputs = keras.Input([2, 1, 60], dtype="complex64")
    for layer in layers():
        samples = layer(samples)
    model, x = keras.Model(inputs, samples), noise(4, 2, 1, 60).astype(np.complex64)
    model.save("radio.keras")
    expected = model(x)
    assert power_db(expected - x) > -5
    np.testing.assert_array_equal(keras.saving.load_model("radio.keras")(x), expected)
    np.testing.assert_allclose(tf.function(model, jit_compile=True)(x), expected, atol=1e-5)


def test_the_amplifiers_gradient_is_a_finite_difference_and_the_adcs_is_straight_through():
    x, weights, direction = tf.constant(noise(3, 60)) * [[1], [0], [1]], *noise(2, 3, 60)

    def slope(layer):
        with tf.GradientTape() as tape:
            tape.watch(x)
            loss = tf.reduce_sum(tf.math.real(layer(x) * weights))
        return np.vdot(tape.gradient(loss, x), direction).real

    amplifier = rs.PowerAmplifier(0, 2, GRID, "double")
    change = amplifier(x + 1e-6 * direction) - amplifier(x - 1e-6 * direction)
    assert slope(amplifier) == pytest.approx(np.sum(change * weights).real / 2e-6, rel=1e-5)
    assert slope(rs.ADC(2, GRID, "double")) == pytest.approx(np.sum(direction * weights).real)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rs.ADC(0), "bits must be from 1 to 16"),
        (lambda: rs.ADC(2.5), "bits must be a whole number"),
        (lambda: rs.IQImbalance(30), "gain_db must be from -20 to 20 dB"),
        (lambda: rs.PowerAmplifier(3, 0), "smoothness must be from 0.5"),
        (lambda: rs.PowerAmplifier(None), "backoff_db must be a finite number"),
        (lambda: rs.PowerAmplifier(3, 2, GRID)(noise(61)), "whole OFDM symbols"),
        (lambda: rs.TimingOffset(0.5), "offset must be a whole number"),
        (lambda: rs.TimingOffset([]), "offset must be"),
        (lambda: rs.TimingOffset([1, 2])(noise(1, 3, 1, 9)), "num_tx=2"),
        (lambda: rs.PreambleSynchronizer(ResourceGrid(1, 75, 15e3)), "even fft_size"),
        (lambda: rs.PreambleSynchronizer(GRID)(noise(1, 1, 1, 30)), "preamble's 36 samples"),
    ],
)
def test_a_value_out_of_range_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(("size", "prefix", "guards"), [(128, 32, (0, 0)), (54, 0, (5, 4))])
@pytest.mark.parametrize("scale", [1e-6, 1])
def test_a_preamble_is_found_without_any_noise_among_silence(size, prefix, guards, scale):
    grid = ResourceGrid(1, size, 15e3, cyclic_prefix_length=prefix, num_guard_carriers=guards, dc_null=any(guards))
    synchronizer, cfos = rs.PreambleSynchronizer(grid), np.array([0, 1, -3.3, 0.49, size / 8, -size / 8])
    np.testing.assert_allclose(np.sum(np.abs(synchronizer.preamble) ** 2, 1), grid.num_effective_subcarriers, 1e-5)
    sent = np.pad(scale * OFDMModulator(prefix)(synchronizer.preamble), (200, 300))
    start, found = synchronizer(rs.CarrierFrequencyOffset(grid, cfos)(np.tile(sent, (1, 6, 2, 1))))
    np.testing.assert_allclose(start, 200 + prefix / 2, atol=4)
    np.testing.assert_allclose(found[0], cfos, atol=1e-4 if prefix else 0.05)
