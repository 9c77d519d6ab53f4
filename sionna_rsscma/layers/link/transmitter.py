"""The first parts of a link: the source of bits, and the channel code's encoder."""

import tensorflow as tf
from sionna.phy import config

from ...system.frame import bit_roles
from ..codes import Code, DecoderOptions
from ..core.types import Length
from ..encoder import RSSCMAEncoder

_BITS_PER_DRAW = 16


class Transmitter:
    """Draws information bits, and encodes them with the channel code.

    Attributes:
        codec: The channel code's encoder and decoders.
        user_of_bit, is_common: For each information bit, its user and whether it is in the common stream.
    """

    def __init__(self, encoder: RSSCMAEncoder, code: Code, options: DecoderOptions) -> None:
        frame = encoder.frame
        self._encoder = encoder
        self.user_of_bit, self.is_common = bit_roles(frame.codebook, *code.information_lengths(frame))
        self.codec = code.build(frame, options)

    def draw_bits(self, batch_size: Length) -> tuple[tf.Tensor, tf.Tensor]:
        """Return random information bits [batch, k], and the frame's bits [batch, frame.num_bits] that encode them."""
        # Sionna's BinarySource would spend a whole random word on each bit.
        num_bits = len(self.user_of_bit)
        num_words = -(-num_bits // _BITS_PER_DRAW)
        words = config.tf_rng.uniform([batch_size, num_words, 1], 0, 2**_BITS_PER_DRAW, tf.int32)
        bits = tf.bitwise.right_shift(words, tf.range(_BITS_PER_DRAW)) & 1
        b = tf.cast(tf.reshape(bits, [batch_size, num_words * _BITS_PER_DRAW])[:, :num_bits], self._encoder.rdtype)
        return b, self.codec.encode(b)
