"""A simulator whose one call holds many batches, which a GPU needs in order to be busy, and small batches too."""

import numpy as np
import tensorflow as tf

from ....layers.coding.codec import DetectorInputs, has_frames
from ....layers.core.devices import GAINS_AN_RE, gpu_memory, res_at_a_time
from ...point import Point
from .batches import Batch, Outcome, batches_within
from .packets import counted
from .simulator import Named, Simulator

# The places of the seed and of any fading among a batch's inputs. The batches of a point share the others.
_OWN_INPUTS = (0, 5)
# On a CPU, a call with this many resource elements has little overhead. Fewer batches in it would gain too little.
_RES_ON_A_CPU, _LEAST_ON_A_CPU = 2**15, 4


def batches_a_call(point: Point) -> int:
    """Return the number of batches that one call should hold on this device."""
    settings, footprint = point.settings, GAINS_AN_RE * res_at_a_time()
    if settings.most_transmissions > 1:
        return 1
    # The unfinished frames of outer iterations fill whole pieces only if they come from several batches.
    if gpu_memory() or (settings.outer_iter > 1 and not settings.batch_size):
        return batches_within(point, res_at_a_time(), footprint)
    # Many antennas make a batch small, because its channel must fit in the cache.
    count = batches_within(point, _RES_ON_A_CPU, footprint)
    return count if count >= _LEAST_ON_A_CPU and settings.num_rx_ant > 1 and not settings.batch_size else 1


class StackedSimulator(Simulator):
    """Draws one batch after another, each from its own seed, and then detects them all at once.

    So each batch has the random numbers that it has alone, and the counts do not depend on ``batches_a_call``.
    """

    def __init__(self, point: Point, decoder: str | None, batches_a_call: int) -> None:
        self.batches_a_call = batches_a_call
        super().__init__(point, None, decoder)

    def errors(self, point: Point, share: float, batch: Batch, wanted: slice = slice(None)) -> Outcome:
        return self.errors_of(point, share, {batch: wanted})[0]

    def errors_of(self, point: Point, share: float, batches: dict[Batch, slice]) -> list[Outcome]:
        inputs, weights = zip(*(self.inputs(point, share, batch) for batch in batches), strict=True)
        whole = self.outcome(self._stacked(inputs), None)
        parts = (whole.of_frames(slice(i * self._frames, (i + 1) * self._frames)) for i in range(len(batches)))
        return [
            counted(point, part._replace(weights=own).of_frames(wanted))
            for part, own, wanted in zip(parts, weights, batches.values(), strict=True)
        ]

    def _stacked(self, inputs: tuple[list, ...]) -> list:
        """Join the inputs of some batches. The last of them fills the call up."""
        filled = [*inputs, *inputs[-1:] * (self.batches_a_call - len(inputs))]
        return [np.stack(one) if i in _OWN_INPUTS else one[0] for i, one in enumerate(zip(*filled, strict=True))]

    def _example(self, point: Point) -> list:
        return self._stacked((super()._example(point),))

    def _seeded_transmit(self, *inputs: tf.Tensor) -> tuple[Named, DetectorInputs]:
        transmit = super()._seeded_transmit

        def of_batch(index: tf.Tensor) -> tuple[Named, DetectorInputs]:
            sent, received = transmit(*(one[index] if i in _OWN_INPUTS else one for i, one in enumerate(inputs)))
            return sent, {name: one for name, one in received.items() if one is not None}

        def joined(stack: tf.Tensor) -> tf.Tensor:
            return tf.reshape(stack, [-1, *stack.shape[2:]])

        traced = tf.function(of_batch, autograph=False).get_concrete_function(tf.TensorSpec([], tf.int32))
        specs = tf.nest.map_structure(lambda one: tf.TensorSpec(one.shape, one.dtype), traced.structured_outputs)
        sent, received = tf.map_fn(traced, tf.range(self.batches_a_call), fn_output_signature=specs)
        for name, stack in received.items():
            is_by_frame = has_frames(name, stack[0]) or (self._frames == 1 and stack.shape.rank > 2)
            received[name] = joined(stack) if is_by_frame else stack[0]
        return tf.nest.map_structure(joined, sent), received
