"""The frame in NumPy: how α divides its blocks between the streams, and which bit goes where."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support import checks
from ..codebook import Codebook, CodebookLike
from .settings import SchemeSettings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ModeFractions(NamedTuple):
    """The fraction of all blocks that each mode takes."""

    joint: float
    private_only: float
    common_only: float


def mode_fractions(alpha: float) -> ModeFractions:
    """Return the fractions of the SCMA blocks that are joint, private-only and common-only.

    Joint blocks carry both streams, and are ``min(α, 1-α) / max(α, 1-α)`` of all blocks. The other blocks carry only
    the longer stream: the private one for α < 0.5, and the common one for α > 0.5.

    Args:
        alpha: The splitting factor α, from 0 to 1.

    Example:
        >>> mode_fractions(0.2)
        ModeFractions(joint=0.25, private_only=0.75, common_only=0.0)
    """
    alpha = checks.number("alpha", alpha, 0, 1)
    joint = min(alpha, 1 - alpha) / max(alpha, 1 - alpha)
    return ModeFractions(joint, 1 - joint, 0.0) if alpha < 0.5 else ModeFractions(joint, 0.0, 1 - joint)


def alpha_for(spectral_efficiency: float, codebook: Codebook, coderate: float) -> float:
    """Return the smallest α that gives this many information bits per resource element, or raise `ValueError`."""
    unit, load = codebook.bits_per_symbol * coderate, codebook.load_factor
    least, most = (1, 1 + load) if load >= 1 else (load, load)
    # The tolerance lets 3.333 stand for a third.
    if not least - 1e-3 <= spectral_efficiency / unit <= most + 1e-3:
        raise ValueError(
            f"this codebook and code rate give {least * unit:.4g} to {most * unit:.4g} bit/RE; got "
            f"{spectral_efficiency:g}. Change codebook_size or coderate."
        )
    symbols = min(max(spectral_efficiency / unit, least), most)
    if symbols > load - 1e-3:
        joint = symbols - load if symbols > load + 1e-3 else 0
        return joint / (1 + joint)
    return load / (load + symbols - 1)


def symbols_per_block(alpha: float, num_users: int, num_resources: int) -> tuple[float, float]:
    """Return the mean number of common symbols and of private symbols in a block."""
    modes = mode_fractions(alpha)
    if alpha > 0 and num_users < num_resources:
        raise ValueError(
            f"alpha = {alpha:g} needs a user for each resource's common symbols, but the codebook has {num_users} "
            f"users on {num_resources} resources. Use alpha = 0, or a codebook with more users."
        )
    return (modes.joint + modes.common_only) * num_resources, (modes.joint + modes.private_only) * num_users


def overloading(alpha: float, num_users: int = 6, num_resources: int = 4) -> float:
    """Return the reference paper's effective overloading factor, ``λ = (w1·λ1 + w2·λ2) / (w1 + w2)``.

    λ1 is the number of symbols per resource in the blocks with both streams, and λ2 that in the blocks with one stream.
    w1 and w2 are the numbers of symbols that these two kinds of block carry.

    Args:
        alpha: The splitting factor α, from 0 to 1.
        num_users: The number of users J.
        num_resources: The number of resources K in a block.

    Example:
        >>> [round(overloading(alpha), 4) for alpha in (0, 0.25, 0.5, 1)]
        [1.5, 1.9545, 2.5, 1.0]
    """
    phases = list(zip(mode_fractions(alpha), (num_users + num_resources, num_users, num_resources), strict=True))
    sent = sum(fraction * symbols for fraction, symbols in phases)
    return sum(fraction * symbols**2 for fraction, symbols in phases) / (sent * num_resources)


MAX_FRAME_RES = 2**22


def block_positions(num_res: int, num_resources: int, mapping: str = "interleaved") -> np.ndarray:
    """Return where each entry of each SCMA block goes among the data resource elements of an OFDM symbol.

    With Q blocks, entry k of block q goes to ``k·Q + q`` (interleaved) or to ``q·K + k`` (localized).

    Args:
        num_res: The number of data resource elements in the OFDM symbol.
        num_resources: The number K of entries in a block.
        mapping: ``"interleaved"`` or ``"localized"``.

    Returns:
        Indices [Q, K], where ``Q = num_res // K``.

    Example:
        >>> block_positions(9, 4).tolist()
        [[0, 2, 4, 6], [1, 3, 5, 7]]
    """
    num_blocks = num_res // num_resources
    positions = np.arange(num_blocks * num_resources)
    if SchemeSettings.checked("mapping", mapping) == "interleaved":
        return positions.reshape(num_resources, num_blocks).T
    return positions.reshape(num_blocks, num_resources)


def check_frame_size(num_ofdm_symbols: int, fft_size: int) -> None:
    """Raise `ValueError` for a frame that is too large, before anything of its size is allocated."""
    if num_ofdm_symbols * fft_size > MAX_FRAME_RES:
        raise ValueError(
            f"A frame of {num_ofdm_symbols} OFDM symbols with fft_size = {fft_size} is too large for memory: the limit "
            f"is {MAX_FRAME_RES:,} resource elements. Lower num_ofdm_symbols or fft_size."
        )


class FrameLayout:
    """Says which bit and which SCMA block goes where in a frame. It is the part of `Frame` that needs no TensorFlow.

    The blocks fill one OFDM symbol after another, and the joint blocks, which carry both streams, come first. The bits
    are ordered by user, with each user's common bits before its private bits, and by block within a message.

    Args:
        data_mask: Which resource elements (REs) carry data, [num_ofdm_symbols, fft_size].
        codebook: A `Codebook`, the name of a built-in one, a path, or an array [J, M, K].
        alpha: The splitting factor α, from 0 (only private streams) to 1 (only the common stream).
        mapping: ``"interleaved"`` or ``"localized"``.

    Attributes:
        codebook: The `Codebook`.
        mapping: ``"interleaved"`` or ``"localized"``.
        block_res: The REs of each block as indices into the flattened grid, [num_blocks, K].
        num_blocks: The number of blocks in the frame.
        num_joint_blocks: The number of blocks that carry both streams.
        num_common_blocks: The number of blocks that carry common symbols, including the joint ones.
        num_private_blocks: The number of blocks that carry private symbols, including the joint ones.
        alpha: The splitting factor that results from a whole number of joint blocks.
        overloading: The effective overloading factor at that α.
        common_length: The number of bits in one user's common message.
        private_length: The number of bits in one user's private message.
        num_bits: The number of bits in the frame.
        bits_per_block: The bits of a block in `Frame.from_blocks`: K common symbols' if α > 0, and then J users'.
        bits_per_re: The spectral efficiency without a code, in bits per occupied data RE. Sionna's `ebnodb2no` takes it
            as the bits per symbol.
        user_of_bit: The user that each bit belongs to, [num_bits].
        is_common: Whether each bit is in the common stream, [num_bits].

    Example:
        >>> layout = FrameLayout(np.ones((3, 128), bool), "li2022", alpha=0.25)
        >>> layout.num_blocks, layout.num_joint_blocks, layout.num_bits
        (96, 32, 1408)
    """

    def __init__(
        self, data_mask: np.ndarray, codebook: CodebookLike = "li2022", alpha: float = 0.5, mapping: str = "interleaved"
    ) -> None:
        self.codebook = Codebook.of(codebook)
        self.mapping = SchemeSettings.checked("mapping", mapping)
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
        self.bits_per_block = (num_resources * (self.alpha > 0) + num_users) * self.codebook.bits_per_symbol
        self.bits_per_re = self.num_bits / self.block_res.size

    @cached_property
    def block_of_bit(self) -> np.ndarray:
        """The index of the block that carries each bit, [num_bits]."""
        message = 2 * self.user_of_bit + ~self.is_common
        return (np.arange(self.num_bits) - np.searchsorted(message, message)) // self.codebook.bits_per_symbol

    @cached_property
    def place_of_bit(self) -> np.ndarray:
        """The index of each bit in an array [num_blocks, bits_per_block] once it is flattened, [num_bits]."""
        book = self.codebook
        first = self.user_of_bit * book.bits_per_symbol
        first += ~self.is_common * (self.bits_per_block - book.num_users * book.bits_per_symbol)
        return self.block_of_bit * self.bits_per_block + first + np.arange(self.num_bits) % book.bits_per_symbol

    @property
    def longer_stream(self) -> int:
        """The stream that goes on after the joint blocks: 0 for the common one, and 1 for the private one."""
        return int(self.num_private_blocks > self.num_common_blocks)

    @property
    def has_two_phases(self) -> bool:
        """Whether the frame has both joint blocks and blocks with one stream."""
        return 0 < self.num_joint_blocks < self.num_blocks

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the resource grid, coloured by the streams on each resource element. Return the Matplotlib axes."""
        modes = np.zeros(self.data_mask.size, int)
        modes[self.block_res[: self.num_common_blocks]] += 1
        modes[self.block_res[: self.num_private_blocks]] += 2
        return _plot_modes(modes.reshape(self.data_mask.shape), f"α = {self.alpha:.3g}, {self.mapping}", axes)

    def overhead(self, cyclic_prefix: int, pilot_energy: float) -> float:
        """Return all the energy of a frame, with its cyclic prefixes and pilots, divided by the energy of its data.

        Args:
            cyclic_prefix: The length of the cyclic prefix in samples.
            pilot_energy: The total energy of the frame's pilots, and of any preamble.
        """
        return (1 + cyclic_prefix / self.data_mask.shape[1]) * (1 + pilot_energy / self.block_res.size)


