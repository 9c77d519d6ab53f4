"""A link's way through the air: the channel of its users, and the radios of its receivers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy import dtypes

from ...system.channel.file import NO_PREFIX_IN_RESPONSES
from ...system.channel.interference import DELAY_ROUNDING
from ...system.rules import NO_DELAYS, keys_that_need_delays
from ...system.settings import LinkSettings
from ..channel.fading import Draw, Fading, PathGains
from ..channel.models import IndependentRayleigh
from ..channel.profiling import ProfiledModel
from ..channel.propagation import Propagation
from ..channel.source import FadingSource, Windows
from ..core.grid import prefix_lengths
from ..core.tensors import Length
from ..frame import Frame
from ..radio.chain import Radios, gaussian_distortion, through_receivers
from ..radio.impairments import Linear
from ..radio.oscillator import ENDS, Oscillator
from ..radio.radio import Impairments
from ..receiver.precoded_estimation import StreamPilots


class Heard(NamedTuple):
    """What the receivers get of one batch.

    Attributes:
        signal: The time samples or the grid, which `Propagation.to_grid` both takes.
        oscillator: The oscillators that were drawn.
        fading: The channel that the signal met, with its timing offset.
        linear: The linear model of the receivers' impairments.
    """

    signal: tf.Tensor
    oscillator: Oscillator
    fading: Fading
    linear: Linear


class LinkChannel:
    """A channel model as the channel of a frame's users.

    Args:
        least_delay: A delay in seconds that it is prepared for.

    Attributes:
        num_samples_with_isi: The samples at the start of a cyclic prefix that hold the previous OFDM symbol too.
        offsets: The timing offset of all transmitters, or of each.
        remaining_offsets: What the receiver expects to remain of those. After a preamble, it is any of a range.
        isi: The power of each of those transmitters' inter-symbol interference, relative to its signal.
        distortion: The power of the radios' images and distortion, relative to the signal.
        stream_pilots: The pilots of each stream of a precoded downlink, if the receivers estimate from those.
        source: What draws the fading.
        propagation: What sends a signal through that, and through the oscillators and the noise.
    """

    def __init__(
        self,
        settings: LinkSettings,
        frame: Frame,
        model: ProfiledModel,
        radios: Radios,
        least_delay: float,
        precision: str,
    ) -> None:
        self.frame = frame
        self.grid = grid = frame.resource_grid
        self.model = model
        self.path_gains = PathGains(settings.user_gains_db)
        self.radios = radios
        self.precision = precision
        repeats = settings.cfo_correction == "pilots"
        self.stream_pilots = StreamPilots(frame, repeats) if settings.has_stream_pilots else None
        if model.ends:
            self._check_ends(model.ends)
        delay = least_delay if model.is_assumed else model.profile.max_delay
        self.num_samples_with_isi = math.ceil(delay * grid.bandwidth - DELAY_ROUNDING)
        if model.is_response and settings.cfo_correction == "prefix":
            raise ValueError(NO_PREFIX_IN_RESPONSES)
        if model.is_response and (names := keys_that_need_delays(settings)):
            raise ValueError(f"{names[0]}: {NO_DELAYS}")
        prefix = grid.cyclic_prefix_length
        self.offsets = np.array(settings.timing_offset, np.int32, ndmin=1)
        self.remaining_offsets = range(prefix + 1) if settings.preamble_symbols else self.offsets.tolist()
        reach = int(self.offsets.min()), int(self.offsets.max())
        # The estimator "prefix" reads the samples of each prefix that are free of ISI.
        num_early = max(0, prefix - self.num_samples_with_isi) if settings.cfo_correction == "prefix" else 0
        if settings.preamble_symbols or settings.own_impairments("rx"):  # Either may read any sample.
            num_early = prefix
        if settings.preamble_symbols:  # An FFT window that is farther off holds nothing of its symbol either.
            reach = -grid.fft_size, grid.fft_size + prefix
        windows = Windows(grid, prefix_lengths(grid), 0, num_early, reach)
        self.source = FadingSource(model, windows, dtypes[precision]["tf"]["cdtype"], least_delay=least_delay)
        self.end = ENDS[frame.topology.oscillator_at]
        self.propagation = Propagation(self.source, self.end, settings.needs_time_domain)
        self.isi = np.array([self.source.isi_at(0 if settings.preamble_symbols else one) for one in self.offsets])
        antennas, received = (grid.num_tx, frame.num_tx_ant), model.power * self.path_gains.powers.mean()
        self.distortion = gaussian_distortion(radios.tx, grid, antennas, 1 / math.prod(antennas))
        self.distortion += gaussian_distortion(radios.rx, grid, model.ends[:2] or (1, 1), received)

    def hear(self, x: tf.Tensor, fading: Fading, impairments: Impairments, way: Propagation | None = None) -> Heard:
        """Send a grid through this fading to the receivers' ADCs. ``way`` replaces the frame's own `propagation`."""
        if fading.offsets is None and self.offsets.any():
            fading = fading.delayed(tf.constant(self.offsets.reshape(1, 1, 1, -1, 1)))
        # One compiled link serves every CFO, and a batch without one skips the FFTs.
        signal, oscillator = (way or self.propagation)(x, fading, impairments)
        if not self.radios.rx:
            return Heard(signal, oscillator, fading, Linear())
        length = x.shape[-2] * (self.grid.fft_size + self.grid.cyclic_prefix_length)
        samples, linear = through_receivers(self.radios.rx, signal[..., :length])
        return Heard(samples, oscillator, fading, linear)

    @property
    def weakest_power(self) -> float:
        """The mean power of the weakest user's channel."""
        return self.model.power * self.path_gains.weakest

    @property
    def interference(self) -> float:
        """The mean power of the inter-symbol and Doppler interference and the distortion, relative to the signal."""
        return float(self.isi.max()) + self.source.doppler + self.distortion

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
            and not self.radios.tx
        ):
            # A stream's gain has no effect where that stream is silent, so it need not be drawn there.
            return tf.cast(model.taps_on(batch_size, frame.is_used()), self.source.cdtype)
        draw = self.source.draw(batch_size)
        if isinstance(draw, tuple):
            self._check_ends([size or 1 for size in draw[0].shape[1:5]])
        return draw
