"""Runs a multi-user detector's arithmetic on many blocks, in a CPU kernel or in TensorFlow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import tensorflow as tf

from .compiling import as_inner_stage, under_xla
from .kernel_calls import call_kernel
from .tiles import map_blocks

# The values of a tile. Compiled code wants them in a core's cache; eager code and GPUs want few, large operations.
_CACHED_ENTRIES = 2**17
_BULK_ENTRIES = 2**22
_VECTOR_WIDTH = 16


@dataclass(frozen=True)
class BlockFunction:
    """A function ``(*constants, observed, prior)`` of blocks, with its two implementations.

    Both get ``observed`` as [rows, K, blocks], and a prior as [variables, M, blocks] unless there is none.

    Attributes:
        in_tensorflow: Runs on one tile of blocks at a time, so that the memory stays bounded.
        kernel: Runs on arrays. None chooses TensorFlow.
        shape: The first two axes of the result.
        entries: The size of the largest tensor that ``in_tensorflow`` makes for one block.
    """

    in_tensorflow: Callable[..., tf.Tensor]
    kernel: Callable[..., np.ndarray] | None
    shape: tuple[int, int]
    entries: int

    def __call__(self, constants: Sequence[tf.Tensor], observed: tf.Tensor, prior: tf.Tensor | None) -> tf.Tensor:
        """Return [*shape, frames, blocks] for ``observed`` [..., K, frames, blocks].

        Any prior has the same last two axes.
        """
        inputs = [tf.reshape(observed, [observed.shape[:-3].num_elements(), observed.shape[-3], -1])]
        if prior is not None:
            inputs.append(tf.reshape(prior, [*prior.shape[:2], -1]))
        if self.kernel is not None:
            result = call_kernel(self.kernel, *constants, *inputs)
        else:
            on_tile = as_inner_stage(self.in_tensorflow) if under_xla() else self.in_tensorflow
            result = map_blocks(partial(on_tile, *constants), inputs, self._tile_size())
        return tf.reshape(result, [*self.shape, observed.shape[-2] or -1, observed.shape[-1]])

    def _tile_size(self) -> int:
        bulk = max(1, _BULK_ENTRIES // self.entries)
        if not under_xla() or tf.config.get_visible_devices("GPU"):
            return bulk
        return min(bulk, max(1, _CACHED_ENTRIES // self.entries // _VECTOR_WIDTH) * _VECTOR_WIDTH)
