"""Sionna's 5G polar code around a frame, with CRC-aided list decoding."""

import io
from contextlib import redirect_stdout
from functools import cache, partial

import numpy as np
import tensorflow as tf
from sionna.phy.fec.crc import CRCEncoder
from sionna.phy.fec.polar import Polar5GDecoder, Polar5GEncoder

from ..._support import checks
from ...kernels.polar import PolarCode, numba_polar
from ...system.code import Polar, is_punctured
from ...system.settings import CodeSettings
from ..core.compiling import as_graph, under_xla
from ..core.devices import check_backend
from ..core.saving import register
from ..core.tiles import call_kernel
from ..frame import Frame
from .blocks import BlockCode, Decoding, TensorFunction
from .frame_code import CommonDecoder, FrameDecoder, FrameEncoder

_USUAL = CodeSettings()


class PolarBlock(BlockCode):
    """The uplink kind of 5G's polar code, as Sionna builds it. It has a CRC of its own."""

    has_crc = True

    def __init__(self, k: int, n: int, precision: str) -> None:
        super().__init__(k, n)
        # Sionna prints that it has no parity-check bits below k = 20. The manual says so.
        with tf.init_scope(), redirect_stdout(io.StringIO()):
            self._code = Polar5GEncoder(k, n, precision=precision)
            self._generator = self._code(tf.eye(k, dtype=self._code.rdtype)).numpy()

    def encode(self, bits: tf.Tensor) -> tf.Tensor:
        return tf.cast(tf.cast(bits @ self._generator, tf.int32) & 1, bits.dtype)

    def _for_kernel(self) -> PolarCode:
        code, size = self._code, self._code.n_polar
        punctures = is_punctured(code.k_polar, self.n, size)
        selected = (np.arange(self.n) + punctures * (size - self.n)) % size
        sent = code.subblock_interleaving(np.arange(size))[code.channel_interleaver(selected)]
        with tf.init_scope():
            parities = CRCEncoder(code.enc_crc.crc_degree)(tf.eye(self.k)).numpy()[:, self.k :]
        return PolarCode.of(np.isin(np.arange(size), code.frozen_pos), parities, sent, not punctures)

    def decoder(self, how: Decoding) -> TensorFunction:
        kernel = partial(numba_polar, self._for_kernel(), how.list_size)

        @cache
        def sionnas() -> Polar5GDecoder:
            with tf.init_scope(), redirect_stdout(io.StringIO()):
                return Polar5GDecoder(self._code, "SCL", how.list_size, return_crc_status=True, precision=how.precision)

        def in_tensorflow(llr: tf.Tensor) -> tf.Tensor:
            bits, holds = sionnas()(llr)
            # Sionna's hard decisions would hide a NaN.
            return tf.concat([bits, tf.cast(holds[:, None], bits.dtype)], 1) + 0 * tf.reduce_max(tf.tanh(llr), 1, True)

        twin = as_graph(in_tensorflow)

        def decode(llr: tf.Tensor) -> tf.Tensor:
            steady = tf.stop_gradient(llr)
            needs_twin = how.backend == "tensorflow" or (how.backend is None and under_xla())
            decoded = twin(steady) if needs_twin else call_kernel(kernel, steady)
            return tf.ensure_shape(tf.stop_gradient(decoded), [llr.shape[0], self.k + 1])

        return decode


@register
class FramePolarEncoder(FrameEncoder):
    """Encodes each common and each private message of a frame with Sionna's 5G polar code, of the uplink kind.

    A message of n coded bits gets ``k = round(coderate·n)`` information bits, to which the code adds its own CRC of 11
    bits, or of 6 below k = 20. The information bits are in the frame's order. It raises `ValueError` unless k is from
    12 to 1,013 and n is at most 1,088, and for the sizes at which Sionna puts an information bit on a punctured place.

    Args:
        frame: The `Frame`.
        coderate: The code rate, from 0.2 to 0.925. It does not count the CRC.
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
        >>> code = FramePolarEncoder(Frame(ResourceGrid(2, 128, 15e3)), coderate=0.5)
        >>> code.num_bits, code(tf.zeros([3, code.num_bits])).shape.as_list()
        (640, [3, 1280])
    """

    def __init__(self, frame: Frame, coderate: float, precision: str | None = None, **kwargs: object) -> None:
        super().__init__({"frame": frame, "coderate": coderate}, precision, **kwargs)
        code = Polar(checks.number("coderate", coderate, 0.2, 0.925))
        self._build(code, partial(PolarBlock, precision=self.precision))


@register
class FramePolarDecoder(FrameDecoder):
    """Decodes each common and each private message of a frame, by successive cancellation with a list.

    The result is the likeliest path of the list whose CRC holds, or the likeliest one if none does.

    Args:
        encoder: The `FramePolarEncoder`.
        list_size: The number of paths, a power of two up to 64.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        return_crc_status: Also return whether each message's CRC holds.
        backend: ``"numba"`` for a CPU kernel, or ``"tensorflow"`` for Sionna's decoder, which has the same rules and is
            far slower. None takes the kernel, except under XLA.

    Call arguments:
        - ``llr``: the LLRs from `RSSCMADetector`, [..., frame.num_bits]. A positive LLR means 1.

    Returns:
        The information bits, [..., encoder.num_bits]. With ``return_crc_status``, also a pair of boolean tensors, for
        the common messages [..., K] and for the private ones [..., J].

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> code = FramePolarEncoder(Frame(ResourceGrid(2, 128, 15e3)), coderate=0.5)
        >>> bits, holds = FramePolarDecoder(code, return_crc_status=True)(10 * code(tf.ones([1, 640])) - 5)
        >>> int(tf.reduce_sum(bits)), holds.common.numpy().tolist()
        (640, [[True, True, True, True]])
    """

    def __init__(
        self,
        encoder: FramePolarEncoder,
        list_size: int = _USUAL.list_size,
        precision: str | None = None,
        *,
        return_crc_status: bool = False,
        backend: str | None = None,
        **kwargs: object,
    ) -> None:
        arguments = {"encoder": encoder, "list_size": CodeSettings.checked("list_size", list_size)}
        arguments |= {"return_crc_status": return_crc_status, "backend": check_backend("backend", backend)}
        super().__init__(arguments, precision, **kwargs)


@register
class CommonPolarDecoder(CommonDecoder):
    """Decodes the common messages, and encodes those again whose CRC holds.

    It serves as the ``common_decoder`` of an `RSSCMADetector` with soft SIC, which then cancels those messages exactly.

    Args:
        encoder: The `FramePolarEncoder`.
        list_size, backend: As in `FramePolarDecoder`: the number of paths, and ``"numba"``, ``"tensorflow"`` or None.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``llr``: the LLRs of the common messages, [..., K, frame.common_length].

    Returns:
        LLRs in the same shape. They are ±100 in a message whose CRC holds, and the input in any other.

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> code = FramePolarEncoder(Frame(ResourceGrid(2, 128, 15e3)), coderate=0.5)
        >>> float(tf.reduce_max(CommonPolarDecoder(code)(tf.fill([1, 4, 128], -1.0))))
        -100.0
    """

    def __init__(
        self,
        encoder: FramePolarEncoder,
        list_size: int = _USUAL.list_size,
        precision: str | None = None,
        *,
        backend: str | None = None,
        **kwargs: object,
    ) -> None:
        arguments = {"encoder": encoder, "list_size": CodeSettings.checked("list_size", list_size)}
        super().__init__(arguments | {"backend": check_backend("backend", backend)}, precision, **kwargs)
