"""A compiled link that turns a batch into the gradient of its loss in the codewords and the private power fraction.

Errors are rare, and differentiating a block costs some fifty times as much as detecting it. So the fast back end
detects the whole batch. The TensorFlow back end then gets the same draws, and differentiates a sample of the uncertain
blocks.
"""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ..._support.user_warnings import collected
from ...layers.core.compiling import with_xla
from ...layers.core.randomness import with_seed
from ...layers.detector.detector import RSSCMADetector
from ...layers.detector.keys import FrontEndKeys
from ..errors import ConfigError
from ..methods.simulation.link_builder import build_link
from ..methods.simulation.plugin_stage import PluginStage
from ..methods.simulation.simulator import Batch, running
from ..methods.simulation.simulators import new_simulator
from ..point.point import Point
from .loss import BETA, UncertainBits, bit_weights, fade_weights, sample_blocks, user_weights
from .sizes import training_sizes


class BatchGradient(NamedTuple):
    """The gradient and the loss of one batch. All fields but the last two are means over its bits."""

    codewords: np.ndarray  # [2, J, M, K]: the gradient in the real and imaginary parts
    share: float  # the gradient in the private power fraction
    loss: float
    resolution: float  # what one error adds to the loss
    ber: float  # of the detector's decisions
    balance: np.ndarray  # as `UncertainBits.balance` gives it
    user_losses: np.ndarray  # as `UncertainBits.user_losses` gives it


class Trainer:
    """The compiled link of one structure.

    Between two calls of `load`, several threads may use it and its ``simulator``.
    """

    def __init__(self, point: Point) -> None:
        self.frames, self._rows = training_sizes(point)
        receiver = point.receiver.configured({FrontEndKeys.backend: "tensorflow"})
        with collected():  # The simulator has the same warnings.
            self._link = build_link(replace(point, receiver=receiver), train_codebook=True)
        self._gradient: Any = with_xla(with_seed(self._differentiate))
        if point.detecting_plugin:
            self._check_gradients(point)
        self.simulator = new_simulator(point, self.frames)
        if plugin := next((part.plugin for part in point.parts if part.plugin and part is not point.channel), None):
            self._gradient = PluginStage(plugin, "gradients", self._differentiate, self.simulator.speed_warnings)

    def _check_gradients(self, point: Point) -> None:
        link, plugin = self._link, point.detecting_plugin
        if link.detector.is_built_for_each_share:
            raise ConfigError(f"The {plugin} does not name private_share, which a design trains. Add that argument.")
        inputs = tf.constant([1, 2]), 1, 0.1, tf.zeros([point.num_rx], link.rdtype), 0.2
        with collected():
            received = with_seed(link.transmit)(*inputs).received
        with tf.GradientTape() as tape:
            tape.watch(received["y"])
            llr = link.detector(**received)
        try:
            in_y, in_codewords = _gradient(tape, llr, [received["y"], link.encoder.trainable_weights[0]])
        except (LookupError, ValueError):
            in_y = None
        if in_y is None or not np.any(in_y):
            raise ConfigError(
                f"The {plugin} cannot be trained through: its LLRs have no gradient in y. NumPy code, hard decisions "
                'and backend="numba" have none. Write it in TensorFlow, or design with a built-in receiver.'
            )
        if in_codewords is None:
            raise ConfigError(
                f"The {plugin} would go on detecting the old codewords, since its LLRs have no gradient in them. "
                "Have it read encoder.codewords each time that it is called."
            )

    def load(self, parts: np.ndarray) -> None:
        """Use the codewords with these real and imaginary parts, [2, J, M, K]."""
        for link in (self._link, self.simulator.link):
            link.encoder.trainable_weights[0].assign(parts)

    def batch_gradient(
        self, point: Point, share: float, scales: np.ndarray, batch: Batch, user_losses: np.ndarray | None = None
    ) -> BatchGradient:
        """Return the gradient of one batch, with these scales on the common and on the private LLRs.

        ``user_losses`` are those of the recent batches, which say who the worst users are.
        """
        layout = point.layout
        real = self._link.rdtype.as_numpy_dtype
        inputs, fades = self.simulator.inputs(point, share, batch)
        signed = self.simulator.outcome(inputs, fades).signed
        scale = np.where(layout.is_common, *scales).astype(real)
        weights = bit_weights(point, signed, fades, user_weights(point, user_losses))
        sample = None
        uncertain = UncertainBits.of(signed * scale, weights)
        wrong = (signed < 0).sum(axis=1) * (1 if fades is None else fades.mean(axis=1))
        if self._rows:
            rng = np.random.default_rng((*batch, 1))
            chosen = sample_blocks(layout, uncertain.importance(layout, self.frames), self._rows, rng)
            frame, block, stands_for = (part[:, layout.block_of_bit] for part in chosen)
            bit = np.arange(layout.num_bits) + (block - layout.block_of_bit) * layout.codebook.bits_per_symbol
            weights = weights[frame, bit] * stands_for
            sample = [places.astype(np.int32) for places in (*chosen[:2], frame * layout.num_bits + bit)]
        with running:
            in_codewords, in_share = self._gradient(inputs[0], inputs[1:], scale, weights.astype(real), sample)
        one_error = uncertain.weight.mean() if len(uncertain.weight) else 1.0
        sums = in_codewords.numpy(), float(in_share), uncertain.loss(), one_error, wrong.sum()
        means = [total / signed.size for total in sums]
        of_users = uncertain.user_losses(layout, fade_weights(layout, fades, len(signed)))
        return BatchGradient._make([*means, uncertain.balance(layout.is_common), of_users])

    def _differentiate(
        self, inputs: list, scale: tf.Tensor, weights: tf.Tensor, sample: list | None
    ) -> list[tf.Tensor]:
        link = self._link
        no, cfo, share, levels, *fading = inputs
        with tf.GradientTape() as tape:
            tape.watch(share)
            received = link.transmit(self.frames, no, cfo, share, *fading, **levels).received
            if sample is None:
                llr = link.detector(**received)
                bits = received["bits"]
            else:
                assert isinstance(link.detector, RSSCMADetector)
                llr = link.detector.on_blocks(*sample[:2], **received)
                bits = tf.gather(tf.reshape(received["bits"], [-1]), sample[2])
            z = link.own_llrs(llr) * (2 * bits - 1) * scale
            loss = tf.reduce_sum(-tf.math.expm1(-BETA * tf.nn.softplus(-z)) * weights)
        return _gradient(tape, loss, [link.encoder.trainable_weights[0], share], unconnected_gradients="zero")


def _gradient(tape: tf.GradientTape, *arguments: Any, **options: Any) -> Any:
    """Return the tape's gradient, without TensorFlow's needless warning about a cast from real to complex."""

    def is_news(record: logging.LogRecord) -> bool:
        return "discard the imaginary part" not in record.getMessage()

    tf.get_logger().addFilter(is_news)
    try:
        return tape.gradient(*arguments, **options)
    finally:
        tf.get_logger().removeFilter(is_news)
