"""A channel on the subcarriers: its response, its Doppler ICI, and the interference that this form leaves out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.ofdm import ResourceGrid

from ...system.channel.isi import in_db, isi_level
from ..core.tensors import phasor, squared_magnitude, times_matrix
from .draws import Fading, are_shared
from .oscillator_end import OscillatorEnd
from .statistics import ChannelStatistics

# Doppler ICI below this fraction of the noise changes no error rate, and is not worth its FFTs.
NEGLIGIBLE_DOPPLER = 0.01
# Inside a compiled function the noise variance is unknown. Warnings then assume this one.
ASSUMED_NOISE = 1e-4
# Up to this Doppler ICI, a straight line through an FFT window gives its power to about 10%.
_MOST_LINEAR_DOPPLER = 0.03


class NoiseWarning(NamedTuple):
    """A warning that applies only where the noise, relative to the signal, is below ``level``."""

    level: float
    message: str


def frequency_response(gains: tf.Tensor, delays: tf.Tensor, grid: ResourceGrid) -> tf.Tensor:
    """Return the response of a model's paths on the subcarriers of a grid."""
    precision = "double" if delays.dtype == tf.float64 else "single"
    frequencies = subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing, precision)
    if not are_shared(delays):
        return cir_to_ofdm_channel(frequencies, gains, delays)
    return times_matrix(
        tf.linalg.matrix_transpose(gains), phasor(-2 * np.pi * frequencies * tf.reshape(delays, [-1, 1]))
    )


def mean_energy(response: tf.Tensor) -> tf.Tensor:
    """Return the mean energy of the response of each frame and link, with the other axes kept at length 1."""
    return tf.reduce_mean(squared_magnitude(response), axis=(2, 4, 5, 6), keepdims=True)


def doppler_ici(x: tf.Tensor, fading: Fading, grid: ResourceGrid, end: OscillatorEnd, l_min: int) -> tf.Tensor:
    """Return ``R·G'·x`` for each oscillator, where G' is the slope of the fading and R a ramp over the FFT window."""
    assert fading.doppler_paths is not None
    gains, delays = fading.doppler_paths
    size = grid.fft_size
    sent = x[:, None, None] if fading.scale is None else x[:, None, None] * fading.scale
    change_in_half_a_symbol = frequency_response(gains[..., 1::2] - gains[..., ::2], delays, grid)
    samples = (np.arange(size) - l_min) % size
    ramp = (samples - (size - 1) / 2) / ((size + grid.cyclic_prefix_length) / 2)
    return tf.signal.fft(tf.signal.ifft(end.by_oscillator(change_in_half_a_symbol * sent)) * tf.constant(ramp, x.dtype))


def model_warnings(
    statistics: ChannelStatistics, grid: ResourceGrid, prefix: int, has_doppler_ici: bool
) -> Iterator[NoiseWarning]:
    """Yield a warning for each kind of interference that the frequency domain leaves out or only approximates."""
    if statistics.last_delay > prefix:
        level = isi_level(statistics.delays, statistics.powers, prefix, grid.fft_size)
        yield NoiseWarning(
            10 * level,
            f"The channel lasts {statistics.last_delay:.3g} samples, and the cyclic prefix {prefix}. The frequency "
            f"domain leaves out the resulting inter-symbol interference, which is {in_db(level)}, so the BER is too "
            "low. Use the time domain, or a longer cyclic prefix.",
        )
    doppler = statistics.doppler
    if doppler and not has_doppler_ici:
        advice = "Set doppler_ici=True, or use the time domain." if statistics.has_slope else "Use the time domain."
        yield NoiseWarning(
            10 * doppler,
            "The channel changes within an OFDM symbol. This frequency domain leaves out the resulting Doppler ICI, "
            f"which is {in_db(doppler)}, so the BER is too low. {advice}",
        )
    elif doppler > _MOST_LINEAR_DOPPLER:
        yield NoiseWarning(
            doppler,
            f"The Doppler ICI is {in_db(doppler)}. The frequency domain takes the fading to be a straight line within "
            'an OFDM symbol, which at this speed is off by 10% or more. Use domain = "time".',
        )
