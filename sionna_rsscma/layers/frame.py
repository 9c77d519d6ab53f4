"""The frame: RS-SCMA blocks on a Sionna resource grid."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ..system.codebook import Codebook, CodebookLike
from ..system.frame.layout import FrameLayout, check_frame_size
from ..system.options import DIRECTIONS
from .core.grid import DATA, check_grid, pilot_grid, re_types
from .core.saving import from_plain_values, register, to_plain
from .core.tensors import check_shape, gather_columns, reshape_last, with_leading_axes


class Messages(NamedTuple):
    """A frame's bits or LLRs by message: ``common`` [..., K, common_length], ``private`` [..., J, private_length]."""

    common: tf.Tensor
    private: tf.Tensor


@register
class Frame(FrameLayout):
    """Which bit and which block goes where on a grid.

    Entry k of block q takes data RE ``k·Q + q`` (interleaved) or ``q·K + k`` (localized) of its OFDM symbol, and
    the fewer than K left over stay empty. The joint blocks come first, and are ``min(α,1-α)/max(α,1-α)`` of all,
    rounded; `alpha` is the value that results. `FrameLayout` lists the attributes.

    Args:
        resource_grid: Any grid with one stream a transmitter. One transmitter makes a downlink, and J an uplink.
        codebook: A `Codebook`, a built-in's name, a path, or an array [J, M, K].
        alpha: The splitting factor, from 0 (private only) to 1 (common only).
        mapping: ``"interleaved"`` or ``"localized"``.

    Example:
        >>> frame = Frame(ResourceGrid(3, 128, 15e3), "li2022", alpha=0.25)
        >>> common, private = frame.split(tf.zeros([10, frame.num_bits]))
        >>> common.shape.as_list(), private.shape.as_list(), frame.join((common, private)).shape.as_list()
        ([10, 4, 64], [10, 6, 192], [10, 1408])
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        codebook: CodebookLike = "li2022",
        alpha: float = 0.5,
        mapping: str = "interleaved",
    ) -> None:
        grid = self.resource_grid = check_grid(resource_grid)
        self.is_uplink = grid.num_tx > 1
        codebook = Codebook.of(codebook, self.direction)
        if grid.num_tx not in (1, codebook.num_users) or grid.num_streams_per_tx != 1:
            raise ValueError(
                f"resource_grid has num_tx = {grid.num_tx} and num_streams_per_tx = {grid.num_streams_per_tx}, but the "
                "RS-SCMA downlink has one transmitter with one stream, which all users share. Set both to 1; or for an "
                f"uplink, num_tx to the codebook's {codebook.num_users} users."
            )
        check_frame_size(grid.num_ofdm_symbols, grid.fft_size)
        is_data = re_types(grid) == DATA
        if (is_data != is_data[0]).any():
            raise ValueError("The users of an uplink share their data REs, so all need the same mask of pilots.")
        super().__init__(is_data[0], codebook, alpha, mapping)
        self.num_data_symbols = int(self.data_mask.sum())
        self.pilots = pilot_grid(grid)
        self.pilot_energy = np.sum(np.abs(self.pilots) ** 2, axis=0)
        # Where each RE comes from among the blocks' entries; the index past them stands for one without.
        self._source = np.full(self.data_mask.size, self.block_res.size)
        self._source[self.block_res.T.ravel()] = np.arange(self.block_res.size)

    @property
    def direction(self) -> str:
        """``"uplink"`` on a grid with a transmitter for each user, and else ``"downlink"``."""
        return DIRECTIONS[self.is_uplink]

    def on_grid(self, entries: tf.Tensor, data_only: bool = False) -> tf.Tensor:
        """Blocks' entries [..., K, num_blocks] as [..., num_ofdm_symbols, fft_size], or [..., num_data_symbols]."""
        flat = tf.reshape(entries, [-1, self.block_res.size])
        source = self._source[self.data_mask.ravel()] if data_only else self._source.reshape(self.data_mask.shape)
        return with_leading_axes(gather_columns(flat, source), entries, 2, list(source.shape))

    def is_used(self) -> np.ndarray:
        """Whether each user of an uplink ever sends on each RE, [J, num_ofdm_symbols·fft_size]."""
        book, used = self.codebook, self.pilots.reshape(len(self.pilots), -1) != 0
        used[:, self.block_res[: self.num_private_blocks]] |= book.factor_graph.T[:, None] > 0
        used[:, self.block_res[: self.num_common_blocks]] |= np.eye(book.num_users, book.num_resources)[:, None] > 0
        return used

    def split(self, bits: tf.Tensor) -> Messages:
        """Bits or LLRs [..., num_bits] as each user's common and private message."""
        return split_messages(bits, self.codebook, self.common_length, self.private_length)

    def join(self, messages: tuple[tf.Tensor, tf.Tensor]) -> tf.Tensor:
        """The inverse of `split`."""
        return join_messages(messages, self.codebook, self.common_length, self.private_length)

    def get_config(self) -> dict[str, Any]:
        """The arguments, as plain data."""
        return {name: to_plain(getattr(self, name)) for name in ("resource_grid", "codebook", "alpha", "mapping")}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "Frame":
        """The frame that `get_config` describes."""
        return cls(**from_plain_values(config))

    def __repr__(self) -> str:
        return f"<Frame of {self.num_bits} bits in {self.num_blocks} {self.mapping} blocks, alpha={self.alpha:.4g}>"


def check_frame(frame: Any) -> Frame:
    """The frame, if it is one."""
    if not isinstance(frame, Frame):
        raise TypeError(f"frame must be a Frame, such as Frame(resource_grid); got {type(frame).__name__}.")
    return frame


def split_messages(bits: tf.Tensor, codebook: Codebook, common_length: int, private_length: int) -> Messages:
    """`Frame.split` for messages of any lengths."""
    splitting = min(codebook.num_users, codebook.num_resources)
    others, both = codebook.num_users - splitting, common_length + private_length
    bits = tf.convert_to_tensor(bits)
    check_shape("bits", bits, {"...": None, "num_bits": splitting * both + others * private_length})
    head = reshape_last(bits[..., : splitting * both], 1, [splitting, both])
    tail = reshape_last(bits[..., splitting * both :], 1, [others, private_length])
    return Messages(head[..., :common_length], tf.concat([head[..., common_length:], tail], axis=-2))


def join_messages(messages: Any, codebook: Codebook, common_length: int, private_length: int) -> tf.Tensor:
    """`Frame.join` for messages of any lengths."""
    splitting = min(codebook.num_users, codebook.num_resources)
    common, private = map(tf.convert_to_tensor, messages)
    check_shape("common", common, {"...": None, "users": splitting, "common_length": common_length})
    check_shape("private", private, {"...": None, "users": codebook.num_users, "private_length": private_length})
    head, tail = tf.concat([common, private[..., :splitting, :]], axis=-1), private[..., splitting:, :]
    return tf.concat([reshape_last(part, 2, [part.shape[-2] * part.shape[-1]]) for part in (head, tail)], axis=-1)
