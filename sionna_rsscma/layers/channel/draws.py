"""One batch of fading, in the form in which a signal meets it."""

from typing import NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.ofdm import ResourceGrid

from ..core.tensors import phasor, reshape_last, sum_by_halves, times_matrix
from ..core.types import Paths

# What a model returns for one batch: the taps of a `DirectFading` model, or the paths of any model.
Draw: TypeAlias = tf.Tensor | Paths


class Fading(NamedTuple):
    """The channel of one batch. Each tensor has the axes [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, ...].

    Attributes:
        gains: The mean frequency response in each FFT window, [..., num_ofdm_symbols or 1, fft_size].
        basis: The polynomials in which the fading is written within an OFDM symbol, [terms, samples].
        terms: The frequency response that goes with each of them, [..., num_ofdm_symbols·terms, fft_size]. It is None
            for fading that is constant within an OFDM symbol.
        late_paths: The paths that may outlast the cyclic prefix, or None. Their gains are the coefficients of the
            polynomials, [..., paths, num_ofdm_symbols·terms or 1]. Their delays are in samples, and broadcast.
    """

    gains: tf.Tensor
    basis: np.ndarray | None = None
    terms: tf.Tensor | None = None
    late_paths: Paths | None = None

    def scaled(self, factor: tf.Tensor) -> "Fading":
        """Return the channel multiplied by a complex factor for each frame and link."""
        terms = None if self.terms is None else self.terms * factor
        late_paths = self.late_paths and (self.late_paths[0] * factor, self.late_paths[1])
        return Fading(self.gains * factor, self.basis, terms, late_paths)


def sum_of_terms(terms: tf.Tensor, num_terms: int) -> tf.Tensor:
    """Add up the terms of each OFDM symbol, from [..., symbols·terms, fft_size] to [..., symbols, fft_size]."""
    return sum_by_halves(reshape_last(terms, 2, [terms.shape[-2] // num_terms, num_terms, terms.shape[-1]]), 6)


def frequency_response(gains: tf.Tensor, delays: tf.Tensor, grid: ResourceGrid) -> tf.Tensor:
    """Return the response of a model's paths on the subcarriers of a grid."""
    precision = "double" if delays.dtype == tf.float64 else "single"
    frequencies = subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing, precision)
    if delays.shape[:-1].num_elements() == 1:  # One row of delays serves all links, so one product applies them.
        steering = phasor(-2 * np.pi * frequencies * tf.reshape(delays, [-1, 1]))
        return times_matrix(tf.linalg.matrix_transpose(gains), steering)
    return cir_to_ofdm_channel(frequencies, gains, delays)
