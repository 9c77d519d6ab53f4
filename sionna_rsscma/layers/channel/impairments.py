"""The noise and the oscillator settings of one call."""

from typing import NamedTuple

import tensorflow as tf

from ..core.tensors import lengths_of
from ..core.types import Length, TensorLike
from .oscillator import Oscillator, wiener_phase


class Impairments(NamedTuple):
    """The values that may change from call to call, as tensors. None means that the link lacks that impairment.

    Attributes:
        no: The noise variance.
        cfo: The carrier frequency offset (CFO) of each oscillator, in subcarrier spacings.
        phase_noise: The standard deviation of the phase's steps, in rad/sample.
        csi_error: The variance of the error in the receiver's channel state information.
        cfo_spread: Each frame's CFO is uniform in [cfo - cfo_spread, cfo + cfo_spread].
        csit_error: The variance of the error in the channel that a precoder knows.
    """

    no: tf.Tensor
    cfo: tf.Tensor
    phase_noise: tf.Tensor | None = None
    csi_error: tf.Tensor | None = None
    cfo_spread: tf.Tensor | None = None
    csit_error: tf.Tensor | None = None

    @property
    def worst_cfo(self) -> tf.Tensor:
        """The CFO of each oscillator that causes the most interference: the end of its range farthest from zero."""
        return self.cfo if self.cfo_spread is None else tf.abs(self.cfo) + self.cfo_spread

    def draw_oscillator(
        self, signal: tf.Tensor, fft_size: int, num_samples: Length, phase: TensorLike | None = None
    ) -> Oscillator:
        """Draw the phase noise and the CFO for one batch of a signal [batch, oscillators, ...].

        A given ``phase`` is used in place of a new draw of the phase noise.
        """
        if phase is None and self.phase_noise is not None:
            precision = "double" if signal.dtype == tf.complex128 else "single"
            phase = wiener_phase([*lengths_of(signal)[:2], num_samples], self.phase_noise, precision)
        oscillator = Oscillator.of(self.cfo, phase, signal, fft_size, num_samples)
        return oscillator if self.cfo_spread is None else oscillator.with_spread(self.cfo_spread, signal)
