"""The Keras layer that sends each stream on its own beam."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.utils import complex_normal

from ..system.rules import check_precoder
from ..system.settings import PrecodingSettings
from .beams import CSIT, beam_rule, unit_norm
from .channel.fading import PathGains
from .core.layer import PhyLayer, keys_of, settings_of, split_keras_arguments
from .core.saving import register
from .core.tensors import (
    TensorLike,
    as_tensor,
    as_variance,
    broadcastable,
    check_shape,
    gather_columns,
    lengths_of,
    sum_by_halves,
)
from .encoder import RSSCMAEncoder, check_encoder
from .frame import Frame

_USUAL = PrecodingSettings()


class Beams(NamedTuple):
    """The beam of each stream on each resource element, [batch, J + 1, num_tx_ant, OFDM symbols or 1, fft_size]."""

    weights: tf.Tensor

    def to_antennas(self, streams: tf.Tensor) -> tf.Tensor:
        """Return ``Σ_s w_s·x_s`` for the streams' grids [batch, J + 1, ...], as [batch, 1, num_tx_ant, ...]."""
        return sum_by_halves(self.weights * streams[:, :, None], 1)[:, None]

    def gains(self, h: tf.Tensor) -> tf.Tensor:
        """Return ``hᵀ·w_s`` for a channel with Sionna's axes. The streams take the place of the transmit antennas."""
        # TensorFlow broadcasts over at most five groups of axes, and a single time step would make six.
        grid = [max(h.shape[-2], self.weights.shape[-2]), h.shape[-1]]
        h, weights = (tf.broadcast_to(one, [*lengths_of(one)[:-2], *grid]) for one in (h, self.weights))
        return sum_by_halves(h[:, :, :, :, None] * weights[:, None, None, None], 5)


class _Group(NamedTuple):
    """The resource elements with one number U of users: their places in the flat grid [n], and their users [U, n]."""

    places: np.ndarray
    users: np.ndarray


def _groups(frame: Frame, block_res: np.ndarray) -> list[_Group]:
    graph = frame.codebook.factor_graph
    # On a resource without private streams, the common beam serves the user whose common symbol it carries.
    users = [np.flatnonzero(row) if row.any() else np.array([k % len(row)]) for k, row in enumerate(graph)]
    groups = []
    for degree in sorted(set(map(len, users))):
        resources = [k for k, own in enumerate(users) if len(own) == degree]
        by_resource = np.transpose([users[k] for k in resources])
        groups.append(_Group(block_res.T[resources].ravel(), np.repeat(by_resource, len(block_res), axis=1)))
    return groups


