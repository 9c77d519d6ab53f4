"""The layered decoder of Sionna's 5G LDPC codes: the call of its CPU kernel, and the same steps in TensorFlow."""

import math
from functools import partial
from itertools import accumulate
from operator import mul

import numpy as np
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GEncoder

from ...kernels.graph import padded_rows
from ...kernels.ldpc import LARGEST_TANH, SATURATED, Decoding, TannerGraph, numba_ldpc
from ..core.acceleration import may_accelerate, with_fallback
from ..core.tiles import call_kernel

# Decisions are final once the checks hold. For LLRs, decoding goes on until each is this large, since smaller ones
# would understate what the code knows.
_SOFT_MARGIN = 10.0
_HARD_MARGIN = 1e-6
# The LLR of the bit that fills up a check with fewer edges. It is certainly 0, so it changes no message.
_CERTAIN = 1e9
# The first rows of a 5G base graph have about twice the edges of the others, so they get a table of their own.
_DENSE_ROWS = 4


class LayeredDecoder:
    """Decodes LLRs [codewords, n] by layered sum-product, and stops each codeword once all its checks hold.

    A layer is one row of the base graph. Its z checks share no variable, so they are updated at once.

    A call takes the CPU kernel where it can. Under XLA and for gradients it takes the same steps in TensorFlow: the
    same checks in the same order, until the same stopping rule holds. So both give the same result, to rounding.

    Args:
        encoder: Sionna's encoder of the code.
        num_iter: The most iterations.
        hard_out: Return bits. If False, return LLRs.
        return_infobits: Return the k information bits. If False, return the n bits that were sent.
        llr_max: The LLRs of the input and of the output are limited to ± this.

    Example:
        >>> code = LDPC5GEncoder(40, 80)
        >>> int(tf.reduce_sum(LayeredDecoder(code, 20)(8 * code(tf.ones([1, 40])) - 4)))
        40
    """

    def __init__(
        self,
        encoder: LDPC5GEncoder,
        num_iter: int,
        hard_out: bool = True,
        return_infobits: bool = True,
        llr_max: float = 20.0,
    ) -> None:
        z = encoder.z
        # Rate matching leaves out the filler bits, which are known zeros, the first 2·z bits, and all past n more.
        checks = encoder.pcm.tocsc()[:, np.r_[: encoder.k, encoder.k_ldpc : encoder.n_ldpc]]
        end = 2 * z + encoder.n
        # A check with a punctured bit that is in no other check says nothing. In 5G, those are the last checks.
        num_loose = np.count_nonzero(checks[:, end:].getnnz(axis=0) == 1)
        checks = checks.tocsr()[: checks.shape[0] - num_loose]
        self._graph = TannerGraph.of(checks, z)
        self._decoding = Decoding(
            num_variables=int(max(end, checks.indices.max() + 1)),
            first_sent=2 * z,
            first_wanted=0 if return_infobits else 2 * z,
            num_wanted=encoder.k if return_infobits else encoder.n,
            num_iter=num_iter,
            margin=_HARD_MARGIN if hard_out else _SOFT_MARGIN,
            clip=float(llr_max),
            hard_out=hard_out,
        )
        rows = np.split(checks.indices, checks.indptr[1:-1])
        self._tables = [self._table(some, z) for some in (rows[: _DENSE_ROWS * z], rows[_DENSE_ROWS * z :]) if some]

    def _table(self, checks: list[np.ndarray], z: int) -> np.ndarray:
        """Return the variable on each edge, [layers, edges, checks]. The index past the last variable fills gaps."""
        width = min(z, len(checks))
        table = padded_rows([*checks, *[[]] * (-len(checks) % width)], self._decoding.num_variables)
        return table.reshape(-1, width, table.shape[1]).swapaxes(1, 2).astype(np.int32)

    def __call__(self, llrs: tf.Tensor) -> tf.Tensor:
        if not may_accelerate(None):
            return self.in_tensorflow(llrs)
        if tf.executing_eagerly():
            return self.in_kernel(llrs)
        decoded = with_fallback(self.in_kernel, self.in_tensorflow, [llrs], tf.constant(True))
        return tf.ensure_shape(decoded, [llrs.shape[0], self._decoding.num_wanted])

    def in_kernel(self, llrs: tf.Tensor) -> tf.Tensor:
        """Decode in the CPU kernel, which has no gradients and cannot run under XLA."""
        decoded = call_kernel(partial(numba_ldpc, self._graph, self._decoding), llrs)
        return tf.ensure_shape(decoded, [llrs.shape[0], self._decoding.num_wanted])

    def in_tensorflow(self, llrs: tf.Tensor) -> tf.Tensor:
        """Decode without the kernel."""
        decoding = self._decoding
        limit = decoding.clip
        # The posteriors are log P(0)/P(1), as [variables + 1, codewords].
        sent = -tf.transpose(tf.clip_by_value(llrs, -limit, limit))
        num_unsent = decoding.num_variables - decoding.first_sent - sent.shape[0]
        start = tf.pad(sent, [[decoding.first_sent, num_unsent], [0, 0]])
        start = tf.pad(start, [[0, 1], [0, 0]], constant_values=_CERTAIN)
        wanted = slice(decoding.first_wanted, decoding.first_wanted + decoding.num_wanted)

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
            maximum_iterations=decoding.num_iter,
        )
        results = -tf.transpose(results)
        results = tf.cast(results > 0, llrs.dtype) if decoding.hard_out else tf.clip_by_value(results, -limit, limit)
        # No clipping may hide an invalid input.
        is_invalid = tf.reduce_any(tf.math.is_nan(llrs), axis=1, keepdims=True)
        return tf.where(is_invalid, tf.constant(np.nan, llrs.dtype), results)

    def _has_open_check(self, posteriors: tf.Tensor) -> tf.Tensor:
        """Return for each codeword whether a check fails, or has a bit whose LLR is below the margin."""
        signs = tf.stop_gradient(tf.clip_by_value(posteriors / self._decoding.margin, -1, 1))
        agreements = [tf.reduce_min(tf.reduce_prod(tf.gather(signs, table), 1), [0, 1]) for table in self._tables]
        return tf.reduce_min(agreements, 0) < 1


def _update_layers(table: np.ndarray, posteriors: tf.Tensor, messages: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Compute ``tanh(L_out/2) = Π tanh(L_in/2)`` over each check's other edges, for one layer after another."""
    num_layers, degree, _ = table.shape

    def update(layer: tf.Tensor, posteriors: tf.Tensor, new: tf.TensorArray) -> tuple:
        variables, old = tf.gather(table, layer), tf.gather(messages, layer)
        # Near ±1, `tf.tanh` is coarser than the kernel's form, and the largest messages would differ.
        ratios = tf.exp(tf.minimum(tf.gather(posteriors, variables) - old, SATURATED * math.log(2)))
        tanhs = tf.unstack((ratios - 1) / (ratios + 1), degree)
        one = tf.ones_like(tanhs[0])
        before = list(accumulate(tanhs[:-1], mul, initial=one))
        after = list(accumulate(tanhs[:0:-1], mul, initial=one))[::-1]
        others = tf.clip_by_value(tf.stack(list(map(mul, before, after))), -LARGEST_TANH, LARGEST_TANH)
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
