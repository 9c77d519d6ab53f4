"""A simulator that runs the link in stages, for plugins and for timing the detector."""

import time
from collections.abc import Callable
from functools import lru_cache, partial
from typing import TypeVar

import numpy as np
import tensorflow as tf

from ...._support.plugins import Plugin
from ....layers.channel.guard import raise_any
from ....layers.core.compiling import as_graph, with_xla
from ....layers.core.devices import usable_gpus
from ....layers.core.randomness import all_seeded, with_seed
from ....layers.link.outer_iterations import DetectorInputs
from ...point.point import Point
from .keys import simulation_of
from .plugin_memory import memory_of
from .plugin_stage import PluginStage
from .simulator import ANY_BATCH, Batch, Outcome, Simulator, compiling, running

T = TypeVar("T")
_VERSIONS_KEPT = 32
# The memory that a user's receiver or detector may take in one call, and the part of a batch on which it is tried.
_PLUGIN_BYTES = 2**28
_TRIAL_PART = 64


class StagedSimulator(Simulator):
    """Runs the transmitter, the detector and the decoder one after another.

    A stage with a plugin in it is compiled only as far as its code allows. A user's receiver or detector gets a batch
    in pieces if it needs much memory, or if ``max_bits`` ends within the first batch. The batch is still drawn as a
    whole, so the pieces change no random number of the link.
    """

    def _compile(self, point: Point) -> Callable:
        channel = point.channel.plugin
        draw = partial(self.link.reception.propagation.draw, self._frames)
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
        self._iterations = self.link.rounds._replace(feedback=self.link.feedback and self._decoding(self.link.feedback))
        self._compiled_count = self._decoding(self._count)
        self._prepared: set[tuple[float | None, int]] = set()
        is_measured = self._plugin and simulation_of(point).batch_size is None
        self._affordable_frames = None if is_measured else self._frames
        if point.topology.precodes and point.precoder.plugin:
            return self._stage(point.precoder.plugin, "beams", self._transmit)
        return with_xla(with_seed(self._transmit))

    def _stage(self, plugin: Plugin, outputs: str, function: Callable, allows_xla: bool = True) -> PluginStage:
        self._stages.append(PluginStage(plugin, outputs, function, self.speed_warnings, allows_xla))
        return self._stages[-1]

    def take_frames(self, point: Point, frames: range) -> None:
        if frames.start > self._frames_done.get(point.key, 0):
            for stage in self._stages:
                stage.require_seeded()
        self._frames_done[point.key] = frames.stop

    def _detect(self, share: float | None, received: DetectorInputs) -> tf.Tensor:
        return self.link.detector(**received | ({} if share is None else {"private_share": share}))

    def _compile_detection(self, share: float | None, _num_frames: int) -> Callable:
        """Return the detector's stage for this fixed power fraction, if it needs one, and for this size of a piece."""
        detect = partial(self._detect, share)
        allows_xla = not self.link.detector.calls_kernel
        if self._plugin:
            return self._stage(self._plugin, "LLRs", detect, allows_xla)
        return as_graph(with_seed(detect), jit_compile=allows_xla)

    def errors(self, point: Point, share: float, batch: Batch, wanted: slice = slice(None)) -> Outcome:
        return self._in_pieces(*self.inputs(point, share, batch), range(self._frames)[wanted], self._most_frames(point))

    def outcome(self, inputs: list, weights: np.ndarray | None) -> Outcome:
        return self._in_pieces(inputs, weights, range(self._frames), self._frames)

    def _most_frames(self, point: Point) -> int:
        return min(self._frames, simulation_of(point).max_frames(point)) if self._plugin else self._frames

    def _in_pieces(self, inputs: list, weights: np.ndarray | None, wanted: range, most_frames: int) -> Outcome:
        """Draw a batch, and detect those pieces of it that have a wanted frame."""
        seed = inputs[0]
        # The shortest decimal gives back the fraction that was asked for.
        share = float(str(inputs[3].numpy())) if self._per_share else None
        with running:
            sent = self._run(*inputs)
            size = self._piece_size(share, sent[1], most_frames)
            pieces = range(wanted.start // size, -(-wanted.stop // size))
            # Each stage and each piece has its own seed, which differs from the others' in its first word.
            outcomes = [
                self._receive(
                    partial(self._detection(share, size), seed ^ [2 + 4 * piece, 0]),
                    *self._some_frames(sent, piece * size, size),
                )
                for piece in pieces
            ]
        joined = Outcome._make(
            None if parts[0] is None else np.concatenate(parts) for parts in zip(*outcomes, strict=True)
        )
        first = wanted.start - pieces.start * size
        own_weights = None if weights is None else weights[wanted.start : wanted.stop]
        return joined.of_frames(slice(first, first + len(wanted)))._replace(weights=own_weights)

    def _receive(self, detect: Callable, b: tf.Tensor | None, received: DetectorInputs) -> Outcome:
        seconds = 0.0

        def timed(arguments: DetectorInputs) -> tf.Tensor:
            nonlocal seconds
            tf.test.experimental.sync_devices()  # A GPU may still be busy with the stage before.
            began = self._clock()
            llr = detect(arguments)
            llr.numpy()  # This waits for a GPU.
            seconds += self._clock() - began
            return llr

        llrs = self._iterations._replace(detect=timed)(received)
        errors, *signed = map(np.asarray, self._compiled_count(b, received["bits"], *llrs))
        return Outcome(errors, None, signed[0] if signed else None, np.full(len(errors), seconds / len(errors)))

    def _some_frames(self, tensors: T, start: int, size: int) -> T:
        """Return ``size`` frames of every tensor that has frames. Past the end of the batch, its last frame repeats."""
        if size == self._frames:
            return tensors
        frames = np.minimum(start + np.arange(size), self._frames - 1)

        def picked(tensor: tf.Tensor | None) -> tf.Tensor | None:
            has_frames = tensor is not None and tensor.shape.rank > 1 and tensor.shape[0] == self._frames
            return tf.gather(tensor, frames) if has_frames else tensor

        return tf.nest.map_structure(picked, tensors)

    def _piece_size(self, share: float | None, received: DetectorInputs, most_frames: int) -> int:
        tried = max(1, self._frames // _TRIAL_PART)
        if most_frames <= tried:
            return most_frames
        if self._affordable_frames is None:
            trial = partial(self._detect, share, self._some_frames(received, 0, tried))
            with all_seeded(tf.constant([0, 0]), restart_operations=True):
                affordable = _PLUGIN_BYTES * tried // memory_of(trial)
            # A power of two hides the small differences between two measurements.
            self._affordable_frames = (
                self._frames if affordable >= self._frames else 2 ** max(0, affordable.bit_length() - 1)
            )
        return min(most_frames, self._affordable_frames)

    def inputs(self, point: Point, share: float, batch: Batch) -> tuple[list, np.ndarray | None]:
        values, weights = super().inputs(point, share, batch)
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
