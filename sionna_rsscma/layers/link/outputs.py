"""The forms in which a link returns its bits: one class for each value of ``output``.

Sionna's `sim_ber` counts each row as one block, so the form decides what its block error rate (BLER) means.
"""

import numpy as np
import tensorflow as tf

from ..._support.user_warnings import warn_user

# The LLR of a bit that is certainly 0.
_CERTAIN_ZERO = -1e4


class ByFrame:
    """Puts a whole frame in each row. The arguments give each bit's user and stream, and say whether b_hat is bits."""

    def __init__(self, user_of_bit: np.ndarray, is_common: np.ndarray, hard_out: bool) -> None:
        pass

    def __call__(self, b: tf.Tensor, b_hat: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the sent bits and the decisions in this form, given both as [batch, num_bits]."""
        return b, b_hat


class ByMessage(ByFrame):
    """Puts one message in each row, [batch, messages, longest]. Shorter messages are filled up with correct zeros."""

    def __init__(self, user_of_bit: np.ndarray, is_common: np.ndarray, hard_out: bool) -> None:
        num_bits = len(user_of_bit)
        message_of_bit = user_of_bit + ~is_common * (user_of_bit.max() + 1)
        messages = [np.flatnonzero(message_of_bit == message) for message in np.unique(message_of_bit)]
        longest = max(map(len, messages))
        self._places = np.array([np.pad(bits, (0, longest - len(bits)), constant_values=num_bits) for bits in messages])
        self._filler = 0.0 if hard_out else _CERTAIN_ZERO
        if self._places.size > num_bits:
            warn_user(
                'The messages differ in length, so output="messages" fills up the shorter ones with correct zeros. The '
                f"BLER is right, but multiply a BER of this output by {self._places.size / num_bits:.6g}, or take it "
                'from output="frame".'
            )

    def __call__(self, b: tf.Tensor, b_hat: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        def in_rows(values: tf.Tensor, filler: float) -> tf.Tensor:
            return tf.gather(tf.pad(values, [[0, 0], [0, 1]], constant_values=filler), self._places, axis=1)

        return in_rows(b, 0.0), in_rows(b_hat, self._filler)


OUTPUTS: dict[str, type[ByFrame]] = {"frame": ByFrame, "messages": ByMessage}
