"""Checks of values that may be known only once a compiled function runs."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from ..._support.user_warnings import warn_user
from .compiling import under_xla
from .tensors import as_tensor, known_value
from .types import TensorLike


def required(name: str, value: TensorLike, dtype: tf.DType, is_valid: Callable[[Any], Any], rule: str) -> tf.Tensor:
    """Return ``value`` as a tensor, after checking that ``is_valid`` holds for all its entries.

    ``is_valid`` must use operators only, so that it works on arrays and on tensors. A graph checks when it runs. XLA
    cannot raise an error at run time, so there an invalid entry becomes NaN.
    """
    tensor = as_tensor(name, value, dtype)
    if (known := known_value(value)) is not None:
        if not np.all(is_valid(known)):
            raise ValueError(f"{name} must be {rule}; got {_extremes(known)}.")
        return tensor
    if under_xla():
        return tf.where(is_valid(tensor), tensor, tf.constant(np.nan, dtype))
    with tf.control_dependencies([tf.Assert(tf.reduce_all(is_valid(tensor)), [f"{name} must be {rule}; got", tensor])]):
        return tf.identity(tensor)


def as_variance(name: str, value: TensorLike, dtype: tf.DType) -> tf.Tensor:
    """Return a variance as a tensor, after checking that it is finite and not negative."""
    rule = "finite and at least 0, as a variance on a linear scale is"
    return required(name, value, dtype, lambda variance: (variance >= 0) & (variance < np.inf), rule)


def warn_if(condition: TensorLike, message: str) -> None:
    """Warn if the condition holds for any entry: now if that is known, and else when the graph runs.

    XLA cannot warn.
    """
    if (known := known_value(condition)) is not None:
        if known.any():
            warn_user(message)
    elif not under_xla():

        def warn() -> bool:
            warn_user(message)
            return True

        tf.cond(tf.reduce_any(condition), lambda: tf.numpy_function(warn, [], tf.bool), lambda: tf.constant(False))


def _extremes(values: np.ndarray) -> str:
    return f"{values.item()}" if values.size == 1 else f"values from {values.min():g} to {values.max():g}"
