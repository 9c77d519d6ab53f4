"""Estimates the memory that a user's code needs, by watching it run on a few frames."""

import tracemalloc
from collections.abc import Callable, Sequence

import tensorflow as tf
from tensorflow.python.framework import op_callbacks

# Eager code typically holds this many tensors of about the largest size at once.
_LIVE_TENSORS = 4


def memory_of(function: Callable[[], object]) -> int:
    """Call the function twice, and return an estimate of its peak memory in bytes."""
    # The first call may import and trace, which the second one then does not count.
    return max(_LIVE_TENSORS * _largest_tensor(function), _peak_of_arrays(function), 1)


def _largest_tensor(function: Callable[[], object]) -> int:
    """Return the bytes of the largest tensor that it makes or traces. TensorFlow keeps no such figure for a CPU."""
    largest = 0

    def note(
        _type: str, _inputs: object, _attributes: object, outputs: Sequence[tf.Tensor], *_: object, **__: object
    ) -> None:
        nonlocal largest
        for tensor in outputs:
            if tf.is_tensor(tensor) and tensor.dtype.is_numeric:
                largest = max(largest, (tensor.shape.num_elements() or 0) * tensor.dtype.size)

    op_callbacks.add_op_callback(note)
    try:
        function()
    finally:
        op_callbacks.remove_op_callback(note)
    return largest


def _peak_of_arrays(function: Callable[[], object]) -> int:
    """Return the most bytes that its NumPy arrays and Python objects take at one time."""
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        function()
        return tracemalloc.get_traced_memory()[1] - before
    finally:
        if not was_tracing:
            tracemalloc.stop()
