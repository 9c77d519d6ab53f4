"""The CPU back end: chooses each block's form of arithmetic, and spreads the blocks over threads."""

from functools import cache, partial

import numpy as np

from ...core.kernel_calls import aligned, read_only, run_in_threads
from ...core.lanes import WIDTH
from . import kernel
from .cells import MAX_LOG, PLAIN, WIDE
from .graph import Graph
from .plan import make_plan

_MIN_BLOCKS_A_THREAD, _MAX_SCRATCH_BYTES = 1024, 2**29
# The plain form pays if fewer than half of the blocks must be done again, which a sample of them shows.
_SAMPLE, _MOST_UNSURE = 64, 0.5


class NumbaMPA:
    """Is called as `MessagePassing` is, with arrays that have one axis of blocks. `shape` is that of its results."""

    def __init__(self, graph: Graph, exact: bool, num_iter: int, joint: bool, as_llrs: bool) -> None:
        self._exact, self._num_iter, self._sizes = exact, num_iter, ((0,) * graph.size, (0,) * graph.num_points)
        self.shape = (
            graph.num_users + joint * graph.num_resources,
            graph.size.bit_length() - 1 if as_llrs else graph.size,
        )
        self._plan = cache(partial(make_plan, graph, joint))

    def __call__(self, sums: np.ndarray, common: np.ndarray, *by_block: np.ndarray) -> np.ndarray:
        def run(form: int, blocks: slice | np.ndarray = slice(None)) -> tuple[np.ndarray, np.ndarray]:
            return self._run(form, sums, common, *(array[..., blocks] for array in by_block))

        if not self._exact:
            return run(MAX_LOG)[0]
        # An odd step meets every place in a frame.
        step = by_block[0].shape[-1] // _SAMPLE | 1
        if step > 1 and np.mean(run(PLAIN, slice(None, None, step))[1] > 0) > _MOST_UNSURE:
            return run(WIDE)[0]
        logits, unsure = run(PLAIN)
        if len(again := np.flatnonzero(unsure)):
            logits[..., again] = run(WIDE, again)[0]
        return logits

    def _run(
        self, form: int, sums: np.ndarray, common: np.ndarray, observed: np.ndarray, prior: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The logits, and for the plain form a number for each block that is 0 if they are sure."""
        num_blocks, dtype = observed.shape[-1], observed.dtype
        plan = self._plan(prior is not None, dtype)
        prior = np.empty((0, 0, num_blocks), dtype) if prior is None else prior
        if spare := -num_blocks % WIDTH:
            observed, prior = (np.pad(array, [(0, 0), (0, 0), (0, spare)]) for array in (observed, prior))
        logits, unsure = aligned((*self.shape, num_blocks + spare), dtype), np.empty(num_blocks + spare, dtype)
        arrays = (*map(read_only, (sums, common, observed, prior)), logits, unsure)

        def work(first_tile: int, end_tile: int) -> None:
            cells, blocks = tuple(aligned((2, plan.end), dtype)), (first_tile * WIDTH, end_tile * WIDTH)
            kernel.run(plan, (*self._sizes, (0,) * form), self._num_iter, arrays, cells, blocks)

        affordable = _MAX_SCRATCH_BYTES // (2 * plan.end * dtype.itemsize)
        run_in_threads(work, len(unsure) // WIDTH, min(num_blocks // _MIN_BLOCKS_A_THREAD, affordable))
        return logits[..., :num_blocks], unsure[:num_blocks]
