"""The first parts of a link: the source of bits, the channel code's encoder, and the RS-SCMA encoder."""

import tensorflow as tf
from sionna.phy import config

from ...system.frame.layout import bit_roles
from ..codes import Code, DecoderOptions
from ..core.types import Length, TensorLike
from ..encoder import RSSCMAEncoder
from ..grid_mapper import GridMapper

_BITS_PER_DRAW = 16


class Transmitter:
    """Draws information bits, encodes them, and maps them to the resource grid.

    Attributes:
        codec: The channel code's encoder and decoders.
        user_of_bit, is_common: For each information bit, its user and whether it is in the common stream.
    """

    def __init__(self, encoder: RSSCMAEncoder, code: Code, options: DecoderOptions) -> None:
        frame = encoder.frame
        self._encoder = encoder
        self._mapper = GridMapper(frame.resource_grid, encoder.precision)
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

    def modulate(self, frame_bits: tf.Tensor, private_share: TensorLike | None) -> tf.Tensor:
        """Return the grid of these bits, [batch, num_tx, 1, num_ofdm_symbols, fft_size]."""
        return self._mapper(self._encoder(frame_bits[:, None, None], private_share))
