"""Converts a caller's values to checked tensors, and holds small operations that several layers share."""

import keras
import numpy as np
import tensorflow as tf

from .types import TensorLike

_MOST_SLICES = 32


def as_tensor(name: str, value: TensorLike, dtype: tf.DType) -> tf.Tensor:
    """Return ``value`` as a tensor of this type. A Python float keeps all its digits, which `tf.cast` would not."""
    if not (tf.is_tensor(value) or isinstance(value, keras.Variable) or any(map(tf.is_tensor, tf.nest.flatten(value)))):
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"{name} must be a number, an array or a tensor; got {value!r}.")
        value = array
    tensor = tf.convert_to_tensor(value)
    if tensor.dtype.is_complex and not dtype.is_complex:
        raise TypeError(f"{name} must be real; got {tensor.dtype.name}.")
    return tf.cast(tensor, dtype)


def is_variable(value: object) -> bool:
    """Return whether ``value`` is a variable of TensorFlow or of Keras."""
    return isinstance(value, tf.Variable | keras.Variable)


def known_value(value: object) -> np.ndarray | None:
    """Return ``value`` as an array, or None if it is known only when a compiled function runs."""
    if tf.is_symbolic_tensor(value):
        constant = tf.get_static_value(value)
        return None if constant is None else np.asarray(constant)
    leaves = tf.nest.flatten(value)
    if any(map(tf.is_symbolic_tensor, leaves)) or (not tf.executing_eagerly() and any(map(is_variable, leaves))):
        return None
    return np.asarray(value)


def lengths_of(tensor: tf.Tensor) -> list:
    """Return the length of each axis: a number where it is known, and a tensor elsewhere."""
    return [tf.shape(tensor)[axis] if length is None else length for axis, length in enumerate(tensor.shape)]


def check_shape(name: str, tensor: tf.Tensor, expected: dict[str, int | None], hint: str = "") -> None:
    """Raise `ValueError` unless the tensor has these axes.

    A length of None allows any length. A first axis named ``...`` allows any number of leading axes.
    """
    lengths = [length for axis, length in expected.items() if axis != "..."]
    if tensor.shape.rank is None:
        raise ValueError(f"{name} must have a known number of axes; give its tf.TensorSpec a shape.")
    shape = tensor.shape[-len(lengths) :] if "..." in expected else tensor.shape
    if not shape.is_compatible_with(lengths):
        axes = ", ".join(axis if length is None else f"{axis}={length}" for axis, length in expected.items())
        raise ValueError(f"{name} must have shape [{axes}]; got {tensor.shape.as_list()}. {hint}".strip())


def broadcastable(name: str, tensor: tf.Tensor, target: tf.TensorShape, append: bool) -> tf.Tensor:
    """Append or prepend axes of length 1, and check that the tensor then broadcasts to the target shape."""
    missing = (None,) * (target.rank - tensor.shape.rank)
    expanded = tensor[(..., *missing) if append else (*missing, ...)]
    fits = expanded.shape.rank == target.rank and all(
        have in (1, None, want) or want is None for have, want in zip(expanded.shape, target, strict=True)
    )
    if not fits:
        raise ValueError(
            f"{name} must be a scalar, or match the {'first' if append else 'last'} axes of {target.as_list()}; "
            f"got shape {tensor.shape.as_list()}."
        )
    return expanded


def reshape_last(tensor: tf.Tensor, num_axes: int, lengths: list[int]) -> tf.Tensor:
    """Replace the last axes with others, whether or not the batch size is known."""
    return with_leading_axes(tensor, tensor, num_axes, lengths)


def with_leading_axes(tensor: tf.Tensor, like: tf.Tensor, num_axes: int, lengths: list[int]) -> tf.Tensor:
    """Reshape to the shape of ``like``, with its last ``num_axes`` axes replaced by ``lengths``."""
    return tf.reshape(tensor, lengths_of(like)[:-num_axes] + lengths)


def fit_last(tensor: tf.Tensor, length: int) -> tf.Tensor:
    """Cut the last axis to this length, or fill it up with zeros."""
    missing = length - tensor.shape[-1]
    return tensor[..., :length] if missing <= 0 else tf.pad(tensor, [[0, 0]] * (tensor.shape.rank - 1) + [[0, missing]])


def gather_columns(matrix: tf.Tensor, indices: np.ndarray) -> tf.Tensor:
    """Return ``matrix[:, indices]``, with zeros for the index past the end. A few long runs become faster slices."""
    flat = indices.ravel()
    width = matrix.shape[1]
    is_zero = flat == width
    ends = np.flatnonzero((np.diff(flat) != ~is_zero[1:]) | np.diff(is_zero)) + 1
    if len(ends) >= _MOST_SLICES:
        return tf.gather(fit_last(matrix, width + is_zero.any()), indices, axis=1)
    slices = [fit_last(matrix[:, run[0] : run[-1] + 1], len(run)) for run in np.split(flat, ends)]
    return tf.reshape(tf.concat(slices, axis=1), [-1, *indices.shape])


def sum_by_halves(tensor: tf.Tensor, axis: int) -> tf.Tensor:
    """Sum over an inner axis by adding its halves, again and again. XLA vectorises that, but not such a reduction."""
    rest = []
    while (length := tensor.shape[axis]) > 1:
        first, second, *odd = tf.split(tensor, [length // 2] * 2 + [1] * (length % 2), axis)
        rest += odd
        tensor = first + second
    return tf.squeeze(sum(rest, tensor), axis)


def squared_magnitude(z: tf.Tensor) -> tf.Tensor:
    """Return ``|z|²``, without the square root that `tf.abs` takes."""
    return tf.math.real(z) ** 2 + tf.math.imag(z) ** 2


def phasor(angle: tf.Tensor) -> tf.Tensor:
    """Return ``exp(i·angle)``."""
    return tf.complex(tf.cos(angle), tf.sin(angle))


def under_xla() -> bool:
    """Return whether the code that is being traced will be compiled by XLA."""
    return tf.__internal__.get_enclosing_xla_context() is not None
