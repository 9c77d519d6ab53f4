"""The interface of a multi-user detector, and how its arithmetic runs on many blocks in either back end."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import keras
import tensorflow as tf

from ...system.settings import DetectorSettings
from ..core.compiling import as_inner_stage, under_xla
from ..core.tiles import call_kernel, map_blocks
from .blocks import Blocks
from .front_end import FrontEnd

# The values of a tile. Compiled code wants them in a core's cache; eager code and GPUs want few, large operations.
_CACHED_ENTRIES = 2**17
_BULK_ENTRIES = 2**22
_VECTOR_WIDTH = 16


class BlockDetector(ABC):
    """Turns `Blocks` and their priors into logits. Each symbol's logits are extrinsic: they leave out its own prior.

    `FrontEnd.vectors` gives the blocks in a form that is the same for every topology.

    Args:
        front_end: The front end that makes the blocks.
        settings: The detector's settings.
        backend: ``"numba"`` for the CPU kernel, or ``"tensorflow"``.

    Attributes:
        exact: Whether sums over symbols are exact. If not, they are max-log, also in the LLRs that follow.
        layer: A Keras layer that holds the detector's weights, if it may have any.
    """

    exact = True
    layer: keras.Layer | None = None

    def __init__(self, front_end: FrontEnd, settings: DetectorSettings, backend: str) -> None:
        self.front_end = front_end
        self.frame = front_end.frame
        self.settings = settings
        self.has_kernel = backend == "numba"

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

    def _on_blocks(
        self,
        function: Callable,
        constants: Sequence[tf.Tensor],
        observed: tf.Tensor,
        prior: tf.Tensor | None,
        shape: tuple[int, int],
        entries: int,
    ) -> tf.Tensor:
        """Return ``function(*constants, observed, prior)`` for all frames, as [*shape, frames, blocks].

        Args:
            function: The kernel, which works on arrays, or its twin in TensorFlow, which gets one tile of blocks at a
                time. It gets ``observed`` as [rows, K, blocks], and a prior as [variables, M, blocks] if there is one.
            constants: The tensors that are the same for all blocks.
            observed, prior: As in `Blocks`. Their last two axes are the frames and the blocks.
            shape: The first two axes of the result.
            entries: The size of the largest tensor that the twin makes for one block.
        """
        inputs = [tf.reshape(observed, [observed.shape[:-3].num_elements(), observed.shape[-3], -1])]
        if prior is not None:
            inputs.append(tf.reshape(prior, [*prior.shape[:2], -1]))
        if self.has_kernel:
            result = call_kernel(function, *constants, *inputs)
        else:
            on_tile = as_inner_stage(function) if under_xla() else function
            result = map_blocks(partial(on_tile, *constants), inputs, _tile_size(entries))
        return tf.reshape(result, [*shape, observed.shape[-2] or -1, observed.shape[-1]])


def _tile_size(entries: int) -> int:
    bulk = max(1, _BULK_ENTRIES // entries)
    if not under_xla() or tf.config.get_visible_devices("GPU"):
        return bulk
    return min(bulk, max(1, _CACHED_ENTRIES // entries // _VECTOR_WIDTH) * _VECTOR_WIDTH)