def bit_roles(codebook: Codebook, common_length: int, private_length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each bit's user, and whether the bit is in the common stream, for messages of these lengths."""
    users = np.arange(codebook.num_users)
    lengths = np.stack([common_length * (users < codebook.num_resources), np.full_like(users, private_length)], axis=1)
    message = np.repeat(np.arange(lengths.size), lengths.ravel())
    return message // 2, message % 2 == 0


_MODES = {"no data": "0.9", "common only": "#E69F00", "private only": "#56B4E9", "joint": "#009E73"}


def _plot_modes(modes: np.ndarray, title: str, axes: "Axes | None") -> "Axes":
    """Draw a grid [num_ofdm_symbols, fft_size] of indices into `_MODES`, with a colour for each mode."""
    # Matplotlib would double the time in which a config is checked.
    from matplotlib import colors, patches, ticker
    from matplotlib import pyplot as plt

    axes = axes or plt.subplots(figsize=(7, 2.2), layout="constrained")[1]
    axes.imshow(
        modes, cmap=colors.ListedColormap(list(_MODES.values())), vmin=0, vmax=3, aspect="auto", interpolation="none"
    )
    axes.set(title=title, xlabel="Subcarrier", ylabel="OFDM symbol")
    axes.yaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    shown = [
        patches.Patch(color=colour, label=name) for mode, (name, colour) in enumerate(_MODES.items()) if mode in modes
    ]
    axes.legend(handles=shown, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return axes
