"""A compiled link that turns a point and a batch number into error counts."""

import gc
import math
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable
from contextlib import nullcontext
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ...._support.user_warnings import collected
from ....layers.channel.draws import Draw
from ....layers.channel.impairments import Impairments
from ....layers.core.randomness import with_seed
from ....layers.frame import split_messages
from ....layers.link.outer_iterations import DetectorInputs, OuterIterations
from ...execution.process import allows_concurrent_xla
from ...point.point import Point
from .keys import simulation_of
from .link_builder import build_link, ldpc_backend
from .plugin_stage import PluginStage
from .program import Program

# The purposes for which batches are drawn. Each has its own random numbers.
MEASURE, SEARCH, TRAIN, CHOOSE = range(4)
# What sets a batch's random numbers: the point's seed, the purpose, and the number of the batch.
Batch = tuple[int, int, int]
_ANY_BATCH = (0, MEASURE, 0)
_KEPT = 4
_SHARES_KEPT = 32
_simulators: "OrderedDict[tuple, Simulator]" = OrderedDict()
_compiling = threading.Lock()
running = nullcontext() if allows_concurrent_xla() else threading.Lock()
_graph = partial(tf.function, autograph=False)
_xla = partial(tf.function, jit_compile=True, autograph=False)


class Outcome(NamedTuple):
    """The result of one batch, for each of its frames."""

    errors: np.ndarray  # [frames, 2, J], in each message
    weights: np.ndarray | None  # [frames, receivers] in importance sampling, else None
    signed: Any  # [frames, num_bits]: the first detection's LLRs, positive where right; None unless they are needed

    def of_frames(self, frames: slice) -> "Outcome":
        """Return the outcome of some of the frames."""
        return Outcome._make(None if part is None else part[frames] for part in self)


def simulator_for(point: Point, decoder: str | None = None) -> "Simulator":
    """Return the simulator of the point's structure, which each process compiles once.

    ``decoder`` is the LDPC back end that the point must use, if it has begun with one.
    """
    with _compiling:
        decoder = ldpc_backend(point, decoder)
        key = (point.structure, decoder)
        if key not in _simulators:
            _simulators[key] = new_simulator(point, decoder=decoder)
        _simulators.move_to_end(key)
        if len(_simulators) > _KEPT:
            _simulators.popitem(last=False)
            # Traced graphs are full of cycles, and too few objects to prompt a collection.
            gc.collect()
        return _simulators[key]


def new_simulator(point: Point, training_frames: int | None = None, decoder: str | None = None) -> "Simulator":
    """Return a simulator that nothing else uses.

    With ``training_frames``, its batches have that size, it returns the LLRs, and its codewords are trainable weights.
    """
    return (_PluginSimulator if point.plugins else Simulator)(point, training_frames, ldpc_backend(point, decoder))


