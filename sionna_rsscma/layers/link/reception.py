"""What a link's receiver does before it detects: it corrects the carrier frequency offset (CFO), and gets its CSI.

There is one class for each value of ``csi``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.utils import complex_normal

from ...system.radio import mirror_of
from ...system.settings import LinkSettings
from ..channel.fading import Draw, Fading
from ..channel.matrix import ChannelMatrix, matrix_of
from ..channel.profiling import Faults, Reliance
from ..core.devices import rounding_warning
from ..core.grid import on_all_subcarriers
from ..core.tensors import as_tensor, lengths_of, squared_magnitude
from ..radio.impairments import Linear
from ..radio.oscillator import Oscillator, oscillator_ici
from ..radio.radio import Impairments
from ..receiver.channel_estimation import ChannelCovariance, ChannelEstimator, interpolation_for, pilot_estimator
from ..receiver.precoded_estimation import StreamEstimators, StreamPilots
from ..receiver.uplink_estimation import UserEstimators
from .channel import LinkChannel
from .correction import Corrected, choose_cfo_correction
from .transmission import Sent, Transmitters

Estimate = tuple[tf.Tensor, tf.Tensor]
# The statistics of precoded gains come from beams for this noise variance, and from a sample of this size.
_TYPICAL_NOISE, _ROWS_A_SUBCARRIER = 0.1, 12


class CSI(ABC):
    """Gives the detector its channel ``h_hat``, and the variance ``err_var`` of the error in it.

    The methods take the ``assumed`` impairments, whose CFO is the one that the receiver assumes to remain in y.

    Attributes:
        is_estimated: Whether it is estimated, which relies on the channel's profile.
        needs_delays: Whether the estimator relies on the power delay profile too.
    """

    is_estimated = False
    needs_delays = False

    def __init__(self, channel: LinkChannel) -> None:
        self._channel = channel

    def __call__(
        self, y: tf.Tensor, fading: Fading, oscillator: Oscillator, assumed: Impairments, sent: Sent
    ) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """Return ``h_hat`` and ``err_var`` for a received grid, and the channel of the transmit antennas.

        ``oscillator`` has the CFO that really remains in the grid.
        """
        of_antennas, err_var = self._estimate(y, fading, oscillator, assumed)
        h_hat, err_var = self._of_streams(y, assumed, sent, of_antennas, err_var)
        if assumed.csi_error is None:
            return h_hat, err_var, of_antennas
        white = complex_normal(lengths_of(h_hat), precision=self._channel.precision)
        h_hat += tf.cast(tf.sqrt(assumed.csi_error), h_hat.dtype) * white
        return h_hat, err_var + assumed.csi_error, of_antennas

    @abstractmethod
    def _estimate(self, y: tf.Tensor, fading: Fading, oscillator: Oscillator, assumed: Impairments) -> Estimate:
        """Return the first two of those for the transmit antennas, before ``csi_error`` is added."""

    def _of_streams(self, y: tf.Tensor, assumed: Impairments, sent: Sent, h: tf.Tensor, err_var: tf.Tensor) -> Estimate:
        """Return the first two for the streams, given the result of `_estimate`."""
        return sent.stream_gains(h), err_var

    def relative_error(self, assumed: Impairments) -> tf.Tensor | float:
        """Return the worst user's mean ``err_var`` on the data, divided by its channel's power, in double precision."""
        if assumed.csi_error is None:
            return 0.0
        return tf.cast(assumed.csi_error, tf.float64) / self._channel.weakest_power


class PerfectCSI(CSI):
    """The receiver knows the effective channel, with the attenuation and the common phase of the oscillators."""

    def _estimate(self, y: tf.Tensor, fading: Fading, oscillator: Oscillator, assumed: Impairments) -> Estimate:
        return self._channel.propagation.effective_channel(fading, oscillator), tf.zeros([], assumed.no.dtype)


class ChannelOnlyCSI(CSI):
    """The receiver knows the fading, and nothing of the oscillators."""

    def _estimate(self, y: tf.Tensor, fading: Fading, oscillator: Oscillator, assumed: Impairments) -> Estimate:
        at_rest = Oscillator(tf.zeros([1, 1], assumed.no.dtype), oscillator.fft_size)
        return self._channel.propagation.effective_channel(fading, at_rest), tf.zeros([], assumed.no.dtype)


class EstimatedCSI(CSI):
    """The receiver estimates the one gain that all streams share, from the pilots.

    The estimator is built for a user at 0 dB. It is linear, so it serves a user with the path gain g if it is given the
    noise divided by g, and if its ``err_var`` is multiplied by g.
    """

    is_estimated = True

    def __init__(self, channel: LinkChannel, interpolation: str | None, phase_noise: float) -> None:
        super().__init__(channel)
        interpolation = interpolation_for(channel.grid, interpolation, has_statistics=not channel.model.is_assumed)
        has_gaps = np.count_nonzero(channel.frame.pilots[0], axis=1).max() < channel.grid.num_effective_subcarriers
        self.needs_delays = interpolation == "lmmse" or bool(has_gaps)
        covariance = ChannelCovariance.of(channel.model, interpolation, phase_noise)
        self._estimator = self._make_estimator(interpolation, covariance)

    def _make_estimator(self, interpolation: str, covariance: ChannelCovariance) -> ChannelEstimator:
        channel = self._channel
        return pilot_estimator(
            channel.grid, interpolation, covariance.delayed(channel.remaining_offsets), channel.precision
        )

    def _pilot_noise(self, no: tf.Tensor, cfo: tf.Tensor, phase_noise: tf.Tensor | None) -> tf.Tensor:
        """Return the variance of the noise and all interference on a pilot, divided by each user's path gain."""
        channel = self._channel
        ici = oscillator_ici(cfo, channel.grid.fft_size, phase_noise)
        power = channel.model.power
        return no / channel.path_gains.powers + power * channel.interference + power * ici

    def _noise_and_cfo(self, assumed: Impairments) -> tuple[tf.Tensor, tf.Tensor]:
        no, cfo = _by_example(assumed)
        return self._pilot_noise(no, cfo, assumed.phase_noise), cfo

    def _estimate(self, y: tf.Tensor, fading: Fading, oscillator: Oscillator, assumed: Impairments) -> Estimate:
        channel = self._channel
        h_hat, err_var = self._estimator(y, *self._noise_and_cfo(assumed))
        # The oscillators are the users', in either direction.
        gains = channel.end.on_channel_axes(channel.path_gains.powers[None, :, None])
        return h_hat, err_var * gains

    def relative_error(self, assumed: Impairments) -> tf.Tensor:
        own_error = self._estimator.mean_error(*self._noise_and_cfo(assumed))
        return super().relative_error(assumed) + own_error / self._channel.model.power


