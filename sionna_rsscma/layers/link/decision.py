"""A link's last stage: from every receiver's LLRs to each user's own bits."""

import numpy as np
import tensorflow as tf

from ..coding.ldpc import FrameLDPCDecoder, FrameLDPCEncoder
from ..core.logits import hard_bits
from ..core.tensors import under_xla
from ..frame import Frame


class Decision:
    """Maps LLRs [batch, num_rx, 1, frame.num_bits] to information bits, or their LLRs, [batch, num_bits]."""

    def __init__(
        self, frame: Frame, code: FrameLDPCEncoder | None, hard_out: bool, ldpc_iter: int, backend: str
    ) -> None:
        self._frame, self._hard_out = frame, hard_out
        # Sionna's gives LLRs, because its own decisions would hide a NaN.
        self.decoder = code and FrameLDPCDecoder(code, ldpc_iter, hard_out=False, precision=code.precision)
        self._kernel = None
        if code and backend == "numba":
            self._kernel = FrameLDPCDecoder(code, ldpc_iter, hard_out, code.precision, backend=backend)

    def own(self, llr: tf.Tensor) -> tf.Tensor:
        """Each bit's LLR at its own user's receiver, [batch, frame.num_bits]."""
        num_rx, users = llr.shape[1], self._frame.user_of_bit
        if num_rx not in (1, self._frame.codebook.num_users):
            raise ValueError(f"channel_model must have one receiver, or one for each user; it has {num_rx}.")
        own = llr[:, 0, 0]
        if num_rx > 1:
            every_bit = tf.reshape(llr, [-1, num_rx * len(users)])
            own = tf.gather(every_bit, users * len(users) + np.arange(len(users)), axis=1)
        return own

    def __call__(self, llr: tf.Tensor) -> tf.Tensor:
        # No kernel runs under XLA, where a caller who compiles this stage alone gets Sionna's decoder.
        decoder = self.decoder if self._kernel is None or under_xla() else self._kernel
        own = self.own(llr) if decoder is None else decoder(self.own(llr))
        return hard_bits(own) if self._hard_out else own
