"""A link's source of bits and its channel code, with the iterations between the detector and the decoders."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import tensorflow as tf
from sionna.phy import config, dtypes

from ...system.code import LDPC, Code, code_for
from ...system.frame import bit_roles
from ...system.settings import CodeSettings
from ..core.compiling import under_xla
from ..core.logits import hard_bits
from ..core.tensors import Length, lengths_of
from ..frame import Frame
from .ldpc import CommonLDPCDecoder, ExtrinsicLDPCDecoder, FrameLDPCDecoder, FrameLDPCEncoder, TensorFunction

# The arguments of a detector's call, by name.
DetectorInputs: TypeAlias = dict[str, tf.Tensor]
_BITS_PER_DRAW = 16


class Codec:
    """Base class, and the link without a code. Bits and LLRs are in the frame's order.

    Args:
        backend: The decoders' back end. None lets each call choose.
        hard_out: Whether `decide` returns bits, and not their LLRs.

    Attributes:
        user_of_bit, is_common: For each information bit, its user and whether it is in the common stream.
        encoder, decoder: The Keras layers that the link shows as ``code`` and ``decoder``, if there are any.
    """

    encoder: TensorFunction | None = None
    decoder: TensorFunction | None = None

    def __init__(
        self, settings: CodeSettings, frame: Frame, backend: str | None, hard_out: bool, precision: str
    ) -> None:
        self.user_of_bit, self.is_common = bit_roles(frame.codebook, *code_for(settings).information_lengths(frame))
        self._hard_out = hard_out
        self._rdtype = dtypes[precision]["tf"]["rdtype"]

    def draw_bits(self, batch_size: Length) -> tuple[tf.Tensor, tf.Tensor]:
        """Return random information bits [batch, k], and the frame's bits [batch, frame.num_bits] that encode them."""
        # Sionna's BinarySource would spend a whole random word on each bit.
        num_bits = len(self.user_of_bit)
        num_words = -(-num_bits // _BITS_PER_DRAW)
        words = config.tf_rng.uniform([batch_size, num_words, 1], 0, 2**_BITS_PER_DRAW, tf.int32)
        bits = tf.bitwise.right_shift(words, tf.range(_BITS_PER_DRAW)) & 1
        b = tf.cast(tf.reshape(bits, [batch_size, num_words * _BITS_PER_DRAW])[:, :num_bits], self._rdtype)
        return b, b if self.encoder is None else self.encoder(b)

    def decide(self, llr: tf.Tensor) -> tf.Tensor:
        """Return the decisions on the information bits, or their LLRs, from LLRs [batch, frame.num_bits]."""
        return hard_bits(llr) if self._hard_out else llr

    def feedback(self) -> TensorFunction | None:
        """Build the function from the detector's LLRs to its next priors. Return None if the code has none."""
        return None

    def common_decoder(self) -> TensorFunction | None:
        """Build the ``common_decoder`` of a soft-SIC detector. Return None if the code has none."""
        return None


class LDPCCodec(Codec):
    """The LDPC code of 5G NR."""

    def __init__(
        self, settings: CodeSettings, frame: Frame, backend: str | None, hard_out: bool, precision: str
    ) -> None:
        super().__init__(settings, frame, backend, hard_out, precision)
        self.encoder = FrameLDPCEncoder(frame, settings.coderate, precision)
        self._arguments = (self.encoder, settings.ldpc_iter, precision)
        self._backend = backend
        make_decoder = partial(FrameLDPCDecoder, self.encoder, settings.ldpc_iter, precision=precision)
        # XLA cannot call the CPU kernel, so a caller who compiles this step gets the same decoder in TensorFlow.
        anywhere = None if backend == "numba" else backend
        # Sionna's decoder returns LLRs here, because its own hard decisions would hide a NaN.
        self.decoder = self._under_xla = self._elsewhere = make_decoder(hard_out=False, backend=anywhere)
        if anywhere is None:
            self._under_xla = make_decoder(hard_out=hard_out, backend=None)
            self._elsewhere = make_decoder(hard_out=hard_out, backend=backend)

    def decide(self, llr: tf.Tensor) -> tf.Tensor:
        return super().decide((self._under_xla if under_xla() else self._elsewhere)(llr))

    def feedback(self) -> TensorFunction:
        return ExtrinsicLDPCDecoder(*self._arguments, backend=self._backend)

    def common_decoder(self) -> TensorFunction:
        return CommonLDPCDecoder(*self._arguments, backend=self._backend)


# The class that applies each code of `system.code`.
CODECS: dict[type[Code], type[Codec]] = {Code: Codec, LDPC: LDPCCodec}


class OuterIterations(NamedTuple):
    """Runs the detector ``number`` times. Between two runs, ``feedback`` turns its LLRs into its next priors."""

    number: int
    detect: Callable[[DetectorInputs], tf.Tensor]
    feedback: TensorFunction | None

    def __call__(self, received: DetectorInputs) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the detector's LLRs of the first outer iteration and of the last."""
        if self.feedback is None:
            llr = self.detect(received)
            return llr, llr
        # With priors of zero in the first iteration, one compiled detector serves all of them.
        shape = [*lengths_of(received["y"])[:2], 1, received["bits"].shape[-1]]
        first = last = self.detect(received | {"prior": tf.zeros(shape, received["bits"].dtype)})
        for _ in range(self.number - 1):
            last = self.detect(received | {"prior": self.feedback(last)})
        return first, last
