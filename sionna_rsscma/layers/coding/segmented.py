"""The code of one stream: Sionna's 5G LDPC on each segment of a message."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from ..._support import checks
from ...system.code import segments
from ..core.compiling import under_xla
from ..core.tensors import reshape_last, with_leading_axes
from .layered import LayeredDecoder
from .numba_decoder import NumbaDecoder

_LARGEST_GENERATOR = 2**20


class Piece(NamedTuple):
    """An encoder or a decoder for ``number`` consecutive segments.

    Each segment ``takes`` and ``gives`` this many bits.
    """

    block: Any
    number: int
    takes: int
    gives: int


def encoders(n: int, coderate: float, precision: str) -> list[Piece]:
    """Return the encoders of a message of n coded bits. An empty message has none."""
    return [
        Piece(LDPC5GEncoder(part.k, part.n, precision=precision), part.number, part.k, part.n)
        for part in segments(n, coderate)
    ]


def with_generator(piece: Piece) -> Piece:
    """Return an encoder that XLA runs as one product with the generator matrix.

    That is much faster for a short code.
    """
    code, _, k, n = piece
    if k * n > _LARGEST_GENERATOR:
        return piece

    @cache
    def generator() -> np.ndarray:
        with tf.init_scope():
            return code(tf.eye(k, dtype=code.rdtype)).numpy()[:, k - 2 * code.z :]

    def encode(bits: tf.Tensor) -> tf.Tensor:
        if not under_xla():
            return code(bits)
        # The first 2·z information bits are not sent.
        return tf.concat([bits[:, 2 * code.z :], tf.cast(tf.cast(bits @ generator(), tf.int32) & 1, bits.dtype)], 1)

    return piece._replace(block=encode)


def decoders(
    codes: list[Piece], num_iter: int, precision: str, backend: str | None = "tensorflow", **options: Any
) -> list[Piece]:
    """Return the decoders of these encoders, with Sionna's options."""

    def decoder(code: LDPC5GEncoder) -> Callable[[tf.Tensor], tf.Tensor]:
        iterations = checks.count("num_iter", num_iter)
        if backend is None:
            return LayeredDecoder(code, iterations, **options)
        if backend == "numba":
            return NumbaDecoder(code, iterations, **options)
        # Sionna's pruning empties the graph of a code that has nothing to prune.
        punctured = code.n_ldpc - (code.k_ldpc - code.k) - code.n - 2 * code.z
        return LDPC5GDecoder(code, num_iter=iterations, prune_pcm=bool(punctured > 0), precision=precision, **options)

    gives_all = not options.get("return_infobits", True)
    return [Piece(decoder(code), number, n, n if gives_all else k) for code, number, k, n in codes]


def applied(pieces: list[Piece]) -> Callable[[tf.Tensor], tf.Tensor]:
    """Return the function that runs the pieces on messages [..., bits]."""

    def apply(messages: tf.Tensor) -> tf.Tensor:
        if not pieces:
            return reshape_last(messages, 1, [0])
        parts = tf.split(messages, [piece.number * piece.takes for piece in pieces], axis=-1)
        results = [
            with_leading_axes(block(tf.reshape(part, [-1, takes])), part, 1, [number * gives])
            for (block, number, takes, gives), part in zip(pieces, parts, strict=True)
        ]
        return tf.concat(results, axis=-1)

    return apply
