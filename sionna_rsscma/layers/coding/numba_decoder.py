"""The CPU back end's decoder for one of Sionna's 5G LDPC codes."""

import numpy as np
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GEncoder

from ..core.kernel_calls import aligned, call_kernel, read_only, run_in_threads
from ..core.lanes import BUNDLE, WIDTH
from .kernel import CodeGraph, Scratch, decode

# Decisions are final once the checks hold. For LLRs, decoding goes on until each is this large, since smaller ones
# would understate what the code knows.
_SOFT_MARGIN = 10.0
_HARD_MARGIN = 1e-6
_MIN_EDGES_A_THREAD = 2**16
_MOST_CHECKS_A_GROUP = 16


class NumbaDecoder:
    """Decodes LLRs [codewords, n]. It takes the options of Sionna's `LDPC5GDecoder`, and gives the same outputs."""

    def __init__(
        self, encoder: LDPC5GEncoder, num_iter: int, hard_out: bool, return_infobits: bool = True, llr_max: float = 20.0
    ) -> None:
        self._num_iter = num_iter
        self._hard_out = hard_out
        self._llr_max = llr_max
        # Rate matching leaves out the filler bits, which are known zeros, the first 2·z bits, and all past n more.
        checks = encoder.pcm.tocsc()[:, np.r_[: encoder.k, encoder.k_ldpc : encoder.n_ldpc]]
        first_sent = 2 * encoder.z
        end = 2 * encoder.z + encoder.n
        # A check with a punctured bit that is in no other check says nothing.
        loose = end + np.flatnonzero(checks[:, end:].getnnz(axis=0) == 1)
        rows = np.flatnonzero(checks[:, loose].getnnz(axis=1) == 0)
        checks = checks.tocsr()[rows]
        # The z checks from one row of the base graph share no variable. Small groups of them stay in the cache.
        is_new = np.diff(rows // encoder.z, prepend=-1) | (rows % encoder.z % _MOST_CHECKS_A_GROUP == 0)
        groups = np.append(np.flatnonzero(is_new), len(rows))
        self._code = CodeGraph(
            groups,
            checks.indptr.astype(np.int64),
            checks.indices.astype(np.uint32) * WIDTH,
            first_sent,
            0 if return_infobits else first_sent,
            float(llr_max),
        )
        self._num_wanted = encoder.k if return_infobits else encoder.n
        room = np.diff(checks.indptr[groups]).max() + len(BUNDLE)
        self._items = (max(end, checks.indices.max() + 1), checks.nnz, room, room, 1, 1)

    def __call__(self, llrs: tf.Tensor) -> tf.Tensor:
        return tf.ensure_shape(call_kernel(self._decode, llrs), [llrs.shape[0], self._num_wanted])

    def _decode(self, llrs: np.ndarray) -> np.ndarray:
        llrs = read_only(llrs)
        results = aligned((len(llrs), self._num_wanted), llrs.dtype)
        margin = _HARD_MARGIN if self._hard_out else _SOFT_MARGIN

        def work(start: int, stop: int) -> None:
            arrays = [aligned((items * WIDTH,), llrs.dtype) for items in self._items]
            for array in arrays:
                array.fill(0)
            scratch = Scratch(*arrays, *np.zeros((2, WIDTH), np.int64))
            decode(self._code, scratch, self._num_iter, margin, llrs[start:stop], results[start:stop])

        run_in_threads(
            work, len(llrs), min(len(llrs) // WIDTH, len(llrs) * len(self._code.variables) // _MIN_EDGES_A_THREAD)
        )
        if self._hard_out:
            np.greater(results, 0, out=results)
        else:
            np.clip(results, -self._llr_max, self._llr_max, out=results)
        # No clipping may hide an invalid input.
        results[np.isnan(llrs).any(axis=1)] = np.nan
        return results
