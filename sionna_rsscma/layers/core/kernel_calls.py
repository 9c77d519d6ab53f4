"""Calls a CPU kernel from TensorFlow, on as many cores as are free."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow.python.saved_model import save_context

from ..._support.cores import num_cores
from .compiling import under_xla

_ALIGNMENT = 64
_calls_under_way: list[None] = []


def call_kernel(function: Callable[..., np.ndarray], *inputs: tf.Tensor) -> tf.Tensor:
    """Run a function of arrays as a TensorFlow operation. The result has the first input's type, and no known shape."""
    if under_xla():
        raise ValueError(
            "backend='numba' cannot run under jit_compile=True. Leave jit_compile off, since the detector then "
            "compiles its other steps by itself; or use backend='tensorflow'."
        )

    def refuse_gradient(_: tf.Tensor) -> Any:
        if save_context.in_save_context():  # An export traces every gradient, whether or not it is ever used.
            return [None] * len(inputs)
        raise ValueError("backend='numba' has no gradients. Train with backend='tensorflow'.")

    @tf.custom_gradient
    def run(*tensors: tf.Tensor) -> Any:
        return tf.numpy_function(function, tensors, tensors[0].dtype, stateful=False), refuse_gradient

    return run(*inputs)


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return an empty array that starts on a cache line, which TensorFlow can take without a copy."""
    size = math.prod(shape)
    spacious = np.empty(size + _ALIGNMENT // dtype.itemsize, dtype)
    return spacious[-spacious.ctypes.data % _ALIGNMENT // dtype.itemsize :][:size].reshape(shape)


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a read-only view for a kernel.

    Numba would compile once for writable arrays, and again for read-only ones.
    """
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(num_cores(), thread_name_prefix="rsscma-kernel")


def run_in_threads(work: Callable[[int, int], None], count: int, most_threads: int) -> None:
    """Call ``work(start, stop)`` on parts of a range, in threads.

    Callers that already run in parallel share the cores.
    """
    num_threads = max(1, min(num_cores() // (len(_calls_under_way) + 1), most_threads))
    bounds = [count * part // num_threads for part in range(num_threads + 1)]
    _calls_under_way.append(None)
    try:
        list((map if num_threads == 1 else _threads().map)(work, bounds[:-1], bounds[1:]))
    finally:
        _calls_under_way.pop()
