"""The loss on a batch's LLRs, and the sample of blocks that stands for all of them in its gradient.

An LLR l is signed so that a right decision is positive, and ``z = s·l`` is the LLR at its stream's scale s. The loss
of a bit is ``1 - σ(z)^β``. As β → 0 that becomes the cross-entropy, in which a few confident errors outweigh all the
rest. At β = 1 it is a smooth count of the errors, whose gradient comes from too few bits.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...system.frame.layout import FrameLayout
from ..methods.simulation.keys import WORST_USER, simulation_of
from ..point.point import Point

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
    if user_losses is None or not user_losses.any() or simulation_of(point).goal(point) != WORST_USER:
        return np.ones(len(bits))
    weights = (user_losses / user_losses.max()) ** (_NORM - 1)
    return weights / weights.sum() * bits.sum() / bits


def bit_weights(point: Point, signed: np.ndarray, fades: np.ndarray | None, of_users: np.ndarray) -> np.ndarray:
    """Return the weight of each bit of a batch [frames, num_bits] in the error rate that ``stop_on`` names.

    ``fades`` are the weights of importance sampling, and ``of_users`` those from `user_weights`.
    """
    layout = point.layout
    goal = simulation_of(point).goal(point)
    common = float(goal != "private")
    private = float(goal != "common")
    weights = fade_weights(layout, fades, len(signed)) * of_users[layout.user_of_bit]
    if not (point.receiver.cancellation.decides_common and layout.num_joint_blocks):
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
