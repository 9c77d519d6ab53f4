"""Sionna's 5G LDPC code around a frame.

Each user's common message has its own codewords, and so has its private one.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import ClassVar, NamedTuple, TypeAlias, TypedDict, Unpack

import numpy as np
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from ..._support import checks
from ...system.code import LDPC, segments
from ...system.frame import bit_roles
from ..core.compiling import under_xla
from ..core.devices import check_backend
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import TensorLike, as_tensor, check_shape, reshape_last, with_leading_axes
from ..frame import Frame, check_frame, join_messages, split_messages
from .layered import LayeredDecoder

TensorFunction: TypeAlias = Callable[[tf.Tensor], tf.Tensor]
_CLIP = 20.0
# No sum of messages reaches this bound.
_NO_CLIP = 1e3
_LARGEST_GENERATOR = 2**20


class _Options(TypedDict, total=False):
    """The options that Sionna's `LDPC5GDecoder` and the `LayeredDecoder` share."""

    hard_out: bool
    return_infobits: bool
    llr_max: float


class _Piece(NamedTuple):
    """An encoder or a decoder for ``number`` consecutive segments, each of which ``takes`` and ``gives`` these bits."""

    function: TensorFunction
    number: int
    takes: int
    gives: int


def _by_segment(pieces: list[_Piece], messages: tf.Tensor) -> tf.Tensor:
    """Run the pieces on messages [..., bits]."""
    if not pieces:
        return reshape_last(messages, 1, [0])
    parts = tf.split(messages, [piece.number * piece.takes for piece in pieces], axis=-1)
    results = [
        with_leading_axes(function(tf.reshape(part, [-1, takes])), part, 1, [number * gives])
        for (function, number, takes, gives), part in zip(pieces, parts, strict=True)
    ]
    return tf.concat(results, axis=-1)


class _MessageCode:
    """The code of one stream's messages, of n coded bits each. Each segment of a message is a codeword."""

    def __init__(self, length: int, coderate: float, precision: str) -> None:
        self._codes = [
            (LDPC5GEncoder(k, n, precision=precision), number) for number, k, n in segments(length, coderate)
        ]
        self.encode = partial(
            _by_segment, [_Piece(_encoder(code), number, code.k, code.n) for code, number in self._codes]
        )

    def decoder(self, num_iter: int, precision: str, backend: str | None, options: _Options) -> TensorFunction:
        """Return the function that decodes the LLRs of messages, [..., n]."""
        pieces = []
        for code, number in self._codes:
            if backend == "tensorflow":
                # Sionna's pruning empties the graph of a code that has nothing to prune.
                prunes = bool(code.n_ldpc - (code.k_ldpc - code.k) - code.n - 2 * code.z > 0)
                decode = LDPC5GDecoder(code, num_iter=num_iter, prune_pcm=prunes, precision=precision, **options)
            else:
                layered = LayeredDecoder(code, num_iter, **options)
                decode = layered.in_kernel if backend == "numba" else layered
            pieces.append(_Piece(decode, number, code.n, code.k if options.get("return_infobits", True) else code.n))
        return partial(_by_segment, pieces)


