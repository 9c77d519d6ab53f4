"""The kinds of value that the layers take, their conversion to checked tensors, and small shared operations.

A check must work in three modes. Eager code raises a Python error. A graph raises an error when it runs. XLA cannot
raise one, so there the checked value becomes NaN.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import keras
import numpy as np
import tensorflow as tf

from .compiling import stored, under_xla

Variable: TypeAlias = tf.Variable | keras.Variable
TensorLike: TypeAlias = tf.Tensor | Variable | np.ndarray | float | Sequence[float]
# A length is a tensor where it is known only when a compiled function runs.
Length: TypeAlias = int | tf.Tensor
Shape: TypeAlias = Sequence[Length] | tf.Tensor
# One cyclic prefix length for all OFDM symbols, or one for each.
PrefixLengths: TypeAlias = int | Sequence[int] | np.ndarray
# A channel model's path gains, and its path delays in seconds.
Paths: TypeAlias = tuple[tf.Tensor, tf.Tensor]


_MOST_SLICES = 32
_MOST_SELECTIONS = 8


def as_tensor(name: str, value: TensorLike, dtype: tf.DType) -> tf.Tensor:
    """Return ``value`` as a tensor of this type. A Python float keeps all its digits, which `tf.cast` would not."""
    # An eager call of a layer converts several values, and each conversion takes as long as a small operation.
    if isinstance(value, tf.Tensor) and value.dtype == dtype:
        return value
    if not (tf.is_tensor(value) or isinstance(value, keras.Variable) or any(map(tf.is_tensor, tf.nest.flatten(value)))):
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"{name} must be a number, an array or a tensor; got {value!r}.")
        # NumPy casts a number far sooner than an eager operation does.
        with np.errstate(over="ignore"):
            value = array.astype(dtype.as_numpy_dtype, copy=False) if array.dtype.kind != "c" else array
    tensor = tf.convert_to_tensor(value)
    if tensor.dtype.is_complex and not dtype.is_complex:
        raise TypeError(f"{name} must be real; got {tensor.dtype.name}.")
    return tf.cast(tensor, dtype)


def precision_with(dtype: tf.DType) -> str:
    """Return Sionna's name of the precision that has this real or complex type."""
    return "double" if dtype.real_dtype == tf.float64 else "single"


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


def lengths_of(tensor: tf.Tensor) -> list[Length]:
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


def broadcasts_to(shape: Sequence[int | None], target: Sequence[int | None]) -> bool:
    """Return whether a shape has the target's number of axes, and broadcasts to it as far as the lengths are known."""
    pairs = zip(shape, target, strict=False)
    return len(shape) == len(target) and all(have in (1, None, want) or want is None for have, want in pairs)


def broadcastable(name: str, tensor: tf.Tensor, target: tf.TensorShape, append: bool) -> tf.Tensor:
    """Append or prepend axes of length 1, and check that the tensor then broadcasts to the target shape."""
    missing, lengths = [1] * (target.rank - tensor.shape.rank), lengths_of(tensor)
    expanded = tf.reshape(tensor, lengths + missing if append else missing + lengths) if missing else tensor
    if not broadcasts_to(expanded.shape, target):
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


def look_up(table: tf.Tensor, indices: tf.Tensor) -> tf.Tensor:
    """Return the entries of a table [..., M] at these indices, which its other axes broadcast to."""
    size = table.shape[-1]
    if size > _MOST_SELECTIONS:
        firsts = size * np.arange(table.shape[:-1].num_elements(), dtype=np.int32).reshape(table.shape[:-1])
        return tf.gather(tf.reshape(table, [-1]), indices + firsts)
    # XLA vectorises a chain of selections, but not a gather.
    result, *others = tf.unstack(table, axis=-1)
    for index, entry in enumerate(others, 1):
        result = tf.where(indices == index, entry, result)
    return result


def times_matrix(z: tf.Tensor, matrix: np.ndarray | tf.Tensor) -> tf.Tensor:
    """Multiply complex rows [..., n] by a matrix [n, m]. Real products are several times faster than a complex one."""
    matrix, dtype = tf.convert_to_tensor(matrix), z.dtype.real_dtype
    rows = [tf.math.real(z), tf.math.imag(z)]
    if not matrix.dtype.is_complex:
        return tf.complex(*(tf.tensordot(part, tf.cast(matrix, dtype), 1) for part in rows))
    real, imag = (tf.cast(part(matrix), dtype) for part in (tf.math.real, tf.math.imag))
    return tf.complex(
        *(tf.tensordot(tf.concat(rows, -1), tf.concat(half, 0), 1) for half in ([real, -imag], [imag, real]))
    )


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


def scaled(z: tf.Tensor, factor: tf.Tensor | float) -> tf.Tensor:
    """Multiply complex values by a real factor."""
    return tf.complex(tf.math.real(z) * factor, tf.math.imag(z) * factor)


def taylor_cos_and_sinc(x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Return ``cos(x)`` and ``sin(x)/x`` to rounding, for x from -π/2 to π/2."""
    terms = range(7 if x.dtype == tf.float32 else 12)
    cosine, sinc = (
        tf.math.polyval([tf.constant((-1) ** n / math.factorial(2 * n + odd), x.dtype) for n in reversed(terms)], x**2)
        for odd in (0, 1)
    )
    return cosine, sinc


def cos_and_sin(angle: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Return the cosine and the sine.

    Under XLA they are Taylor series, which it vectorises, unlike its own functions.
    """
    if not under_xla():
        return tf.cos(angle), tf.sin(angle)
    half_turns = tf.stop_gradient(tf.round(angle * (1 / math.pi)))
    # The first part of π has few digits, so its product is exact. sin(π) is what a double loses of π.
    rest = angle - half_turns * 3.140625 - half_turns * (math.pi - 3.140625 + math.sin(math.pi))
    sign = 1 - 2 * tf.abs(half_turns - 2 * tf.round(half_turns / 2))
    cosine, sinc = taylor_cos_and_sinc(rest)
    return sign * cosine, sign * rest * sinc


def phasor(angle: tf.Tensor) -> tf.Tensor:
    """Return ``exp(i·angle)``."""
    return tf.complex(*stored(*cos_and_sin(angle)))


def required(
    name: str, value: TensorLike, dtype: tf.DType, is_valid: Callable[[tf.Tensor], tf.Tensor], rule: str
) -> tf.Tensor:
    """Return ``value`` as a tensor, after checking that ``is_valid`` holds for all its entries.

    ``is_valid`` must use operators only, so that it works on arrays and on tensors. A graph checks when it runs. XLA
    cannot raise an error at run time, so there an invalid entry becomes NaN.
    """
    tensor = as_tensor(name, value, dtype)
    if (known := known_value(value)) is not None:
        if not np.all(is_valid(known)):
            got = known.item() if known.size == 1 else f"values from {known.min():g} to {known.max():g}"
            raise ValueError(f"{name} must be {rule}; got {got}.")
        return tensor
    if under_xla():
        return tf.where(is_valid(tensor), tensor, tf.constant(np.nan, dtype))
    with tf.control_dependencies([tf.Assert(tf.reduce_all(is_valid(tensor)), [f"{name} must be {rule}; got", tensor])]):
        return tf.identity(tensor)


def as_variance(name: str, value: TensorLike, dtype: tf.DType) -> tf.Tensor:
    """Return a variance as a tensor, after checking that it is finite and not negative."""
    rule = "finite and at least 0, as a variance on a linear scale is"
    return required(name, value, dtype, lambda variance: (variance >= 0) & (variance < np.inf), rule)
