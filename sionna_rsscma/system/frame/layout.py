"""Which bit and which block goes where in a frame."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._support import checks
from ..codebook import Codebook, CodebookLike
from ..options import MAPPINGS
from .modes import mode_fractions, overloading, symbols_per_block

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_FRAME_RES = 2**22


def block_positions(num_res: int, num_resources: int, mapping: str = "interleaved") -> np.ndarray:
    """Where entry k of block q goes among an OFDM symbol's data REs, as [Q, K]: ``k·Q + q``, or ``q·K + k``.

    >>> block_positions(9, 4).tolist()
    [[0, 2, 4, 6], [1, 3, 5, 7]]
    """
    num_blocks = num_res // num_resources
    positions = np.arange(num_blocks * num_resources)
    if checks.choice("mapping", mapping, MAPPINGS) == "interleaved":
        return positions.reshape(num_resources, num_blocks).T
    return positions.reshape(num_blocks, num_resources)


def check_frame_size(num_ofdm_symbols: int, fft_size: int) -> None:
    """Refuse a frame that is too large, before anything of its size is allocated."""
    if num_ofdm_symbols * fft_size > MAX_FRAME_RES:
        raise ValueError(
            f"A frame of {num_ofdm_symbols} OFDM symbols with fft_size = {fft_size} is too large for memory: the limit "
            f"is {MAX_FRAME_RES:,} resource elements. Lower num_ofdm_symbols or fft_size."
        )


class FrameLayout:
    """The bookkeeping of a `Frame`, from a mask [num_ofdm_symbols, fft_size] of its data REs.

    Blocks fill one OFDM symbol after another, the joint ones first. Bits run user after user, each user's
    common bits first, and block after block within a message.

    >>> layout = FrameLayout(np.ones((3, 128), bool), "li2022", alpha=0.25)
    >>> layout.num_blocks, layout.num_joint_blocks, layout.num_bits
    (96, 32, 1408)

    Attributes:
        codebook: The `Codebook`.
        mapping: ``"interleaved"`` or ``"localized"``.
        block_res: [num_blocks, K], each block's REs as indices into the flattened grid.
        num_blocks: Blocks in the frame.
        num_joint_blocks: Blocks that carry both layers.
        num_common_blocks: Blocks that carry common symbols, the joint ones included.
        num_private_blocks: Blocks that carry private symbols, the joint ones included.
        alpha: The splitting factor that results from a whole number of joint blocks.
        overloading: The effective overloading factor at that α.
        common_length: Bits in one user's common message.
        private_length: Bits in one user's private message.
        num_bits: Bits in the frame.
        bits_per_re: Bits over occupied data REs: what `sionna.phy.utils.ebnodb2no` takes as bits per symbol.
        user_of_bit: [num_bits], the user that each bit belongs to.
        is_common: [num_bits], whether the common layer carries each bit.
    """

    def __init__(
        self, data_mask: np.ndarray, codebook: CodebookLike = "li2022", alpha: float = 0.5, mapping: str = "interleaved"
    ) -> None:
        self.codebook = Codebook.of(codebook)
        self.mapping = checks.choice("mapping", mapping, MAPPINGS)
        self.data_mask = data_mask
        num_users, num_resources = self.codebook.num_users, self.codebook.num_resources
        symbols_per_block(alpha, num_users, num_resources)

        rows = (symbol * len(row) + np.flatnonzero(row) for symbol, row in enumerate(data_mask))
        self.block_res = np.concatenate([res[block_positions(len(res), num_resources, mapping)] for res in rows])
        self.num_blocks = len(self.block_res)
        if not self.num_blocks:
            raise ValueError(
                f"The grid holds no block: a block needs {num_resources} data subcarriers in one OFDM symbol, and the "
                f"most in any is {data_mask.sum(axis=1).max()}. Use more subcarriers, or fewer guards and pilots."
            )
        self.num_joint_blocks = round(mode_fractions(alpha).joint * self.num_blocks)
        self.num_common_blocks = self.num_joint_blocks if alpha < 0.5 else self.num_blocks
        self.num_private_blocks = self.num_blocks if alpha < 0.5 else self.num_joint_blocks
        self.alpha = self.num_common_blocks / (self.num_common_blocks + self.num_private_blocks)
        self.overloading = overloading(self.alpha, num_users, num_resources)

        self.common_length = self.num_common_blocks * self.codebook.bits_per_symbol
        self.private_length = self.num_private_blocks * self.codebook.bits_per_symbol
        self.user_of_bit, self.is_common = bit_roles(self.codebook, self.common_length, self.private_length)
        self.num_bits = len(self.user_of_bit)
        self.bits_per_re = self.num_bits / self.block_res.size

    @cached_property
    def block_of_bit(self) -> np.ndarray:
        """[num_bits], the block that carries each bit."""
        message = 2 * self.user_of_bit + ~self.is_common
        return (np.arange(self.num_bits) - np.searchsorted(message, message)) // self.codebook.bits_per_symbol

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw each RE's mode on the grid, in new axes or in those given."""
        from .picture import plot_modes

        modes = np.zeros(self.data_mask.size, int)
        modes[self.block_res[: self.num_common_blocks]] += 1
        modes[self.block_res[: self.num_private_blocks]] += 2
        return plot_modes(modes.reshape(self.data_mask.shape), f"α = {self.alpha:.3g}, {self.mapping}", axes)

    def overhead(self, cyclic_prefix: int, pilot_energy: float) -> float:
        """All the energy that a frame sends, prefixes and pilots included, over the energy of its data."""
        return (1 + cyclic_prefix / self.data_mask.shape[1]) * (1 + pilot_energy / self.block_res.size)


def bit_roles(codebook: Codebook, common_length: int, private_length: int) -> tuple[np.ndarray, np.ndarray]:
    """Each bit's user, and whether it is common, for messages of these lengths in the frame's order."""
    users = np.arange(codebook.num_users)
    lengths = np.stack([common_length * (users < codebook.num_resources), np.full_like(users, private_length)], axis=1)
    message = np.repeat(np.arange(lengths.size), lengths.ravel())
    return message // 2, message % 2 == 0
