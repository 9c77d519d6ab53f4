"""The interface between the front end and a multi-user detector."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import keras
import tensorflow as tf

from .blocks import Blocks
from .front_end import FrontEnd


class Detection(NamedTuple):
    """What one pass of detection gives. At most one of the last three fields is not None.

    Attributes:
        common: The common symbols' logits so far, [K, M, frames, blocks].
        private: The private symbols' logits, [J, M, frames, blocks].
        joint: The logits of the J private and then the K common symbols, [J + K, M, frames, blocks].
        private_llrs: The LLRs of the private symbols' bits, [J, log2(M), frames, blocks].
    """

    common: tf.Tensor
    private: tf.Tensor = None
    joint: tf.Tensor = None
    private_llrs: tf.Tensor = None


class BlockDetector(ABC):
    """Turns `Blocks` and their priors into logits. Each symbol's logits are extrinsic: they leave out its own prior.

    `FrontEnd.vectors` gives the blocks in a form that is the same for every topology.

    Attributes:
        exact: Whether sums over symbols are exact. If not, they are max-log, also in the LLRs that follow.
        layer: A Keras layer that holds the detector's weights, if it may have any.
    """

    exact = True
    layer: keras.Layer | None = None

    def __init__(self, front_end: FrontEnd) -> None:
        self.front_end = front_end
        self.frame = front_end.frame

    @abstractmethod
    def logits(self, blocks: Blocks, is_joint: bool) -> tf.Tensor:
        """Return the private symbols' logits [J, M, frames, blocks], for blocks whose common stream is cancelled.

        With ``is_joint`` nothing is cancelled, and the logits of the K common symbols follow those of the J private.
        """

    def logits_for_soft_sic(self, blocks: Blocks) -> tf.Tensor:
        """Return the joint `logits`, or a cheaper estimate. Only the common symbols of the joint blocks are read."""
        return self.logits(blocks, is_joint=True)

    def operations(self, num_antennas: int, is_joint: bool) -> float:
        """Return the real multiplications and additions that `logits` needs for one block, or NaN if not known."""
        return math.nan

    def operations_for_soft_sic(self, num_antennas: int) -> float:
        """Return the real multiplications and additions that `logits_for_soft_sic` needs for one block."""
        return self.operations(num_antennas, is_joint=True)

    def private_llrs(self, blocks: Blocks) -> tf.Tensor | None:
        """Return the private bits' LLRs [J, log2(M), frames, blocks], or None if the logits are as fast."""
        return None

    def with_joint_blocks(self, common: tf.Tensor, joint_logits: tf.Tensor) -> tf.Tensor:
        """Return the common symbols' logits, with those of the joint blocks taken from ``joint_logits``."""
        num_joint = self.frame.num_joint_blocks
        from_joint = joint_logits[self.frame.codebook.num_users :, ..., :num_joint]
        return tf.concat([from_joint, common[..., num_joint:]], axis=-1)
