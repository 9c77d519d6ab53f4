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
from ..core.tiles import redo_where, rows_of
from ..frame import Frame
from .ldpc import (
    CommonLDPCDecoder,
    ExtrinsicLDPCDecoder,
    FrameLDPCDecoder,
    FrameLDPCEncoder,
    TensorFunction,
)

# The arguments of a detector's call, by name.
DetectorInputs: TypeAlias = dict[str, tf.Tensor]
_BITS_PER_DRAW = 16
# A frame is finished if so many decoder iterations give all its bits the right sign, and LLRs of this size.
_BRIEF_ITERATIONS, _SURE_LLR = 6, 6.0
# Pieces pay while at most this part of the frames is unfinished.
_MOST_IN_PIECES = 0.5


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

    def attempt(self) -> TensorFunction | None:
        """Build a brief decoder that gives the information bits' LLRs. Return None if no frame may finish early."""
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

    def attempt(self) -> TensorFunction | None:
        if not self._hard_out:
            return None
        code, num_iter, precision = self._arguments
        return FrameLDPCDecoder(code, min(num_iter, _BRIEF_ITERATIONS), False, precision, backend=self._backend)

    def common_decoder(self) -> TensorFunction:
        return CommonLDPCDecoder(*self._arguments, backend=self._backend)


# The class that applies each code of `system.code`.
CODECS: dict[type[Code], type[Codec]] = {Code: Codec, LDPC: LDPCCodec}


class OuterIterations(NamedTuple):
    """Runs the detector up to ``number`` times, and then the decoders.

    Attributes:
        detect: The detector.
        feedback: The function from the detector's LLRs to its next priors. Without it, there is one iteration.
        decide: The function from the detector's LLRs to the decisions [batch, bits].
        attempt: The function from the detector's LLRs to the bits' LLRs after a brief decoding. A frame whose bits are
            then all right and sure needs no further iteration, as if a CRC had held. That its parity checks hold would
            not be enough, since a short code often settles on a wrong codeword, which a further iteration corrects.
        piece: The number of unfinished frames that go on together. None stands for the whole batch.
        starts_with_zeros: Whether the first iteration gets priors of zero, as a plugin expects. No priors are quicker.
    """

    number: int
    detect: Callable[[DetectorInputs], tf.Tensor]
    feedback: TensorFunction | None
    decide: TensorFunction
    attempt: TensorFunction | None
    piece: int | None = None
    starts_with_zeros: bool = True

    def __call__(self, b: tf.Tensor, received: DetectorInputs) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the detector's LLRs of the first outer iteration, and the decisions on the sent bits ``b``."""
        feedback = self.feedback
        if feedback is None:
            llr = self.detect(received)
            return llr, self.decide(llr)

        def again(received: DetectorInputs, llr: tf.Tensor) -> list[tf.Tensor]:
            return [tf.ensure_shape(self.detect(received | {"prior": feedback(llr)}), llr.shape)]

        def on_frames(frames: tf.Tensor) -> tf.Tensor:
            picked = {name: rows_of(one, frames) for name, one in received.items() if has_frames(name, one)}
            step, start = partial(again, received | picked), [tf.gather(first, frames)]
            return self.decide(*tf.while_loop(lambda _: True, step, start, maximum_iterations=self.number - 1))

        shape = [*lengths_of(received["y"])[:2], 1, received["bits"].shape[-1]]
        zeros = {"prior": tf.zeros(shape, received["bits"].dtype)} if self.starts_with_zeros else {}
        first = last = self.detect(received | zeros)
        if self.attempt is None:
            for _ in range(self.number - 1):
                [last] = again(received, last)
            return first, self.decide(last)
        is_open = ~tf.reduce_all((2 * b - 1) * self.attempt(first) > _SURE_LLR, axis=1)
        redo = partial(redo_where, is_open, on_frames, b)
        if self.piece is None:
            return first, redo(shape[0])
        are_few = tf.reduce_mean(tf.cast(is_open, tf.float32)) < _MOST_IN_PIECES
        return first, tf.cond(are_few, partial(redo, self.piece), partial(redo, shape[0]))


def has_frames(name: str, value: tf.Tensor | None) -> bool:
    """Return whether this argument of a detector has an axis of frames that is longer than 1."""
    return isinstance(value, tf.Tensor) and value.shape.rank > (name != "no") and value.shape[0] != 1
