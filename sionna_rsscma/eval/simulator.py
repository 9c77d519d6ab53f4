"""A compiled link that turns a point and a batch number into error counts."""

import gc
import threading
from collections import OrderedDict
from contextlib import nullcontext
from functools import lru_cache, partial
from typing import Any

import numpy as np
import tensorflow as tf

from ..layers.frame import split_messages
from ..system.fading import FadeSampler, exponential_profile, fade_patterns, steering_matrix, uneven_fade_patterns
from .link_builder import build_link
from .point import Point
from .process import allows_concurrent_xla
from .streams import seeded

MEASURE, SEARCH = 0, 1
_KEPT = 4
_simulators: "OrderedDict[tuple, Simulator]" = OrderedDict()
_compiling = threading.Lock()
_running = nullcontext() if allows_concurrent_xla() else threading.Lock()


def simulator_for(point: Point) -> "Simulator":
    """The simulator of the point's structure, compiled once in each process."""
    with _compiling:
        if point.structure not in _simulators:
            _simulators[point.structure] = Simulator(point)
        _simulators.move_to_end(point.structure)
        if len(_simulators) > _KEPT:
            _simulators.popitem(last=False)
            # Traced graphs are full of cycles, and too few objects to prompt a collection.
            gc.collect()
        return _simulators[point.structure]


class Simulator:
    """Compiles for a structure. Several threads may then call `errors` at once."""

    def __init__(self, point: Point) -> None:
        self._link, self._frames = build_link(point), point.batch_frames
        self._lengths = point.message_bits.max(axis=1).tolist()
        compiled = partial(tf.function, jit_compile=True, autograph=False)
        if self._link.detector.backend == "tensorflow":
            step = compiled(partial(self._step, self._transmit, self._count))
        else:
            step = tf.function(partial(self._step, compiled(self._transmit), compiled(self._count)), autograph=False)
        inputs = self._inputs(point, 0.1, 0, MEASURE)[0]
        self._run = step.get_concrete_function(*map(tf.TensorSpec.from_tensor, inputs))
        with _running:
            self._run(*inputs)

    def errors(self, point: Point, share: float, batch: int, purpose: int = MEASURE) -> tuple[np.ndarray, Any]:
        """Each message's errors [frames, 2, J], and the weights [frames, receivers] of importance sampling, or None."""
        inputs, weights = self._inputs(point, share, batch, purpose)
        with _running:
            return self._run(*inputs).numpy(), weights

    def _inputs(self, point: Point, share: float, batch: int, purpose: int) -> tuple[list[tf.Tensor], Any]:
        rng, real = np.random.default_rng([point.stream, purpose, batch]), self._link.rdtype.as_numpy_dtype
        seed = rng.integers(-(2**31), 2**31, 2, np.int32)
        # A frame without joint blocks has no share, and uses none.
        values = [
            seed,
            real(point.no),
            np.array(point.settings.cfo, real, ndmin=1),
            real(np.nan_to_num(share, nan=0.5)),
        ]
        weights = None
        if point.settings.method == "importance-sampling":
            num_ant = point.settings.num_rx_ant
            taps, weights = _sampler(point).draw(rng, self._frames * point.num_rx, num_ant)
            values.append(
                taps.reshape(self._frames, point.num_rx, num_ant, -1).astype(self._link.cdtype.as_numpy_dtype)
            )
            weights = weights.reshape(self._frames, point.num_rx)
        return [tf.constant(value) for value in values], weights

    def _step(self, transmit: Any, count: Any, *inputs: tf.Tensor) -> tf.Tensor:
        b, received = transmit(*inputs)
        return count(b, self._link.detector(**received))

    def _transmit(self, seed: tf.Tensor, *inputs: tf.Tensor) -> Any:
        with seeded(seed):
            return self._link.transmit(self._frames, *inputs)

    def _count(self, b: tf.Tensor, llr: tf.Tensor) -> tf.Tensor:
        codebook, wrong = self._link.frame.codebook, tf.cast(b != self._link.decide(llr), tf.int32)
        common, private = (tf.reduce_sum(part, axis=-1) for part in split_messages(wrong, codebook, *self._lengths))
        return tf.stack([tf.pad(common, [[0, 0], [0, codebook.num_users - common.shape[1]]]), private], axis=1)


@lru_cache(maxsize=8)
def _sampler(point: Point) -> FadeSampler:
    settings = point.settings
    powers = exponential_profile(settings.num_taps, settings.decay)
    steering = steering_matrix(np.arange(settings.num_taps), settings.fft_size)
    blocks = np.unique(point.layout.block_res % settings.fft_size, axis=0)
    patterns = np.vstack([fade_patterns(point.codebook), uneven_fade_patterns(point.codebook)])
    return FadeSampler(powers, steering, blocks, patterns, point.no)
