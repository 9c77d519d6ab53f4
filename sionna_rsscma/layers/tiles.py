"""Running a function on a long axis piece by piece, so that its working memory stays the same."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf


def map_frames(function: Callable[..., tf.Tensor], tensors: dict[str, Any], batch: tf.Tensor, most: int) -> tf.Tensor:
    """``function(**tensors)`` on at most ``most`` examples at a time. A first axis of length 1 serves every example."""
    if batch.shape[0] is not None and batch.shape[0] <= most:
        return function(**tensors)
    size = batch.shape[0] or tf.shape(batch)[0]
    num_pieces = -(-size // most)
    length = -(-size // num_pieces)

    def on_piece(indices: tf.Tensor) -> tf.Tensor:
        def pick(tensor: tf.Tensor | None) -> tf.Tensor | None:
            if tensor is None or tensor.shape[0] == 1:
                return tensor
            return tf.gather(tensor, tf.minimum(indices, tf.shape(tensor)[0] - 1))

        return function(**{name: pick(tensor) for name, tensor in tensors.items()})

    indices = tf.reshape(tf.range(num_pieces * length), [num_pieces, length])
    pieces = tf.map_fn(on_piece, indices, parallel_iterations=1, fn_output_signature=batch.dtype.real_dtype)
    return tf.reshape(pieces, [-1, *pieces.shape[2:]])[:size]


def map_blocks(function: Callable[[tf.Tensor], tf.Tensor], tensor: tf.Tensor, most: int) -> tf.Tensor:
    """``function`` on tiles of at most ``most`` blocks of [a, b, blocks]; it returns [c, d, blocks] for each."""
    if tensor.shape[-1] is not None and tensor.shape[-1] <= most:
        return function(tensor)
    size = tensor.shape[-1] or tf.shape(tensor)[-1]
    padded = tf.pad(tensor, [[0, 0], [0, 0], [0, -size % most]])
    tiles = tf.transpose(tf.reshape(padded, [*tensor.shape[:2], -1, most]), [2, 0, 1, 3])
    results = tf.map_fn(function, tiles, parallel_iterations=1)
    return tf.reshape(tf.transpose(results, [1, 2, 0, 3]), [*results.shape[1:3], -1])[..., :size]
