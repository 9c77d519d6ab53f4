"""The MPA's CPU back end. It chooses the arithmetic for each block, and spreads the blocks over threads."""

from functools import cache, partial

import numpy as np

from ...core.block_kernels import run_on_blocks
from ...core.lanes import WIDTH
from ..factor_graph import Graph
from . import kernel
from .cells import MAX_LOG, PLAIN, WIDE
from .plan import make_plan
from .variant import Variant

# The plain form pays if fewer than half of the blocks must be done again, which a sample of them shows.
_SAMPLE = 64
_MOST_UNSURE = 0.5
_STRAGGLERS = WIDTH // 8


class NumbaMPA:
    """Runs the kernel on the arguments of `MessagePassing`, as arrays with one axis of blocks.

    Attributes:
        shape: The first two axes of its results.
    """

    def __init__(self, graph: Graph, variant: Variant) -> None:
        self._exact = variant.exact
        self._is_joint = variant.is_joint
        self._num_iter = variant.num_iter
        self._sizes = ((0,) * graph.size, (0,) * graph.num_points)
        num_variables = graph.num_users + (graph.num_resources if variant.is_joint else 0)
        self.shape = (num_variables, graph.size.bit_length() - 1 if variant.gives_llrs else graph.size)
        self._plan = cache(partial(make_plan, graph, variant))

    def __call__(self, sums: np.ndarray, common: np.ndarray, *by_block: np.ndarray) -> np.ndarray:
        if not self._is_joint:
            common = np.zeros_like(common[:, :1])

        def run(form: int, blocks: slice | np.ndarray = slice(None), stragglers: int = 0) -> list[np.ndarray]:
            return self._run(form, stragglers, sums, common, *(array[..., blocks] for array in by_block))

        if not self._exact:
            return run(MAX_LOG)[0]
        # An odd step meets every place in a frame.
        step = by_block[0].shape[-1] // _SAMPLE | 1
        is_wide = step > 1 and np.mean(run(PLAIN, slice(None, None, step))[1] > 0) > _MOST_UNSURE
        logits, unsure = run(WIDE, stragglers=_STRAGGLERS) if is_wide else run(PLAIN)
        if len(again := np.flatnonzero(unsure)):
            logits[..., again] = run(WIDE, again)[0]
        return logits

    def _run(
        self,
        form: int,
        stragglers: int,
        sums: np.ndarray,
        common: np.ndarray,
        observed: np.ndarray,
        prior: np.ndarray | None = None,
    ) -> list[np.ndarray]:
        """Return the logits, and a number for each block that is 0 if they are final.

        They are not if an underflow in the plain form may have changed them, or if the block was one of the stragglers.
        """
        plan = self._plan(prior is not None, observed.dtype)
        launch = partial(kernel.run, plan, (*self._sizes, (0,) * form), self._num_iter, stragglers)
        return run_on_blocks(launch, (sums, common), observed, prior, [self.shape, ()], plan.end)
