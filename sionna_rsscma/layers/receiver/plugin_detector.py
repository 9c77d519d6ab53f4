"""Runs a user's multi-user detector on the front end's blocks, and checks what it returns."""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np
import tensorflow as tf

from ..._support.plugins import Plugin, PluginError
from ...system.settings import DetectorSettings
from ..core.layer import PhyLayer
from ..core.plugin import build_repeatably, checked_output
from ..core.randomness import all_seeded
from ..core.tensors import lengths_of
from ..core.tiles import map_frames
from .block_detector import BlockDetector
from .blocks import Blocks
from .front_end import FrontEnd, Vectors

# A detector that lists all 4⁶ combinations needs about 100 MB for each of its tensors with this many blocks.
_BLOCKS_AT_A_TIME = 1024
# The prior is subtracted from the user's logits again. A much lower one would take their digits with it.
_LEAST_PRIOR = -100.0
# This stands in for a logit of ±∞, and keeps the LLRs finite.
_LARGEST_LOGIT = 1e20
_TRIAL_BLOCKS = 4


def declared_operations(plugin: Plugin, function: Callable, num_antennas: int, symbols: np.ndarray) -> float:
    """Return the operations for each block that a user's function declares as its attribute ``ops``, or NaN."""
    declared = getattr(function, "ops", math.nan)
    with plugin.wrap_errors("when its ops was called with (num_antennas, symbols)"):
        count = declared(num_antennas, symbols) if callable(declared) else declared
    if not isinstance(count, Real) or float(count) < 0:
        raise PluginError(f"The ops of the {plugin} must be a number of at least 0, or return one; got {count!r}.")
    return float(count)


class _Weights(PhyLayer):
    """Holds the user's function, so that the weights of a learnt detector are the model's."""

    def __init__(self, function: Callable, precision: str) -> None:
        super().__init__({}, precision)
        self.function = function


class PluginBlockDetector(BlockDetector):
    """Calls the function that a plugin's factory returns, on `Vectors` with one axis of blocks."""

    def __init__(self, front_end: FrontEnd, settings: DetectorSettings, backend: str) -> None:
        super().__init__(front_end, settings, backend)
        plugin = settings.plugin("detector")
        assert plugin is not None
        self._most_blocks = (plugin.piece_size or 0) * self.frame.num_blocks or _BLOCKS_AT_A_TIME
        self._plugin = plugin
        precision = front_end.precision
        self._function = build_repeatably(plugin, (), settings.plugin_keys, precision=precision)
        self.layer = _Weights(self._function, precision)
        self._has_shown_prior = False

    def logits(self, blocks: Blocks, is_joint: bool) -> tf.Tensor:
        y, h, symbols = vectors = self.front_end.vectors(blocks, is_joint)
        row = tf.TensorSpec(symbols.shape[:2], blocks.observed.dtype)
        shape = [*lengths_of(y)[:2], *row.shape]
        if (given := blocks.prior(is_joint)) is None:
            prior = tf.zeros(shape, row.dtype)
        else:
            self._check_that_prior_counts(vectors)
            prior = tf.maximum(tf.transpose(given, [2, 3, 0, 1]), _LEAST_PRIOR)
        flat = {
            name: tf.reshape(tensor, [-1, *tensor.shape[2:]])
            for name, tensor in {"y": y, "h": h, "prior": prior}.items()
        }

        def extrinsic(y: tf.Tensor, h: tf.Tensor, prior: tf.Tensor) -> tf.Tensor:
            return self._call(y, h, symbols, prior) - prior

        logits = map_frames(extrinsic, flat, flat["y"], self._most_blocks, row)
        return tf.transpose(tf.reshape(logits, shape), [2, 3, 0, 1])

    def _call(self, y: tf.Tensor, h: tf.Tensor, symbols: tf.Tensor, prior: tf.Tensor) -> tf.Tensor:
        with self._plugin.wrap_errors("when called with (y, h, symbols, prior)"):
            result = self._function(y, h, symbols, prior)
        axes = dict(zip(("n", "S", "M"), prior.shape, strict=True))
        logits = checked_output(self._plugin, "logits", result, axes, prior.dtype)
        return tf.where(tf.abs(logits) > _LARGEST_LOGIT, tf.sign(logits) * _LARGEST_LOGIT, logits)

    def _check_that_prior_counts(self, like: Vectors) -> None:
        """Try the function on a few made-up blocks.

        Subtracting a prior that it has left out would be a silent error.
        """
        if self._has_shown_prior:
            return
        rng = np.random.default_rng(0)
        symbols = self._symbols(len(like.symbols) > self.frame.codebook.num_users)
        h, noise = (rng.normal(size=(_TRIAL_BLOCKS, *part.shape[2:], 2)) @ [1, 1j] / 2**0.5 for part in like[1::-1])
        y = np.sum(h * symbols[:, 0], axis=2) + noise
        prior = -rng.uniform(1, 3, (_TRIAL_BLOCKS, *symbols.shape[:2]))
        results = []
        with tf.init_scope():
            trial = Vectors._make(tf.constant(array, like.y.dtype) for array in (y, h, symbols))
            for tried in (0 * prior, prior):
                with all_seeded(tf.constant([0, 0])):
                    results.append(self._call(*trial, tf.constant(tried, like.y.dtype.real_dtype)).numpy())
        if np.array_equal(*results):
            raise PluginError(
                f"The logits of the {self._plugin} do not depend on prior, but it must return them with the prior. "
                "Add prior to its result, or leave outer_iter at 1."
            )
        self._has_shown_prior = True

    def _symbols(self, is_joint: bool) -> np.ndarray:
        with tf.init_scope():
            return self.front_end.symbols(is_joint).numpy()

    def operations(self, num_antennas: int, is_joint: bool) -> float:
        return declared_operations(self._plugin, self._function, num_antennas, self._symbols(is_joint))
