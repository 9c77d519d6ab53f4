"""Sionna's 5G LDPC code around a frame.

Each user's common message has its own codewords, and so has its private one.
"""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from ..._support import checks
from ...system.code import LDPC
from ...system.frame import bit_roles
from ..core.devices import check_backend
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import as_tensor, check_shape
from ..core.types import TensorLike
from ..frame import Frame, check_frame, join_messages, split_messages
from .segmented import applied, decoders, encoders, with_generator

_CLIP = 20.0
# No sum of messages reaches this bound.
_NO_CLIP = 1e3


def calls_kernel(decoder: object) -> bool:
    """Return whether this is one of our decoders with the Numba back end, which XLA cannot compile."""
    return (
        isinstance(decoder, FrameLDPCDecoder | CommonLDPCDecoder | ExtrinsicLDPCDecoder) and decoder.backend == "numba"
    )


@register
class FrameLDPCEncoder(PhyLayer):
    """Encodes each common and each private message of a frame with the 5G LDPC code.

    A message of n coded bits gets ``k = round(coderate·n)`` information bits. A message that is longer than the largest
    codeword is cut into segments of equal k, as in 5G, but without their CRCs. The information bits are in the frame's
    order: user after user, with each user's common bits first.

    It raises `ValueError` for a message with k < 12, and for the few short codes of a high rate that belief propagation
    cannot decode even without noise, such as k = 37 in n = 40.

    Args:
        frame: The `Frame`.
        coderate: The code rate, from 0.2 to 0.925.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Attributes:
        num_bits: The number of information bits in a frame.
        user_of_bit, is_common: For each information bit, its user and whether it is in the common stream.
        coderate: The rate that results from whole numbers of bits. Use this one for Eb/N0.

    Call arguments:
        - ``bits``: the information bits, [..., num_bits].

    Returns:
        The coded bits [..., frame.num_bits], for `RSSCMAEncoder`.

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> code = FrameLDPCEncoder(Frame(ResourceGrid(2, 128, 15e3)), coderate=0.5)
        >>> code.num_bits, code(tf.zeros([3, code.num_bits])).shape.as_list()
        (640, [3, 1280])
    """

    def __init__(self, frame: Frame, coderate: float, precision: str | None = None, **kwargs: Any) -> None:
        super().__init__({"frame": frame, "coderate": coderate}, precision, **kwargs)
        self.frame = check_frame(frame)
        rate = checks.number("coderate", coderate, 0.2, 0.925)
        if problem := LDPC(rate).length_problem(frame):
            raise ValueError(problem)
        self.common_length, self.private_length = LDPC(rate).information_lengths(frame)
        self.user_of_bit, self.is_common = bit_roles(frame.codebook, self.common_length, self.private_length)
        self.num_bits = len(self.user_of_bit)
        self.coderate = self.num_bits / frame.num_bits
        pieces = [encoders(n, float(coderate), self.precision) for n in (frame.common_length, frame.private_length)]
        self.common_code, self.private_code = (layer[0].block if layer else None for layer in pieces)
        self._common, self._private = (applied(list(map(with_generator, layer))) for layer in pieces)
        self._pieces = lambda: pieces

    def decoders(self, num_iter: int, precision: str, **options: Any) -> list[Callable[[tf.Tensor], tf.Tensor]]:
        """Return a decoder for the common messages, and one for the private messages.

        ``options`` are ``backend`` and the arguments of Sionna's `LDPC5GDecoder`.
        """
        return [applied(decoders(layer, num_iter, precision, **options)) for layer in self._pieces()]

    def call(self, bits: TensorLike) -> tf.Tensor:
        """Encode information bits [..., num_bits] to the frame's bits [..., frame.num_bits]."""
        common, private = split_messages(
            as_tensor("bits", bits, self.rdtype), self.frame.codebook, self.common_length, self.private_length
        )
        return self.frame.join((self._common(common), self._private(private)))