class EstimatedCSIPerStream(EstimatedCSI):
    """The receiver estimates each user's gain from that user's own, orthogonal pilots."""

    def _make_estimator(self, interpolation: str, covariance: ChannelCovariance) -> ChannelEstimator:
        channel = self._channel
        arguments = (channel.precision, channel.path_gains, channel.remaining_offsets)
        return UserEstimators(channel.grid, interpolation, covariance, 0, *arguments)

    def _pilot_noise(self, no: tf.Tensor, cfo: tf.Tensor, phase_noise: tf.Tensor | None) -> tf.Tensor:
        # The estimator removes the ICI of the CFOs. All other interference grows with the users' pilots together.
        channel = self._channel
        pilot_energy = channel.frame.pilot_energy[channel.frame.pilot_energy > 0].mean()
        ici = oscillator_ici(tf.zeros([1, 1], tf.float64), channel.grid.fft_size, phase_noise)
        gains = channel.path_gains.powers
        return (no + channel.model.power * gains.mean() * pilot_energy * (channel.interference + ici)) / gains


class EstimatedEffectiveGains(PerfectCSI):
    """Each receiver of a precoded downlink estimates each stream's gain, from the pilots on that stream's beam.

    The true channel of the antennas serves only to count the power of the transmitter's distortion.
    """

    is_estimated = needs_delays = True

    def __init__(self, settings: LinkSettings, transmitters: Transmitters, pilots: StreamPilots) -> None:
        super().__init__(channel := transmitters.channel)
        real = channel.source.cdtype.real_dtype
        error = tf.constant(settings.csit_error, real) if settings.csit_error else None
        typical = Impairments(tf.constant(_TYPICAL_NOISE * channel.model.power, real), tf.zeros([], real), None)
        num_draws = _ROWS_A_SUBCARRIER * max(pilots.subcarriers.shape[1], 64) // channel.frame.codebook.num_users
        sample = transmitters.sample_gains(num_draws, typical._replace(csit_error=error))
        in_time = ChannelCovariance.of(channel.model, "linear", settings.phase_noise).in_time
        kind, offsets = settings.interpolation or "lmmse", list(channel.remaining_offsets)
        self._estimators = StreamEstimators(pilots, channel.grid, kind, sample, in_time, offsets)

    def _noise_and_cfo(self, assumed: Impairments) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the variance of the noise and all interference on a pilot, and the CFO."""
        no, cfo = _by_example(assumed)
        ici = oscillator_ici(cfo, self._channel.grid.fft_size, assumed.phase_noise)
        return no + (ici + self._channel.interference) * self._estimators.power, cfo

    def _of_streams(self, y: tf.Tensor, assumed: Impairments, sent: Sent, h: tf.Tensor, err_var: tf.Tensor) -> Estimate:
        return self._estimators(y, *self._noise_and_cfo(assumed))

    def relative_error(self, assumed: Impairments) -> tf.Tensor:
        own_error = self._estimators.mean_error(*self._noise_and_cfo(assumed))
        return super().relative_error(assumed) + own_error / self._estimators.power.mean()


def _by_example(assumed: Impairments) -> tuple[tf.Tensor, tf.Tensor]:
    """Return the noise variance and the CFO, each as [batch or 1, users or 1] in double precision."""
    cfo = tf.cast(assumed.cfo[(None,) * (2 - assumed.cfo.shape.rank) + (...,)], tf.float64)
    return tf.reshape(tf.cast(assumed.no, tf.float64), [-1, 1]), cfo


def choose_csi(settings: LinkSettings, transmitters: Transmitters) -> CSI:
    """Return the CSI that the link's ``csi`` names."""
    channel = transmitters.channel
    if settings.csi == "perfect":
        return PerfectCSI(channel)
    if settings.csi == "channel-only":
        return ChannelOnlyCSI(channel)
    if channel.stream_pilots:
        return EstimatedEffectiveGains(settings, transmitters, channel.stream_pilots)
    estimated = EstimatedCSIPerStream if channel.frame.topology.has_gain_per_stream else EstimatedCSI
    return estimated(channel, settings.interpolation, settings.phase_noise)


