"""The two ends of a link at which the oscillators can be, and what that means for the axes of a signal.

A channel has Sionna's axes, [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, ...]. The signal that an oscillator
rotates has the axes [batch, oscillators, num_rx_ant, ...].
"""

from abc import ABC, abstractmethod

import tensorflow as tf

from ..._support import checks
from ...system.options import OSCILLATOR_ENDS
from ..core.tensors import sum_by_halves


class OscillatorEnd(ABC):
    """Says which signals pass through the same oscillator."""

    @abstractmethod
    def by_oscillator(self, signals: tf.Tensor) -> tf.Tensor:
        """Add up the signals that share an oscillator. The input has a channel's axes."""

    @abstractmethod
    def at_receivers(self, signal: tf.Tensor) -> tf.Tensor:
        """Return what the receivers get, [batch, num_rx, num_rx_ant, ...], from the signal of each oscillator."""

    @abstractmethod
    def on_channel_axes(self, values: tf.Tensor) -> tf.Tensor:
        """Reshape values [batch, oscillators, times] to multiply a channel [..., times, taps or subcarriers]."""


class AtReceiver(OscillatorEnd):
    """Each receiver has one oscillator, which rotates the sum of all transmitters' signals."""

    def by_oscillator(self, signals: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(signals, axis=(3, 4))

    def at_receivers(self, signal: tf.Tensor) -> tf.Tensor:
        return signal

    def on_channel_axes(self, values: tf.Tensor) -> tf.Tensor:
        return values[:, :, None, None, None, :, None]


class AtTransmitter(OscillatorEnd):
    """Each transmitter has one oscillator, and a single receiver adds up the rotated signals."""

    def by_oscillator(self, signals: tf.Tensor) -> tf.Tensor:
        if signals.shape[1] not in (1, None):
            raise ValueError(f'oscillator_at="transmitter" needs one receiver, but the channel has {signals.shape[1]}.')
        return by_transmitter(signals)

    def at_receivers(self, signal: tf.Tensor) -> tf.Tensor:
        return sum_by_halves(signal, 1)[:, None]

    def on_channel_axes(self, values: tf.Tensor) -> tf.Tensor:
        return values[:, None, None, :, None, :, None]


ENDS = dict(zip(OSCILLATOR_ENDS, (AtReceiver(), AtTransmitter()), strict=True))


def by_transmitter(channel: tf.Tensor) -> tf.Tensor:
    """Return a channel to one receiver as [batch, num_tx, num_rx_ant, ...], summed over the transmit antennas."""
    summed = tf.reduce_sum(channel[:, 0], axis=3)
    # XLA would join a transposition with its neighbours, and then compute an index for each single value.
    return tf.stack(tf.unstack(summed, axis=2), axis=1)


def check_oscillator_at(oscillator_at: str | None) -> str | None:
    """Return the argument ``oscillator_at`` in its standard spelling, or raise `ValueError`."""
    return None if oscillator_at is None else checks.choice("oscillator_at", oscillator_at, OSCILLATOR_ENDS)


def oscillator_end(oscillator_at: str | None, channel: tf.Tensor) -> OscillatorEnd:
    """Return the end that ``oscillator_at`` names.

    The default, None, takes a channel from several transmitters to one receiver for an uplink, whose transmitters
    have the oscillators. On any other channel, the receivers have them.
    """
    name = check_oscillator_at(oscillator_at)
    if name is None:
        has_many_to_one = channel.shape[1] == 1 and (channel.shape[3] or 1) > 1
        name = "transmitter" if has_many_to_one else "receiver"
    return ENDS[name]