@register
class FrameLDPCDecoder(PhyLayer):
    """Decodes each common and each private message of a frame, by belief propagation on the 5G LDPC code.

    Args:
        encoder: The `FrameLDPCEncoder`.
        num_iter: The number of decoding iterations.
        hard_out: Return bits. If False, return LLRs.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        backend: ``"tensorflow"`` for Sionna's decoder. ``"numba"`` has the same sum-product rule with a layered
            schedule, and stops when all parity checks hold. It is much faster on a CPU, but has no gradients and no
            XLA. None gives that result everywhere, and is what `RSSCMALink` uses by default.

    Call arguments:
        - ``llr``: the LLRs from `RSSCMADetector`, [..., frame.num_bits]. A positive LLR means 1.

    Returns:
        The information bits or their LLRs, [..., encoder.num_bits].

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
        backend: str | None = "tensorflow",
        **kwargs: Any,
    ) -> None:
        options: dict[str, Any] = {
            "hard_out": checks.flag("hard_out", hard_out),
            "backend": check_backend("backend", backend),
        }
        super().__init__({"encoder": encoder, "num_iter": num_iter, **options}, precision, **kwargs)
        self.encoder = encoder
        self.backend = options["backend"]
        self._common, self._private = encoder.decoders(num_iter, self.precision, **options)

    def call(self, llr: tf.Tensor) -> tf.Tensor:
        """Decode LLRs [..., frame.num_bits] to information bits, or to their LLRs, [..., encoder.num_bits]."""
        code = self.encoder
        common, private = code.frame.split(as_tensor("llr", llr, self.rdtype))
        decoded = self._common(common), self._private(private)
        return join_messages(decoded, code.frame.codebook, code.common_length, code.private_length)


@register
class CommonLDPCDecoder(PhyLayer):
    """Decodes the common messages, and returns the posterior LLRs of their coded bits.

    It serves as the ``common_decoder`` of an `RSSCMADetector` with soft SIC, which then cancels the decoded common
    stream.

    Args:
        encoder: The `FrameLDPCEncoder`.
        num_iter: The number of decoding iterations.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        backend: ``"tensorflow"`` for Sionna's decoder, or ``"numba"``, which is faster on a CPU but has no gradients
            and no XLA. None gives the layered decoder of ``"numba"`` everywhere, as in `RSSCMALink`.

    Call arguments:
        - ``llr``: the LLRs of the common messages, [..., K, frame.common_length].

    Returns:
        Posterior LLRs in the same shape.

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
        backend: str | None = "tensorflow",
        **kwargs: Any,
    ) -> None:
        super().__init__(
            {"encoder": encoder, "num_iter": num_iter, "backend": check_backend("backend", backend)},
            precision,
            **kwargs,
        )
        self.backend = check_backend("backend", backend)
        self._length = encoder.frame.common_length
        self._decoder = applied(
            decoders(
                encoder._pieces()[0], num_iter, self.precision, self.backend, hard_out=False, return_infobits=False
            )
        )

    def call(self, llr: tf.Tensor) -> tf.Tensor:
        """Return the posterior LLRs of the common messages' coded bits, [..., K, frame.common_length]."""
        llr = as_tensor("llr", llr, self.rdtype)
        check_shape("llr", llr, {"...": None, "frame.common_length": self._length})
        return self._decoder(llr)


@register
class ExtrinsicLDPCDecoder(PhyLayer):
    """Returns the extrinsic LLRs of a frame's coded bits, ``L_posterior - L_in``, for iterative detection and decoding.

    They are what the code alone says about each bit, and serve as the detector's next ``prior``. Sionna's decoder clips
    both its input and its output at ±20, so their difference would be 0 for the most reliable bits. This layer clips
    only the input.

    Args:
        encoder: The `FrameLDPCEncoder`.
        num_iter: The number of decoding iterations.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        backend: ``"tensorflow"`` for Sionna's decoder, or ``"numba"``, which is faster on a CPU but has no gradients
            and no XLA. None gives the layered decoder of ``"numba"`` everywhere, as in `RSSCMALink`.

    Call arguments:
        - ``llr``: the LLRs from `RSSCMADetector`, [..., frame.num_bits].

    Returns:
        Extrinsic LLRs in the same shape.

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
        backend: str | None = "tensorflow",
        **kwargs: Any,
    ) -> None:
        super().__init__(
            {"encoder": encoder, "num_iter": num_iter, "backend": check_backend("backend", backend)},
            precision,
            **kwargs,
        )
        self.backend = check_backend("backend", backend)
        self.frame = encoder.frame
        options = {"hard_out": False, "return_infobits": False, "llr_max": _NO_CLIP, "backend": self.backend}
        self._common, self._private = encoder.decoders(num_iter, self.precision, **options)

    def call(self, llr: tf.Tensor) -> tf.Tensor:
        """Return the extrinsic LLRs of the frame's coded bits, [..., frame.num_bits]."""
        llr = tf.clip_by_value(as_tensor("llr", llr, self.rdtype), -_CLIP, _CLIP)
        common, private = self.frame.split(llr)
        return self.frame.join((self._common(common), self._private(private))) - llr
