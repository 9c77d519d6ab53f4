"""Checks of values that may be known only once a compiled function runs."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from ..._support.user_warnings import warn_user
from .tensors import as_tensor, known_value, under_xla


def required(name: str, value: Any, dtype: tf.DType, is_valid: Callable[[Any], Any], rule: str) -> tf.Tensor:
    """A tensor whose entries are all valid. ``is_valid`` uses operators alone, so that it serves arrays and tensors.

    A graph asserts that when it runs. XLA can raise nothing then, so there an invalid entry becomes NaN.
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


def as_variance(name: str, value: Any, dtype: tf.DType) -> tf.Tensor:
    """A variance as a tensor."""
    rule = "finite and at least 0, as a variance on a linear scale is"
    return required(name, value, dtype, lambda variance: (variance >= 0) & (variance < np.inf), rule)


def warn_if(condition: Any, message: str) -> None:
    """Warn if any entry holds: at once if that is known, and else when the graph runs. XLA cannot."""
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
