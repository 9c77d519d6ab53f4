"""From the true channel to the effective diagonal that a detector needs under a CFO and phase noise."""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ...system.channel.profiles import steering_matrix
from ..core.grid import CHANNEL_AXES, window_starts
from ..core.tensors import check_shape
from .direction import by_oscillator, over_paths
from .oscillator import Oscillator, check_l_min


def effective_channel(
    h_freq: tf.Tensor, resource_grid: ResourceGrid, cfo: Any, cyclic_prefix_length: Any = None, *, phase: Any = None
) -> tf.Tensor:
    """``h = φ₀·exp(i2πεt_s/N)·g``, where OFDM symbol s has its FFT window at sample t_s.

    From several transmitters to one receiver, each has its own oscillator, and num_tx takes the place of num_rx below.

    Args:
        h_freq: The frequency response g, [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols or 1,
            subcarriers]. The result has this shape, with every OFDM symbol.
        resource_grid: The grid.
        cfo: A scalar, [num_rx] or [batch, num_rx]. After a correction, pass the true CFO less the estimate.
        cyclic_prefix_length: One length, or one for each OFDM symbol, where they are not the grid's.
        phase: The phase noise [batch, num_rx, samples] that the signal met, from the frame's first sample on.

    Example:
        >>> h = effective_channel(tf.ones([1, 1, 1, 1, 1, 1, 128], tf.complex64), ResourceGrid(2, 128, 15e3), 0.05)
        >>> h.shape.as_list(), round(float(abs(h).numpy().max()), 4)
        ([1, 1, 1, 1, 1, 2, 128], 0.9959)
    """
    starts, size = window_starts(resource_grid, cyclic_prefix_length), resource_grid.fft_size
    h_freq = tf.convert_to_tensor(h_freq)
    num_symbols = 1 if h_freq.shape[-2:-1] == [1] else len(starts)
    check_shape("h_freq", h_freq, {**CHANNEL_AXES, "num_ofdm_symbols": num_symbols, "subcarriers": None})
    oscillator = Oscillator.of(cfo, phase, by_oscillator(h_freq), size, starts[-1] + size)
    return h_freq * over_paths(oscillator.diagonal(starts), h_freq)


def time_to_effective_channel(
    h_time: tf.Tensor,
    resource_grid: ResourceGrid,
    cfo: Any,
    l_min: int,
    cyclic_prefix_length: Any = None,
    *,
    phase: Any = None,
) -> tf.Tensor:
    """The diagonal after `TimeChannel`, `CarrierFrequencyOffset` and `OFDMDemodulator`, exact with Doppler too.

    ``h[s, n] = Σ_l exp(-i2πnl/N) · mean_t(h_time[t, l]·exp(i2πεt/N))``, over the samples t of symbol s's FFT window.

    Args:
        h_time: The taps from `TimeChannel`, [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, samples or 1, taps].
        resource_grid: The grid.
        cfo: A scalar, [num_rx] or [batch, num_rx]. After a correction, pass the true CFO less the estimate.
        l_min: The lag of the first tap.
        cyclic_prefix_length: One length, or one for each OFDM symbol, where they are not the grid's.
        phase: The phase noise that `CarrierFrequencyOffset` returned, or was given.

    Returns:
        [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size].

    Example:
        >>> taps = tf.ones([1, 1, 1, 1, 1, 256, 1], tf.complex64)
        >>> time_to_effective_channel(taps, ResourceGrid(2, 128, 15e3), cfo=0.05, l_min=0).shape.as_list()
        [1, 1, 1, 1, 1, 2, 128]
    """
    starts, size = window_starts(resource_grid, cyclic_prefix_length), resource_grid.fft_size
    h_time = tf.convert_to_tensor(h_time)
    check_shape("h_time", h_time, {**CHANNEL_AXES, "num_time_samples": None, "num_taps": None})
    if h_time.shape[-2] == 1:
        taps = effective_channel(h_time, resource_grid, cfo, cyclic_prefix_length, phase=phase)
    elif h_time.shape[-2] is not None and h_time.shape[-2] < starts[-1] + size:
        raise ValueError(f"h_time must cover the frame's {starts[-1] + size} samples; got {h_time.shape[-2]}.")
    else:
        end = int(starts[-1] + size)
        rotation = Oscillator.of(cfo, phase, by_oscillator(h_time), size, end).on_samples(end)
        turned = h_time[..., :end, :] * over_paths(rotation, h_time)
        taps = tf.stack([tf.reduce_mean(turned[..., start : start + size, :], axis=-2) for start in starts], axis=-2)
    steering = steering_matrix(check_l_min(l_min) + np.arange(h_time.shape[-1]), size)
    return tf.tensordot(taps, tf.constant(steering, taps.dtype), 1)
