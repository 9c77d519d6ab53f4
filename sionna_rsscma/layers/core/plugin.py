"""Builds a user's part, and checks the tensors that it returns.

The wrappers of a user's channel, precoder, detector and receiver all use these functions. Each fault becomes a
`PluginError` that names the plugin, so that the user looks for it in the right code.
"""

from collections.abc import Callable, Mapping

import tensorflow as tf

from ..._support.plugins import Plugin, PluginError
from ..._support.spelling import Value
from .compiling import under_xla
from .randomness import all_seeded, create_generator
from .tensors import TensorLike, as_tensor, check_shape


def build_repeatably(plugin: Plugin, leading: tuple, values: Mapping[str, Value], **supplied: object) -> Callable:
    """Call a plugin's factory. Whatever it draws, such as initial weights, is the same in every process.

    The factory gets the ``leading`` arguments, the ``values`` of its own keys, and those of the ``supplied`` arguments
    that its signature names.
    """
    create_generator()
    with tf.init_scope(), all_seeded(tf.constant([0, 0])):
        return plugin.build(leading, values, **supplied)


def checked_output(
    plugin: Plugin, name: str, value: TensorLike, axes: Mapping[str, int | None], dtype: tf.DType, finite: bool = False
) -> tf.Tensor:
    """Return a plugin's output as a tensor, after checking that it has these axes and no NaN.

    Under XLA nothing can be raised, so there the caller must look for a NaN.
    """
    axes = {axis: None if length is None else int(length) for axis, length in axes.items()}
    try:
        tensor = as_tensor(name, value, dtype)
        if tensor.shape.rank is not None:
            check_shape(name, tensor, axes)
    except (TypeError, ValueError) as error:
        raise PluginError(f"The {plugin} gave a wrong result: {error}") from None
    # `tf.numpy_function` loses the shape.
    tensor = tf.ensure_shape(tensor, list(axes.values()))
    if under_xla():
        return tensor
    is_sound = tf.reduce_all(tf.math.is_finite(tf.abs(tensor)) if finite else ~tf.math.is_nan(tensor))
    if not tf.executing_eagerly():
        with tf.control_dependencies([tf.Assert(is_sound, [str(not_a_number(plugin, name))])]):
            return tf.identity(tensor)
    if not is_sound:
        raise not_a_number(plugin, name)
    return tensor


def not_a_number(plugin: Plugin, name: str) -> PluginError:
    """Return the error for a plugin whose output has a NaN."""
    return PluginError(
        f"The {plugin} gave NaN among its {name}, where finite numbers were expected. Look for 0/0, inf - inf, or an "
        "exp that overflows at high SNR."
    )
