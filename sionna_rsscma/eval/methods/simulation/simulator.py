"""A compiled link that turns a point and a batch number into error counts."""

import gc
import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import nullcontext
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ...._support.user_warnings import collected
from ....layers.core.randomness import with_seed
from ....layers.frame import split_messages
from ....layers.link.outer_iterations import OuterIterations
from ....layers.link.propagation import Impairments
from ...execution.process import allows_concurrent_xla
from ...point.point import Point
from .link_builder import build_link, ldpc_backend
from .monte_carlo import simulation_of
from .plugin_stage import PluginStage
from .program import Program

MEASURE, SEARCH, TRAIN, CHOOSE = range(4)
# A batch's random numbers: the point's stream, the purpose, and its number.
Batch = tuple[int, int, int]
_ANY_BATCH = (0, MEASURE, 0)
_KEPT, _SHARES_KEPT = 4, 32
_simulators: "OrderedDict[tuple, Simulator]" = OrderedDict()
_compiling = threading.Lock()
running = nullcontext() if allows_concurrent_xla() else threading.Lock()
_graph, _xla = partial(tf.function, autograph=False), partial(tf.function, jit_compile=True, autograph=False)


class Outcome(NamedTuple):
    """What a batch gives, for each of its frames."""

    errors: np.ndarray  # [frames, 2, J], in each message
    weights: Any  # [frames, receivers] in importance sampling, else None
    signed: Any  # [frames, num_bits]: the first round's LLRs, positive where right; None unless a measure needs them

    def of_frames(self, frames: slice) -> "Outcome":
        """That of some frames."""
        return Outcome._make(None if part is None else part[frames] for part in self)


def simulator_for(point: Point, decoder: str | None = None) -> "Simulator":
    """The simulator of the point's structure, compiled once in each process. ``decoder`` replaces its back end's."""
    with _compiling:
        if (key := (point.structure, decoder := ldpc_backend(point, decoder))) not in _simulators:
            _simulators[key] = new_simulator(point, decoder=decoder)
        _simulators.move_to_end(key)
        if len(_simulators) > _KEPT:
            _simulators.popitem(last=False)
            # Traced graphs are full of cycles, and too few objects to prompt a collection.
            gc.collect()
        return _simulators[key]


def new_simulator(point: Point, training_frames: int | None = None, decoder: str | None = None) -> "Simulator":
    """One that nothing else uses. For training it has smaller batches, gives LLRs, and its codewords are weights."""
    return (_PluginSimulator if point.plugins else Simulator)(point, training_frames, ldpc_backend(point, decoder))