class Simulator:
    """The compiled link for all points of one structure. After `prepare`, several threads may call `errors` at once."""

    def __init__(self, point: Point, training_frames: int | None, decoder: str | None) -> None:
        self.decoder = decoder
        self.speed_warnings: list[str] = []
        with collected() as self._warnings:
            self.link = build_link(point, bool(training_frames), decoder)
        # The compiled link stands for the model as it is now, whatever a plugin does to its own state later.
        self.link.reception.spec.channel.freeze()
        self._frames = training_frames or simulation_of(point).batch_frames(point)
        self._lengths = point.message_bits.max(axis=1).tolist()
        self._gives_llrs = bool(training_frames or simulation_of(point).measures)
        self._run = self._compile(point)

    def _compile(self, point: Point) -> Callable:
        def step(transmit: Callable, iterations: OuterIterations, count: Callable, *inputs: Any) -> list[tf.Tensor]:
            b, received = transmit(*inputs)
            return count(b, received["bits"], *iterations(received))

        transmit = with_seed(self._transmit)
        iterations = self.link.rounds
        if iterations.feedback is not None:  # Each stage is traced once for all outer iterations.
            iterations = iterations._replace(
                detect=_graph(iterations.detect), feedback=self._decoding(iterations.feedback)
            )
        if not self.link.detector.calls_kernel and self.decoder != "numba":
            # A `Program` runs the outer function's body, so the XLA function must be inside that.
            whole = _graph(_xla(partial(step, transmit, iterations, self._count)))
        else:
            if not self.link.detector.calls_kernel:
                iterations = iterations._replace(detect=_xla(iterations.detect))
            whole = _graph(partial(step, _xla(transmit), iterations, self._decoding(self._count)))
        inputs = self.inputs(point, 0.1, _ANY_BATCH)[0]
        specs = tf.nest.map_structure(lambda part: tf.TensorSpec(part.shape, part.dtype), inputs)
        run = whole.get_concrete_function(*specs)
        with running:
            if not run.variables:
                return Program(run, inputs)
            run(*inputs)
        return run

    @property
    def _decoding(self) -> Callable:
        """The function that compiles a stage with a decoder in it."""
        return _graph if self.decoder == "numba" else _xla

    def share(self, point: Point) -> float:
        """Return the private power fraction of a point that does not search for one. It is NaN without joint blocks."""
        if not point.layout.num_joint_blocks:
            return math.nan
        if point.settings.power != "mmf":
            return float(point.settings.power)
        given = {"no": point.no, "cfo": np.atleast_1d(point.settings.cfo), **point.impairments}
        impairments = Impairments(**{name: tf.constant(value, tf.float64) for name, value in given.items()})
        return float(self.link.mmf_share(impairments))

    def warnings(self, point: Point) -> tuple[str, ...]:
        """Return the link's warnings for this point."""
        return (*self._warnings, *self.link.reception.warnings(point.no))

    def prepare(self, point: Point, share: float) -> None:
        """Compile whatever depends on the private power fraction, so that this time is not counted for a batch."""

    def errors(self, point: Point, share: float, batch: Batch) -> Outcome:
        """Simulate one batch."""
        return self.outcome(*self.inputs(point, share, batch))

    def outcome(self, inputs: list, weights: np.ndarray | None) -> Outcome:
        """Simulate the batch that `inputs` has returned."""
        with running:
            errors, *signed = map(np.asarray, self._run(*inputs))
        return Outcome(errors, weights, signed[0] if signed else None)

    def inputs(self, point: Point, share: float, batch: Batch) -> tuple[list, np.ndarray | None]:
        """Return a batch's inputs as arrays, and its weights.

        The inputs are the seed, the noise variance, the CFO, the private power fraction, the other impairments and any
        fading.
        """
        rng = np.random.default_rng(batch)
        real = self.link.rdtype.as_numpy_dtype
        seed = rng.integers(-(2**31), 2**31, 2, np.int32)
        # Without joint blocks the fraction is NaN and has no effect, so any valid value can stand in.
        values = [
            seed,
            real(point.no),
            np.array(point.settings.cfo, real, ndmin=1),
            real(np.nan_to_num(share, nan=0.5)),
            {name: real(value) for name, value in point.impairments.items()},
        ]
        taps, weights = simulation_of(point).draw_taps(point, rng)
        if taps is not None and weights is not None:
            values.append(taps[: self._frames].astype(self.link.cdtype.as_numpy_dtype))
            weights = weights[: self._frames]
        return tf.nest.map_structure(np.asarray, values), weights

    def _transmit(
        self, no: tf.Tensor, cfo: tf.Tensor, share: tf.Tensor, levels: dict, fading: Draw | None = None
    ) -> tuple[tf.Tensor | None, DetectorInputs]:
        b, received = self.link.transmit(self._frames, no, cfo, share, fading, **levels)
        # Without a code, the information bits are the frame's bits, and a second output would cost a copy.
        return None if b is received["bits"] else b, received

    def _count(self, b: tf.Tensor | None, sent: tf.Tensor, first: tf.Tensor, last: tf.Tensor) -> list[tf.Tensor]:
        compare = _xla(self._compare) if self.decoder == "numba" else self._compare
        return compare(sent if b is None else b, self.link.decide(last), sent, first)

    def _compare(self, b: tf.Tensor, b_hat: tf.Tensor, sent: tf.Tensor, first: tf.Tensor) -> list[tf.Tensor]:
        codebook = self.link.frame.codebook
        wrong = tf.cast(b != b_hat, tf.int32)
        common, private = (tf.reduce_sum(part, axis=-1) for part in split_messages(wrong, codebook, *self._lengths))
        errors = tf.stack([tf.pad(common, [[0, 0], [0, codebook.num_users - common.shape[1]]]), private], axis=1)
        if not self._gives_llrs:
            return [errors]
        # The sign bit marks a wrong decision, also for an LLR of zero.
        own = self.link.own_llrs(first)
        size = tf.maximum(tf.abs(own), 1e-30)
        return [errors, tf.where((own > 0) == (sent > 0), size, -size)]


