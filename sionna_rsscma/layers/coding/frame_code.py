"""The base classes of the Keras layers that put a code around a frame. Each message has its own code blocks."""

from collections.abc import Callable

import tensorflow as tf

from ..._support import checks
from ...system.code import BlockCodes
from ...system.frame import bit_roles
from ..core.layer import PhyLayer
from ..core.saving import Config
from ..core.tensors import TensorLike, as_tensor, check_shape
from ..frame import Frame, Messages, check_frame, join_messages, split_messages
from .blocks import LLR_MAX, BlockCode, Decoding, MessageCode, WithCRC

# No sum of messages reaches this bound.
_NO_CLIP = 1e3


class FrameEncoder(PhyLayer):
    """Base class of the encoders. ``make`` builds the code of one block, from its k with any CRC, and its n."""

    def __init__(self, arguments: Config, precision: str | None, **kwargs: object) -> None:
        super().__init__(arguments, precision, **kwargs)
        self.frame: Frame = check_frame(arguments["frame"])

    def _build(self, code: BlockCodes, make: Callable[[int, int], BlockCode]) -> None:
        if problem := code.length_problem(self.frame):
            raise ValueError(problem)
        self.common_length, self.private_length = code.information_lengths(self.frame)
        self.user_of_bit, self.is_common = bit_roles(self.frame.codebook, self.common_length, self.private_length)
        self.num_bits = len(self.user_of_bit)
        self.coderate = self.num_bits / self.frame.num_bits
        self.has_crc = code.has_crc

        def with_crc(k: int, n: int) -> BlockCode:
            return WithCRC(make(k + code.crc_bits, n), code.crc, self.precision) if code.crc_bits else make(k, n)

        self._common, self._private = (MessageCode(parts, with_crc) for parts in code.segments(self.frame))

    @property
    def streams(self) -> tuple[MessageCode, MessageCode]:
        """The code of the common messages, and that of the private ones."""
        return self._common, self._private

    @property
    def blocks(self) -> list[BlockCode]:
        """The codes of all kinds of block in the frame."""
        return [*self._common.codes, *self._private.codes]

    def call(self, bits: TensorLike) -> tf.Tensor:
        """Encode information bits [..., num_bits] to the frame's bits [..., frame.num_bits]."""
        common, private = split_messages(
            as_tensor("bits", bits, self.rdtype), self.frame.codebook, self.common_length, self.private_length
        )
        return self.frame.join((self._common.encode(common), self._private.encode(private)))


class Decoder(PhyLayer):
    """Base class of the decoders. It takes the arguments that the subclass saves, among them its ``encoder``.

    Attributes:
        backend: The back end. Only with ``"tensorflow"`` is it sure to call no CPU kernel.
    """

    def __init__(self, arguments: Config, precision: str | None, **kwargs: object) -> None:
        super().__init__(arguments, precision, **kwargs)
        self.frame = arguments["encoder"].frame
        self.backend = arguments["backend"]

    def _decoding(self) -> Decoding:
        given = self._arguments()
        num_iter, list_size = (checks.count(name, given.get(name, 1)) for name in ("num_iter", "list_size"))
        return Decoding(self.precision, self.backend, num_iter, list_size, given.get("hard_out", True))


class FrameDecoder(Decoder):
    """Base class of the decoders that give the information bits of each message."""

    def __init__(self, arguments: Config, precision: str | None, **kwargs: object) -> None:
        super().__init__(arguments, precision, **kwargs)
        self.encoder = code = arguments["encoder"]
        self._returns_status = checks.flag("return_crc_status", arguments.get("return_crc_status", False))
        if self._returns_status and not code.has_crc:
            raise ValueError("return_crc_status needs a CRC. Give the encoder one, as with crc='CRC16'.")
        self._common, self._private = (stream.decoder(self._decoding()) for stream in code.streams)

    def with_status(self, llr: tf.Tensor) -> tuple[tf.Tensor, Messages]:
        """Return the result of a call, and whether each common and each private message passes its CRC."""
        code = self.encoder
        common, private = code.frame.split(as_tensor("llr", llr, self.rdtype))
        decoded, holds = zip(self._common(common), self._private(private), strict=True)
        return join_messages(decoded, code.frame.codebook, code.common_length, code.private_length), Messages(*holds)

    def call(self, llr: tf.Tensor) -> tf.Tensor | tuple[tf.Tensor, Messages]:
        """Decode LLRs [..., frame.num_bits] to the information bits [..., encoder.num_bits]."""
        return self.with_status(llr) if self._returns_status else self.with_status(llr)[0]


class CommonDecoder(Decoder):
    """Base class of the decoders that serve soft SIC."""

    def __init__(self, arguments: Config, precision: str | None, **kwargs: object) -> None:
        super().__init__(arguments, precision, **kwargs)
        self._common = arguments["encoder"].streams[0].on_coded_bits(lambda code: code.cancelling(self._decoding()))

    def call(self, llr: tf.Tensor) -> tf.Tensor:
        """Return the posterior LLRs of the common messages' coded bits, [..., K, frame.common_length]."""
        llr = as_tensor("llr", llr, self.rdtype)
        check_shape("llr", llr, {"...": None, "frame.common_length": self.frame.common_length})
        return self._common(llr)


class ExtrinsicDecoder(Decoder):
    """Base class of the decoders that serve outer iterations."""

    def __init__(self, arguments: Config, precision: str | None, **kwargs: object) -> None:
        super().__init__(arguments, precision, **kwargs)
        how = self._decoding().for_posteriors(_NO_CLIP)
        streams = arguments["encoder"].streams
        self._common, self._private = (one.on_coded_bits(lambda code: code.decoder(how)) for one in streams)

    def call(self, llr: tf.Tensor) -> tf.Tensor:
        """Return the extrinsic LLRs of the frame's coded bits, [..., frame.num_bits]."""
        llr = tf.clip_by_value(as_tensor("llr", llr, self.rdtype), -LLR_MAX, LLR_MAX)
        common, private = self.frame.split(llr)
        return self.frame.join((self._common(common), self._private(private))) - llr


def calls_kernel(decoder: object) -> bool:
    """Return whether this is one of our decoders with the Numba back end, which XLA cannot compile."""
    return isinstance(decoder, Decoder) and decoder.backend == "numba"
