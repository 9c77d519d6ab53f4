"""A simulator that runs the link in stages, for plugins and for timing the detector."""

import gc
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from typing import TypeAlias, TypeVar

import numpy as np
import tensorflow as tf

from ...._support.plugins import Plugin, PluginError
from ....layers.channel.profiling import raise_any
from ....layers.coding.codec import DetectorInputs
from ....layers.core.compiling import as_graph, with_xla
from ....layers.core.devices import prepare_devices, usable_gpus
from ....layers.core.plugin import not_a_number
from ....layers.core.randomness import DrawCounter, all_seeded, with_seed
from ....layers.core.tiles import map_frames
from ....system.code import LDPC
from ...execution.process import take_gpu
from ...point import Point
from .batches import ANY_BATCH, Batch, Outcome, max_frames
from .plugin_measure import PluginMeasure
from .simulator import Named, Simulator, compiling, running
from .stacked import StackedSimulator, batches_a_call

# Compiled code rounds differently, and an iterative detector may amplify that in a few blocks.
_ROUNDING = 1e-2
_MOST_DIFFERING = 0.01


# A tensor, or a tuple or dict of them.
Tensors: TypeAlias = tf.Tensor | tuple | dict


class PluginStage:
    """Calls ``stage(*inputs)`` under a seed. The first call tries XLA, then a plain graph, and then eager execution.

    Tracing would turn whatever NumPy draws into one constant for all batches. So a stage is compiled only if its result
    depends on no generator but Sionna's. ``allows_xla`` is False for a stage that also has a CPU kernel of ours.

    Attributes:
        is_repeatable: False once the stage has given two results for one seed.
    """

    is_repeatable = True

    def __init__(
        self, plugin: Plugin, outputs: str, stage: Callable, speed_warnings: list[str], allows_xla: bool = True
    ) -> None:
        self._allows_xla = allows_xla
        self._plugin = plugin
        self._outputs = outputs
        self._stage = stage
        self._speed_warnings = speed_warnings
        self._run: Callable | None = None
        self._counter = DrawCounter()
        self._choosing = threading.Lock()
        # Python code may keep buffers between calls, so only one batch at a time may run it.
        self._running: AbstractContextManager = threading.Lock()

    def __call__(self, *inputs: object) -> Tensors:
        with self._choosing:
            if self._run is None:
                with self._counter.lock:
                    self._run = self._fastest(inputs)
        with self._running, self._plugin.wrap_errors("on a later batch"):
            try:
                result = self._run(*inputs)
            except tf.errors.InvalidArgumentError:
                # A graph's error names an operation. Eager code names the line, or the NaN.
                result = self._eagerly(*inputs)
        if any(np.isnan(array).any() for array in _arrays(result)):
            raise not_a_number(self._plugin, self._outputs)
        return result

    def require_seeded(self) -> None:
        """Raise `PluginError` if the stage has a generator of its own, and so may repeat another process's draws."""
        if not self.is_repeatable:
            raise PluginError(
                f"The {self._plugin} draws from a generator of its own. Another worker or an earlier run has begun "
                "this point, and may have had the same draws, so the confidence interval would be too narrow. Draw "
                "from sionna.phy.config.tf_rng or np_rng, or run the point without workers into a new folder."
            )

    def _eagerly(self, seed: tf.Tensor, *inputs: object) -> Tensors:
        with all_seeded(seed, restart_operations=True, counter=self._counter):
            return self._stage(*inputs)

    def _fastest(self, inputs: tuple) -> Callable:
        expected = self._eagerly(*inputs)
        with all_seeded(~inputs[0]):
            with_other_globals = with_seed(self._stage, self._counter)(*inputs)
        if _differing(expected, with_other_globals, 1e-6):
            self.is_repeatable = not _differing(expected, self._eagerly(*inputs), 1e-6)
            advice = " Draw from sionna.phy.config.tf_rng to have it compiled."
            if not self.is_repeatable:
                advice = f" The run's seed does not reach those numbers, so its counts cannot be repeated.{advice}"
            self._say("draws random numbers of its own, so it runs eagerly", advice)
            return self._eagerly
        example = "in its gradient" if self._outputs == "gradients" else "such as tf.numpy_function"
        without_xla = f"has an operation that XLA cannot compile, {example}"
        for jit_compile in (True, False) if self._allows_xla else (False,):
            try:
                compiled = self._compiled(inputs, jit_compile)
                is_faithful = _differing(expected, compiled(*inputs), _ROUNDING) <= _MOST_DIFFERING
            except Exception:  # It has just run eagerly, so the fault is the compiler's.
                continue
            if not is_faithful:
                without_xla = "gives other numbers under XLA than it does eagerly"
                continue
            if self._counter.is_needed:
                self._running = self._counter.lock
            elif jit_compile:
                self._running = nullcontext()
            if not jit_compile and self._allows_xla:
                self._say(f"{without_xla}, so it runs without XLA")
            return compiled
        self._say(
            "cannot be traced, as when it calls .numpy() or branches on a tensor, so it runs eagerly, without XLA"
        )
        return self._eagerly

    def _compiled(self, inputs: tuple, jit_compile: bool) -> Callable:
        """Trace the stage. If that shows a draw in a loop, trace it again with the draws counted at run time."""
        had_counter = self._counter.is_needed
        compiled = as_graph(with_seed(self._stage, self._counter), jit_compile)
        self._counter.note_use_in(compiled.get_concrete_function(*inputs))
        return compiled if self._counter.is_needed == had_counter else self._compiled(inputs, jit_compile)

    def _say(self, how: str, more: str = "") -> None:
        self._speed_warnings.append(f"The {self._plugin} {how}. That is slower.{more}")


