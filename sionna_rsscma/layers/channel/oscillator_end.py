"""The two ends of a link at which the oscillators can be, and what that means for the axes of a signal.

A channel has Sionna's axes, [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, ...]. The signal that an oscillator
rotates has the axes [batch, oscillators, num_rx_ant, ...].
"""

from abc import ABC, abstractmethod

import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ...system.options import OSCILLATOR_ENDS
from ..core.tensors import as_tensor, sum_by_halves
from ..core.types import TensorLike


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


def oscillator_end(
    oscillator_at: str | None, channel: tf.Tensor, grid: ResourceGrid, cfo: TensorLike, *draws: TensorLike | None
) -> OscillatorEnd:
    """Return the end that ``oscillator_at`` names, or else the one that the grid's direction implies.

    As for a `Frame`, a grid with several transmitters is an uplink's. A channel that fits neither an uplink nor a
    downlink is refused, unless all oscillators are the same, so that their end makes no difference. They are the same
    if there is one ``cfo`` for all, and if the settings that are drawn for each, ``draws``, are None.
    """
    if name := check_oscillator_at(oscillator_at):
        return ENDS[name]
    num_rx, num_tx = channel.shape[1], channel.shape[3] or grid.num_tx
    if num_tx == 1:
        return ENDS["receiver"]
    if (num_rx, num_tx) == (1, grid.num_tx):
        return ENDS["transmitter"]
    if as_tensor("cfo", cfo, tf.float64).shape[-1:].num_elements() == 1 and all(one is None for one in draws):
        return ENDS["receiver"]
    raise ValueError(
        f"The channel has {num_tx} transmitters and {num_rx} receivers, and the grid has num_tx = {grid.num_tx}. That "
        "is neither a downlink nor an uplink, so it is not clear which end has the oscillators. Pass "
        'oscillator_at="receiver" or "transmitter".'
    )
