"""The MPA's CPU back end. It chooses the arithmetic for each block, and spreads the blocks over threads."""

from functools import cache, partial

import numpy as np

from ...core.kernel_calls import aligned, read_only, run_in_threads
from ...core.lanes import WIDTH
from ..factor_graph import Graph
from . import kernel
from .cells import MAX_LOG, PLAIN, WIDE
from .plan import make_plan
from .variant import Variant

_MIN_BLOCKS_A_THREAD = 1024
_MAX_SCRATCH_BYTES = 2**29
# The plain form pays if fewer than half of the blocks must be done again, which a sample of them shows.
_SAMPLE = 64
_MOST_UNSURE = 0.5


class NumbaMPA:
    """Runs the kernel on the arguments of `MessagePassing`, as arrays with one axis of blocks.

    Attributes:
        shape: The first two axes of its results.
    """

    def __init__(self, graph: Graph, variant: Variant) -> None:
        self._exact = variant.exact
        self._num_iter = variant.num_iter
        self._sizes = ((0,) * graph.size, (0,) * graph.num_points)
        num_variables = graph.num_users + (graph.num_resources if variant.is_joint else 0)
        self.shape = (num_variables, graph.size.bit_length() - 1 if variant.gives_llrs else graph.size)
        self._plan = cache(partial(make_plan, graph, variant))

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
        """Return the logits, and a number for each block. In the plain form, it is 0 if no underflow can have changed
        them.
        """
        num_blocks = observed.shape[-1]
        dtype = observed.dtype
        plan = self._plan(prior is not None, dtype)
        prior = np.empty((0, 0, num_blocks), dtype) if prior is None else prior
        if spare := -num_blocks % WIDTH:
            observed, prior = (np.pad(array, [(0, 0), (0, 0), (0, spare)]) for array in (observed, prior))
        logits = aligned((*self.shape, num_blocks + spare), dtype)
        unsure = np.empty(num_blocks + spare, dtype)
        arrays = (*map(read_only, (sums, common, observed, prior)), logits, unsure)

        def work(first_tile: int, end_tile: int) -> None:
            cells = tuple(aligned((2, plan.end), dtype))
            blocks = (first_tile * WIDTH, end_tile * WIDTH)
            kernel.run(plan, (*self._sizes, (0,) * form), self._num_iter, arrays, cells, blocks)

        affordable = _MAX_SCRATCH_BYTES // (2 * plan.end * dtype.itemsize)
        run_in_threads(work, len(unsure) // WIDTH, min(num_blocks // _MIN_BLOCKS_A_THREAD, affordable))
        return logits[..., :num_blocks], unsure[:num_blocks]
