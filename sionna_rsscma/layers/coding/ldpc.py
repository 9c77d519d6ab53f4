"""Sionna's 5G LDPC code around a frame: one codeword for each user's common message, and one for its private one."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from ..._support import checks
from ...system.frame.code_lengths import information_lengths
from ...system.frame.layout import bit_roles
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import as_tensor, check_shape, reshape_last, with_leading_axes
from ..frame import Frame, check_frame, join_messages, split_messages


@register
class FrameLDPCEncoder(PhyLayer):
    """Encodes each message of a frame, with ``k = round(coderate·n)`` information bits for its n coded bits.

    Information bits are in the frame's order: user after user, each user's common bits first. `num_bits`,
    `user_of_bit` and `is_common` describe them, and `coderate` is the rate that results, for Eb/N0.

    Args:
        frame: The `Frame`.
        coderate: From 0.2 to 0.925.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``bits``: [..., num_bits]. The output is [..., frame.num_bits], for `RSSCMAEncoder`.

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> code = FrameLDPCEncoder(Frame(ResourceGrid(2, 128, 15e3)), coderate=0.5)
        >>> code.num_bits, code(tf.zeros([3, code.num_bits])).shape.as_list()
        (640, [3, 1280])
    """

    def __init__(self, frame: Frame, coderate: float, precision: str | None = None, **kwargs: Any) -> None:
        super().__init__({"frame": frame, "coderate": coderate}, precision, **kwargs)
        self.frame = check_frame(frame)
        self.common_length, self.private_length = information_lengths(
            frame, checks.number("coderate", coderate, 0.2, 0.925)
        )
        self.user_of_bit, self.is_common = bit_roles(frame.codebook, self.common_length, self.private_length)
        self.num_bits = len(self.user_of_bit)
        self.coderate = self.num_bits / frame.num_bits
        self.common_code, self.private_code = (
            LDPC5GEncoder(k, n, precision=self.precision) if n else None
            for k, n in ((self.common_length, frame.common_length), (self.private_length, frame.private_length))
        )

    def call(self, bits: Any) -> tf.Tensor:
        frame = self.frame
        common, private = split_messages(
            as_tensor("bits", bits, self.rdtype), frame.codebook, self.common_length, self.private_length
        )
        return frame.join(
            (
                _each(self.common_code, common, frame.common_length),
                _each(self.private_code, private, frame.private_length),
            )
        )


@register
class FrameLDPCDecoder(PhyLayer):
    """Decodes each message of a frame by belief propagation.

    Args:
        encoder: The `FrameLDPCEncoder`.
        num_iter: Decoding iterations.
        hard_out: Return bits, or else LLRs.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``llr``: [..., frame.num_bits], from `RSSCMADetector`. The output is [..., encoder.num_bits].

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> code = FrameLDPCEncoder(Frame(ResourceGrid(2, 128, 15e3)), coderate=0.5)
        >>> int(tf.reduce_sum(FrameLDPCDecoder(code)(10 * code(tf.ones([1, 640])) - 5)))
        640
    """

    def __init__(
        self,
        encoder: FrameLDPCEncoder,
        num_iter: int = 20,
        hard_out: bool = True,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        hard_out = checks.flag("hard_out", hard_out)
        super().__init__({"encoder": encoder, "num_iter": num_iter, "hard_out": hard_out}, precision, **kwargs)
        self.encoder = encoder
        self._common, self._private = (
            _decoder(code, num_iter, self.precision, hard_out=hard_out)
            for code in (encoder.common_code, encoder.private_code)
        )

    def call(self, llr: Any) -> tf.Tensor:
        code = self.encoder
        common, private = code.frame.split(as_tensor("llr", llr, self.rdtype))
        decoded = _each(self._common, common, code.common_length), _each(self._private, private, code.private_length)
        return join_messages(decoded, code.frame.codebook, code.common_length, code.private_length)


@register
class CommonLDPCDecoder(PhyLayer):
    """The posterior LLRs of the common messages' coded bits: the ``common_decoder`` of a soft-SIC `RSSCMADetector`.

    Args:
        encoder: The `FrameLDPCEncoder`.
        num_iter: Decoding iterations.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``llr``: [..., K, frame.common_length]. The output has the same shape.

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> code = FrameLDPCEncoder(Frame(ResourceGrid(2, 128, 15e3)), coderate=0.5)
        >>> CommonLDPCDecoder(code)(tf.zeros([1, 4, 128])).shape.as_list()
        [1, 4, 128]
    """

    def __init__(
        self, encoder: FrameLDPCEncoder, num_iter: int = 20, precision: str | None = None, **kwargs: Any
    ) -> None:
        super().__init__({"encoder": encoder, "num_iter": num_iter}, precision, **kwargs)
        self._length = encoder.frame.common_length
        self._decoder = _decoder(encoder.common_code, num_iter, self.precision, hard_out=False, return_infobits=False)

    def call(self, llr: Any) -> tf.Tensor:
        llr = as_tensor("llr", llr, self.rdtype)
        check_shape("llr", llr, {"...": None, "frame.common_length": self._length})
        return _each(self._decoder, llr, self._length)


def _decoder(code: LDPC5GEncoder | None, num_iter: int, precision: str, **options: bool) -> LDPC5GDecoder | None:
    if code is None:
        return None
    # Sionna's pruning empties the graph of a code that has nothing to prune.
    punctured = code.n_ldpc - (code.k_ldpc - code.k) - code.n - 2 * code.z
    return LDPC5GDecoder(
        code, num_iter=checks.count("num_iter", num_iter), prune_pcm=bool(punctured > 0), precision=precision, **options
    )


def _each(block: Callable[[tf.Tensor], tf.Tensor] | None, messages: tf.Tensor, length: int) -> tf.Tensor:
    """A Sionna encoder or decoder on each message. A layer that the frame lacks has none, and empty messages."""
    if block is None:
        return reshape_last(messages, 1, [0])
    return with_leading_axes(block(tf.reshape(messages, [-1, messages.shape[-1]])), messages, 1, [length])
