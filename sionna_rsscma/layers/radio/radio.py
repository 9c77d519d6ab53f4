"""What the radios do to a faded signal: each oscillator rotates it, and the receivers add their noise."""

from collections.abc import Sequence
from typing import NamedTuple

import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import AWGN

from ..core.tensors import Length, TensorLike, broadcastable, lengths_of, precision_with
from .oscillator import Oscillator, OscillatorEnd, wiener_phase


class Impairments(NamedTuple):
    """The values that may change from call to call, as tensors. None means that the link lacks that impairment.

    Attributes:
        no: The noise variance.
        cfo: The carrier frequency offset (CFO) of each oscillator, in subcarrier spacings.
        phase_noise: The standard deviation of the phase's steps, in rad/sample.
        csi_error: The variance of the error in the receiver's channel state information.
        cfo_spread: Each frame's CFO is uniform in [cfo - cfo_spread, cfo + cfo_spread].
        csit_error: The variance of the error in the channel that a precoder knows.
        activity: The probability that a user sends in a frame.
    """

    no: tf.Tensor
    cfo: tf.Tensor
    phase_noise: tf.Tensor | None = None
    csi_error: tf.Tensor | None = None
    cfo_spread: tf.Tensor | None = None
    csit_error: tf.Tensor | None = None
    activity: tf.Tensor | None = None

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
            phase = wiener_phase([*lengths_of(signal)[:2], num_samples], self.phase_noise, precision_with(signal.dtype))
        oscillator = Oscillator.of(self.cfo, phase, signal, fft_size, num_samples)
        if self.cfo_spread is None:
            return oscillator
        draws = config.tf_rng.uniform(lengths_of(signal)[:2], -1, 1, oscillator.cfo.dtype)
        return oscillator._replace(cfo=oscillator.cfo + self.cfo_spread * draws)


# A signal at the receivers, and the oscillators that were drawn for it.
Heard = tuple[tf.Tensor, Oscillator]


class Radio:
    """Takes the signal of each oscillator, [batch, oscillators, num_rx_ant, ...], to the receivers.

    A caller that needs no time samples may apply the oscillators and `with_noise` to the FFT windows alone. That is
    faster, with the same result.
    """

    def __init__(self, end: OscillatorEnd, fft_size: int, precision: str) -> None:
        self.end = end
        self._fft_size = fft_size
        self._awgn = AWGN(precision=precision)

    def on_samples(
        self, faded: tf.Tensor, impairments: Impairments, receivers: Sequence[int | None], phase: TensorLike | None
    ) -> Heard:
        """Return the received time samples of a whole frame. ``receivers`` is [batch, num_rx, num_rx_ant]."""
        oscillator = impairments.draw_oscillator(faded, self._fft_size, faded.shape[-1], phase)
        samples = self.end.at_receivers(oscillator.shift_samples(faded))
        return self.with_noise(samples, impairments.no, [*receivers, faded.shape[-1]]), oscillator

    def with_noise(self, y: tf.Tensor, no: tf.Tensor | None, shape: Sequence[int | None]) -> tf.Tensor:
        """Return the signal, which has this shape, with noise of the variance ``no``."""
        y = tf.ensure_shape(y, shape)
        return y if no is None else tf.ensure_shape(self._awgn(y, broadcastable("no", no, y.shape, append=True)), shape)
