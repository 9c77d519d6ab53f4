"""What a receiver may run on an observation: the MPA, the common decoder, and compiled steps of its own."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import tensorflow as tf

from ..core.logits import llrs_to_logits, logits_to_llrs
from ..core.tensors import fit_last
from ..encoder import RSSCMAEncoder
from .mpa import MessagePassing
from .mpa.graph import Graph
from .observation import Observation


class Engine:
    """One detector's MPA, on its back end. Logits are [variables, M, frames, blocks]."""

    def __init__(
        self, encoder: RSSCMAEncoder, exact: bool, num_iter: int, backend: str, common_decoder: Callable | None
    ) -> None:
        frame, book = encoder.frame, encoder.frame.codebook
        self.graph = Graph(book.factor_graph, book.size, book.codewords if encoder._sends_frames_codebook else None)
        self.exact = exact
        self._frame, self._num_iter, self._backend, self._common_decoder = frame, num_iter, backend, common_decoder
        self._mpa = cache(
            lambda num_iter, joint, as_llrs=False: MessagePassing(self.graph, exact, num_iter, joint, backend, as_llrs)
        )
        self._steps: dict[Callable, Callable] = {}

    @property
    def decodes_in_kernel(self) -> bool:
        """Whether the common decoder is a CPU kernel too."""
        return getattr(self._common_decoder, "backend", None) == "numba"

    def fuse(self, step: Callable) -> Callable:
        """XLA cannot call the CPU kernel, so with that back end the steps around it compile one by one."""
        return tf.function(step, jit_compile=True, autograph=False) if self._backend == "numba" else step

    def compiled(self, step: Callable[..., Any]) -> Callable:
        """``step(engine, ...)`` as one such step."""
        if step not in self._steps:
            self._steps[step] = self.fuse(partial(step, self))
        return self._steps[step]

    def private_logits(self, seen: Observation, is_last: bool) -> tf.Tensor | None:
        """The J users' logits, with the common layer taken as cancelled. None without a private layer.

        In the last pass, the kernel gives their bits' LLRs [J, log2(M), frames, blocks] if no prior enters those.
        """
        if not self._frame.num_private_blocks:
            return None
        as_llrs = is_last and self._backend == "numba" and seen.private_prior is None
        return self._mpa(self._num_iter, False, as_llrs)(seen.sums, seen.points, seen.observed, seen.private_prior)

    def joint_logits(self, seen: Observation, iterate: bool = True) -> tf.Tensor:
        """The J users' and then the K common symbols' logits. Without iterating, those of the joint blocks alone."""
        observed = seen.observed if iterate else seen.observed[..., : self._frame.num_joint_blocks]
        prior = None
        if seen.common_prior is not None:
            prior = tf.concat(
                [fit_last(part, observed.shape[-1]) for part in (seen.private_prior, seen.common_prior)], 0
            )
        return self._mpa(self._num_iter * iterate, True)(seen.sums, seen.points, observed, prior)

    def with_joint_blocks(self, common: tf.Tensor, logits: tf.Tensor) -> tf.Tensor:
        """The common logits, with the joint blocks' replaced by those of `joint_logits`."""
        num_joint = self._frame.num_joint_blocks
        return tf.concat([logits[self.graph.num_users :, ..., :num_joint], common[..., num_joint:]], axis=-1)

    def decoded(self, seen: Observation) -> tf.Tensor:
        """The common symbols' posterior logits: from the common decoder if there is one, and else with their priors."""
        if self._common_decoder is None:
            return seen.common_posterior
        llrs = self._common_decoder(logits_to_llrs(seen.common, self.exact))
        return llrs_to_logits(tf.cast(llrs, seen.common.dtype), self.graph.size)
