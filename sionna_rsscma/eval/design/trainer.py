"""A compiled link that turns a batch into the gradient of its loss in the codewords and the private power fraction.

Errors are rare, and differentiating a block costs some fifty times as much as detecting it. So the fast back end
detects the whole batch. The TensorFlow back end then gets the same draws, and differentiates a sample of the uncertain
blocks.

An LLR l is signed so that a right decision is positive, and ``z = s·l`` is the LLR at its stream's scale s. The loss
of a bit is ``1 - σ(z)^β``. As β → 0 that becomes the cross-entropy, in which a few confident errors outweigh all the
rest. At β = 1 it is a smooth count of the errors, whose gradient comes from too few bits.
"""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy.special import expit

from ..._support.messages import collected
from ...layers.core.compiling import with_xla
from ...layers.core.randomness import with_seed
from ...layers.receiver.detector import RSSCMADetector
from ...system.frame import FrameLayout
from ..errors import ConfigError
from ..methods.simulation.batches import WORST_USER, Batch, goal_of
from ..methods.simulation.simulator import build_link, running
from ..methods.simulation.staged import PluginStage, new_simulator
from ..point import Point
from .requirements import training_sizes

BETA = 0.5
# Past this z, a bit changes no sum.
_SURE = 12.0
# Private errors for each common one, in a batch that has too few to tell.
_USUAL_COST = 2.0
# The p of the norm that stands for the worst user's loss.
_NORM = 5


def user_weights(point: Point, user_losses: np.ndarray | None) -> np.ndarray:
    """Return the weight of each user's bits [J], given the recent loss of one bit of each user.

    The worst user's loss has a gradient for one user at a time. The p-norm of the users' losses is close to it and
    smooth, and these weights give its gradient.
    """
    bits = np.bincount(point.layout.user_of_bit)
    if user_losses is None or not user_losses.any() or goal_of(point) != WORST_USER:
        return np.ones(len(bits))
    weights = (user_losses / user_losses.max()) ** (_NORM - 1)
    return weights / weights.sum() * bits.sum() / bits


def bit_weights(point: Point, signed: np.ndarray, fades: np.ndarray | None, of_users: np.ndarray) -> np.ndarray:
    """Return the weight of each bit of a batch [frames, num_bits] in the error rate that ``stop_on`` names.

    ``fades`` are the weights of importance sampling, and ``of_users`` those from `user_weights`.
    """
    layout = point.layout
    goal = goal_of(point)
    common = float(goal != "private")
    private = float(goal != "common")
    weights = fade_weights(layout, fades, len(signed)) * of_users[layout.user_of_bit]
    if not (point.settings.receiver == "sic" and layout.num_joint_blocks):
        return weights * np.where(layout.is_common, common, private)
    # After a wrong decision, no codebook can save the block's private bits. So their errors count for the common bits.
    frame, bit = np.nonzero(signed < 0)
    block = layout.block_of_bit[bit]
    is_common = layout.is_common[bit]
    spoilt = np.zeros((len(signed), layout.num_blocks), bool)
    spoilt[frame[is_common], block[is_common]] = True
    causes = np.sum(is_common & (block < layout.num_joint_blocks))
    cost = (np.sum(spoilt[frame, block] & ~is_common) + _USUAL_COST) / (causes + 1)
    of_common = common + private * cost * (layout.block_of_bit < layout.num_joint_blocks)
    return weights * np.where(layout.is_common, of_common, private * ~spoilt[:, layout.block_of_bit])


def fade_weights(layout: FrameLayout, fades: np.ndarray | None, num_frames: int) -> np.ndarray:
    """Return the weight of importance sampling at each bit's receiver, [frames, num_bits or 1]."""
    return np.ones((num_frames, 1)) if fades is None else fades[:, layout.user_of_bit % fades.shape[1]]


