"""The frame, which places rate-splitting SCMA blocks on a Sionna resource grid, and that grid's mapper."""

import copy
from itertools import product
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike
from sionna.phy.ofdm import ResourceGrid, ResourceGridMapper

from .._support import checks
from ..codebook import Codebook, CodebookLike
from ..system.frame import FrameLayout, check_frame_size
from ..system.power import EnergyBudget
from ..system.settings import LinkSettings
from ..system.topology import Topology
from .core.grid import DATA, check_grid, pilot_grid, re_types
from .core.layer import PhyLayer
from .core.saving import Saved, register
from .core.tensors import TensorLike, as_tensor, check_shape, gather_columns, reshape_last, with_leading_axes


class Messages(NamedTuple):
    """A frame's bits or LLRs by message.

    ``common`` is [..., K, common_length], and ``private`` is [..., J, private_length].
    """

    common: tf.Tensor
    private: tf.Tensor


@register
class Frame(Saved, FrameLayout):
    """Says which bit and which SCMA block goes where on a resource grid.

    A block has one entry for each of the codebook's K resources. If an OFDM symbol holds Q blocks, entry k of block q
    goes on data resource element ``k·Q + q`` (interleaved) or ``q·K + k`` (localized). The fewer than K elements that
    are left over stay empty. The joint blocks, which carry both streams, come first. They are the fraction
    ``min(α,1-α)/max(α,1-α)`` of all blocks, rounded to a whole number, and the attribute ``alpha`` is the α that
    results. `FrameLayout` lists the other attributes, such as ``num_bits``. None of them can be assigned.

    Args:
        resource_grid: Any `ResourceGrid` with one stream per transmitter. A downlink has one transmitter, and an uplink
            one for each user.
        codebook: A `Codebook`, a path, an array [J, M, K], the name of a built-in one such as ``"li2022"``, or the name
            of a family: ``"ofdma"``, ``"noma"``, ``"sdma"`` or ``"generated"``.
        alpha: The splitting factor α, from 0 (only private streams) to 1 (only the common stream).
        mapping: ``"interleaved"`` or ``"localized"``.
        direction: ``"downlink"`` or ``"uplink"``. The default is ``"uplink"`` on a grid with several transmitters.
        num_tx_ant: The number of antennas at the base station of a downlink. With more than one, the encoder keeps the
            streams apart for `RSSCMAPrecoder`, and the detector takes a gain for each.
        num_users, num_resources, codebook_size, user_degree: The sizes of a family's codebook. `Codebook.generate`
            gives their defaults.
        user_powers_db: The power of each user's codewords in dB, for any codebook. Their mean energy stays 1.

    Example:
        >>> frame = Frame(ResourceGrid(3, 128, 15e3), "li2022", alpha=0.25)
        >>> common, private = frame.split(tf.zeros([10, frame.num_bits]))
        >>> common.shape.as_list(), private.shape.as_list(), frame.join((common, private)).shape.as_list()
        ([10, 4, 64], [10, 6, 192], [10, 1408])
    """

    _ARGUMENTS = ("resource_grid", "codebook", "alpha", "mapping", "direction", "num_tx_ant")

    def __init__(
        self,
        resource_grid: ResourceGrid,
        codebook: CodebookLike = "li2022",
        alpha: float = 0.5,
        mapping: str = "interleaved",
        *,
        direction: str | None = None,
        num_tx_ant: int = 1,
        num_users: int | None = None,
        num_resources: int | None = None,
        codebook_size: int | None = None,
        user_degree: int | None = None,
        user_powers_db: ArrayLike | None = None,
    ) -> None:
        grid = self.resource_grid = check_grid(resource_grid)
        if direction is None:
            direction = "uplink" if grid.num_tx > 1 else "downlink"
        self.topology = LinkSettings.of({"direction": direction, "num_tx_ant": num_tx_ant}).topology
        self.num_tx_ant = self.topology.num_tx_ant
        self.is_uplink = self.direction == "uplink"
        codebook = codebook_for(
            self.topology,
            codebook,
            num_users=num_users,
            num_resources=num_resources,
            codebook_size=codebook_size,
            user_degree=user_degree,
            user_powers_db=user_powers_db,
        )
        if grid.num_tx != self.topology.num_tx(codebook.num_users) or grid.num_streams_per_tx != 1:
            raise ValueError(
                f"resource_grid has num_tx = {grid.num_tx} and num_streams_per_tx = {grid.num_streams_per_tx}, which "
                f"does not fit the {self.direction}. A downlink has one transmitter with one stream, which all users "
                f"share. An uplink has one transmitter with one stream for each of the {codebook.num_users} users."
            )
        check_frame_size(grid.num_ofdm_symbols, grid.fft_size)
        is_data = re_types(grid) == DATA
        if (is_data != is_data[0]).any():
            raise ValueError(
                "All users send their data on the same resource elements, so the pilot pattern needs the same mask for "
                "every transmitter."
            )
        super().__init__(is_data[0], codebook, alpha, mapping)
        self.num_data_symbols = int(self.data_mask.sum())
        self.pilots = pilot_grid(grid)
        self.pilot_energy = np.sum(np.abs(self.pilots) ** 2, axis=0)
        # For each resource element, the index of the block entry on it. The index past the last means none.
        self._source = np.full(self.data_mask.size, self.block_res.size)
        self._source[self.block_res.T.ravel()] = np.arange(self.block_res.size)

    @property
    def direction(self) -> str:
        """The direction of the link: ``"downlink"`` or ``"uplink"``."""
        return self.topology.direction

    def _with_codebook(self, codebook: Codebook) -> "Frame":
        """Return this frame with another codebook of the same sizes."""
        frame = copy.copy(self)
        vars(frame)["codebook"] = codebook
        return frame

    def on_grid(self, entries: tf.Tensor, data_only: bool = False) -> tf.Tensor:
        """Place the blocks' entries [..., K, num_blocks] on the grid, [..., num_ofdm_symbols, fft_size].

        With ``data_only``, return just the data resource elements, [..., num_data_symbols].
        """
        flat = tf.reshape(entries, [-1, self.block_res.size])
        source = self._source[self.data_mask.ravel()] if data_only else self._source.reshape(self.data_mask.shape)
        return with_leading_axes(gather_columns(flat, source), entries, 2, list(source.shape))

    def to_blocks(self, grid: tf.Tensor) -> tf.Tensor:
        """Gather the K resource elements of each block, for a neural receiver. It also takes a Keras tensor.

        Args:
            grid: Values of any type, [..., num_ofdm_symbols, fft_size]. As in a channel estimate, the last axis may be
                the effective subcarriers, and the axis before it may have the length 1.

        Returns:
            The values by block, [..., num_blocks, K].

        Example:
            >>> Frame(ResourceGrid(3, 128, 15e3)).to_blocks(tf.zeros([10, 3, 128])).shape.as_list()
            [10, 96, 4]
        """
        num_symbols, size = self.data_mask.shape
        symbols, subcarriers = np.divmod(self.block_res, size)
        effective = self.resource_grid.effective_subcarrier_ind
        shape = tuple(grid.shape[-2:])
        if shape not in product((num_symbols, 1), (size, len(effective))):
            raise ValueError(
                f"grid must have the shape [..., num_ofdm_symbols={num_symbols}, fft_size={size}]; got "
                f"{list(grid.shape)}. Move any axis of features before those two."
            )
        columns = subcarriers if shape[1] == size else np.searchsorted(effective, subcarriers)
        return _taken(grid, symbols % shape[0] * shape[1] + columns)

    def from_blocks(self, values: tf.Tensor) -> tf.Tensor:
        """Put the bits or the LLRs of each block into the frame's order. It also takes a Keras tensor.

        Args:
            values: [..., num_blocks, bits_per_block]. A block has the bits of its K common symbols, if α > 0, and then
                those of its J users. Those of a stream that the block does not carry are dropped.

        Returns:
            The values in the order of the encoder's input, [..., num_bits].

        Example:
            >>> frame = Frame(ResourceGrid(3, 128, 15e3), alpha=0.25)
            >>> frame.bits_per_block, frame.from_blocks(tf.zeros([10, 96, 20])).shape.as_list()
            (20, [10, 1408])
        """
        if tuple(values.shape[-2:]) != (self.num_blocks, self.bits_per_block):
            raise ValueError(
                f"values must have the shape [..., num_blocks={self.num_blocks}, bits_per_block={self.bits_per_block}]"
                f"; got {list(values.shape)}."
            )
        return _taken(values, self.place_of_bit)

    def energy_budget(self, coderate: float, overhead: bool, preamble_symbols: int = 0) -> EnergyBudget:
        """Return the relation between Eb/N0 and the noise variance, for the arguments of `ebnodb2no`."""
        grid = self.resource_grid
        known = self.pilot_energy.sum() + preamble_symbols * int(grid.num_effective_subcarriers)
        spent = self.overhead(grid.cyclic_prefix_length, known) if overhead else 1
        return EnergyBudget(self.bits_per_re * coderate, float(spent))

    def ebnodb2no(self, ebno_db: TensorLike, coderate: float = 1.0, overhead: bool = False) -> tf.Tensor:
        """Return the noise variance ``no = 1/(bits_per_re·coderate·Eb/N0)`` that `RSSCMALink` and `eval` use.

        Sionna's function of this name, given a grid, takes each transmitter to send the energy 1 on a data resource
        element. Here all users do so together, so its value is wrong for an uplink with pilots.

        Args:
            ebno_db: Eb/N0 in dB: a number, an array or a tensor. The result has its shape, and the grid's precision.
            coderate: The information bits over the frame's bits, such as ``FrameLDPCEncoder.coderate``.
            overhead: Count the energy of the cyclic prefixes and of all users' pilots in Eb, as ``ebno_overhead`` does.

        Example:
            >>> round(float(Frame(ResourceGrid(1, 128, 15e3)).ebnodb2no(10)), 6)
            0.02
        """
        budget = self.energy_budget(checks.number("coderate", coderate, 1e-6, 1), checks.flag("overhead", overhead))
        return budget.noise_variance(as_tensor("ebno_db", ebno_db, self.resource_grid.rdtype))

    def is_used(self) -> np.ndarray:
        """Return whether each user of an uplink ever sends on each resource element, [J, num_ofdm_symbols·fft_size]."""
        book = self.codebook
        used = self.pilots.reshape(len(self.pilots), -1) != 0
        used[:, self.block_res[: self.num_private_blocks]] |= book.factor_graph.T[:, None] > 0
        used[:, self.block_res[: self.num_common_blocks]] |= np.eye(book.num_users, book.num_resources)[:, None] > 0
        return used

    def split(self, bits: tf.Tensor) -> Messages:
        """Split bits or LLRs [..., num_bits] into the users' common and private messages.

        Returns:
            The common messages [..., K, common_length], and the private messages [..., J, private_length].
        """
        return split_messages(bits, self.codebook, self.common_length, self.private_length)

    def join(self, messages: tuple[tf.Tensor, tf.Tensor]) -> tf.Tensor:
        """Join the messages to the bits of a frame, [..., num_bits].

        ``messages`` is one pair, as `split` returns it: the common messages [..., K, common_length], and the private
        ones [..., J, private_length].
        """
        return join_messages(messages, self.codebook, self.common_length, self.private_length)

    def __repr__(self) -> str:
        return f"<Frame of {self.num_bits} bits in {self.num_blocks} {self.mapping} blocks, alpha={self.alpha:.4g}>"


