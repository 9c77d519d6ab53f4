"""Starts a kernel that has one block in each SIMD lane."""

from collections.abc import Callable, Sequence

import numpy as np

from .kernel_calls import aligned, read_only, run_in_threads
from .lanes import WIDTH
from .types import Cells

_MIN_BLOCKS_A_THREAD = 1024
_MAX_SCRATCH_BYTES = 2**29


def run_on_blocks(
    launch: Callable[[tuple[np.ndarray, ...], Cells, tuple[int, int]], None],
    constants: Sequence[np.ndarray],
    observed: np.ndarray,
    prior: np.ndarray | None,
    output_shapes: Sequence[tuple[int, ...]],
    scratch_size: int,
) -> list[np.ndarray]:
    """Call ``launch(arrays, cells, range_of_blocks)`` in several threads, and return the outputs.

    Args:
        launch: Gets the next three arguments and then the outputs as ``arrays``. Its range is a whole number of
            vectors.
        constants: The arrays that are the same for all blocks.
        observed: What was received, [rows, K, blocks].
        prior: The symbols' priors, [variables, M, blocks]. The kernel gets an empty array in place of None.
        output_shapes: The axes of each output before its axis of blocks.
        scratch_size: The length of each of the two arrays of ``cells``, which every thread has for itself.
    """
    num_blocks = observed.shape[-1]
    dtype = observed.dtype
    if prior is None:
        prior = np.empty((0, 0, num_blocks), dtype)
    if spare := -num_blocks % WIDTH:
        observed, prior = (np.pad(array, [(0, 0), (0, 0), (0, spare)]) for array in (observed, prior))
    outputs = [aligned((*shape, num_blocks + spare), dtype) for shape in output_shapes]
    arrays = (*map(read_only, (*constants, observed, prior)), *outputs)

    def work(first_vector: int, end_vector: int) -> None:
        launch(arrays, tuple(aligned((2, scratch_size), dtype)), (first_vector * WIDTH, end_vector * WIDTH))

    affordable = _MAX_SCRATCH_BYTES // (2 * scratch_size * dtype.itemsize)
    run_in_threads(work, (num_blocks + spare) // WIDTH, min(num_blocks // _MIN_BLOCKS_A_THREAD, affordable))
    return [output[..., :num_blocks] for output in outputs]
