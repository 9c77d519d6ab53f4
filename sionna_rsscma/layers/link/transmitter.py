"""A link's first stage: from random bits to the sent grid."""

from typing import Any

import tensorflow as tf
from sionna.phy import config

from ..coding.ldpc import FrameLDPCEncoder
from ..encoder import RSSCMAEncoder
from ..frame import Frame
from ..grid_mapper import GridMapper

_BITS_A_DRAW = 16


class Transmitter:
    """The source, the code, the encoder and the grid mapper. `source` describes the information bits."""

    def __init__(self, frame: Frame, coderate: float, share: Any, train_codebook: bool, precision: str) -> None:
        self.code = None if coderate == 1 else FrameLDPCEncoder(frame, coderate, precision)
        self.source = self.code or frame
        self.encoder = RSSCMAEncoder(frame, share, train_codebook, precision=precision)
        self._mapper = GridMapper(frame.resource_grid, precision)

    def __call__(self, batch_size: Any, private_share: Any) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """The information bits, the bits that the frame carries, and its grid."""
        b = self._random_bits(batch_size)
        sent = b if self.code is None else self.code(b)
        return b, sent, self._mapper(self.encoder(sent[:, None, None], private_share))

    def _random_bits(self, batch_size: Any) -> tf.Tensor:
        # Sionna's BinarySource spends a whole random word on each bit.
        num_bits = self.source.num_bits
        num_words = -(-num_bits // _BITS_A_DRAW)
        words = config.tf_rng.uniform([batch_size, num_words, 1], 0, 2**_BITS_A_DRAW, tf.int32)
        bits = tf.bitwise.right_shift(words, tf.range(_BITS_A_DRAW)) & 1
        return tf.cast(tf.reshape(bits, [batch_size, num_words * _BITS_A_DRAW])[:, :num_bits], self.encoder.rdtype)
