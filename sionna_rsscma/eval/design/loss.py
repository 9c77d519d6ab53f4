"""The loss on a batch's LLRs, and the few blocks that stand for all in its gradient.

An LLR l is signed so that right is positive, and ``z = s·l`` has its layer's scale. A bit's loss is
``1 - σ(z)^β``. As β → 0 that is the cross-entropy, in which a few confident errors drown the rest. At β = 1 it is a
smooth count of errors, whose gradient comes from too few bits.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...system.frame.layout import FrameLayout
from ..methods.simulation.keys import simulation_of
from ..point.point import Point

BETA = 0.5
# Past this z, a bit changes no sum.
_SURE = 12.0
# Private errors for each common one, in a batch that has too few to tell.
_USUAL_COST = 2.0


def bit_weights(point: Point, signed: np.ndarray, fades: np.ndarray | None) -> np.ndarray:
    """What each bit of a batch [frames, num_bits] counts for in the rate that ``stop_on`` names."""
    layout, goal = point.layout, simulation_of(point).goal(point)
    common, private = float(goal != "private"), float(goal != "common")
    weights = np.ones((len(signed), 1)) if fades is None else fades[:, layout.user_of_bit % fades.shape[1]]
    if not (point.receiver.cancellation.decides_common and layout.num_joint_blocks):
        return weights * np.where(layout.is_common, common, private)
    # A wrong decision spoils its block's private bits, past all help. So those count against the common bits.
    frame, bit = np.nonzero(signed < 0)
    block, is_common = layout.block_of_bit[bit], layout.is_common[bit]
    spoilt = np.zeros((len(signed), layout.num_blocks), bool)
    spoilt[frame[is_common], block[is_common]] = True
    causes = np.sum(is_common & (block < layout.num_joint_blocks))
    cost = (np.sum(spoilt[frame, block] & ~is_common) + _USUAL_COST) / (causes + 1)
    of_common = common + private * cost * (layout.block_of_bit < layout.num_joint_blocks)
    return weights * np.where(layout.is_common, of_common, private * ~spoilt[:, layout.block_of_bit])


class UncertainBits(NamedTuple):
    """The bits of a batch that are not surely right: each one's frame, place in the frame, z and weight."""

    frame: np.ndarray
    bit: np.ndarray
    z: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, z: np.ndarray, weights: np.ndarray) -> "UncertainBits":
        """From z [frames, num_bits], and weights that broadcast to it."""
        frame, bit = np.divmod(np.flatnonzero(z < _SURE), z.shape[1])
        return cls(frame, bit, z[frame, bit].astype(float), np.broadcast_to(weights, z.shape)[frame, bit])

    def loss(self) -> float:
        """The weighted sum of the bits' losses."""
        return float(self.weight @ (1 - expit(self.z) ** BETA))

    def importance(self, layout: FrameLayout, num_frames: int) -> np.ndarray:
        """The size of each block's gradient in z, [frames, num_blocks]."""
        block = self.frame * layout.num_blocks + layout.block_of_bit[self.bit]
        slope = self.weight * expit(-self.z) * expit(self.z) ** BETA
        return np.bincount(block, slope, num_frames * layout.num_blocks).reshape(num_frames, -1)

    def balance(self, is_common: np.ndarray) -> np.ndarray:
        """For each layer, the right and the wrong bits' pull on its scale, [2, 2]. At the best scale they are equal."""
        pull = self.weight * np.abs(self.z) * expit(-self.z)
        return np.bincount(2 * ~is_common[self.bit] + (self.z < 0), pull, 4).reshape(2, 2)


class Sample(NamedTuple):
    """Rows of chosen blocks, as `RSSCMADetector.on_blocks` takes them, with how many each stands for."""

    frames: np.ndarray
    blocks: np.ndarray
    weights: np.ndarray


def sample_blocks(layout: FrameLayout, importance: np.ndarray, rows: int, rng: np.random.Generator) -> Sample:
    """Priority sampling from each mode's blocks, by their importance [frames, num_blocks]. Sums stay unbiased."""
    modes = []
    for first, end in ((0, layout.num_joint_blocks), (layout.num_joint_blocks, layout.num_blocks)):
        if width := end - first:
            size = importance[:, first:end].ravel() + 1e-30
            priority = size / (1 - rng.random(len(size)))
            *chosen, threshold = np.argpartition(-priority, rows * width)[: rows * width + 1].tolist()
            places = np.reshape(chosen, (rows, width))
            modes.append((places // width, first + places % width, np.maximum(1, priority[threshold] / size[places])))
    return Sample._make(np.hstack(parts) for parts in zip(*modes, strict=True))
