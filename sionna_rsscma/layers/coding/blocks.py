"""What a link needs of any channel code, a CRC around one, and the code of a message that has several blocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import tensorflow as tf
from sionna.phy.fec.crc import CRCDecoder, CRCEncoder

from ...system.code import Segments
from ..core.compiling import as_it_is
from ..core.tensors import reshape_last, with_leading_axes

TensorFunction: TypeAlias = Callable[[tf.Tensor], tf.Tensor]
LLR_MAX = 20.0
# The LLR of a bit that is known. Its symbol's variance is then below any noise.
_KNOWN = 100.0


class Decoding(NamedTuple):
    """How to decode. A code reads those fields that concern it.

    Attributes:
        backend: ``"numba"``, ``"tensorflow"``, or None for the kernel wherever it can run.
        hard_out: Return bits. If False, return LLRs within ±``llr_max``.
        return_infobits: Return the information bits. If False, return the coded bits.
    """

    precision: str
    backend: str | None
    num_iter: int = 20
    list_size: int = 8
    hard_out: bool = True
    return_infobits: bool = True
    llr_max: float = LLR_MAX

    def for_posteriors(self, llr_max: float = LLR_MAX) -> "Decoding":
        """Return the decoding that gives the posterior LLRs of the coded bits."""
        return self._replace(hard_out=False, return_infobits=False, llr_max=llr_max)


class BlockCode(ABC):
    """A code for blocks of k information bits and n coded bits. Its functions take [blocks, bits].

    Attributes:
        has_crc: Whether a decoder's information bits are followed by one more value, which is 1 if their CRC holds.
        gives_posteriors: Whether a decoder can return the LLRs of the coded bits.
    """

    has_crc = False
    gives_posteriors = False

    def __init__(self, k: int, n: int) -> None:
        self.k = k
        self.n = n

    @abstractmethod
    def encode(self, bits: tf.Tensor) -> tf.Tensor:
        """Return the coded bits."""

    @abstractmethod
    def decoder(self, how: Decoding) -> TensorFunction:
        """Return the function that decodes LLRs, of which a positive one means 1."""

    def cancelling(self, how: Decoding) -> TensorFunction:
        """Return the function from a block's LLRs to all that is known of its coded bits, for soft SIC.

        A block whose CRC holds is encoded again. So is any block of a code that has neither a CRC nor posteriors.
        """
        soft = self.decoder(how.for_posteriors()) if self.gives_posteriors else as_it_is
        if self.gives_posteriors and not self.has_crc:
            return soft
        hard = self.decoder(how)

        def known(llr: tf.Tensor) -> tf.Tensor:
            decoded = tf.stop_gradient(hard(tf.stop_gradient(llr)))
            exact = _KNOWN * (2 * self.encode(decoded[:, : self.k]) - 1)
            return tf.where(decoded[:, self.k :] > 0, exact, soft(llr)) if self.has_crc else exact

        return known


class WithCRC(BlockCode):
    """A code whose information bits end in one of Sionna's CRCs. Its own k leaves those bits out."""

    has_crc = True

    def __init__(self, inner: BlockCode, crc: str, precision: str) -> None:
        self._inner = inner
        self._append = CRCEncoder(crc, precision=precision)
        super().__init__(inner.k - self._append.crc_length, inner.n)
        self.gives_posteriors = inner.gives_posteriors
        # An encoder keeps the matrix of one length, so the check needs its own.
        self._check = CRCDecoder(CRCEncoder(crc, precision=precision), precision=precision)
        with tf.init_scope():
            self._check(self._append(tf.zeros([1, self.k], self._append.rdtype)))

    def encode(self, bits: tf.Tensor) -> tf.Tensor:
        return self._inner.encode(self._append(bits))

    def decoder(self, how: Decoding) -> TensorFunction:
        decode = self._inner.decoder(how)

        def checked(llr: tf.Tensor) -> tf.Tensor:
            decoded = decode(llr)
            holds = self._check(tf.cast(decoded > 0, decoded.dtype))[1]
            return tf.concat([decoded[:, : self.k], tf.cast(holds, decoded.dtype)], axis=1)

        return checked if how.return_infobits else decode


class MessageCode:
    """The code of one stream's messages. Each segment of a message is one block. Its functions take [..., bits]."""

    def __init__(self, parts: Sequence[Segments], make: Callable[[int, int], BlockCode]) -> None:
        self.codes = [make(k, n) for _, k, n in parts]
        self._numbers = [part.number for part in parts]

    def _by_block(
        self, functions: Sequence[TensorFunction], sizes: Sequence[int], messages: tf.Tensor
    ) -> list[tf.Tensor]:
        """Return each function's result [..., blocks, values] on its blocks, which have these sizes."""
        lengths = [number * size for number, size in zip(self._numbers, sizes, strict=True)]
        results = []
        for function, size, part in zip(functions, sizes, tf.split(messages, lengths or 1, axis=-1), strict=False):
            result = function(tf.reshape(part, [-1, size]))
            results.append(with_leading_axes(result, part, 1, [part.shape[-1] // size, result.shape[-1]]))
        return results

    def encode(self, messages: tf.Tensor) -> tf.Tensor:
        """Return the coded bits of these messages."""
        encoders, sizes = [code.encode for code in self.codes], [code.k for code in self.codes]
        return _joined(self._by_block(encoders, sizes, messages), messages)

    def on_coded_bits(self, make: Callable[[BlockCode], TensorFunction]) -> TensorFunction:
        """Return the function that applies a decoder of coded bits, which ``make`` gives, to each block."""
        decoders, sizes = list(map(make, self.codes)), [code.n for code in self.codes]
        return lambda llr: _joined(self._by_block(decoders, sizes, llr), llr)

    def decoder(self, how: Decoding) -> Callable[[tf.Tensor], tuple[tf.Tensor, tf.Tensor]]:
        """Return the function from LLRs to the information bits, and to whether no block's CRC fails, [...]."""
        decoders, sizes = [code.decoder(how) for code in self.codes], [code.n for code in self.codes]

        def decode(llr: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            blocks = list(zip(self.codes, self._by_block(decoders, sizes, llr), strict=True))
            bits, checks = (
                _joined([one[..., code.k :] if is_check else one[..., : code.k] for code, one in blocks], llr)
                for is_check in (False, True)
            )
            return bits, tf.reduce_all(checks > 0, axis=-1)

        return decode


def _joined(parts: Sequence[tf.Tensor], like: tf.Tensor) -> tf.Tensor:
    """Put blocks [..., blocks, values] in a row. A stream without bits has none, and takes the axes of ``like``."""
    rows = [reshape_last(part, 2, [part.shape[-2] * part.shape[-1]]) for part in parts]
    return tf.concat(rows, axis=-1) if rows else like[..., :0]
