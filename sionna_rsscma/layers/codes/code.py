"""The interface of a channel code, and the choice of a code by its rate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    import tensorflow as tf

    from ...system.frame import FrameLayout
    from ..frame import Frame

    TensorFunction = Callable[[tf.Tensor], tf.Tensor]


# The information bits k and the coded bits n of one code block.
BlockSize = tuple[int, int]


@dataclass(frozen=True)
class DecoderOptions:
    """The arguments of a link that concern its decoders."""

    num_iter: int
    backend: str | None
    hard_out: bool
    precision: str


@dataclass(frozen=True)
class Codec:
    """The functions that apply a code to one frame. Bits and LLRs are in the frame's order.

    Attributes:
        encode: From information bits [batch, k] to the frame's bits [batch, frame.num_bits].
        decide: From LLRs [batch, frame.num_bits] to decisions on the information bits, or to their LLRs.
        encoder, decoder: The Keras layers that the link shows as ``code`` and ``decoder``, if there are any.
        make_feedback: Builds the function from the detector's LLRs to its next priors, which have the same shape.
            It is None for a code that cannot iterate with the detector.
        make_common_decoder: Builds the ``common_decoder`` of a soft-SIC detector. It is None if there is none.
    """

    encode: TensorFunction
    decide: TensorFunction
    encoder: TensorFunction | None = None
    decoder: TensorFunction | None = None
    make_feedback: Callable[[], TensorFunction] | None = None
    make_common_decoder: Callable[[], TensorFunction] | None = None


@dataclass(frozen=True)
class Code(ABC):
    """A channel code at one rate. Each user's common message is coded by itself, and so is its private message.

    Attributes:
        rates: The rates that the class supports, in words, for an error message.
        is_coded: Whether a message is a code block, so that a block error rate can be measured.
    """

    coderate: float
    rates: ClassVar[str]
    is_coded: ClassVar[bool] = True

    @staticmethod
    @abstractmethod
    def supports(coderate: float) -> bool:
        """Return whether this class has a code of this rate."""

    @abstractmethod
    def information_lengths(self, layout: FrameLayout) -> tuple[int, int]:
        """Return the information bits in one common and in one private message."""

    def block_sizes(self, layout: FrameLayout) -> tuple[BlockSize | None, BlockSize | None]:
        """Return the size of a code block of the common and of the private stream. None means that there is none."""
        return None, None

    def length_problem(self, layout: FrameLayout) -> str | None:
        """Return why a message of this frame is too short for the code, with the fix. Return None if none is."""
        return None

    def needs_longer_frame(self, layout: FrameLayout) -> bool:
        """Return whether a message of this frame is too short for the code."""
        return self.length_problem(layout) is not None

    @abstractmethod
    def build(self, frame: Frame, options: DecoderOptions) -> Codec:
        """Return the encoder and the decoders for this frame."""


CODES: list[type[Code]] = []


def register_code(code: type[Code]) -> type[Code]:
    """List a subclass of `Code`. This is a class decorator."""
    CODES.append(code)
    return code


def code_for(coderate: float) -> Code:
    """Return the code that has this rate, or raise `ValueError`."""
    for code in CODES:
        if code.supports(coderate):
            return code(coderate)
    raise ValueError(f"coderate must be {', or '.join(sorted(code.rates for code in CODES))}; got {coderate:g}.")
