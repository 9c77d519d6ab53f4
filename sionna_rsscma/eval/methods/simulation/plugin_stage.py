"""Runs a stage of the link with a user's code in it, in the fastest way that gives the result of eager code."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import tensorflow as tf

from ...._support.plugins import Plugin, PluginError
from ....layers.core.compiling import as_graph
from ....layers.core.plugin import not_a_number
from ....layers.core.randomness import DrawCounter, all_seeded, with_seed

# Compiled code rounds differently, and an iterative detector may amplify that in a few blocks.
_ROUNDING = 1e-2
_MOST_DIFFERING = 0.01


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

    def __call__(self, *inputs: Any) -> Any:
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

    def _eagerly(self, seed: tf.Tensor, *inputs: Any) -> Any:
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
        for jit_compile in (True, False) if self._allows_xla else (False,):
            try:
                compiled = self._compiled(inputs, jit_compile)
                is_faithful = _differing(expected, compiled(*inputs), _ROUNDING) <= _MOST_DIFFERING
            except Exception:  # It has just run eagerly, so the fault is the compiler's.
                continue
            if not is_faithful:
                continue
            if self._counter.is_needed:
                self._running = self._counter.lock
            elif jit_compile:
                self._running = nullcontext()
            if not jit_compile and self._allows_xla:
                example = "in its gradient" if self._outputs == "gradients" else "such as tf.numpy_function"
                self._say(f"has an operation that XLA cannot compile, {example}, so it runs without XLA")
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


def _arrays(result: Any) -> list[np.ndarray]:
    return [np.asarray(tensor) for tensor in tf.nest.flatten(result) if tensor is not None]


def _differing(first: Any, second: Any, tolerance: float) -> float:
    """Return the largest fraction of any tensor's entries in which two results differ."""
    return max(
        1 - np.isclose(a, b, tolerance, tolerance * np.median(np.abs(a[np.isfinite(a)]))).mean()
        for a, b in zip(_arrays(first), _arrays(second), strict=True)
    )
