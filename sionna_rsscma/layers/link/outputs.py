"""The forms in which a link returns its bits: one for each value of ``output``.

Sionna's `sim_ber` counts each row as one block, so the form decides what its block error rate (BLER) means.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import tensorflow as tf

# From the sent bits and the decisions, each [batch, num_bits], to the pair that the link returns.
Output = Callable[[tf.Tensor, tf.Tensor], tuple[tf.Tensor, tf.Tensor]]


class UnequalRowsError(ValueError):
    """The messages that should form the rows of one tensor differ in length."""


def _by_frame(user_of_bit: np.ndarray, is_common: np.ndarray) -> Output:
    """Return the form with a whole frame in each row."""
    return lambda b, b_hat: (b, b_hat)


def _by_message(streams: tuple[str, ...], user_of_bit: np.ndarray, is_common: np.ndarray) -> Output:
    """Return the form with one message of these streams in each row, [batch, messages, bits]."""
    in_stream = {"common": is_common, "private": ~is_common}
    messages = [
        np.flatnonzero(in_stream[stream] & (user_of_bit == user))
        for stream in streams
        for user in np.unique(user_of_bit[in_stream[stream]])
    ]
    if not messages:
        raise ValueError(
            f'output="{streams[0]}" has nothing to return, because this frame has no {streams[0]} stream. Change its '
            'alpha, or use output="frame".'
        )
    if len(messages[0]) != len(messages[-1]):
        raise UnequalRowsError(
            f'output="messages" needs rows of one length, but a common message has {len(messages[0])} bits and a '
            f'private one has {len(messages[-1])}. Use output="common" or output="private" for the messages of one '
            'stream, or output="frame" for the overall BER.'
        )
    places = np.array(messages)
    return lambda b, b_hat: (tf.gather(b, places, axis=1), tf.gather(b_hat, places, axis=1))


# Each takes the user of each bit, and whether the bit is in the common stream.
OUTPUTS: dict[str, Callable[[np.ndarray, np.ndarray], Output]] = {
    "frame": _by_frame,
    "messages": partial(_by_message, ("common", "private")),
    "common": partial(_by_message, ("common",)),
    "private": partial(_by_message, ("private",)),
}
