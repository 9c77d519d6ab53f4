"""The effective channel: the diagonal that a detector needs when there is a CFO or phase noise."""

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ...system.channel.taps import steering_matrix
from ..core.compiling import without_autograph
from ..core.grid import CHANNEL_AXES, window_starts
from ..core.tensors import check_shape
from ..core.types import PrefixLengths, TensorLike
from .oscillator import Oscillator, check_l_min, oscillator_end


@without_autograph
def effective_channel(
    h_freq: tf.Tensor,
    resource_grid: ResourceGrid,
    cfo: TensorLike,
    cyclic_prefix_length: PrefixLengths | None = None,
    *,
    phase: TensorLike | None = None,
    oscillator_at: str | None = None,
) -> tf.Tensor:
    """Return the channel that a detector needs under a carrier frequency offset (CFO) and phase noise.

    It is ``h = φ₀·exp(i2πεt_s/N)·g``. Here g is the frequency response, φ₀ is the oscillator's mean phasor over an FFT
    window, and t_s is the sample at which the window of OFDM symbol s starts.

    Args:
        h_freq: The frequency response g, [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols or 1,
            subcarriers].
        resource_grid: The `ResourceGrid`.
        cfo: ε in subcarrier spacings: a scalar, [oscillators] or [batch, oscillators]. After a CFO correction, pass the
            true CFO minus its estimate.
        cyclic_prefix_length: One length, or one for each OFDM symbol, if they differ from the grid's.
        phase: The phase noise that the signal met, [batch, oscillators, samples], from the frame's first sample on.
        oscillator_at: ``"receiver"`` or ``"transmitter"``: the end that has the oscillators. The default follows
            the grid, as the direction of a `Frame` does: the transmitters if it has several, and else the receivers. A
            channel that fits neither an uplink nor a downlink needs this argument.

    Returns:
        A tensor in the shape of ``h_freq``, with an entry for every OFDM symbol.

    Example:
        >>> h = effective_channel(tf.ones([1, 1, 1, 1, 1, 1, 128], tf.complex64), ResourceGrid(2, 128, 15e3), 0.05)
        >>> h.shape.as_list(), round(float(abs(h).numpy().max()), 4)
        ([1, 1, 1, 1, 1, 2, 128], 0.9959)
    """
    starts = window_starts(resource_grid, cyclic_prefix_length)
    size = resource_grid.fft_size
    h_freq = tf.convert_to_tensor(h_freq)
    num_symbols = 1 if h_freq.shape[-2:-1] == [1] else len(starts)
    check_shape("h_freq", h_freq, {**CHANNEL_AXES, "num_ofdm_symbols": num_symbols, "subcarriers": None})
    end = oscillator_end(oscillator_at, h_freq, resource_grid, cfo, phase)
    oscillator = Oscillator.of(cfo, phase, end.by_oscillator(h_freq), size, starts[-1] + size)
    return h_freq * end.on_channel_axes(oscillator.diagonal(starts))


@without_autograph
def time_to_effective_channel(
    h_time: tf.Tensor,
    resource_grid: ResourceGrid,
    cfo: TensorLike,
    l_min: int,
    cyclic_prefix_length: PrefixLengths | None = None,
    *,
    phase: TensorLike | None = None,
    oscillator_at: str | None = None,
) -> tf.Tensor:
    """Return the channel that a detector needs, from the taps of a link in the time domain.

    It is the diagonal of the chain `TimeChannel`, `CarrierFrequencyOffset` and `OFDMDemodulator`, and is exact with
    Doppler too: ``h[s, n] = Σ_l exp(-i2πnl/N) · mean_t(h_time[t, l]·exp(i2πεt/N))``. The mean is over the samples t in
    the FFT window of OFDM symbol s.

    Args:
        h_time: The taps from `TimeChannel`, [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, samples or 1, taps].
        resource_grid: The `ResourceGrid`.
        cfo: The carrier frequency offset ε in subcarrier spacings: a scalar, [oscillators] or [batch, oscillators].
            After a correction, pass the true CFO minus its estimate.
        l_min: The lag of the first tap, in samples.
        cyclic_prefix_length: One length, or one for each OFDM symbol, if they differ from the grid's.
        phase: The phase noise that `CarrierFrequencyOffset` applied, [batch, oscillators, samples].
        oscillator_at: ``"receiver"`` or ``"transmitter"``: the end that has the oscillators. The default follows
            the grid, as the direction of a `Frame` does: the transmitters if it has several, and else the receivers. A
            channel that fits neither an uplink nor a downlink needs this argument.

    Returns:
        [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size].

    Example:
        >>> taps = tf.ones([1, 1, 1, 1, 1, 256, 1], tf.complex64)
        >>> time_to_effective_channel(taps, ResourceGrid(2, 128, 15e3), cfo=0.05, l_min=0).shape.as_list()
        [1, 1, 1, 1, 1, 2, 128]
    """
    starts = window_starts(resource_grid, cyclic_prefix_length)
    size = resource_grid.fft_size
    h_time = tf.convert_to_tensor(h_time)
    check_shape("h_time", h_time, {**CHANNEL_AXES, "num_time_samples": None, "num_taps": None})
    if h_time.shape[-2] == 1:
        taps = effective_channel(
            h_time, resource_grid, cfo, cyclic_prefix_length, phase=phase, oscillator_at=oscillator_at
        )
    elif h_time.shape[-2] is not None and h_time.shape[-2] < starts[-1] + size:
        raise ValueError(f"h_time must cover the frame's {starts[-1] + size} samples; got {h_time.shape[-2]}.")
    else:
        length = int(starts[-1] + size)
        end = oscillator_end(oscillator_at, h_time, resource_grid, cfo, phase)
        rotation = Oscillator.of(cfo, phase, end.by_oscillator(h_time), size, length).on_samples(length)
        turned = h_time[..., :length, :] * end.on_channel_axes(rotation)
        taps = tf.stack([tf.reduce_mean(turned[..., start : start + size, :], axis=-2) for start in starts], axis=-2)
    steering = steering_matrix(check_l_min(l_min) + np.arange(h_time.shape[-1]), size)
    return tf.tensordot(taps, tf.constant(steering, taps.dtype), 1)
