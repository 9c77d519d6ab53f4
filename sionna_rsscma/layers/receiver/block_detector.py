"""The interface of a multi-user detector, and how its arithmetic runs on many blocks in either back end."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import keras
import tensorflow as tf
from tensorflow.python.eager import record

from ...system.settings import DetectorSettings
from ..core.compiling import as_inner_stage, under_xla
from ..core.devices import gpu_memory, tile_entries
from ..core.tiles import call_kernel, map_blocks, redo_where
from .blocks import Blocks
from .front_end import FrontEnd

# Compiled code on a CPU wants a tile in a core's cache. Eager code and GPUs want few, large operations.
_CACHED_ENTRIES = 2**17
_VECTOR_WIDTH = 16
_LEAST_TILES = 8
_SAMPLE = 64
_MOST_FAILED = 0.4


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

    def briefer(self) -> Self:
        """Return a detector with less work, whose beliefs are good enough to cancel their ICI."""
        return self

    def _on_blocks(
        self,
        function: Callable,
        constants: Sequence[tf.Tensor],
        observed: tf.Tensor,
        prior: tf.Tensor | None,
        shape: tuple[int, int],
        entries: int,
        rough: Callable | None = None,
    ) -> tf.Tensor:
        """Return ``function(*constants, observed, prior)`` for all frames, as [*shape, frames, blocks].

        Args:
            function: The kernel, which works on arrays, or its twin in TensorFlow, which gets one tile of blocks at a
                time. It gets ``observed`` as [rows, K, blocks], and a prior as [variables, M, blocks] if there is one.
            constants: The tensors that are the same for all blocks.
            observed, prior: As in `Blocks`. Their last two axes are the frames and the blocks.
            shape: The first two axes of the result.
            entries: The size of the largest tensor that the twin makes for one block.
            rough: A quicker twin, which gives NaN for the blocks that it cannot do. XLA tries it on many blocks.
        """
        inputs = [tf.reshape(observed, [observed.shape[:-3].num_elements(), observed.shape[-3], -1])]
        if prior is not None:
            inputs.append(tf.reshape(prior, [*prior.shape[:2], -1]))
        if self.has_kernel:
            result = call_kernel(function, *constants, *inputs)
        elif rough and _is_worth_trying(inputs[0].shape[-1], _tile_size(entries)):
            in_two_steps = partial(_rough_first, function, rough, _tile_size(entries))
            result = as_inner_stage(in_two_steps)(constants, inputs)
        else:
            on_tile = as_inner_stage(function) if under_xla() else function
            result = map_blocks(partial(on_tile, *constants), inputs, _tile_size(entries))
        return tf.reshape(result, [*shape, observed.shape[-2] or -1, observed.shape[-1]])


def _is_worth_trying(num_blocks: int | None, tile: int) -> bool:
    """Return whether the call is large enough to repay the compiling of a second twin, and needs no gradient."""
    return under_xla() and (num_blocks or 0) >= _LEAST_TILES * tile and not record.could_possibly_record()


def _rough_first(
    function: Callable, rough: Callable, tile: int, constants: Sequence[tf.Tensor], inputs: list[tf.Tensor]
) -> tf.Tensor:
    """Run the rough twin, unless a sample shows that it fails too often, and the other twin where it has failed."""
    function, rough = partial(function, *constants), partial(rough, *constants)
    num_blocks = inputs[0].shape[-1]

    def has_failed(results: tf.Tensor) -> tf.Tensor:
        return tf.math.is_nan(tf.reduce_sum(results, axis=(0, 1)))

    def by_block(blocks: tf.Tensor) -> tf.Tensor:
        return tf.transpose(function(*(tf.gather(one, blocks, axis=2) for one in inputs)), [2, 0, 1])

    def in_two_steps() -> tf.Tensor:
        results = map_blocks(rough, inputs, tile)
        return tf.transpose(
            redo_where(has_failed(results), by_block, tf.transpose(results, [2, 0, 1]), tile), [1, 2, 0]
        )

    in_one_step = partial(map_blocks, function, inputs, tile)
    if record.could_possibly_record():
        return in_one_step()
    # An odd step meets every place in a frame.
    sample = rough(*(one[..., :: num_blocks // _SAMPLE | 1] for one in inputs))
    return tf.cond(tf.reduce_mean(tf.cast(has_failed(sample), tf.float32)) < _MOST_FAILED, in_two_steps, in_one_step)


def _tile_size(entries: int) -> int:
    bulk = max(1, tile_entries() // entries)
    if not under_xla() or gpu_memory():
        return bulk
    return min(bulk, max(1, _CACHED_ENTRIES // entries // _VECTOR_WIDTH) * _VECTOR_WIDTH)
