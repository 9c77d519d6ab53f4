"""Names for the kinds of value that the layers take."""

from collections.abc import Sequence
from typing import TypeAlias

import keras
import numpy as np
import tensorflow as tf

Variable: TypeAlias = tf.Variable | keras.Variable
TensorLike: TypeAlias = tf.Tensor | Variable | np.ndarray | float | Sequence[float]
# A length is a tensor where it is known only when a compiled function runs.
Length: TypeAlias = int | tf.Tensor
Shape: TypeAlias = Sequence[Length] | tf.Tensor
# One cyclic prefix length for all OFDM symbols, or one for each.
PrefixLengths: TypeAlias = int | Sequence[int] | np.ndarray
# The memory of the MPA's kernel: its exponents, and its mantissas.
Cells: TypeAlias = tuple[np.ndarray, np.ndarray]
# A channel model's path gains, and its path delays in seconds.
Paths: TypeAlias = tuple[tf.Tensor, tf.Tensor]