class UncertainBits(NamedTuple):
    """The bits of a batch that are not certainly right.

    Each has its frame, its place in the frame, its z and its weight.
    """

    frame: np.ndarray
    bit: np.ndarray
    z: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, z: np.ndarray, weights: np.ndarray) -> "UncertainBits":
        """Find them from z [frames, num_bits], and from weights that broadcast to that shape."""
        frame, bit = np.divmod(np.flatnonzero(z < _SURE), z.shape[1])
        return cls(frame, bit, z[frame, bit].astype(float), np.broadcast_to(weights, z.shape)[frame, bit])

    def loss(self) -> float:
        """Return the weighted sum of the bits' losses."""
        return float(self.weight @ (1 - expit(self.z) ** BETA))

    def user_losses(self, layout: FrameLayout, weights: np.ndarray) -> np.ndarray:
        """Return the loss of each user, divided by its bits in a frame, with these weights [frames, num_bits or 1]."""
        each = weights[self.frame, self.bit % weights.shape[1]] * (1 - expit(self.z) ** BETA)
        bits = np.bincount(layout.user_of_bit)
        return np.bincount(layout.user_of_bit[self.bit], each, len(bits)) / bits

    def importance(self, layout: FrameLayout, num_frames: int) -> np.ndarray:
        """Return the size of each block's gradient in z, [frames, num_blocks]."""
        block = self.frame * layout.num_blocks + layout.block_of_bit[self.bit]
        slope = self.weight * expit(-self.z) * expit(self.z) ** BETA
        return np.bincount(block, slope, num_frames * layout.num_blocks).reshape(num_frames, -1)

    def balance(self, is_common: np.ndarray) -> np.ndarray:
        """Return, for each stream, how strongly the right and the wrong bits pull on its scale, [2, 2].

        At the best scale the two are equal.
        """
        pull = self.weight * np.abs(self.z) * expit(-self.z)
        return np.bincount(2 * ~is_common[self.bit] + (self.z < 0), pull, 4).reshape(2, 2)


class Sample(NamedTuple):
    """Rows of chosen blocks for `RSSCMADetector.on_blocks`, and the number of blocks that each stands for."""

    frames: np.ndarray
    blocks: np.ndarray
    weights: np.ndarray


def sample_blocks(layout: FrameLayout, importance: np.ndarray, rows: int, rng: np.random.Generator) -> Sample:
    """Choose blocks of each mode by priority sampling on their importance [frames, num_blocks]. Sums stay unbiased."""
    modes = []
    for first, end in ((0, layout.num_joint_blocks), (layout.num_joint_blocks, layout.num_blocks)):
        if width := end - first:
            size = importance[:, first:end].ravel() + 1e-30
            priority = size / (1 - rng.random(len(size)))
            *chosen, threshold = np.argpartition(-priority, rows * width)[: rows * width + 1].tolist()
            places = np.reshape(chosen, (rows, width))
            modes.append((places // width, first + places % width, np.maximum(1, priority[threshold] / size[places])))
    return Sample._make(np.hstack(parts) for parts in zip(*modes, strict=True))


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
        with collected():  # The simulator has the same warnings.
            self._link = build_link(point.with_value("backend", "tensorflow"), train_codebook=True)
        self._gradient: Callable = with_xla(with_seed(self._differentiate))
        if point.detecting_plugin:
            self._check_gradients(point)
        self.simulator = new_simulator(point, self.frames)
        if plugin := next((plugin for plugin in point.plugins if plugin.role not in ("channel", "measure")), None):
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
        signed = self.simulator.outcome(inputs, fades).probes["signed"]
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


def _gradient(tape: tf.GradientTape, target: tf.Tensor, sources: list[tf.Tensor], **options: str) -> list[tf.Tensor]:
    """Return the tape's gradient, without TensorFlow's needless warning about a cast from real to complex."""

    def is_news(record: logging.LogRecord) -> bool:
        return "discard the imaginary part" not in record.getMessage()

    tf.get_logger().addFilter(is_news)
    try:
        return tape.gradient(target, sources, **options)
    finally:
        tf.get_logger().removeFilter(is_news)
