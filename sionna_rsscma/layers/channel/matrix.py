"""The whole channel matrix of each OFDM symbol, in the form that an equaliser takes."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ...system.channel.interference import DELAY_ROUNDING
from ..core.tensors import reshape_last
from ..radio.oscillator import Oscillator
from .fading import Fading
from .source import FadingSource


class ChannelMatrix(NamedTuple):
    """The matrix ``H = F·diag(rotation)·Σ_q diag(basis_q)·Fᴴ·diag(responses_q)`` from a grid's sent subcarriers to its
    received ones, for each OFDM symbol. F is the unitary DFT of the N subcarriers, in the order of the grid.

    `CFOOFDMChannel` returns it with ``return_matrix=True``, and `WaveformDetector` takes it. It holds the Doppler
    shifts, the carrier frequency offset and the common phase of any phase noise, but no inter-symbol interference.

    Attributes:
        responses: [batch, num_rx, num_rx_ant, 1, terms, num_ofdm_symbols or 1, N].
        basis: Real and orthogonal functions of the samples, each with a mean square of 1, [1, terms, N].
        rotation: The phasor of each receiver's oscillator, [batch or 1, num_rx or 1, num_ofdm_symbols or 1, N].
        lags: The numbers 0 to L, [1, L + 1], if all delays are whole samples among those. Otherwise it is empty.

    Example:
        >>> ChannelMatrix.diagonal(tf.ones([8, 1, 2, 1, 1, 14, 64], tf.complex64)).basis.shape.as_list()
        [1, 1, 64]
    """

    responses: tf.Tensor
    basis: tf.Tensor
    rotation: tf.Tensor
    lags: tf.Tensor

    @classmethod
    def diagonal(cls, h: tf.Tensor) -> "ChannelMatrix":
        """Return the matrix of a frequency response that is constant within each OFDM symbol."""
        real, size = h.dtype.real_dtype, h.shape[-1]
        return cls(h, tf.ones([1, 1, size], real), tf.ones([1, 1, 1, size], h.dtype), tf.zeros([1, 0], real))


def matrix_of(source: FadingSource, fading: Fading, oscillator: Oscillator, offset: int | None = 0) -> ChannelMatrix:
    """Return the matrix of a downlink's fading, whose delays have this timing ``offset``. None means any."""
    if fading.gains.shape[3:5] != [1, 1]:
        raise ValueError("The channel matrix is for one transmitter with one antenna, and this channel has more.")
    windows, real = source.windows, fading.gains.dtype.real_dtype
    matrix = ChannelMatrix.diagonal(fading.gains)
    if fading.terms is not None and fading.basis is not None:
        # The basis may cover a part of the prefix too. It must be orthogonal on the FFT window alone.
        basis, triangle = np.linalg.qr(fading.basis[:, windows.num_early :].T / np.sqrt(windows.grid.fft_size))
        terms = reshape_last(fading.terms[:, :, :, :, 0], 2, [windows.grid.num_ofdm_symbols, *basis.T.shape])
        responses = tf.einsum("pq,...tqn->...ptn", tf.constant(triangle, terms.dtype), terms)
        lags = np.arange(num_lags(source, offset))[None]
        basis = tf.constant(basis.T[None] * np.sqrt(len(basis)), real)
        matrix = matrix._replace(responses=responses, basis=basis, lags=tf.constant(lags, real))
    if oscillator.phase is not None:
        common = oscillator._replace(cfo=0 * oscillator.cfo).diagonal(windows.starts)
        matrix = matrix._replace(responses=matrix.responses * common[:, :, None, None, None, :, None])
    return matrix._replace(rotation=oscillator._replace(phase=None).in_symbols(windows.starts, windows.l_min))


def num_lags(source: FadingSource, offset: int | None) -> int:
    """Return one more than the longest delay, if all delays are known to be whole samples from 0 on, and else 0."""
    channel = source.channel
    if offset is None or not channel.is_exact or channel.line is not None or not channel.profile.delays:
        return 0
    lags = channel.profile.delay_profile(channel.grid.bandwidth)[0] + offset
    return int(lags.max().round()) + 1 if np.abs(lags - lags.round().clip(0)).max() < DELAY_ROUNDING else 0
