"""Iterative detection and decoding (IDD)."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import tensorflow as tf

from ..core.tensors import lengths_of

# The arguments of a detector's call, by name.
DetectorInputs: TypeAlias = dict[str, tf.Tensor]


class OuterIterations(NamedTuple):
    """Runs the detector ``number`` times. Between two runs, ``feedback`` turns its LLRs into its next priors."""

    number: int
    detect: Callable[[DetectorInputs], tf.Tensor]
    feedback: Callable[[tf.Tensor], tf.Tensor] | None

    def __call__(self, received: DetectorInputs) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the detector's LLRs of the first outer iteration and of the last."""
        if self.feedback is None:
            llr = self.detect(received)
            return llr, llr
        # With priors of zero in the first iteration, one compiled detector serves all of them.
        shape = [*lengths_of(received["y"])[:2], 1, received["bits"].shape[-1]]
        first = last = self.detect(received | {"prior": tf.zeros(shape, received["bits"].dtype)})
        for _ in range(self.number - 1):
            last = self.detect(received | {"prior": self.feedback(last)})
        return first, last
