"""A stage of the link with a user's code in it, run in the fastest way that gives its eager result."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import tensorflow as tf

from ...._support.plugins import Plugin
from ....layers.core.plugin import not_a_number
from ....layers.core.randomness import all_seeded, with_seed

# Compiled code rounds differently, and an iterative detector may take that far in a few blocks.
_ROUNDING, _MOST_DIFFERING = 1e-2, 0.05


class PluginStage:
    """``stage(*inputs)`` under a seed. Its first call tries XLA, then a graph, and then leaves it eager.

    Tracing would freeze whatever NumPy draws into one constant for every batch. So only a stage whose result
    follows from the seed of Sionna's generator is compiled.
    """

    def __init__(self, plugin: Plugin, outputs: str, stage: Callable, speed_warnings: list[str]) -> None:
        self._plugin, self._outputs, self._stage, self._notices = plugin, outputs, stage, speed_warnings
        self._run: Callable | None = None
        self._choosing = threading.Lock()
        # Python code may keep buffers, which one batch at a time must have.
        self._running: AbstractContextManager = threading.Lock()

    def __call__(self, *inputs: Any) -> Any:
        with self._choosing:
            self._run = self._run or self._fastest(inputs)
        with self._running, self._plugin.wrap_errors("on a later batch"):
            try:
                result = self._run(*inputs)
            except tf.errors.InvalidArgumentError:
                # A graph's error names an operation. Eager code names the line, or the NaN.
                result = self._eagerly(*inputs)
        if any(np.isnan(array).any() for array in _arrays(result)):
            raise not_a_number(self._plugin, self._outputs)
        return result

    def _eagerly(self, seed: tf.Tensor, *inputs: Any) -> Any:
        with all_seeded(seed, restart_operations=True):
            return self._stage(*inputs)

    def _fastest(self, inputs: tuple) -> Callable:
        expected = self._eagerly(*inputs)
        with all_seeded(~inputs[0]):
            with_other_globals = with_seed(self._stage)(*inputs)
        if _differing(expected, with_other_globals, 1e-6):
            is_repeatable = not _differing(expected, self._eagerly(*inputs), 1e-6)
            risk = " No seed of ours reaches them, so its counts cannot be repeated. If it seeds a generator itself, "
            risk += "each worker and each resume repeats the same draws, and the error bars are too narrow."
            self._say(
                "draws random numbers of its own, so it runs eagerly",
                f"{risk * (not is_repeatable)} Draw from sionna.phy.config.tf_rng to have it compiled.",
            )
            return self._eagerly
        for jit_compile in (True, False):
            compiled = tf.function(with_seed(self._stage), jit_compile=jit_compile, autograph=False)
            try:
                is_faithful = _differing(expected, compiled(*inputs), _ROUNDING) <= _MOST_DIFFERING
            except Exception:  # It has just run eagerly, so the fault is the compiler's.
                continue
            if is_faithful and jit_compile:
                self._running = nullcontext()
            elif is_faithful:
                example = "in its gradient" if self._outputs == "gradients" else "such as tf.numpy_function"
                self._say(f"has an operation that XLA cannot compile, {example}, so it runs without XLA")
            if is_faithful:
                return compiled
        self._say(
            "cannot be traced, as when it calls .numpy() or branches on a tensor, so it runs eagerly, without XLA"
        )
        return self._eagerly

    def _say(self, how: str, more: str = "") -> None:
        self._notices.append(f"The {self._plugin} {how}. That is the slow way.{more}")


def _arrays(result: Any) -> list[np.ndarray]:
    return [np.asarray(tensor) for tensor in tf.nest.flatten(result) if tensor is not None]


def _differing(first: Any, second: Any, tolerance: float) -> float:
    """The largest part of any tensor's entries in which two results differ."""
    return max(
        1 - np.isclose(a, b, tolerance, tolerance * np.median(np.abs(a[np.isfinite(a)]))).mean()
        for a, b in zip(_arrays(first), _arrays(second), strict=True)
    )
