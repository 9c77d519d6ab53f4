"""Sionna's 5G LDPC code around a frame.

Each user's common message has its own codewords, and so has its private one.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypedDict, Unpack

import numpy as np
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from ..._support import checks
from ...system.code import LDPC
from ...system.settings import CodeSettings
from ..core.compiling import under_xla
from ..core.devices import check_backend
from ..core.saving import register
from ..frame import Frame, check_frame
from .blocks import BlockCode, Decoding, TensorFunction
from .frame_code import CommonDecoder, Decoder, ExtrinsicDecoder, FrameDecoder, FrameEncoder
from .layered import LayeredDecoder

_LARGEST_GENERATOR = 2**20


class _Options(TypedDict, total=False):
    """The options that Sionna's `LDPC5GDecoder` and the `LayeredDecoder` share."""

    hard_out: bool
    return_infobits: bool
    llr_max: float


class LDPCBlock(BlockCode):
    """Sionna's 5G LDPC code. Given the bits of a symbol, it has 5G's bit interleaver."""

    gives_posteriors = True

    def __init__(self, k: int, n: int, bits_per_symbol: int | None, precision: str) -> None:
        super().__init__(k, n)
        self._code = LDPC5GEncoder(k, n, bits_per_symbol, precision=precision)
        # The first 2·z information bits are not sent. Without an interleaver, the others lead the codeword.
        self._leading = 0 if bits_per_symbol else k - 2 * self._code.z

    @cached_property
    def _generator(self) -> np.ndarray:
        with tf.init_scope():
            return self._code(tf.eye(self.k, dtype=self._code.rdtype)).numpy()[:, self._leading :]

    def encode(self, bits: tf.Tensor) -> tf.Tensor:
        # Under XLA, one product with the generator matrix is faster for a short code.
        if not under_xla() or self.k * self.n > _LARGEST_GENERATOR:
            return self._code(bits)
        rest = tf.cast(tf.cast(bits @ self._generator, tf.int32) & 1, bits.dtype)
        return tf.concat([bits[:, self.k - self._leading :], rest], 1)

    def decoder(self, how: Decoding) -> TensorFunction:
        code = self._code
        options = _Options(hard_out=how.hard_out, return_infobits=how.return_infobits, llr_max=how.llr_max)
        if how.backend == "tensorflow":
            # Sionna's pruning empties the graph of a code that has nothing to prune.
            prunes = bool(code.n_ldpc - (code.k_ldpc - code.k) - code.n - 2 * code.z > 0)
            return LDPC5GDecoder(code, num_iter=how.num_iter, prune_pcm=prunes, precision=how.precision, **options)
        layered = LayeredDecoder(code, how.num_iter, **options)
        decode = layered.in_kernel if how.backend == "numba" else layered
        if code.num_bits_per_symbol is None:
            return decode

        def interleaved(llr: tf.Tensor) -> tf.Tensor:
            decoded = decode(tf.gather(llr, code.out_int_inv, axis=1))
            return decoded if how.return_infobits else tf.gather(decoded, code.out_int, axis=1)

        return interleaved