def _taken(values: tf.Tensor, places: np.ndarray) -> tf.Tensor:
    """Replace the last two axes by their entries at these places, which count through both."""
    *leading, rows, columns = (-1 if length is None else length for length in keras.ops.shape(values))
    return keras.ops.take(keras.ops.reshape(values, [*leading, rows * columns]), places, axis=len(leading))


def codebook_for(topology: Topology, codebook: CodebookLike, **keys: object) -> Codebook:
    """Return the codebook that these arguments of `Frame` name, with the warnings that apply to this topology."""
    # Superimposed codewords may coincide without harm where each stream has its own gain.
    return Codebook.of(codebook, "uplink" if topology.has_gain_per_stream else "downlink", **keys)


def bit_axes(frame: Frame, bits: tf.Tensor, batch_size: int | None) -> dict[str, int | None]:
    """Return the axes that ``bits`` must have to hold one frame in each row: [batch, 1, ..., 1, frame.num_bits]."""
    between = {f"axis {axis}": 1 for axis in range(1, bits.shape.rank - 1)}
    return {"batch": batch_size, **between, "frame.num_bits": frame.num_bits}


def llr_axes(frame: Frame, y: tf.Tensor) -> dict[str, int | None]:
    """Return the axes of the LLRs, or of the priors, of all receivers of the received grid ``y``."""
    return {"batch": y.shape[0], "num_rx": y.shape[1], "num_streams": 1, "frame.num_bits": frame.num_bits}