@register
class RSSCMAPrecoder(PhyLayer):
    """Sends each stream of rate-splitting SCMA on its own beam, in place of Sionna's `RZFPrecoder`.

    On a resource element (RE) with the users U, the antennas send ``w_c·x_c + Σ_j w_j·x_j``. The rows of Ĥ are the
    channels of those users as the base station knows them, ``√gain·(h + e)``. Here h is the channel to a user's first
    antenna, and e is drawn from ``CN(0, csit_error)`` for every entry and RE. The private beams are the columns of:

    - ``"mrt"``: ``Ĥᴴ``, which is maximum-ratio transmission;
    - ``"rzf"``: ``Ĥᴴ·(Ĥ·Ĥᴴ + λ·I)⁻¹`` with ``λ = |U|·no + csit_error·Σ_U gain``, which is regularised zero forcing;
    - ``"zf"``: the same with λ = 0. It needs an antenna for each user of an RE.

    Each is scaled to unit norm. The common beam is the sum of the ``"mrt"`` beams, scaled to unit norm. So the mean
    sent energy stays 1 per RE. The layer also maps the streams to the grid, and sends any pilots from antenna 0.

    Args:
        encoder: The `RSSCMAEncoder` of a `Frame` whose ``num_tx_ant`` is above 1.
        precoder: ``"rzf"``, ``"zf"`` or ``"mrt"``. For beams of your own, a name or a factory from `register_precoder`,
            or the function that such a factory returns.
        csit_error: The variance of the error in the channel state information at the transmitter (CSIT).
        user_gains_db: Each user's path gain in dB, as given to `CFOOFDMChannel`. It scales that user's h.
        settings: The checked settings of a link, in place of ``precoder``, ``csit_error`` and ``kwargs``.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        kwargs: The keys of a registered precoder, such as ``**{"mine.weight": 0.5}``.

    Call arguments:
        - ``x``: the encoder's streams, [batch, 1, J + 1, num_data_symbols]. The common stream is the last.
        - ``h``: the frequency response, such as from ``CFOOFDMChannel.draw``, [batch, J, num_rx_ant, 1, num_tx_ant,
          num_ofdm_symbols or 1, fft_size].
        - ``no``: the noise variance, a scalar. ``"zf"`` and ``"mrt"`` do without it.
        - ``csit_error``: an optional value that replaces the layer's.
        - ``beams``: optional beams that replace the layer's. They broadcast to [batch, num_ofdm_symbols, fft_size,
          num_tx_ant, J + 1], and each column is scaled to unit norm.

    Returns:
        The antennas' grid [batch, 1, num_tx_ant, num_ofdm_symbols, fft_size], which `CFOOFDMChannel` takes together
        with ``h_freq=h``. Also each stream's effective gain ``hᵀ·w``, [batch, J, num_rx_ant, 1, J + 1,
        num_ofdm_symbols, fft_size], which `RSSCMADetector` takes as ``h_hat``. With a carrier frequency offset, pass
        the gains through `effective_channel` first.

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> from sionna_rsscma import CFOOFDMChannel, IndependentRayleigh, RSSCMADetector
        >>> grid = ResourceGrid(1, 16, 15e3)
        >>> encoder = RSSCMAEncoder(Frame(grid, num_tx_ant=4), private_share=0.3)
        >>> channel = CFOOFDMChannel(IndependentRayleigh(grid, num_rx=6, num_tx_ant=4), grid)
        >>> h = channel.draw(8)
        >>> x, gains = RSSCMAPrecoder(encoder)(encoder(tf.zeros([8, 1, 1, 80])), h, 0.01)
        >>> RSSCMADetector(encoder, "joint")(channel(x, 0.01, h_freq=h), gains, 0.0, 0.01).shape.as_list()
        [8, 1, 1, 80]
    """

    def __init__(
        self,
        encoder: RSSCMAEncoder,
        precoder: str | Callable = _USUAL.precoder,
        csit_error: float = _USUAL.csit_error,
        *,
        user_gains_db: TensorLike | None = None,
        settings: PrecodingSettings | None = None,
        precision: str | None = None,
        **kwargs: object,
    ) -> None:
        frame = check_encoder(encoder).frame
        if not frame.topology.precodes:
            raise ValueError(
                "The encoder's frame is for one transmit antenna, so its streams cannot be precoded. Build it with "
                "Frame(resource_grid, num_tx_ant=...)."
            )
        keras_arguments, keys = split_keras_arguments(kwargs)
        if settings is None:
            given = {"num_tx_ant": frame.num_tx_ant, "precoder": precoder, "csit_error": csit_error}
            settings = settings_of("RSSCMAPrecoder", PrecodingSettings, given | keys, given)
        check_precoder(settings, frame)
        own = keys_of(settings, ("precoder", "csit_error"))
        path_gains = PathGains.of(user_gains_db, frame.codebook.num_users)
        super().__init__({"encoder": encoder, **own, "user_gains_db": path_gains.in_db}, precision, **keras_arguments)
        self.encoder = encoder
        self._frame = frame
        self.precoder = settings.precoder
        self.csit_error = settings.csit_error
        self._path_gains = path_gains
        self._rule = beam_rule(settings, self.precision)

    @property
    def frame(self) -> Frame:
        """The encoder's `Frame`."""
        return self.encoder.frame

    def call(
        self,
        x: TensorLike,
        h: TensorLike,
        no: TensorLike | None = None,
        csit_error: TensorLike | None = None,
        beams: TensorLike | None = None,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the antennas' grid, and each stream's effective gain at each receiver."""
        frame, grid = self._frame, self._frame.resource_grid
        num_users = frame.codebook.num_users
        streams = as_tensor("x", x, self.cdtype)
        axes = {"batch": None, "num_tx": 1, "J + 1": num_users + 1, "num_data_symbols": frame.num_data_symbols}
        check_shape("x", streams, axes, "That is the encoder's output. The precoder maps it to the grid by itself.")
        response = as_tensor("h", h, self.cdtype)
        axes = {"batch": streams.shape[0], "J": num_users, "num_rx_ant": None, "num_tx": 1}
        axes |= {"num_tx_ant": frame.num_tx_ant}
        axes |= {"num_ofdm_symbols": 1 if response.shape[-2:-1] == [1] else grid.num_ofdm_symbols}
        check_shape("h", response, axes | {"fft_size": grid.fft_size}, "Each user needs a receiver.")
        response = self._path_gains.scale(response)
        if beams is None:
            error = (self.csit_error or None) if csit_error is None else csit_error
            chosen = self.beams_for(response, self._scalar("no", no), self._scalar("csit_error", error))
        else:
            chosen = self._given_beams(as_tensor("beams", beams, self.cdtype), lengths_of(streams)[0])
        return self.send(streams, chosen), chosen.gains(response)

    def _scalar(self, name: str, value: TensorLike | None) -> tf.Tensor | None:
        if value is None:
            return None
        variance = as_variance(name, value, self.rdtype)
        check_shape(name, variance, {}, "It is one number for the whole batch.")
        return variance

    def _given_beams(self, beams: tf.Tensor, batch_size: int | tf.Tensor) -> Beams:
        frame = self._frame
        shape = [*frame.data_mask.shape, frame.num_tx_ant, frame.codebook.num_users + 1]
        beams = broadcastable("beams", beams, tf.TensorShape([None, *shape]), append=False)
        by_stream = tf.transpose(tf.broadcast_to(beams, [batch_size, *shape]), [0, 4, 3, 1, 2])
        flat = tf.reshape(by_stream, [batch_size, shape[3], shape[2], frame.data_mask.size])
        return Beams(tf.reshape(unit_norm(flat), lengths_of(by_stream)))

    # `RSSCMALink` runs the two public steps below by itself, because its receivers see the channel under a CFO.

    def beams_for(self, h: tf.Tensor, no: tf.Tensor | None, csit_error: tf.Tensor | None, held: bool = False) -> Beams:
        """Return the beams for a frequency response that has its path gains already. None means perfect CSIT.

        With ``held``, the beams of the first OFDM symbol that has data serve the whole frame.
        """
        frame = self._frame
        shape, block_res = frame.data_mask.shape, frame.block_res
        if held:
            first = block_res.min() // shape[1]
            h = h[..., min(first, h.shape[-2] - 1), None, :]
            shape, block_res = (1, shape[1]), block_res[block_res[:, 0] // shape[1] == first] % shape[1]
        batch, num_users = lengths_of(h)[:2]
        num_ant, num_res = frame.num_tx_ant, math.prod(shape)
        antennas = np.arange(num_ant)[:, None]
        first_antennas = tf.broadcast_to(h[:, :, 0, 0], [batch, num_users, num_ant, *shape])
        flat = tf.reshape(first_antennas, [batch, num_users * num_ant * num_res])

        # The beams of all groups stand in one row, after a single 1. `source` says where each weight is in that row.
        pieces = [tf.ones([batch, 1], self.cdtype)]
        source = np.full((num_users + 1, num_ant, num_res), -1)
        source[num_users, 0] = -1 if held else np.where(frame.pilots.ravel() != 0, 0, -1)
        length = 1
        for places, users in _groups(frame, block_res):
            rows = gather_columns(flat, (users[:, None] * num_ant + antennas) * num_res + places)
            beams = unit_norm(self._rule(self._known(rows, users, no, csit_error)))
            streams = np.vstack([users, np.full_like(places, num_users)])
            count = len(streams) * num_ant * len(places)
            source[streams[:, None], antennas, places] = length + np.arange(count).reshape(len(streams), num_ant, -1)
            pieces.append(tf.reshape(beams, [batch, count]))
            length += count
        on_grid = np.where(source < 0, length, source).reshape(*source.shape[:2], *shape)
        return Beams(gather_columns(tf.concat(pieces, axis=1), on_grid))

    def _known(self, rows: tf.Tensor, users: np.ndarray, no: tf.Tensor | None, csit_error: tf.Tensor | None) -> CSIT:
        """Return what the base station knows of the true channels ``rows`` of these users."""
        gains = np.broadcast_to(self._path_gains.powers, self._frame.codebook.num_users)[users]
        if csit_error is None:
            return CSIT(rows, tf.zeros(gains.shape, self.rdtype), no)
        err_var = csit_error * gains
        white = complex_normal(lengths_of(rows), precision=self.precision)
        return CSIT(rows + tf.cast(tf.sqrt(err_var)[:, None], self.cdtype) * white, err_var, no)

    def send(self, streams: tf.Tensor, beams: Beams, pilots: np.ndarray | None = None) -> tf.Tensor:
        """Return the antennas' grid for the encoder's output, with each stream's ``pilots`` or else the grid's."""
        frame = self._frame
        data = tf.reshape(streams, [-1, frame.num_data_symbols])
        places = np.where(frame.data_mask, np.cumsum(frame.data_mask).reshape(frame.data_mask.shape) - 1, data.shape[1])
        grids = tf.reshape(gather_columns(data, places), [-1, streams.shape[2], *places.shape])
        return beams.to_antennas(grids + (self.encoder.superposition.pilots if pilots is None else pilots))
