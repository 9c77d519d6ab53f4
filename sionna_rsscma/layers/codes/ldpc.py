"""The 5G LDPC code as a part of a link."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from .code import BlockSize, Code, Codec, DecoderOptions, register_code

if TYPE_CHECKING:
    import tensorflow as tf

    from ...system.frame import FrameLayout
    from ..frame import Frame


@register_code
class LDPC(Code):
    """The LDPC code of 5G NR, from Sionna."""

    rates = "from 0.2 to 0.925 for 5G LDPC"

    @staticmethod
    def supports(coderate: float) -> bool:
        return 0.2 <= coderate <= 0.925

    def information_lengths(self, layout: FrameLayout) -> tuple[int, int]:
        from ...system.code import information_lengths

        return information_lengths(layout, self.coderate)

    def block_sizes(self, layout: FrameLayout) -> tuple[BlockSize | None, BlockSize | None]:
        from ...system.code import segments

        common, private = (
            next(((block.k, block.n) for block in segments(length, self.coderate)), None)
            for length in (layout.common_length, layout.private_length)
        )
        return common, private

    def length_problem(self, layout: FrameLayout) -> str | None:
        from ...system.code import length_problem

        return length_problem(layout, self.coderate)

    def build(self, frame: Frame, options: DecoderOptions) -> Codec:
        from ..coding.ldpc import CommonLDPCDecoder, ExtrinsicLDPCDecoder, FrameLDPCDecoder, FrameLDPCEncoder
        from ..core.compiling import under_xla
        from ..core.logits import hard_bits

        encoder = FrameLDPCEncoder(frame, self.coderate, options.precision)
        make_decoder = partial(FrameLDPCDecoder, encoder, options.num_iter, precision=options.precision)
        # XLA cannot call the CPU kernel, so a caller who compiles this step gets the same decoder in TensorFlow.
        anywhere = None if options.backend == "numba" else options.backend
        # Sionna's decoder returns LLRs here, because its own hard decisions would hide a NaN.
        soft_decoder = compiled_decoder = decoder = make_decoder(hard_out=False, backend=anywhere)
        if anywhere is None:
            compiled_decoder = make_decoder(hard_out=options.hard_out, backend=None)
            decoder = make_decoder(hard_out=options.hard_out, backend=options.backend)

        def decide(llr: tf.Tensor) -> tf.Tensor:
            decoded = (compiled_decoder if under_xla() else decoder)(llr)
            return hard_bits(decoded) if options.hard_out else decoded

        arguments = (encoder, options.num_iter, options.precision)
        return Codec(
            encode=encoder,
            decide=decide,
            encoder=encoder,
            decoder=soft_decoder,
            make_feedback=partial(ExtrinsicLDPCDecoder, *arguments, backend=options.backend),
            make_common_decoder=partial(CommonLDPCDecoder, *arguments, backend=options.backend),
        )
