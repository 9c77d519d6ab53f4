"""Where the users' signals are added up: in the encoder, only in the channel, or in the precoder."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np
import tensorflow as tf

from .core.tensors import check_shape, look_up, squared_magnitude, with_leading_axes
from .frame import Frame


class Superposition(ABC):
    """Forms the signals that have a channel gain each, from the users' symbols.

    A signal has a real and an imaginary part.

    Attributes:
        pilots: The pilots of each signal, [signals, num_ofdm_symbols, fft_size].
        signal_of_common: The index of the signal that carries each resource's common symbol, [K].
    """

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._book = frame.codebook
        self.pilots = frame.pilots
        self.signal_of_common = np.zeros(self._book.num_resources, int)

    @abstractmethod
    def common(self, symbols: tf.Tensor) -> Sequence[tf.Tensor]:
        """Return the signal of the common symbols [2, frames, K, blocks]."""

    @abstractmethod
    def private(self, indices: tf.Tensor, codewords: tf.Tensor) -> Sequence[tf.Tensor]:
        """Return the signal of the codewords with these indices [frames, J, blocks]."""

    @abstractmethod
    def as_output(self, x: tf.Tensor, bits: tf.Tensor) -> tf.Tensor:
        """Give the data symbols the axes that the encoder returns for these bits."""

    @abstractmethod
    def by_signal(self, values: tf.Tensor, is_common: bool) -> tf.Tensor:
        """Add up values of the K common or the J private streams, [streams, ...], to each signal's, [signals, ...]."""

    @abstractmethod
    def energy(self, codewords: tf.Tensor, common_amplitude: tf.Tensor, private_amplitude: tf.Tensor) -> tf.Tensor:
        """Return the mean energy of each signal on each entry of each block, [signals, K, num_blocks]."""


class Summed(Superposition):
    """One transmitter sends the sum of all streams. Its signal is [frames, K, blocks]."""

    def common(self, symbols: tf.Tensor) -> Sequence[tf.Tensor]:
        return symbols

    def private(self, indices: tf.Tensor, codewords: tf.Tensor) -> Sequence[tf.Tensor]:
        book = self._book
        # Each resource takes its users, and then others whose points there are zero. XLA vectorises this form.
        slots = np.argsort(book.factor_graph == 0, axis=1, kind="stable")[:, : book.max_degree].T
        of_user = tf.unstack(indices, axis=1)
        chosen = [tf.stack([of_user[user] for user in users], axis=1) for users in slots]
        tables = tf.gather_nd(tf.transpose(codewords, [0, 2, 1]), np.stack([slots, np.indices(slots.shape)[1]], -1))
        return [
            reduce(add, map(look_up, tf.unstack(part(tables)[:, :, None]), chosen))
            for part in (tf.math.real, tf.math.imag)
        ]

    def as_output(self, x: tf.Tensor, bits: tf.Tensor) -> tf.Tensor:
        return with_leading_axes(x, bits, 1, [self._frame.num_data_symbols])

    def by_signal(self, values: tf.Tensor, is_common: bool) -> tf.Tensor:
        return tf.reduce_sum(values, axis=0, keepdims=True)

    def energy(self, codewords: tf.Tensor, common_amplitude: tf.Tensor, private_amplitude: tf.Tensor) -> tf.Tensor:
        on_resource = tf.reduce_sum(tf.reduce_mean(squared_magnitude(codewords), axis=1), axis=0)
        return (on_resource[:, None] * private_amplitude**2 + common_amplitude**2)[None]


class Separate(Superposition):
    """Each user's streams are a signal of their own, [frames, J, K, blocks].

    User k has the common symbol of resource k.
    """

    # The axis of length 1 in the encoder's output, [batch, transmitters, streams of each, data symbols].
    _single_axis = 2

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self._sends_common = np.eye(self._book.num_users, self._book.num_resources)[..., None]
        self.signal_of_common = np.arange(self._book.num_resources) % self._book.num_users

    def common(self, symbols: tf.Tensor) -> Sequence[tf.Tensor]:
        return symbols[:, :, None] * self._sends_common

    def private(self, indices: tf.Tensor, codewords: tf.Tensor) -> Sequence[tf.Tensor]:
        tables = tf.transpose(codewords, [0, 2, 1])[:, :, None]
        return tf.stack([look_up(part(tables), indices[:, :, None]) for part in (tf.math.real, tf.math.imag)])

    def as_output(self, x: tf.Tensor, bits: tf.Tensor) -> tf.Tensor:
        between = {f"axis {axis}": 1 for axis in range(1, bits.shape.rank - 1)}
        hint = "One row holds the bits of all users, in the frame's order."
        check_shape("bits", bits, {"batch": None, **between, "frame.num_bits": self._frame.num_bits}, hint)
        return tf.ensure_shape(tf.expand_dims(x, self._single_axis), [bits.shape[0], None, None, None])

    def by_signal(self, values: tf.Tensor, is_common: bool) -> tf.Tensor:
        return tf.pad(values, [[0, self._book.num_users - values.shape[0]]] + [[0, 0]] * (values.shape.rank - 1))

    def energy(self, codewords: tf.Tensor, common_amplitude: tf.Tensor, private_amplitude: tf.Tensor) -> tf.Tensor:
        private = tf.reduce_mean(squared_magnitude(codewords), axis=1)[..., None] * private_amplitude**2
        return self.by_signal(private, is_common=False) + self._sends_common * common_amplitude**2


class ForBeams(Separate):
    """Each user's private stream is a signal of its own, and the common stream is the last.

    The signals are [frames, J + 1, K, blocks].
    """

    _single_axis = 1

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        num_users = self._book.num_users
        self._sends_common = (np.arange(num_users + 1) == num_users)[:, None, None] * 1.0
        self.signal_of_common = np.full(self._book.num_resources, num_users)
        self.pilots = self._sends_common * frame.pilots

    def private(self, indices: tf.Tensor, codewords: tf.Tensor) -> Sequence[tf.Tensor]:
        return tf.pad(super().private(indices, codewords), [[0, 0], [0, 0], [0, 1], [0, 0], [0, 0]])

    def by_signal(self, values: tf.Tensor, is_common: bool) -> tf.Tensor:
        before, after = (self._book.num_users, 0) if is_common else (0, 1)
        own = tf.reduce_sum(values, axis=0, keepdims=True) if is_common else values
        return tf.pad(own, [[before, after]] + [[0, 0]] * (values.shape.rank - 1))


def choose_superposition(frame: Frame) -> Superposition:
    """Return the superposition for a frame. Streams with gains of their own must stay apart."""
    if frame.topology.precodes:
        return ForBeams(frame)
    return Separate(frame) if frame.topology.has_gain_per_stream else Summed(frame)
