"""One batch of fading, in the form in which a signal meets it, and the users' path gains that scale it."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.ofdm import ResourceGrid

from ..._support.checks import check_one_each
from ...system.settings import ChannelSettings
from ..core.tensors import phasor, reshape_last, sum_by_halves, times_matrix
from ..core.types import Paths, TensorLike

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


@dataclass(frozen=True)
class PathGains:
    """Each user's path gain in dB, which scales its channel. Without any, every user is at 0 dB."""

    in_db: tuple[float, ...] = ()

    @classmethod
    def of(cls, user_gains_db: TensorLike | None, num_users: int | None = None) -> "PathGains":
        """Check a layer's argument ``user_gains_db``, and its length if the number of users is known."""
        in_db = ChannelSettings.checked("user_gains_db", user_gains_db)
        if in_db and num_users is not None:
            check_one_each("user_gains_db", in_db, num_users)
        return cls(in_db)

    @property
    def powers(self) -> np.ndarray:
        """The gains on a linear scale, [users], or a single 1 that stands for all users."""
        return 10 ** (np.array(self.in_db or (0.0,)) / 10)

    @property
    def weakest(self) -> float:
        """The smallest gain. Noise matters most to this user."""
        return float(self.powers.min())

    @property
    def strongest(self) -> float:
        """The largest gain. Interference that comes with the signal stands highest above the noise for this user."""
        return float(self.powers.max())

    def apply(self, fading: Fading) -> Fading:
        """Scale the channel of each user, who is one of its receivers or else one of its transmitters."""
        return fading.scaled(self._amplitudes(fading.gains)) if self.in_db else fading

    def scale(self, channel: tf.Tensor) -> tf.Tensor:
        """Do what `apply` does, to a tensor with Sionna's axes."""
        return self.apply(Fading(channel)).gains

    def _amplitudes(self, channel: tf.Tensor) -> tf.Tensor:
        num_rx, num_tx = channel.shape[1], channel.shape[3]
        if len(self.in_db) not in (num_rx, num_tx):
            raise ValueError(
                f"user_gains_db has {len(self.in_db)} values, but the channel has {num_rx} receivers and {num_tx} "
                "transmitters. It needs one of either for each user. For a model of one link, use "
                "IndependentReceivers in a downlink, or IndependentTransmitters in an uplink."
            )
        shape = [-1, 1, 1, 1, 1, 1] if num_rx == len(self.in_db) else [-1, 1, 1, 1]
        return tf.constant(np.sqrt(self.powers).reshape(shape), channel.dtype)
