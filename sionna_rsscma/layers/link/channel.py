"""A link's way through the air: from its antennas, with or without beams, through the channel of its users."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import tensorflow as tf
from sionna.phy import dtypes

from ...system.channel.file import NO_PREFIX_IN_RESPONSES
from ...system.channel.interference import DELAY_ROUNDING
from ...system.settings import LinkSettings
from ..channel.fading import Draw, PathGains
from ..channel.models import IndependentRayleigh
from ..channel.profiling import ProfiledModel
from ..channel.propagation import Propagation
from ..channel.source import FadingSource, Windows
from ..core.grid import prefix_lengths
from ..core.tensors import Length
from ..frame import Frame, GridMapper
from ..precoder import RSSCMAPrecoder
from ..radio.oscillator import ENDS
from ..radio.radio import Impairments


class Sent(NamedTuple):
    """The antennas' grid ``x``, and the function from the antennas' channel to the gain of each stream."""

    x: tf.Tensor
    stream_gains: Callable[[tf.Tensor], tf.Tensor]


# From the encoder's output, the channel's frequency response, and the call's impairments.
Antennas = Callable[[tf.Tensor, tf.Tensor, Impairments], Sent]


def without_precoding(mapper: GridMapper) -> Antennas:
    """Return the antennas of transmitters that have one each, and know nothing of the channel."""
    return lambda symbols, response, impairments: Sent(mapper(symbols), lambda h: h)


def with_precoding(precoder: RSSCMAPrecoder) -> Antennas:
    """Return the antennas of a base station that forms its beams from the channel of each OFDM symbol."""

    def send(symbols: tf.Tensor, response: tf.Tensor, impairments: Impairments) -> Sent:
        beams = precoder.beams_for(response, impairments.no, impairments.csit_error)
        return Sent(precoder.send(symbols, beams), beams.gains)

    return send


class LinkChannel:
    """A channel model as the channel of a frame's users.

    Args:
        least_delay: A delay in seconds that it is prepared for.

    Attributes:
        num_samples_with_isi: The samples at the start of a cyclic prefix that hold the previous OFDM symbol too.
        source: What draws the fading.
        propagation: What sends a signal through that, and through the radio.
    """

    def __init__(
        self, settings: LinkSettings, frame: Frame, model: ProfiledModel, least_delay: float, precision: str
    ) -> None:
        self.frame = frame
        self.grid = grid = frame.resource_grid
        self.model = model
        self.path_gains = PathGains(settings.user_gains_db)
        self.precision = precision
        if model.ends:
            self._check_ends(model.ends)
        delay = least_delay if model.is_assumed else model.profile.max_delay
        self.num_samples_with_isi = math.ceil(delay * grid.bandwidth - DELAY_ROUNDING)
        num_early = 0
        if settings.cfo_correction == "prefix":  # The estimator reads the samples of each prefix that are free of ISI.
            if model.is_response:
                raise ValueError(NO_PREFIX_IN_RESPONSES)
            num_early = max(0, grid.cyclic_prefix_length - self.num_samples_with_isi)
            settings = settings.with_values({"domain": "time"})
        windows = Windows(grid, prefix_lengths(grid), num_early=num_early)
        self.source = FadingSource(model, windows, dtypes[precision]["tf"]["cdtype"], least_delay=least_delay)
        self.propagation = Propagation(self.source, settings, ENDS[frame.topology.oscillator_at])

    @property
    def weakest_power(self) -> float:
        """The mean power of the weakest user's channel."""
        return self.model.power * self.path_gains.weakest

    @property
    def interference(self) -> float:
        """The mean power of the inter-symbol and the Doppler interference, relative to the signal."""
        return self.source.isi + self.source.doppler

    def _check_ends(self, ends: Sequence[int]) -> None:
        """Raise `ValueError` unless a model with this num_rx, num_rx_ant, num_tx and num_tx_ant fits the link."""
        topology, num_users = self.frame.topology, self.frame.codebook.num_users
        topology.check_channel(ends, num_users)
        if self.path_gains.in_db and ends[0] != topology.num_rx(num_users, users_differ=True):
            raise ValueError(
                f"With user_gains_db, each of the {num_users} users needs its own receiver, and channel_model has one. "
                f"Build the model with num_rx={num_users}, or wrap it in IndependentReceivers."
            )

    def draw(self, batch_size: Length) -> Draw:
        """Draw one batch from the channel model."""
        model, frame = self.model.model, self.frame
        if (
            isinstance(model, IndependentRayleigh)
            and frame.topology.users_transmit
            and self.model.normalize is not True
        ):
            # A stream's gain has no effect where that stream is silent, so it need not be drawn there.
            return tf.cast(model.taps_on(batch_size, frame.is_used()), self.source.cdtype)
        draw = self.source.draw(batch_size)
        if isinstance(draw, tuple):
            self._check_ends([size or 1 for size in draw[0].shape[1:5]])
        return draw