def _arrays(result: Tensors) -> list[np.ndarray]:
    return [np.asarray(tensor) for tensor in tf.nest.flatten(result) if tensor is not None]


def _differing(first: Tensors, second: Tensors, tolerance: float) -> float:
    """Return the largest fraction of any tensor's entries in which two results differ."""
    return max(
        1 - np.isclose(a, b, tolerance, tolerance * np.median(np.abs(a[np.isfinite(a)]))).mean()
        for a, b in zip(_arrays(first), _arrays(second), strict=True)
    )


T = TypeVar("T")
_VERSIONS_KEPT = 32
# Unless it states a piece_size, a user's receiver gets this many resource elements in one call.
_RES_A_PIECE = 2**13


def _has_frames(tensor: tf.Tensor | None, num_frames: int) -> bool:
    return tensor is not None and tensor.shape.rank > 1 and tensor.shape[0] == num_frames


class StagedSimulator(Simulator):
    """Runs the transmitter, the detector and the decoder one after another.

    A stage with a plugin in it is compiled only as far as its code allows. A user's receiver gets a batch in pieces,
    and no plugin gets more frames than ``max_bits`` needs. The batch is still drawn as a whole, so the pieces change no
    random number of the link.
    """

    def _compile(self, point: Point) -> Callable:
        channel = point.channel.plugin
        draw = partial(self.link.reception.channel.draw, self._frames)
        self._stages: list[PluginStage] = []
        self._frames_done: dict[str, int] = {}
        self._fading = channel and self._stage(channel, "gains", draw)
        # The link cannot raise an error under XLA, so the plugin's draws are checked on their way to it.
        self._faults = as_graph(self.link.reception.faults)
        # The processor's clock does not see the work of a GPU.
        self._clock = time.perf_counter if usable_gpus() else time.process_time
        self._plugin = point.detecting_plugin
        self._per_share = self.link.detector.is_built_for_each_share
        self._detection = lru_cache(_VERSIONS_KEPT)(self._compile_detection)
        self._iterations = self._compiled_rounds()
        if code := point.settings.plugin("code"):
            # The user's decoders draw nothing, so any seed serves.
            rounds, seed = self.link.rounds, tf.constant([0, 0])
            decide = partial(self._stage(code, "decoded bits", rounds.decide), seed)
            feedback = rounds.feedback and partial(self._stage(code, "LLRs", rounds.feedback), seed)
            self._iterations = rounds._replace(decide=decide, feedback=feedback)
            if getattr(self.link.detector, "common_decoder", None):
                self._plugin = self._plugin or code
        self._compiled_count = with_xla(self._count)
        self._prepared: set[tuple[float | None, int]] = set()
        self._piece_size = self._frames
        if receiver := point.settings.plugin("receiver"):
            frame_size = point.layout.data_mask.size * point.num_rx
            self._piece_size = receiver.piece_size or max(1, _RES_A_PIECE // frame_size)
        own = point.settings.plugins_as("measure")
        self._measures = [PluginMeasure(plugin, point.settings.plugin_keys, self.link) for plugin in own]
        self._probed.update(*(measure.probes for measure in self._measures))
        for role, outputs in (("precoder", "beams"), ("impairment", "samples"), ("code", "coded bits")):
            if plugin := point.settings.plugin(role):
                return self._stage(plugin, outputs, self._transmit)
        return with_xla(self._seeded_transmit)

    def _stage(self, plugin: Plugin, outputs: str, function: Callable, allows_xla: bool = True) -> PluginStage:
        self._stages.append(PluginStage(plugin, outputs, function, self.speed_warnings, allows_xla))
        return self._stages[-1]

    def take_frames(self, point: Point, frames: range) -> None:
        if frames.start > self._frames_done.get(point.key, 0):
            for stage in self._stages:
                stage.require_seeded()
        self._frames_done[point.key] = frames.stop

    def _detect(self, share: float | None, received: DetectorInputs) -> tf.Tensor:
        y = received["y"]
        shared = received | ({} if share is None else {"private_share": share})
        by_frame = {name: tensor for name, tensor in received.items() if _has_frames(tensor, y.shape[0])}
        row = tf.TensorSpec([y.shape[1], 1, received["bits"].shape[-1]], self.link.rdtype)
        return map_frames(lambda **piece: self.link.detector(**shared | piece), by_frame, y, self._piece_size, row)

    def _compile_detection(self, share: float | None, _num_frames: int) -> tuple[Callable, dict[str, Callable]]:
        """Return the stages of the detector and of the user's measures, which may run the detector again.

        They serve one fixed power fraction, if the detector needs one, and one size of a piece.
        """
        detect = partial(self._detect, share)
        allows_xla = not self.link.detector.calls_kernel
        measures: dict[str, Callable] = {
            one.plugin.name: self._stage(one.plugin, "values", partial(one, detect), allows_xla or not one.detects)
            for one in self._measures
        }
        if self._plugin:
            return self._stage(self._plugin, "LLRs", detect, allows_xla), measures
        return as_graph(with_seed(detect), jit_compile=allows_xla), measures

    def _independent_frames(self, point: Point, share: float, batch: Batch, wanted: slice) -> Outcome:
        return self._in_pieces(*self.inputs(point, share, batch), range(self._frames)[wanted], self._most_frames(point))

    def outcome(self, inputs: list, weights: np.ndarray | None) -> Outcome:
        return self._in_pieces(inputs, weights, range(self._frames), self._frames)

    def _most_frames(self, point: Point) -> int:
        return min(self._frames, max_frames(point)) if self._plugin else self._frames

    def _in_pieces(self, inputs: list, weights: np.ndarray | None, wanted: range, size: int) -> Outcome:
        """Draw a batch, and detect those pieces of it that have a wanted frame."""
        seed = inputs[0]
        # The shortest decimal gives back the fraction that was asked for.
        share = float(str(inputs[3].numpy())) if self._per_share else None
        with running:
            sent = self._run(*inputs)
            pieces = range(wanted.start // size, -(-wanted.stop // size))
            # Each stage and each piece has its own seed, which differs from the others' in its first word.
            outcomes = [
                self._receive(
                    *self._detection(share, size), seed ^ [4 * piece, 0], *self._some_frames(sent, piece * size, size)
                )
                for piece in pieces
            ]
        joined = Outcome.of({name: np.concatenate([one[name] for one in outcomes]) for name in outcomes[0]}, None)
        first = wanted.start - pieces.start * size
        own_weights = None if weights is None else weights[wanted.start : wanted.stop]
        return joined.of_frames(slice(first, first + len(wanted)))._replace(weights=own_weights)

    def _receive(
        self, detect: Callable, measures: dict[str, Callable], seed: tf.Tensor, sent: Named, received: DetectorInputs
    ) -> Named:
        seconds = 0.0

        def timed(arguments: DetectorInputs) -> tf.Tensor:
            nonlocal seconds
            tf.test.experimental.sync_devices()  # A GPU may still be busy with the stage before.
            began = self._clock()
            llr = detect(seed ^ [2, 0], arguments)
            llr.numpy()  # This waits for a GPU.
            seconds += self._clock() - began
            return llr

        llrs = self._iterations._replace(detect=timed)(sent.get("b"), received)
        outputs = self._compiled_count(sent, received["bits"], received.get("stored"), *llrs)
        outputs |= {name: measure(seed ^ [3, 0], sent, received, *llrs) for name, measure in measures.items()}
        return outputs | {"time": np.full(len(received["y"]), seconds / len(received["y"]))}

    def _some_frames(self, tensors: T, start: int, size: int) -> T:
        """Return ``size`` frames of every tensor that has frames. Past the end of the batch, its last frame repeats."""
        if size == self._frames:
            return tensors
        frames = np.minimum(start + np.arange(size), self._frames - 1)

        def picked(tensor: tf.Tensor | None) -> tf.Tensor | None:
            return tf.gather(tensor, frames) if _has_frames(tensor, self._frames) else tensor

        return tf.nest.map_structure(picked, tensors)

    def inputs(
        self, point: Point, share: float, batch: Batch, number: int = 0, pending: dict[str, np.ndarray] | None = None
    ) -> tuple[list, np.ndarray | None]:
        values, weights = super().inputs(point, share, batch, number, pending)
        inputs = tf.nest.map_structure(tf.constant, values)
        if self._fading:
            inputs.append(self._fading(inputs[0] ^ [1, 0]))
            raise_any(self._faults(inputs[-1], inputs[1], point.settings.power == "mmf"), inputs[-1][0])
        return inputs, weights

    def prepare(self, point: Point, share: float) -> None:
        with compiling:
            version = (share if self._per_share else None, self._most_frames(point))
            if version not in self._prepared:
                self.errors(point, share, ANY_BATCH, slice(1))
                self._prepared.add(version)


# A search for a target comes back to each of its curves several times. A link takes about 35 MiB.
_KEPT = 12
_simulators: "OrderedDict[tuple, Simulator]" = OrderedDict()


def _ldpc_backend(point: Point, begun_with: str | None) -> str | None:
    """Return the back end that decodes an LDPC code. Work that is under way keeps the one it was ``begun_with``."""
    return (begun_with or point.settings.decoder_backend or "numba") if isinstance(point.code, LDPC) else None


def simulator_for(point: Point, decoder: str | None = None) -> "Simulator":
    """Return the simulator of the point's structure, which each process compiles once.

    ``decoder`` is the LDPC back end that the point must use, if it has begun with one.
    """
    with compiling:
        decoder = _ldpc_backend(point, decoder)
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
    take_gpu()
    prepare_devices()
    decoder = _ldpc_backend(point, decoder)
    if point.plugins or "time" in point.settings.measures:
        return StagedSimulator(point, training_frames, decoder)
    if not training_frames and (count := batches_a_call(point)) > 1:
        return StackedSimulator(point, decoder, count)
    return Simulator(point, training_frames, decoder)
