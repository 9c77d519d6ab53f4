"""Sionna's 5G LDPC code around a frame: each user's common message has its own codewords, as has its private one."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from ..._support import checks
from ...system.frame.code_lengths import information_lengths
from ...system.frame.layout import bit_roles
from ...system.options import BACKENDS
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import as_tensor, check_shape
from ..frame import Frame, check_frame, join_messages, split_messages
from .segmented import applied, decoders, encoders, with_generator

# No sum of messages reaches the second.
_CLIP, _NO_CLIP = 20.0, 1e3


def calls_kernel(decoder: object) -> bool:
    """Return whether this is one of our decoders with the Numba back end, which XLA cannot compile."""
    return (
        isinstance(decoder, FrameLDPCDecoder | CommonLDPCDecoder | ExtrinsicLDPCDecoder) and decoder.backend == "numba"
    )


def _checked(backend: str) -> str:
    return checks.choice("backend", backend, BACKENDS)


@register
class FrameLDPCEncoder(PhyLayer):
    """Encodes each message of a frame, with ``k = round(coderate·n)`` information bits for its n coded bits.

    A message past the largest codeword is cut into segments of equal k, as in 5G, but without their CRCs.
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
        pieces = [encoders(n, float(coderate), self.precision) for n in (frame.common_length, frame.private_length)]
        self.common_code, self.private_code = (layer[0].block if layer else None for layer in pieces)
        self._common, self._private = (applied(list(map(with_generator, layer))) for layer in pieces)
        self._pieces = lambda: pieces

    def decoders(self, num_iter: int, precision: str, **options: Any) -> list[Callable[[tf.Tensor], tf.Tensor]]:
        """Decoders with these options, ``backend`` and Sionna's, on the common and on the private messages."""
        return [applied(decoders(layer, num_iter, precision, **options)) for layer in self._pieces()]

    def call(self, bits: Any) -> tf.Tensor:
        common, private = split_messages(
            as_tensor("bits", bits, self.rdtype), self.frame.codebook, self.common_length, self.private_length
        )
        return self.frame.join((self._common(common), self._private(private)))


@register
class FrameLDPCDecoder(PhyLayer):
    """Decodes each message of a frame by belief propagation.

    Args:
        encoder: The `FrameLDPCEncoder`.
        num_iter: Decoding iterations.
        hard_out: Return bits, or else LLRs.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        backend: ``"tensorflow"`` for Sionna's decoder. ``"numba"`` is the same rule with a layered schedule, which
            stops when the parity checks hold: much faster on a CPU, but without gradients, and not under XLA.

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
        *,
        backend: str = "tensorflow",
        **kwargs: Any,
    ) -> None:
        options: dict[str, Any] = {"hard_out": checks.flag("hard_out", hard_out), "backend": _checked(backend)}
        super().__init__({"encoder": encoder, "num_iter": num_iter, **options}, precision, **kwargs)
        self.encoder, self.backend = encoder, options["backend"]
        self._common, self._private = encoder.decoders(num_iter, self.precision, **options)

    def call(self, llr: Any) -> tf.Tensor:
        code = self.encoder
        common, private = code.frame.split(as_tensor("llr", llr, self.rdtype))
        decoded = self._common(common), self._private(private)
        return join_messages(decoded, code.frame.codebook, code.common_length, code.private_length)


@register
class CommonLDPCDecoder(PhyLayer):
    """The posterior LLRs of the common messages' coded bits: the ``common_decoder`` of a soft-SIC `RSSCMADetector`.

    Args:
        encoder: The `FrameLDPCEncoder`.
        num_iter: Decoding iterations.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        backend: As in `FrameLDPCDecoder`.

    Call arguments:
        - ``llr``: [..., K, frame.common_length]. The output has the same shape.

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> code = FrameLDPCEncoder(Frame(ResourceGrid(2, 128, 15e3)), coderate=0.5)
        >>> CommonLDPCDecoder(code)(tf.zeros([1, 4, 128])).shape.as_list()
        [1, 4, 128]
    """

    def __init__(
        self,
        encoder: FrameLDPCEncoder,
        num_iter: int = 20,
        precision: str | None = None,
        *,
        backend: str = "tensorflow",
        **kwargs: Any,
    ) -> None:
        super().__init__({"encoder": encoder, "num_iter": num_iter, "backend": _checked(backend)}, precision, **kwargs)
        self.backend = _checked(backend)
        self._length = encoder.frame.common_length
        self._decoder = applied(
            decoders(
                encoder._pieces()[0], num_iter, self.precision, self.backend, hard_out=False, return_infobits=False
            )
        )

    def call(self, llr: Any) -> tf.Tensor:
        llr = as_tensor("llr", llr, self.rdtype)
        check_shape("llr", llr, {"...": None, "frame.common_length": self._length})
        return self._decoder(llr)


@register
class ExtrinsicLDPCDecoder(PhyLayer):
    """What the code alone says of each coded bit, ``L_posterior - L_in``: the detector's next ``prior``.

    Sionna's decoder clips its input and its output at ±20, so their difference is 0 for its surest bits. Here only
    the input is clipped.

    Args:
        encoder: The `FrameLDPCEncoder`.
        num_iter: Decoding iterations.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        backend: As in `FrameLDPCDecoder`.

    Call arguments:
        - ``llr``: [..., frame.num_bits], from `RSSCMADetector`. The output has the same shape.

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> code = FrameLDPCEncoder(Frame(ResourceGrid(2, 128, 15e3)), coderate=0.5)
        >>> bool(tf.reduce_max(ExtrinsicLDPCDecoder(code)(tf.fill([1, 1280], -100.0))) < -10)
        True
    """

    def __init__(
        self,
        encoder: FrameLDPCEncoder,
        num_iter: int = 20,
        precision: str | None = None,
        *,
        backend: str = "tensorflow",
        **kwargs: Any,
    ) -> None:
        super().__init__({"encoder": encoder, "num_iter": num_iter, "backend": _checked(backend)}, precision, **kwargs)
        self.backend = _checked(backend)
        self.frame = encoder.frame
        options = {"hard_out": False, "return_infobits": False, "llr_max": _NO_CLIP, "backend": self.backend}
        self._common, self._private = encoder.decoders(num_iter, self.precision, **options)

    def call(self, llr: Any) -> tf.Tensor:
        llr = tf.clip_by_value(as_tensor("llr", llr, self.rdtype), -_CLIP, _CLIP)
        common, private = self.frame.split(llr)
        return self.frame.join((self._common(common), self._private(private))) - llr
