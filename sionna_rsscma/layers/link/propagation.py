"""The way from the sent grid to the received signal: on the resource grid, or on time samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import tensorflow as tf
from sionna.phy import dtypes
from sionna.phy.ofdm import OFDMDemodulator, ResourceGrid

from ...system.channel.interference import DELAY_ROUNDING
from ..channel.fading import Draw, Fading, PathGains
from ..channel.models import IndependentRayleigh
from ..channel.multipath import Multipath
from ..channel.source import FadingSource, ProfiledModel, Windows
from ..core.grid import prefix_lengths
from ..core.types import Length
from ..frame import Frame
from ..radio.oscillator import ENDS, Impairments, Oscillator


@dataclass(frozen=True)
class ChannelSpec:
    """What a link's channel is built from. It is prepared for paths with a delay of ``least_delay`` seconds."""

    frame: Frame
    channel: ProfiledModel
    path_gains: PathGains
    least_delay: float
    precision: str

    @property
    def weakest_power(self) -> float:
        """The mean power of the weakest user's channel."""
        return self.channel.power * self.path_gains.weakest

    @property
    def strongest_power(self) -> float:
        """The mean power of the strongest user's channel."""
        return self.channel.power * self.path_gains.strongest

    @property
    def grid(self) -> ResourceGrid:
        """The frame's resource grid."""
        return self.frame.resource_grid

    def check_ends(self, ends: Sequence[int]) -> None:
        """Raise `ValueError` unless a model with this num_rx, num_rx_ant, num_tx and num_tx_ant fits the link."""
        topology, num_users = self.frame.topology, self.frame.codebook.num_users
        topology.check_channel(ends, num_users)
        if self.path_gains.in_db and ends[0] != topology.num_rx(num_users, users_differ=True):
            raise ValueError(
                f"With user_gains_db, each of the {num_users} users needs its own receiver, and channel_model has one. "
                f"Build the model with num_rx={num_users}, or wrap it in IndependentReceivers."
            )


class Propagation:
    """Applies the fading, the oscillators and the noise on the resource grid.

    Attributes:
        source: What draws the fading.
        multipath: What sends a signal through it.
    """

    def __init__(self, spec: ChannelSpec, num_early: int = 0) -> None:
        self.spec = spec
        if ends := spec.channel.ends:
            spec.check_ends(ends)
        windows = Windows(spec.grid, prefix_lengths(spec.grid), num_early=num_early)
        self.source = FadingSource(
            spec.channel, windows, dtypes[spec.precision]["tf"]["cdtype"], least_delay=spec.least_delay
        )
        self.multipath = Multipath(self.source, ENDS[spec.frame.topology.oscillator_at])

    def draw(self, batch_size: Length) -> Draw:
        """Draw one batch from the channel model."""
        channel, frame = self.spec.channel, self.spec.frame
        is_memoryless = isinstance(channel.model, IndependentRayleigh)
        if is_memoryless and frame.topology.users_transmit and channel.normalize is not True:
            # A stream's gain has no effect where that stream is silent, so it need not be drawn there.
            return tf.cast(channel.model.taps_on(batch_size, frame.is_used()), self.source.cdtype)
        draw = self.source.draw(batch_size)
        if isinstance(draw, tuple):
            self.spec.check_ends([size or 1 for size in draw[0].shape[1:5]])
        return draw

    def apply(self, x: tf.Tensor, fading: Fading, impairments: Impairments) -> tuple[tf.Tensor, Oscillator]:
        """Return the received signal in this domain, and the oscillators that were drawn for it."""
        # One compiled link serves every CFO, and a batch without one skips the FFTs.
        return self.multipath.received_grid(x, fading, impairments, phase=None, always_rotate=False)

    def to_grid(self, signal: tf.Tensor) -> tf.Tensor:
        """Return a received signal as a grid, [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size]."""
        return signal

    @property
    def interference(self) -> float:
        """The mean power of the inter-symbol and the Doppler interference, relative to the signal."""
        return self.source.isi + self.source.doppler


class TimeDomain(Propagation):
    """Applies the same on time samples. With ``reads_prefix``, they include those of each prefix that are free of ISI.

    Attributes:
        num_samples_with_isi: The samples at the start of a cyclic prefix that hold the previous OFDM symbol too.
    """

    def __init__(self, spec: ChannelSpec, reads_prefix: bool) -> None:
        grid, channel = spec.grid, spec.channel
        prefix = grid.cyclic_prefix_length
        delay = spec.least_delay if channel.is_assumed else channel.profile.max_delay
        self.num_samples_with_isi = math.ceil(delay * grid.bandwidth - DELAY_ROUNDING)
        super().__init__(spec, max(0, prefix - self.num_samples_with_isi) if reads_prefix else 0)
        self._demodulator = OFDMDemodulator(grid.fft_size, 0, prefix, precision=spec.precision)

    def apply(self, x: tf.Tensor, fading: Fading, impairments: Impairments) -> tuple[tf.Tensor, Oscillator]:
        return self.multipath.received_samples(x, fading, impairments)

    def to_grid(self, signal: tf.Tensor) -> tf.Tensor:
        grid = self.spec.grid
        # Multipath that lasts longer than an OFDM symbol would come out as one more symbol.
        y = self._demodulator(signal[..., : grid.num_time_samples])
        return tf.ensure_shape(y, [*signal.shape[:3], grid.num_ofdm_symbols, grid.fft_size])