class Received(NamedTuple):
    """What the detector is given, and the ``correction`` that led to it.

    Attributes:
        no: The variance of the noise. For an ICI-aware detector, it includes the radios' distortion.
        cfo: The CFO that the receiver assumes to remain.
        is_found: Whether it takes each user to send, [batch, J], or None. The others have a channel of zero.
        matrix: The whole channel matrix, if an equaliser needs it.
    """

    y: tf.Tensor
    h_hat: tf.Tensor
    err_var: tf.Tensor
    no: tf.Tensor
    cfo: tf.Tensor
    correction: Corrected
    matrix: ChannelMatrix | None
    is_found: tf.Tensor | None = None


def _as_tensors(linear: Linear, dtype: tf.DType) -> tuple[tf.Tensor, tf.Tensor]:
    """Return the gain and the distortion, so that they broadcast over a grid [batch, ends, antennas, symbols, N]."""
    gain, distortion = as_tensor("gain", linear.gain, dtype), as_tensor("power", linear.distortion, dtype.real_dtype)
    return gain[..., None], distortion[..., None]


class Reception:
    """Chooses the three parts between the sent grid and the detector, and chains them.

    Attributes:
        channel: The channel and the radio.
        cfo_correction: What the receiver does about the CFO.
        csi: What the receiver knows of the channel.
    """

    def __init__(self, settings: LinkSettings, transmitters: Transmitters) -> None:
        self.channel = channel = transmitters.channel
        self.cfo_correction = choose_cfo_correction(settings, channel)
        self.csi = choose_csi(settings, transmitters)
        self._equalizes = settings.equalizes
        self._counts_distortion = settings.is_impaired and settings.knows_ici and not settings.plugin("receiver")

    def faults(self, draw: Draw, no: tf.Tensor, is_mmf: bool) -> Faults:
        """Return the errors of a draw outside the channel's profile, each with whether it applies.

        ``is_mmf`` says whether the power allocation is the max-min fair one, which follows from that profile.
        """
        for_mmf = is_mmf and bool(self.channel.frame.num_joint_blocks)
        reliance = Reliance(for_mmf or self.csi.is_estimated, self.csi.needs_delays)
        return self.channel.source.faults(draw, reliance, tf.reduce_min(no) / self.channel.path_gains.strongest)

    def fading_of(self, draw: Draw, no: tf.Tensor, is_mmf: bool) -> Fading:
        """Return a draw as the fading of the users with their path gains, or raise the first of its `faults`."""
        return self.channel.path_gains.apply(self.channel.source.fading_of(draw, self.faults(draw, no, is_mmf)))

    def __call__(
        self, sent: Sent, fading: Fading, impairments: Impairments, find: Callable[[Received], tf.Tensor] | None
    ) -> Received:
        """Pass the sent grid through this fading, and return what the detector gets. ``find`` gives ``is_found``."""
        corrected = self.cfo_correction(sent, fading, impairments)
        heard, assumed_cfo = corrected.heard, corrected.assumed_cfo
        assumed = impairments._replace(cfo=assumed_cfo, cfo_spread=None)
        fading = heard.fading
        if any(self.channel.radios):
            tx, rx = _as_tensors(sent.linear, corrected.y.dtype), _as_tensors(heard.linear, corrected.y.dtype)
            fading = fading.scaled(tf.reshape(tx[0], [-1, 1, 1, 1]) * rx[0][..., None, None])
        oscillator = heard.oscillator._replace(cfo=corrected.true_cfo)
        matrix = None
        if self._equalizes:
            offsets = self.channel.remaining_offsets
            matrix = matrix_of(self.channel.source, fading, oscillator, offsets[0] if len(offsets) == 1 else None)
            # The equaliser undoes the CFO, which then weakens no subcarrier.
            oscillator = oscillator._replace(cfo=0 * oscillator.cfo)
        h_hat, err_var, of_antennas = self.csi(corrected.y, fading, oscillator, assumed, sent)
        if impairments.cfo_spread is None and self.channel.frame.topology.can_derotate:
            # Nothing about this CFO was drawn or left to an estimate, so a plugin gets it in the caller's shape.
            assumed_cfo = self.cfo_correction.assumed_after(impairments.cfo)

        def received(of_antennas: tf.Tensor, h_hat: tf.Tensor, err_var: tf.Tensor) -> Received:
            no = impairments.no
            if self._counts_distortion:
                no = self._with_distortion(no, sent, heard.linear, of_antennas, h_hat)
            return Received(corrected.y, h_hat, err_var, no, assumed_cfo, corrected, matrix)

        of_all = received(of_antennas, h_hat, err_var)
        if find is None:
            return of_all
        is_found = find(of_all)
        mask = is_found[:, None, None, :, None, None, None]
        masked = (one * tf.cast(mask, one.dtype) for one in (of_antennas, h_hat, err_var))
        return received(*masked)._replace(is_found=is_found)

    def _with_distortion(
        self, no: tf.Tensor, sent: Sent, rx: Linear, of_antennas: tf.Tensor, h_hat: tf.Tensor
    ) -> tf.Tensor:
        """Return the variance of the noise, the images, the distortion and the ISI on each entry of the grid y."""
        grid = self.channel.grid
        rx_gain, rx_distortion = _as_tensors(rx, h_hat.dtype)

        def through(h: tf.Tensor, energy: tf.Tensor) -> tf.Tensor:
            return tf.reduce_sum(squared_magnitude(on_all_subcarriers(h, grid)) * energy, axis=(3, 4))

        def mirrored(power: tf.Tensor) -> tf.Tensor:
            return tf.gather(power, mirror_of(grid.fft_size), axis=-1)

        def spread(power: tf.Tensor) -> tf.Tensor:
            return tf.reduce_mean(power, axis=-1, keepdims=True)

        white = tf.reshape(sent.linear.distortion * sent.power, [-1, 1, 1, 1])
        spilt = sent.linear.image * mirrored(sent.antenna_energy) + white
        of_transmitters = through(of_antennas, spilt)
        signal = through(h_hat, sent.energy) + of_transmitters
        noise = tf.reshape(no, [-1, 1, 1, 1, 1]) * squared_magnitude(rx_gain) * (1 + rx.image)
        of_receivers = rx.image * mirrored(signal) + rx_distortion * (spread(signal) + noise)
        isi = spread(through(h_hat, sent.energy * self.channel.isi[:, None, None, None]))
        return noise + of_transmitters + of_receivers + isi

    def interference(self, impairments: Impairments) -> tf.Tensor:
        """Return the power of all known interference at the worst receiver, relative to the signal, as float64.

        It counts the inter-carrier interference of the oscillators and of Doppler, the inter-symbol interference, the
        radios' images and distortion, and the error of the CSI.
        """
        assumed = impairments._replace(cfo=self.cfo_correction.assumed_after(impairments.worst_cfo), cfo_spread=None)
        # The equaliser removes the interference of the CFO and of Doppler.
        cfo, removed = (0 * assumed.cfo, self.channel.source.doppler) if self._equalizes else (assumed.cfo, 0)
        ici = tf.reduce_max(oscillator_ici(cfo, self.channel.grid.fft_size, assumed.phase_noise))
        csi_error = self.csi.relative_error(assumed)
        return ici + (self.channel.interference - removed + csi_error)

    def warnings(self, no: float) -> Iterator[str]:
        """Yield the warnings about the channel that apply at this noise variance."""
        if self.channel.precision == "single" and (
            warning := rounding_warning(no / (self.channel.model.power * self.channel.path_gains.strongest))
        ):
            yield warning
