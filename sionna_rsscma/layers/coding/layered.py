"""The layered LDPC decoder in TensorFlow, and the decoder that chooses between it and its CPU kernel."""

from itertools import accumulate
from operator import mul

import numpy as np
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GEncoder

from ..core.acceleration import may_accelerate, with_fallback
from ..core.lanes import WIDTH
from .kernel import _LARGEST_TANH, _LOG2, _SATURATED
from .numba_decoder import _HARD_MARGIN, _SOFT_MARGIN, NumbaDecoder

# The LLR of the bit that fills up a check with fewer edges. It is certainly 0, so it changes no message.
_CERTAIN = 1e9
# The first rows of a 5G base graph have about twice the edges of the others, so they get a table of their own.
_DENSE_ROWS = 4


class LayeredDecoder(NumbaDecoder):
    """Decodes LLRs [codewords, n] as `NumbaDecoder` does, also under XLA and with gradients.

    It calls the kernel where it can. Elsewhere it takes the same steps in TensorFlow: the same checks in the same
    order, until the same stopping rule holds for a codeword. So both give the same result, to rounding.
    """

    def __init__(
        self, encoder: LDPC5GEncoder, num_iter: int, hard_out: bool, return_infobits: bool = True, llr_max: float = 20.0
    ) -> None:
        super().__init__(encoder, num_iter, hard_out, return_infobits, llr_max)
        self._num_variables = int(self._items[0])
        checks = np.split(self._code.variables.astype(np.int32) // WIDTH, self._code.checks[1:-1])
        # Consecutive checks that share no variable form a layer, and are updated at once.
        layers: list[list[np.ndarray]] = [[]]
        for check in checks:
            if len(layers[-1]) == encoder.z or (layers[-1] and np.isin(check, np.concatenate(layers[-1])).any()):
                layers.append([])
            layers[-1].append(check)
        self._tables = [self._table(some) for some in (layers[:_DENSE_ROWS], layers[_DENSE_ROWS:]) if some]

    def _table(self, layers: list[list[np.ndarray]]) -> np.ndarray:
        """Return the variable on each edge, [layers, edges, checks]. The index past the last variable fills gaps."""
        degree = max(len(check) for layer in layers for check in layer)
        table = np.full((len(layers), degree, max(map(len, layers))), self._num_variables, np.int32)
        for row, layer in zip(table, layers, strict=True):
            for index, check in enumerate(layer):
                row[: len(check), index] = check
        return table

    def __call__(self, llrs: tf.Tensor) -> tf.Tensor:
        kernel = super().__call__
        if not may_accelerate(None):
            return self.in_tensorflow(llrs)
        if tf.executing_eagerly():
            return kernel(llrs)
        decoded = with_fallback(kernel, self.in_tensorflow, [llrs], tf.constant(True))
        return tf.ensure_shape(decoded, [llrs.shape[0], self._num_wanted])

    def in_tensorflow(self, llrs: tf.Tensor) -> tf.Tensor:
        """Decode without the kernel."""
        code, limit = self._code, self._llr_max
        # The posteriors are log P(0)/P(1), as [variables + 1, codewords].
        sent = -tf.transpose(tf.clip_by_value(llrs, -limit, limit))
        start = tf.pad(sent, [[code.first_sent, self._num_variables - code.first_sent - sent.shape[0]], [0, 0]])
        start = tf.pad(start, [[0, 1], [0, 0]], constant_values=_CERTAIN)
        wanted = slice(code.first_wanted, code.first_wanted + self._num_wanted)

        def iterate(posteriors: tf.Tensor, messages: list, results: tf.Tensor, is_open: tf.Tensor) -> tuple:
            updated = []
            for table, old in zip(self._tables, messages, strict=True):
                posteriors, new = _update_layers(table, posteriors, old)
                updated.append(new)
            results = tf.where(is_open, posteriors[wanted], results)
            return posteriors, updated, results, is_open & self._has_open_check(posteriors)

        messages = [tf.zeros_like(tf.gather(start, table)) for table in self._tables]
        _, _, results, _ = tf.while_loop(
            lambda *state: tf.reduce_any(state[-1]),
            iterate,
            (start, messages, start[wanted], tf.ones_like(start[0], tf.bool)),
            maximum_iterations=self._num_iter,
        )
        results = -tf.transpose(results)
        results = tf.cast(results > 0, llrs.dtype) if self._hard_out else tf.clip_by_value(results, -limit, limit)
        # No clipping may hide an invalid input.
        is_invalid = tf.reduce_any(tf.math.is_nan(llrs), axis=1, keepdims=True)
        return tf.where(is_invalid, tf.constant(np.nan, llrs.dtype), results)

    def _has_open_check(self, posteriors: tf.Tensor) -> tf.Tensor:
        """Return for each codeword whether a check fails, or has a bit whose LLR is below the margin."""
        margin = _HARD_MARGIN if self._hard_out else _SOFT_MARGIN
        signs = tf.stop_gradient(tf.clip_by_value(posteriors / margin, -1, 1))
        agreements = [tf.reduce_min(tf.reduce_prod(tf.gather(signs, table), 1), [0, 1]) for table in self._tables]
        return tf.reduce_min(agreements, 0) < 1


def _update_layers(table: np.ndarray, posteriors: tf.Tensor, messages: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Compute ``tanh(L_out/2) = Π tanh(L_in/2)`` over each check's other edges, for one layer after another."""
    num_layers, degree, _ = table.shape

    def update(layer: tf.Tensor, posteriors: tf.Tensor, new: tf.TensorArray) -> tuple:
        variables, old = tf.gather(table, layer), tf.gather(messages, layer)
        # Near ±1, `tf.tanh` is coarser than the kernel's form, and the largest messages would differ.
        ratios = tf.exp(tf.minimum(tf.gather(posteriors, variables) - old, _SATURATED * _LOG2))
        tanhs = tf.unstack((ratios - 1) / (ratios + 1), degree)
        one = tf.ones_like(tanhs[0])
        before = list(accumulate(tanhs[:-1], mul, initial=one))
        after = list(accumulate(tanhs[:0:-1], mul, initial=one))[::-1]
        others = tf.clip_by_value(tf.stack(list(map(mul, before, after))), -_LARGEST_TANH, _LARGEST_TANH)
        leaving = tf.math.log((1 + others) / (1 - others))
        return (
            layer + 1,
            tf.tensor_scatter_nd_add(posteriors, variables[..., None], leaving - old),
            new.write(layer, leaving),
        )

    new = tf.TensorArray(messages.dtype, num_layers, element_shape=messages.shape[1:])
    _, posteriors, new = tf.while_loop(
        lambda layer, *_: layer < num_layers, update, (0, posteriors, new), maximum_iterations=num_layers
    )
    return posteriors, tf.ensure_shape(new.stack(), messages.shape)