def check_frame(frame: object) -> Frame:
    """Return ``frame``, or raise `TypeError` if it is not a `Frame`."""
    if not isinstance(frame, Frame):
        raise TypeError(f"frame must be a Frame, such as Frame(resource_grid); got {type(frame).__name__}.")
    return frame


def at_own_receivers(llr: tf.Tensor, frame: Frame) -> tf.Tensor:
    """Pick each bit's LLR at its own user's receiver, from [batch, num_rx, 1, num_bits] to [batch, num_bits]."""
    num_rx, num_bits = llr.shape[1], frame.num_bits
    if num_rx == 1:
        return tf.squeeze(llr, [1, 2])
    if num_rx != frame.codebook.num_users:
        raise ValueError(f"The LLRs must be those of one receiver, or of one for each user; there are {num_rx}.")
    places = frame.user_of_bit * num_bits + np.arange(num_bits)
    return tf.gather(tf.reshape(llr, [-1, num_rx * num_bits]), places, axis=1)


def split_messages(bits: tf.Tensor, codebook: Codebook, common_length: int, private_length: int) -> Messages:
    """Do what `Frame.split` does, for messages of the given lengths."""
    splitting = min(codebook.num_users, codebook.num_resources)
    others = codebook.num_users - splitting
    both = common_length + private_length
    bits = tf.convert_to_tensor(bits)
    check_shape("bits", bits, {"...": None, "num_bits": splitting * both + others * private_length})
    head = reshape_last(bits[..., : splitting * both], 1, [splitting, both])
    tail = reshape_last(bits[..., splitting * both :], 1, [others, private_length])
    return Messages(head[..., :common_length], tf.concat([head[..., common_length:], tail], axis=-2))


