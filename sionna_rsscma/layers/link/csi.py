"""The receiver's channel state information (CSI): one class for each value of ``csi``."""

from abc import ABC, abstractmethod

import numpy as np
import tensorflow as tf
from sionna.phy.utils import complex_normal

from ..channel.fading import Fading
from ..core.tensors import lengths_of
from ..radio.oscillator import ENDS, Impairments, Oscillator, oscillator_ici
from ..receiver.channel_estimation import ChannelCovariance, ChannelEstimator, interpolation_for, pilot_estimator
from ..receiver.uplink_estimation import UserEstimators
from .antennas import Sent
from .propagation import Propagation

Estimate = tuple[tf.Tensor, tf.Tensor]


class CSI(ABC):
    """Gives the detector its channel ``h_hat``, and the variance ``err_var`` of the error in it.

    The methods take the ``assumed`` impairments, whose CFO is the one that the receiver assumes to remain in y.

    Attributes:
        is_estimated: Whether it is estimated, which relies on the channel's profile.
        needs_delays: Whether the estimator relies on the power delay profile too.
    """

    is_estimated = False
    needs_delays = False

    def __init__(self, propagation: Propagation) -> None:
        self._propagation = propagation

    def __call__(
        self, y: tf.Tensor, fading: Fading, oscillator: Oscillator, assumed: Impairments, sent: Sent
    ) -> Estimate:
        """Return ``(h_hat, err_var)`` for a received grid. ``oscillator`` has the CFO that really remains in it."""
        of_antennas, err_var = self._estimate(y, fading, oscillator, assumed)
        h_hat = sent.stream_gains(of_antennas)
        if assumed.csi_error is None:
            return h_hat, err_var
        white = complex_normal(lengths_of(h_hat), precision=self._propagation.spec.precision)
        return h_hat + tf.cast(tf.sqrt(assumed.csi_error), h_hat.dtype) * white, err_var + assumed.csi_error

    @abstractmethod
    def _estimate(self, y: tf.Tensor, fading: Fading, oscillator: Oscillator, assumed: Impairments) -> Estimate:
        """Return the same for the transmit antennas, before ``csi_error`` is added."""

    def relative_error(self, assumed: Impairments) -> tf.Tensor | float:
        """Return the worst user's mean ``err_var`` on the data, divided by its channel's power, in double precision."""
        if assumed.csi_error is None:
            return 0.0
        return tf.cast(assumed.csi_error, tf.float64) / self._propagation.spec.weakest_power


class PerfectCSI(CSI):
    """The receiver knows the effective channel, with the attenuation and the common phase of the oscillators."""

    def _estimate(self, y: tf.Tensor, fading: Fading, oscillator: Oscillator, assumed: Impairments) -> Estimate:
        return self._propagation.multipath.effective_channel(fading, oscillator), tf.zeros_like(assumed.no)


class ChannelOnlyCSI(CSI):
    """The receiver knows the fading, and nothing of the oscillators."""

    def _estimate(self, y: tf.Tensor, fading: Fading, oscillator: Oscillator, assumed: Impairments) -> Estimate:
        at_rest = Oscillator(tf.zeros([1, 1], assumed.no.dtype), oscillator.fft_size)
        return self._propagation.multipath.effective_channel(fading, at_rest), tf.zeros_like(assumed.no)


class EstimatedCSI(CSI):
    """The receiver estimates the one gain that all streams share, from the pilots.

    The estimator is built for a user at 0 dB. It is linear, so it serves a user with the path gain g if it is given the
    noise divided by g, and if its ``err_var`` is multiplied by g.
    """

    is_estimated = True

    def __init__(self, propagation: Propagation, interpolation: str | None, phase_noise: float) -> None:
        super().__init__(propagation)
        spec = propagation.spec
        interpolation = interpolation_for(spec.grid, interpolation, has_statistics=not spec.channel.is_assumed)
        has_gaps = np.count_nonzero(spec.frame.pilots[0], axis=1).max() < spec.grid.num_effective_subcarriers
        self.needs_delays = interpolation == "lmmse" or bool(has_gaps)
        covariance = ChannelCovariance.of(spec.channel, interpolation, phase_noise)
        self._estimator = self._make_estimator(interpolation, covariance)

    def _make_estimator(self, interpolation: str, covariance: ChannelCovariance) -> ChannelEstimator:
        spec = self._propagation.spec
        return pilot_estimator(spec.grid, interpolation, covariance, spec.precision)

    def _pilot_noise(self, no: tf.Tensor, cfo: tf.Tensor, phase_noise: tf.Tensor | None) -> tf.Tensor:
        """Return the variance of the noise and all interference on a pilot, divided by each user's path gain."""
        spec = self._propagation.spec
        ici = oscillator_ici(cfo, spec.grid.fft_size, phase_noise)
        power = spec.channel.power
        return no / spec.path_gains.powers + power * self._propagation.interference + power * ici

    def _noise_and_cfo(self, assumed: Impairments) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the estimator's inputs, each as [batch or 1, users or 1] in double precision."""
        cfo = tf.cast(assumed.cfo[(None,) * (2 - assumed.cfo.shape.rank) + (...,)], tf.float64)
        return self._pilot_noise(tf.cast(assumed.no, tf.float64), cfo, assumed.phase_noise), cfo

    def _estimate(self, y: tf.Tensor, fading: Fading, oscillator: Oscillator, assumed: Impairments) -> Estimate:
        spec = self._propagation.spec
        h_hat, err_var = self._estimator(y, *self._noise_and_cfo(assumed))
        # The oscillators are the users', in either direction.
        gains = ENDS[spec.frame.topology.oscillator_at].on_channel_axes(spec.path_gains.powers[None, :, None])
        return h_hat, err_var * gains

    def relative_error(self, assumed: Impairments) -> tf.Tensor:
        own_error = self._estimator.mean_error(*self._noise_and_cfo(assumed))
        return super().relative_error(assumed) + own_error / self._propagation.spec.channel.power


class EstimatedCSIPerStream(EstimatedCSI):
    """The receiver estimates each user's gain from that user's own, orthogonal pilots."""

    def _make_estimator(self, interpolation: str, covariance: ChannelCovariance) -> ChannelEstimator:
        spec = self._propagation.spec
        return UserEstimators(spec.grid, interpolation, covariance, 0, spec.precision)

    def _pilot_noise(self, no: tf.Tensor, cfo: tf.Tensor, phase_noise: tf.Tensor | None) -> tf.Tensor:
        # The estimator removes the ICI of the CFOs. All other interference grows with the users' pilots together.
        spec = self._propagation.spec
        pilot_energy = spec.frame.pilot_energy[spec.frame.pilot_energy > 0].mean()
        ici = oscillator_ici(tf.zeros([1, 1], tf.float64), spec.grid.fft_size, phase_noise)
        gains = spec.path_gains.powers
        return (no + spec.channel.power * gains.mean() * pilot_energy * (self._propagation.interference + ici)) / gains


def choose_csi(name: str, propagation: Propagation, interpolation: str | None, phase_noise: float) -> CSI:
    """Return the CSI that a value of ``csi`` names. An estimator expects this much ``phase_noise``."""
    if name == "perfect":
        return PerfectCSI(propagation)
    if name == "channel-only":
        return ChannelOnlyCSI(propagation)
    estimated = EstimatedCSIPerStream if propagation.spec.frame.topology.has_gain_per_stream else EstimatedCSI
    return estimated(propagation, interpolation, phase_noise)
