"""Detection and decoding in turns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import tensorflow as tf

from ..core.tensors import lengths_of


class OuterIterations(NamedTuple):
    """``detect`` takes the detector's arguments as a dict, and ``feedback`` makes priors of its LLRs."""

    number: int
    detect: Callable[[dict[str, Any]], tf.Tensor]
    feedback: Any

    def __call__(self, received: dict[str, Any]) -> tuple[tf.Tensor, tf.Tensor]:
        """The LLRs of the first round and of the last."""
        if self.number == 1:
            return (llr := self.detect(received)), llr
        # Priors of zero let one compiled detector serve every round.
        shape = [*lengths_of(received["y"])[:2], 1, received["bits"].shape[-1]]
        first = last = self.detect(received | {"prior": tf.zeros(shape, received["bits"].dtype)})
        for _ in range(self.number - 1):
            last = self.detect(received | {"prior": self.feedback(last)})
        return first, last