def join_messages(
    messages: tuple[tf.Tensor, tf.Tensor], codebook: Codebook, common_length: int, private_length: int
) -> tf.Tensor:
    """Do what `Frame.join` does, for messages of the given lengths."""
    splitting = min(codebook.num_users, codebook.num_resources)
    common, private = map(tf.convert_to_tensor, messages)
    check_shape("common", common, {"...": None, "users": splitting, "common_length": common_length})
    check_shape("private", private, {"...": None, "users": codebook.num_users, "private_length": private_length})
    head = tf.concat([common, private[..., :splitting, :]], axis=-1)
    tail = private[..., splitting:, :]
    return tf.concat([reshape_last(part, 2, [part.shape[-2] * part.shape[-1]]) for part in (head, tail)], axis=-1)


@register
class GridMapper(PhyLayer):
    """Places data symbols and pilots on a resource grid. It is Sionna's `ResourceGridMapper` as a Keras layer.

    A functional `keras.Model` can neither call nor save a Sionna block, so it needs this layer.

    Args:
        resource_grid: The `ResourceGrid`.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting. It must be the grid's.

    Call arguments:
        - ``x``: the data symbols, [batch, num_tx, num_streams_per_tx, num_data_symbols].

    Returns:
        The grid, [batch, num_tx, num_streams_per_tx, num_ofdm_symbols, fft_size].

    Example:
        >>> GridMapper(ResourceGrid(2, 8, 15e3))(tf.ones([5, 1, 1, 16])).shape.as_list()
        [5, 1, 1, 2, 8]
    """

    def __init__(self, resource_grid: ResourceGrid, precision: str | None = None, **kwargs: object) -> None:
        super().__init__({"resource_grid": resource_grid}, precision, **kwargs)
        grid = self.resource_grid = check_grid(resource_grid)
        if grid.precision != self.precision:
            raise ValueError(
                f"The ResourceGrid has precision={grid.precision!r}, but the layer has {self.precision!r}. Give "
                "both the same."
            )
        self._mapper = ResourceGridMapper(grid, precision=self.precision)
        self._axes = {"batch": None, "num_tx": grid.num_tx, "num_streams_per_tx": grid.num_streams_per_tx}
        self._axes["num_data_symbols"] = int(grid.num_data_symbols)

    def call(self, x: tf.Tensor) -> tf.Tensor:
        """Return the resource grid that holds the data symbols ``x`` and the pilots."""
        grid = self.resource_grid
        x = as_tensor("x", x, self.cdtype)
        check_shape("x", x, self._axes)
        if self._axes["num_data_symbols"] == grid.num_resource_elements:
            # With nothing but data, Sionna's scatter would be a slow way to reshape.
            return reshape_last(x, 1, [grid.num_ofdm_symbols, grid.fft_size])
        return tf.ensure_shape(self._mapper(x), [*x.shape[:3], grid.num_ofdm_symbols, grid.fft_size])
