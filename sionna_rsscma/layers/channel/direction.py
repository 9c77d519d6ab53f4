"""Whose oscillator a path passes: its receiver's in a downlink, and its transmitter's in an uplink.

Channels are [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, ...], and signals [batch, oscillators, num_rx_ant, ...].
"""

import tensorflow as tf


def is_uplink(channel: tf.Tensor) -> bool:
    """Whether it leads from several transmitters to one receiver."""
    return channel.shape[1] == 1 and (channel.shape[3] or 1) > 1


def by_oscillator(paths: tf.Tensor) -> tf.Tensor:
    """What passes each oscillator, from what each transmit antenna brings to each receive antenna."""
    if is_uplink(paths):
        return tf.transpose(tf.reduce_sum(paths[:, 0], axis=3), [0, 2, 1, *range(3, paths.shape.rank - 2)])
    return tf.reduce_sum(paths, axis=(3, 4))


def at_receivers(signal: tf.Tensor, channel: tf.Tensor) -> tf.Tensor:
    """What the receivers get of that."""
    return tf.reduce_sum(signal, axis=1, keepdims=True) if is_uplink(channel) else signal


def over_paths(values: tf.Tensor, channel: tf.Tensor) -> tf.Tensor:
    """Each oscillator's values [batch, oscillators, times], to multiply a channel [..., times, taps or subcarriers]."""
    return values[:, None, None, :, None, :, None] if is_uplink(channel) else values[:, :, None, None, None, :, None]