class _PluginSimulator(Simulator):
    """A simulator that runs in stages. A stage with a plugin in it is compiled only as far as its code allows."""

    def _compile(self, point: Point) -> Callable:
        channel = point.channel.plugin
        receiver = point.receiver.plugin
        detector = self.link.detector
        draw = partial(self.link.reception.propagation.draw, self._frames)
        self._fading = channel and PluginStage(channel, "gains", draw, self.speed_warnings)
        # The link cannot warn under XLA, so the plugin's draws are checked on their way to it.
        self._check_draw = _graph(self.link.reception.check_draw)
        self._mismatches: dict[float, dict[str, None]] = defaultdict(dict)
        transmit = _xla(with_seed(self._transmit))
        if point.topology.precodes and point.precoder.plugin:
            transmit = PluginStage(point.precoder.plugin, "beams", self._transmit, self.speed_warnings)
        iterations = self.link.rounds._replace(feedback=self.link.feedback and self._decoding(self.link.feedback))
        count = self._decoding(self._count)
        self._prepared: set[float | None] = set()
        self._per_share = detector.is_built_for_each_share

        @lru_cache(_SHARES_KEPT)
        def detection(share: float | None) -> Callable:
            def detect(received: DetectorInputs) -> tf.Tensor:
                return detector(**received | ({} if share is None else {"private_share": share}))

            if receiver:
                return PluginStage(receiver, "LLRs", detect, self.speed_warnings)
            return (_graph if detector.calls_kernel else _xla)(with_seed(detect))

        def run(seed: tf.Tensor, *inputs: Any) -> list[tf.Tensor]:
            # Each stage has its own seed, which differs from the others' in its first word.
            b, received = transmit(seed, *inputs)
            # The shortest decimal gives back the fraction that was asked for.
            share = float(str(inputs[2].numpy())) if self._per_share else None
            detect = partial(detection(share), seed ^ [2, 0])
            return count(b, received["bits"], *iterations._replace(detect=detect)(received))

        return run

    def inputs(self, point: Point, share: float, batch: Batch) -> tuple[list, np.ndarray | None]:
        values, weights = super().inputs(point, share, batch)
        inputs = tf.nest.map_structure(tf.constant, values)
        if self._fading:
            inputs.append(self._fading(inputs[0] ^ [1, 0]))
            checked = self._check_draw(inputs[-1], inputs[1])
            self._mismatches[point.no].update({message: None for message, applies in checked.items() if applies})
        return inputs, weights

    def warnings(self, point: Point) -> tuple[str, ...]:
        return (*super().warnings(point), *self._mismatches[point.no].copy())

    def prepare(self, point: Point, share: float) -> None:
        with _compiling:
            version = share if self._per_share else None
            if version not in self._prepared:
                self.errors(point, share, _ANY_BATCH)
                self._prepared.add(version)