class Simulator:
    """Compiles for a structure. After `prepare`, several threads may call `errors` at once."""

    def __init__(self, point: Point, training_frames: int | None, decoder: str | None) -> None:
        self.decoder = decoder
        self.speed_warnings: list[str] = []
        with collected() as self._warnings:
            self.link = build_link(point, bool(training_frames), decoder)
        self._frames = training_frames or simulation_of(point).batch_frames(point)
        self._lengths = point.message_bits.max(axis=1).tolist()
        self._gives_llrs = bool(training_frames or simulation_of(point).measures)
        self._run = self._compile(point)

    def _compile(self, point: Point) -> Callable:
        def step(transmit: Callable, rounds: OuterIterations, count: Callable, *inputs: Any) -> list[tf.Tensor]:
            b, received = transmit(*inputs)
            return count(b, received["bits"], *rounds(received))

        transmit, rounds = with_seed(self._transmit), self.link.rounds
        if rounds.number > 1:  # Each stage is traced once for all rounds.
            rounds = rounds._replace(detect=_graph(rounds.detect), feedback=self._decoding(rounds.feedback))
        if "numba" not in (self.link.detector.backend, self.decoder):
            # A `Program` runs the outer function's body, so XLA's must be within it.
            whole = _graph(_xla(partial(step, transmit, rounds, self._count)))
        else:
            rounds = rounds._replace(detect=_xla(rounds.detect)) if self._detects_under_xla else rounds
            whole = _graph(partial(step, _xla(transmit), rounds, self._decoding(self._count)))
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
        """What compiles a stage that decodes."""
        return _graph if self.decoder == "numba" else _xla

    @property
    def _detects_under_xla(self) -> bool:
        detector = self.link.detector
        return "numba" not in (detector.backend, detector.common_decoder and self.decoder)

    def share(self, point: Point) -> float:
        """The share of a point that does not search for one. The fair one counts all that disturbs this link."""
        given = {"no": point.no, "cfo": np.atleast_1d(point.settings.cfo), **point.impairments}
        now = Impairments(**{name: tf.constant(value, tf.float64) for name, value in given.items()})
        return point.private_share(float(self.link.reception.interference(now)))

    def warnings(self, point: Point) -> tuple[str, ...]:
        """What the link has to say of this point."""
        return (*self._warnings, *self.link.reception.warnings(point.no))

    def prepare(self, point: Point, share: float) -> None:
        """Compile whatever depends on the share, so that no batch's seconds count that."""

    def errors(self, point: Point, share: float, batch: Batch) -> Outcome:
        """Simulate a batch."""
        return self.outcome(*self.inputs(point, share, batch))

    def outcome(self, inputs: list, weights: Any) -> Outcome:
        """The same from its `inputs`."""
        with running:
            errors, *signed = map(np.asarray, self._run(*inputs))
        return Outcome(errors, weights, signed[0] if signed else None)

    def inputs(self, point: Point, share: float, batch: Batch) -> tuple[list, Any]:
        """A batch's seed, noise, CFO, share, impairments and any fading, as arrays; and its weights."""
        rng, real = np.random.default_rng(batch), self.link.rdtype.as_numpy_dtype
        seed = rng.integers(-(2**31), 2**31, 2, np.int32)
        # A frame without joint blocks has no share, and uses none.
        values = [
            seed,
            real(point.no),
            np.array(point.settings.cfo, real, ndmin=1),
            real(np.nan_to_num(share, nan=0.5)),
            {name: real(value) for name, value in point.impairments.items()},
        ]
        taps, weights = simulation_of(point).draw_taps(point, rng)
        if taps is not None:
            values.append(taps[: self._frames].astype(self.link.cdtype.as_numpy_dtype))
            weights = weights[: self._frames]
        return tf.nest.map_structure(np.asarray, values), weights

    def _transmit(self, no: tf.Tensor, cfo: tf.Tensor, share: tf.Tensor, levels: dict, fading: Any = None) -> Any:
        b, received = self.link.transmit(self._frames, no, cfo, share, fading, **levels)
        # Without a code they are the bits that were sent, and a second output would cost a copy.
        return b if self.link.code else None, received

    def _count(self, b: tf.Tensor | None, sent: tf.Tensor, first: tf.Tensor, last: tf.Tensor) -> list[tf.Tensor]:
        compare = _xla(self._compare) if self.decoder == "numba" else self._compare
        return compare(sent if b is None else b, self.link.decide(last), sent, first)

    def _compare(self, b: tf.Tensor, b_hat: tf.Tensor, sent: tf.Tensor, first: tf.Tensor) -> list[tf.Tensor]:
        codebook, wrong = self.link.frame.codebook, tf.cast(b != b_hat, tf.int32)
        common, private = (tf.reduce_sum(part, axis=-1) for part in split_messages(wrong, codebook, *self._lengths))
        errors = tf.stack([tf.pad(common, [[0, 0], [0, codebook.num_users - common.shape[1]]]), private], axis=1)
        if not self._gives_llrs:
            return [errors]
        # The sign bit marks a wrong decision, also for an LLR of zero.
        own = self.link.own_llrs(first)
        size = tf.maximum(tf.abs(own), 1e-30)
        return [errors, tf.where((own > 0) == (sent > 0), size, -size)]


class _PluginSimulator(Simulator):
    """The same in stages, of which a plugin's is compiled only as far as its code allows."""

    def _compile(self, point: Point) -> Callable:
        channel, receiver, detector = point.channel.plugin, point.receiver.plugin, self.link.detector
        draw = partial(self.link.reception.propagate.draw, self._frames)
        self._fading = channel and PluginStage(channel, "gains", draw, self.speed_warnings)
        transmit = _xla(with_seed(self._transmit))
        rounds = self.link.rounds._replace(feedback=self.link.feedback and self._decoding(self.link.feedback))
        count, self._prepared = self._decoding(self._count), set[Any]()
        self._per_share = bool(receiver and detector.is_built_for_each_share)

        @lru_cache(_SHARES_KEPT)
        def detection(share: float | None) -> Callable:
            def detect(received: dict[str, Any]) -> tf.Tensor:
                return detector(**received | ({} if share is None else {"private_share": share}))

            if receiver:
                return PluginStage(receiver, "LLRs", detect, self.speed_warnings)
            return (_xla if self._detects_under_xla else _graph)(with_seed(detect))

        def run(seed: tf.Tensor, *inputs: Any) -> list[tf.Tensor]:
            # Each stage has a seed of its own, apart from the others in its first word.
            b, received = transmit(seed, *inputs)
            # The shortest decimal gives back the share that was asked for.
            share = float(str(inputs[2].numpy())) if self._per_share else None
            detect = partial(detection(share), seed ^ [2, 0])
            return count(b, received["bits"], *rounds._replace(detect=detect)(received))

        return run

    def inputs(self, point: Point, share: float, batch: Batch) -> tuple[list, Any]:
        values, weights = super().inputs(point, share, batch)
        inputs = tf.nest.map_structure(tf.constant, values)
        return inputs + ([self._fading(inputs[0] ^ [1, 0])] if self._fading else []), weights

    def prepare(self, point: Point, share: float) -> None:
        with _compiling:
            if (version := share if self._per_share else None) not in self._prepared:
                self.errors(point, share, _ANY_BATCH)
                self._prepared.add(version)