@register
class FrameLDPCEncoder(FrameEncoder):
    """Encodes each common and each private message of a frame with the 5G LDPC code.

    A message of n coded bits gets ``k = round(coderate·n)`` information bits. A message that is longer than the largest
    codeword is cut into segments of equal k, as in 5G. The information bits are in the frame's order: user after user,
    with each user's common bits first.

    It raises `ValueError` for a message with k < 12, and for the few short codes of a high rate that belief propagation
    cannot decode even without noise, such as k = 37 in n = 40.

    Args:
        frame: The `Frame`.
        coderate: The code rate, from 0.2 to 0.925. It does not count a CRC.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        crc: Sionna's name of a CRC, such as ``"CRC16"``, which is then added to each segment.
        bit_interleaver: Use 5G's bit interleaver, which spreads the systematic bits over the symbols' first bits.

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

    def __init__(
        self,
        frame: Frame,
        coderate: float,
        precision: str | None = None,
        *,
        crc: str = "none",
        bit_interleaver: bool = False,
        **kwargs: object,
    ) -> None:
        crc, interleaves = CodeSettings.checked("crc", crc), checks.flag("bit_interleaver", bit_interleaver)
        arguments = {"frame": frame, "coderate": coderate, "crc": crc, "bit_interleaver": interleaves}
        super().__init__(arguments, precision, **kwargs)
        width = check_frame(frame).codebook.bits_per_symbol if interleaves else None
        code = LDPC(checks.number("coderate", coderate, 0.2, 0.925), crc, interleaves)
        self._build(code, partial(LDPCBlock, bits_per_symbol=width, precision=self.precision))

    def decoders(
        self, num_iter: int, precision: str, *, backend: str | None = "tensorflow", **options: Unpack[_Options]
    ) -> list[TensorFunction]:
        """Return a decoder for the common messages, and one for the private messages.

        Each takes the LLRs of messages, [..., coded bits]. ``backend`` is that of `FrameLDPCDecoder`. ``options`` are
        arguments of Sionna's `LDPC5GDecoder`, such as ``hard_out``, ``return_infobits`` and ``llr_max``.
        """
        how = Decoding(precision, backend, checks.count("num_iter", num_iter), **options)
        if not how.return_infobits:
            return [stream.on_coded_bits(lambda code: code.decoder(how)) for stream in self.streams]

        def without_status(decode: Callable[[tf.Tensor], tuple[tf.Tensor, tf.Tensor]]) -> TensorFunction:
            return lambda llr: decode(llr)[0]

        return [without_status(stream.decoder(how)) for stream in self.streams]


@register
class FrameLDPCDecoder(FrameDecoder):
    """Decodes each common and each private message of a frame, by belief propagation on the 5G LDPC code.

    Args:
        encoder: The `FrameLDPCEncoder`.
        num_iter: The number of decoding iterations.
        hard_out: Return bits. If False, return LLRs.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        backend: ``"tensorflow"`` for Sionna's decoder. ``"numba"`` has the same sum-product rule with a layered
            schedule, and stops when all parity checks hold. It is much faster on a CPU, but has no gradients and no
            XLA. None gives that result everywhere, and is what `RSSCMALink` uses by default.
        return_crc_status: Also return whether each message's CRC holds. The encoder must have one.

    Call arguments:
        - ``llr``: the LLRs from `RSSCMADetector`, [..., frame.num_bits]. A positive LLR means 1.

    Returns:
        The information bits or their LLRs, [..., encoder.num_bits]. With ``return_crc_status``, also a pair of boolean
        tensors, for the common messages [..., K] and for the private ones [..., J].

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
        return_crc_status: bool = False,
        **kwargs: object,
    ) -> None:
        arguments = {"encoder": encoder, "num_iter": num_iter, "hard_out": checks.flag("hard_out", hard_out)}
        arguments |= {"backend": check_backend("backend", backend), "return_crc_status": return_crc_status}
        super().__init__(arguments, precision, **kwargs)


class _PosteriorDecoder(Decoder):
    """Takes the arguments of the two decoders that return LLRs of the coded bits."""

    def __init__(
        self,
        encoder: FrameLDPCEncoder,
        num_iter: int = 20,
        precision: str | None = None,
        *,
        backend: str | None = "tensorflow",
        **kwargs: object,
    ) -> None:
        arguments = {"encoder": encoder, "num_iter": num_iter, "backend": check_backend("backend", backend)}
        super().__init__(arguments, precision, **kwargs)


@register
class CommonLDPCDecoder(_PosteriorDecoder, CommonDecoder):
    """Decodes the common messages, and returns the posterior LLRs of their coded bits.

    It serves as the ``common_decoder`` of an `RSSCMADetector` with soft SIC, which then cancels the decoded common
    stream. A message whose CRC holds is encoded again, and so is cancelled exactly.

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


@register
class ExtrinsicLDPCDecoder(_PosteriorDecoder, ExtrinsicDecoder):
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
