"""The two ways to run a function on a large batch: piece by piece in TensorFlow, or in a CPU kernel.

With pieces, the working memory stays bounded.
"""

from collections.abc import Callable

import numpy as np
import tensorflow as tf
from tensorflow.python.saved_model import save_context

from .compiling import under_xla


def rows_of(tensor: tf.Tensor, indices: tf.Tensor) -> tf.Tensor:
    """Return these frames of a tensor. Its last frame stands in for any later one."""
    return tf.gather(tensor, tf.minimum(indices, tf.shape(tensor)[0] - 1))


def map_frames(
    function: Callable[..., tf.Tensor],
    tensors: dict[str, tf.Tensor | None],
    batch: tf.Tensor,
    most: int,
    row: tf.TensorSpec,
) -> tf.Tensor:
    """Call ``function(**tensors)`` on at most ``most`` frames at a time, and join the results.

    A tensor whose first axis has length 1 is used for every frame. ``batch`` is a tensor that has all the frames, and
    ``row`` describes the result for one frame.
    """
    if batch.shape[0] is not None and batch.shape[0] <= most:
        return function(**tensors)
    size = batch.shape[0] or tf.shape(batch)[0]
    num_pieces = -(-size // most)
    length = -(-size // num_pieces)

    def on_piece(indices: tf.Tensor) -> tf.Tensor:
        def pick(tensor: tf.Tensor | None) -> tf.Tensor | None:
            return tensor if tensor is None or tensor.shape[0] == 1 else rows_of(tensor, indices)

        return function(**{name: pick(tensor) for name, tensor in tensors.items()})

    if tf.executing_eagerly():
        return tf.concat([on_piece(start + tf.range(length)) for start in range(0, size, length)], axis=0)[:size]

    def fill(piece: tf.Tensor, results: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        # The last piece overlaps the one before, so that all have one shape. In a graph the update is in place.
        indices = tf.minimum(piece * length, size - length) + tf.range(length)
        return piece + 1, tf.tensor_scatter_nd_update(results, indices[:, None], on_piece(indices))

    start = (0, tf.zeros([size, *row.shape], row.dtype))
    return tf.while_loop(lambda *_: True, fill, start, parallel_iterations=1, maximum_iterations=num_pieces)[1]


def redo_where(
    is_open: tf.Tensor, function: Callable[[tf.Tensor], tf.Tensor], results: tf.Tensor, piece: int
) -> tf.Tensor:
    """Replace the rows of ``results`` for which ``is_open`` holds by ``function(their indices)``.

    The function always gets ``piece`` indices, of which the last may repeat, so XLA compiles it once.
    """
    order = tf.argsort(tf.cast(~is_open, tf.int32), stable=True)
    count = tf.reduce_sum(tf.cast(is_open, tf.int32))

    def redo(start: tf.Tensor, old: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        rows = tf.gather(order, tf.minimum(start + tf.range(piece), count - 1))
        new = tf.tensor_scatter_nd_update(old, rows[:, None], function(rows))
        return start + piece, tf.ensure_shape(new, results.shape)

    return tf.while_loop(lambda start, _: start < count, redo, (tf.constant(0), results), parallel_iterations=1)[1]


def map_blocks(function: Callable[..., tf.Tensor], tensors: list[tf.Tensor], most: int) -> tf.Tensor:
    """Call ``function`` on tiles of at most ``most`` blocks of tensors [a, b, blocks]. It returns [c, d, blocks]."""
    if (size := tensors[0].shape[-1]) is not None and size <= most:
        return function(*tensors)
    size = size or tf.shape(tensors[0])[-1]

    def tiled(tensor: tf.Tensor) -> tf.Tensor:
        padded = tf.pad(tensor, [[0, 0], [0, 0], [0, -size % most]])
        return tf.transpose(tf.reshape(padded, [*tensor.shape[:2], -1, most]), [2, 0, 1, 3])

    tiles = list(map(tiled, tensors))
    dtype = tensors[0].dtype
    results = tf.map_fn(lambda parts: function(*parts), tiles, parallel_iterations=1, fn_output_signature=dtype)
    return tf.reshape(tf.transpose(results, [1, 2, 0, 3]), [*results.shape[1:3], -1])[..., :size]


def call_kernel(function: Callable[..., np.ndarray], *inputs: tf.Tensor) -> tf.Tensor:
    """Run a function of arrays as a TensorFlow operation. The result has the first input's type, and no known shape."""
    if under_xla():
        raise ValueError(
            "backend='numba' cannot run under jit_compile=True. Leave jit_compile off, since the detector then "
            "compiles its other steps by itself; or use backend='tensorflow'."
        )

    def refuse_gradient(_: tf.Tensor) -> list[None]:
        if save_context.in_save_context():  # An export traces every gradient, whether or not it is ever used.
            return [None] * len(inputs)
        raise ValueError("backend='numba' has no gradients. Train with backend='tensorflow'.")

    @tf.custom_gradient
    def run(*tensors: tf.Tensor) -> tuple[tf.Tensor, Callable]:
        return tf.numpy_function(function, tensors, tensors[0].dtype, stateful=False), refuse_gradient

    return run(*inputs)