def _encoder(code: LDPC5GEncoder) -> TensorFunction:
    """Return an encoder that XLA runs as one product with the generator matrix, which is faster for a short code."""

    @cache
    def generator() -> np.ndarray:
        with tf.init_scope():
            return code(tf.eye(code.k, dtype=code.rdtype)).numpy()[:, code.k - 2 * code.z :]

    def encode(bits: tf.Tensor) -> tf.Tensor:
        if not under_xla() or code.k * code.n > _LARGEST_GENERATOR:
            return code(bits)
        # The first 2·z information bits are not sent.
        return tf.concat([bits[:, 2 * code.z :], tf.cast(tf.cast(bits @ generator(), tf.int32) & 1, bits.dtype)], 1)

    return encode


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

    def __init__(self, frame: Frame, coderate: float, precision: str | None = None, **kwargs: object) -> None:
        super().__init__({"frame": frame, "coderate": coderate}, precision, **kwargs)
        self.frame = check_frame(frame)
        rate = checks.number("coderate", coderate, 0.2, 0.925)
        if problem := LDPC(rate).length_problem(frame):
            raise ValueError(problem)
        self.common_length, self.private_length = LDPC(rate).information_lengths(frame)
        self.user_of_bit, self.is_common = bit_roles(frame.codebook, self.common_length, self.private_length)
        self.num_bits = len(self.user_of_bit)
        self.coderate = self.num_bits / frame.num_bits
        self._common = _MessageCode(frame.common_length, rate, self.precision)
        self._private = _MessageCode(frame.private_length, rate, self.precision)

    def decoders(
        self, num_iter: int, precision: str, *, backend: str | None = "tensorflow", **options: Unpack[_Options]
    ) -> list[TensorFunction]:
        """Return a decoder for the common messages, and one for the private messages.

        Each takes the LLRs of messages, [..., coded bits]. ``backend`` is that of `FrameLDPCDecoder`. ``options`` are
        arguments of Sionna's `LDPC5GDecoder`, such as ``hard_out``, ``return_infobits`` and ``llr_max``.
        """
        num_iter = checks.count("num_iter", num_iter)
        return [code.decoder(num_iter, precision, backend, options) for code in (self._common, self._private)]

    def call(self, bits: TensorLike) -> tf.Tensor:
        """Encode information bits [..., num_bits] to the frame's bits [..., frame.num_bits]."""
        common, private = split_messages(
            as_tensor("bits", bits, self.rdtype), self.frame.codebook, self.common_length, self.private_length
        )
        return self.frame.join((self._common.encode(common), self._private.encode(private)))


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
        **kwargs: object,
    ) -> None:
        hard_out = checks.flag("hard_out", hard_out)
        backend = check_backend("backend", backend)
        arguments = {"encoder": encoder, "num_iter": num_iter, "hard_out": hard_out, "backend": backend}
        super().__init__(arguments, precision, **kwargs)
        self.encoder = encoder
        self.backend = backend
        self._common, self._private = encoder.decoders(num_iter, self.precision, backend=backend, hard_out=hard_out)

    def call(self, llr: tf.Tensor) -> tf.Tensor:
        """Decode LLRs [..., frame.num_bits] to information bits, or to their LLRs, [..., encoder.num_bits]."""
        code = self.encoder
        common, private = code.frame.split(as_tensor("llr", llr, self.rdtype))
        decoded = self._common(common), self._private(private)
        return join_messages(decoded, code.frame.codebook, code.common_length, code.private_length)


class _PosteriorDecoder(PhyLayer):
    """Base class of the decoders that find the posterior LLRs of the coded bits, within ``±_LLR_MAX``."""

    _LLR_MAX: ClassVar[float] = _CLIP

    def __init__(
        self,
        encoder: FrameLDPCEncoder,
        num_iter: int = 20,
        precision: str | None = None,
        *,
        backend: str | None = "tensorflow",
        **kwargs: object,
    ) -> None:
        backend = check_backend("backend", backend)
        super().__init__({"encoder": encoder, "num_iter": num_iter, "backend": backend}, precision, **kwargs)
        self.frame = encoder.frame
        self.backend = backend
        self._common, self._private = encoder.decoders(
            num_iter, self.precision, backend=backend, hard_out=False, return_infobits=False, llr_max=self._LLR_MAX
        )


@register
class CommonLDPCDecoder(_PosteriorDecoder):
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

    def call(self, llr: tf.Tensor) -> tf.Tensor:
        """Return the posterior LLRs of the common messages' coded bits, [..., K, frame.common_length]."""
        llr = as_tensor("llr", llr, self.rdtype)
        check_shape("llr", llr, {"...": None, "frame.common_length": self.frame.common_length})
        return self._common(llr)


@register
class ExtrinsicLDPCDecoder(_PosteriorDecoder):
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

    _LLR_MAX = _NO_CLIP

    def call(self, llr: tf.Tensor) -> tf.Tensor:
        """Return the extrinsic LLRs of the frame's coded bits, [..., frame.num_bits]."""
        llr = tf.clip_by_value(as_tensor("llr", llr, self.rdtype), -_CLIP, _CLIP)
        common, private = self.frame.split(llr)
        return self.frame.join((self._common(common), self._private(private))) - llr


def calls_kernel(decoder: object) -> bool:
    """Return whether this is one of our decoders with the Numba back end, which XLA cannot compile."""
    return isinstance(decoder, FrameLDPCDecoder | _PosteriorDecoder) and decoder.backend == "numba"
