"""Hybrid automatic repeat request (HARQ) with Chase combining, for each message by itself."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..frame import Frame
from .codec import Codec


class Pending(NamedTuple):
    """The messages that wait to be sent again. All values of any other message are zero.

    Attributes:
        b: Their information bits, [batch, bits].
        llr: The sum of their LLRs so far at each receiver, [batch, num_rx, 1, frame.num_bits].
        times: Their transmissions so far, [batch, 2, J]. Row 0 has the common messages, and row 1 the private ones.
    """

    b: tf.Tensor
    llr: tf.Tensor
    times: tf.Tensor


class Activity(NamedTuple):
    """What the users do in each frame. Each field is [batch, J].

    Attributes:
        has_data: Whether a user has new messages. One who only repeats a message fills its other stream with bits that
            do not count, so that retransmissions do not raise the offered load.
        is_active, is_found: Whether it sends, and whether the receiver takes it to send.
    """

    has_data: tf.Tensor
    is_active: tf.Tensor
    is_found: tf.Tensor


class Verdict(NamedTuple):
    """What has become of each message in one frame. Each field is [batch, 2, J].

    Attributes:
        transmissions: The number of its transmissions with this one, or 0 if no message was sent.
        is_accepted: Whether the receiver takes it to be right.
        has_ended: Whether it was sent for the last time.
    """

    transmissions: tf.Tensor
    is_accepted: tf.Tensor
    has_ended: tf.Tensor


class Harq:
    """Sends a message that fails again in the next frame, until it has been sent ``most`` times.

    With ``most = 1``, it only judges the messages.
    """

    def __init__(self, codec: Codec, frame: Frame, most: int) -> None:
        self.most = most
        self._codec = codec
        self._num_users = users = frame.codebook.num_users
        self._message_of_bit = users * ~codec.is_common + codec.user_of_bit
        self._message_of_llr = users * ~frame.is_common + frame.user_of_bit
        self._exists = np.isin(np.arange(2 * users), self._message_of_bit).reshape(2, users)

    def start(self, batch_size: int, num_rx: int, real: type) -> dict[str, np.ndarray]:
        """Return the fields of a `Pending` in which no message waits."""
        return {
            "b": np.zeros([batch_size, len(self._message_of_bit)], real),
            "llr": np.zeros([batch_size, num_rx, 1, len(self._message_of_llr)], real),
            "times": np.zeros([batch_size, *self._exists.shape], np.int32),
        }

    def on_bits(self, values: tf.Tensor) -> tf.Tensor:
        """Repeat a value of each message [batch, 2, J] for its information bits."""
        return self._spread(values, self._message_of_bit)

    def _spread(self, values: tf.Tensor, messages: np.ndarray) -> tf.Tensor:
        # A message's bits stand together. XLA vectorises such runs, but not a gather.
        flat = tf.reshape(values, [-1, 2 * self._num_users, 1])
        runs = np.split(messages, np.flatnonzero(np.diff(messages)) + 1)
        return tf.concat([tf.repeat(flat[:, run[0]], len(run), axis=1) for run in runs], axis=1)

    def verdict(self, b: tf.Tensor, decoded: tf.Tensor, count: tf.Tensor | None, users: Activity | None) -> Verdict:
        """Judge the result of `Codec.decode`: by each message's CRC, or without one by the sent bits ``b``."""
        b_hat, holds = self._codec.apart(decoded)
        if holds is None:
            holds = self._codec.by_message(tf.cast((b_hat > 0) != (b > 0), tf.int32)) == 0
        is_sent, earlier = tf.ones_like(holds) & self._exists, 0 if count is None else count
        if users is not None:
            is_sent &= users.has_data[:, None] | (earlier > 0)
            # LLRs of zero decode to a word of zeros, whose CRC holds.
            holds &= users.is_found[:, None]
        transmissions = tf.cast(is_sent, tf.int32) + earlier
        return Verdict(transmissions, holds, is_sent & (holds | (transmissions == self.most)))

    def pending(self, b: tf.Tensor, llr: tf.Tensor, verdict: Verdict) -> Pending:
        """Return what waits after a frame with these bits, whose LLRs hold those of the earlier transmissions."""
        count = tf.where(verdict.has_ended, 0, verdict.transmissions)
        waits = count > 0
        has_llr = self._spread(waits, self._message_of_llr)[:, None, None]
        return Pending(b * tf.cast(self.on_bits(waits), b.dtype), tf.where(has_llr, llr, tf.zeros_like(llr)), count)

    def next_bits(self, fresh: tf.Tensor, pending: Pending | None) -> tf.Tensor:
        """Return a frame's information bits: those of the messages that wait, and else the ``fresh`` ones."""
        return fresh if pending is None else tf.where(self.on_bits(pending.times > 0), pending.b, fresh)
