"""A link's source of bits and its channel code, with the iterations between the detector and the decoders."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import tensorflow as tf
from sionna.phy import config, dtypes

from ..._support.checks import InvalidValueError
from ...system.code import code_for
from ...system.frame import bit_roles
from ...system.rules import NO_SOFT_OUTPUT
from ...system.settings import CodeSettings
from ..core.compiling import under_xla
from ..core.logits import hard_bits
from ..core.tensors import Length, lengths_of
from ..core.tiles import redo_where, rows_of
from ..frame import Frame, split_messages
from .blocks import TensorFunction
from .frame_code import CommonDecoder, ExtrinsicDecoder, FrameDecoder, FrameEncoder
from .ldpc import CommonLDPCDecoder, ExtrinsicLDPCDecoder, FrameLDPCDecoder, FrameLDPCEncoder
from .plugin_code import PluginEncoder
from .polar import CommonPolarDecoder, FramePolarDecoder, FramePolarEncoder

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
        hard_out: Whether `decode` returns bits, and not their LLRs.

    Attributes:
        user_of_bit, is_common: For each information bit, its user and whether it is in the common stream.
        encoder, decoder: The Keras layers that the link shows as ``code`` and ``decoder``, if there are any.
        num_flags: The number of values that follow the bits in a result of `decode`.
    """

    encoder: FrameEncoder | None = None
    decoder: FrameDecoder | None = None

    def __init__(
        self, settings: CodeSettings, frame: Frame, backend: str | None, hard_out: bool, precision: str
    ) -> None:
        code = code_for(settings)
        self._codebook = frame.codebook
        self._lengths = code.information_lengths(frame)
        self.user_of_bit, self.is_common = bit_roles(frame.codebook, *self._lengths)
        self.num_flags = 2 * frame.codebook.num_users * code.has_crc
        self._hard_out = hard_out
        self._backend = backend
        self._rdtype = dtypes[precision]["tf"]["rdtype"]
        self._build(settings, frame, precision)

    def _build(self, settings: CodeSettings, frame: Frame, precision: str) -> None:
        """Build the encoder and the decoder."""

    def draw_bits(self, batch_size: Length) -> tf.Tensor:
        """Return random information bits, [batch, k]."""
        # Sionna's BinarySource would spend a whole random word on each bit.
        num_bits = len(self.user_of_bit)
        num_words = -(-num_bits // _BITS_PER_DRAW)
        words = config.tf_rng.uniform([batch_size, num_words, 1], 0, 2**_BITS_PER_DRAW, tf.int32)
        bits = tf.bitwise.right_shift(words, tf.range(_BITS_PER_DRAW)) & 1
        return tf.cast(tf.reshape(bits, [batch_size, num_words * _BITS_PER_DRAW])[:, :num_bits], self._rdtype)

    def encode(self, b: tf.Tensor) -> tf.Tensor:
        """Return the frame's bits, [batch, frame.num_bits]."""
        return b if self.encoder is None else self.encoder(b)

    def _decoder_now(self) -> FrameDecoder | None:
        return self.decoder

    def decode(self, llr: tf.Tensor) -> tf.Tensor:
        """Return the information bits or their LLRs, from LLRs [batch, frame.num_bits].

        With a CRC, a flag for each message follows. One tensor holds both, so that it can pass through loops.
        """
        flags = []
        if (decoder := self._decoder_now()) is not None:
            llr, holds = decoder.with_status(llr)
            flags = [self._for_all_users(tf.cast(one, llr.dtype)) for one in holds if self.num_flags]
        decided = hard_bits(llr) if self._hard_out else llr
        return tf.concat([decided, *flags], axis=1) if flags else decided

    def apart(self, decoded: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor | None]:
        """Split a result of `decode` into the bits, and whether each message's CRC holds, as [batch, 2, J] or None."""
        if not self.num_flags:
            return decoded, None
        bits, flags = tf.split(decoded, [-1, self.num_flags], axis=1)
        return bits, tf.reshape(flags, [-1, 2, self._codebook.num_users]) > 0

    def by_message(self, values: tf.Tensor) -> tf.Tensor:
        """Add up a value of each information bit in each user's common and private message, as [batch, 2, J]."""
        streams = split_messages(values, self._codebook, *self._lengths)
        return tf.stack([self._for_all_users(tf.reduce_sum(one, axis=-1)) for one in streams], axis=1)

    def _for_all_users(self, values: tf.Tensor) -> tf.Tensor:
        return tf.pad(values, [[0, 0], [0, self._codebook.num_users - values.shape[1]]])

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

    def _build(self, settings: CodeSettings, frame: Frame, precision: str) -> None:
        backend, hard_out = self._backend, self._hard_out
        self.encoder = encoder = FrameLDPCEncoder(
            frame, settings.coderate, precision, crc=settings.crc, bit_interleaver=settings.bit_interleaver
        )
        self._arguments = (encoder, settings.ldpc_iter, precision)
        make_decoder = partial(FrameLDPCDecoder, encoder, settings.ldpc_iter, precision=precision)
        # XLA cannot call the CPU kernel, so a caller who compiles this step gets the same decoder in TensorFlow.
        anywhere = None if backend == "numba" else backend
        # Sionna's decoder returns LLRs here, because its own hard decisions would hide a NaN.
        self.decoder = self._under_xla = self._elsewhere = make_decoder(hard_out=False, backend=anywhere)
        if anywhere is None:
            self._under_xla = make_decoder(hard_out=hard_out, backend=None)
            self._elsewhere = make_decoder(hard_out=hard_out, backend=backend)

    def _decoder_now(self) -> FrameDecoder:
        return self._under_xla if under_xla() else self._elsewhere

    def feedback(self) -> TensorFunction:
        return ExtrinsicLDPCDecoder(*self._arguments, backend=self._backend)

    def attempt(self) -> TensorFunction | None:
        if not self._hard_out:
            return None
        code, num_iter, precision = self._arguments
        return FrameLDPCDecoder(code, min(num_iter, _BRIEF_ITERATIONS), False, precision, backend=self._backend)

    def common_decoder(self) -> TensorFunction:
        return CommonLDPCDecoder(*self._arguments, backend=self._backend)


class PolarCodec(Codec):
    """Sionna's 5G polar code."""

    def _build(self, settings: CodeSettings, frame: Frame, precision: str) -> None:
        self.encoder = encoder = FramePolarEncoder(frame, settings.coderate, precision)
        self._arguments = (encoder, settings.list_size, precision)
        self.decoder = FramePolarDecoder(*self._arguments, backend=self._backend)

    def common_decoder(self) -> TensorFunction:
        return CommonPolarDecoder(*self._arguments, backend=self._backend)


class PluginCodec(Codec):
    """A user's code."""

    def _build(self, settings: CodeSettings, frame: Frame, precision: str) -> None:
        [plugin] = settings.plugins_as("code")
        self.encoder = PluginEncoder(plugin, settings, frame, precision)
        self._arguments = ({"encoder": self.encoder, "backend": None}, precision)
        self.decoder = FrameDecoder(*self._arguments)
        if settings.outer_iter > 1 and not all(block.gives_posteriors for block in self.encoder.blocks):
            raise InvalidValueError("outer_iter", NO_SOFT_OUTPUT)

    def feedback(self) -> TensorFunction:
        return ExtrinsicDecoder(*self._arguments)

    def common_decoder(self) -> TensorFunction:
        return CommonDecoder(*self._arguments)


def codec_for(settings: CodeSettings, frame: Frame, backend: str | None, hard_out: bool, precision: str) -> Codec:
    """Return the codec that these settings choose."""
    kind = {"ldpc": LDPCCodec, "polar": PolarCodec}.get(settings.code, PluginCodec) if settings.coderate < 1 else Codec
    if not hard_out and kind in (PolarCodec, PluginCodec):
        raise InvalidValueError("hard_out", f'code = "{settings.code}" gives only bits. For LLRs, use code = "ldpc".')
    return kind(settings, frame, backend, hard_out, precision)


class OuterIterations(NamedTuple):
    """Runs the detector up to ``number`` times, and then the decoders.

    Attributes:
        detect: The detector.
        feedback: The function from the detector's LLRs to its next priors. Without it, there is one iteration.
        decide: The function from the detector's LLRs to the result of `Codec.decode`.
        attempt: The function from the detector's LLRs to the bits' LLRs after a brief decoding. A frame whose bits are
            then all right and sure needs no further iteration, as if a CRC had held. That its parity checks hold would
            not be enough, since a short code often settles on a wrong codeword, which a further iteration corrects.
        num_flags: That of the `Codec`.
        piece: The number of unfinished frames that go on together. None stands for the whole batch.
        starts_with_zeros: Whether the first iteration gets priors of zero, as a plugin expects. No priors are quicker.
    """

    number: int
    detect: Callable[[DetectorInputs], tf.Tensor]
    feedback: TensorFunction | None
    decide: TensorFunction
    attempt: TensorFunction | None
    num_flags: int = 0
    piece: int | None = None
    starts_with_zeros: bool = True

    def __call__(self, b: tf.Tensor, received: DetectorInputs) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the detector's LLRs of the first outer iteration, and the decisions on the sent bits ``b``."""
        feedback = self.feedback
        if feedback is None:
            llr = self.detect(received)
            return llr, self.decide(llr)

        def again(received: DetectorInputs, llr: tf.Tensor) -> list[tf.Tensor]:
            stored = received.get("stored")
            prior = feedback(llr) if stored is None else feedback(llr) + stored
            return [tf.ensure_shape(self.detect(received | {"prior": prior}), llr.shape)]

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
        redo = partial(redo_where, is_open, on_frames, tf.pad(b, [[0, 0], [0, self.num_flags]], constant_values=1))
        if self.piece is None:
            return first, redo(shape[0])
        are_few = tf.reduce_mean(tf.cast(is_open, tf.float32)) < _MOST_IN_PIECES
        return first, tf.cond(are_few, partial(redo, self.piece), partial(redo, shape[0]))


def has_frames(name: str, value: tf.Tensor | None) -> bool:
    """Return whether this argument of a detector has an axis of frames that is longer than 1."""
    return isinstance(value, tf.Tensor) and value.shape.rank > (name != "no") and value.shape[0] != 1
