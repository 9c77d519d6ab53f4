"""A link's middle stages, from the sent grid to what the detector is given, and how much they disturb it."""

import math
from collections.abc import Iterator
from typing import Any

import tensorflow as tf
from sionna.phy.utils import complex_normal

from ..._support.user_warnings import warn_user
from ...system.channel.ici import common_phase_correlation
from ...system.channel.isi import in_db, isi_level
from ...system.channel.profiles import NO_PILOTS
from ..channel.oscillator import oscillator_ici
from ..core.grid import window_starts
from ..core.tensors import lengths_of
from ..estimation.channel import ChannelCovariance, pilot_estimator
from ..estimation.uplink import UplinkCFOEstimator, UserEstimators
from ..frame import Frame
from .frequency_domain import FrequencyDomain
from .propagation import ChannelSpec, Impairments, Propagation, check_ends
from .time_domain import TimeDomain


class Reception:
    """The propagation in the domain that is right for it, and the channel estimate.

    Args:
        frame: The frame.
        route: The channel.
        in_time: Whether the time domain was asked for.
        least_delay: How far the time domain's taps reach at least, in seconds.
        interpolation: That of the pilots; None for perfect knowledge.
        phase_noise: The σ that the interpolation counts on.
    """

    def __init__(
        self,
        frame: Frame,
        route: ChannelSpec,
        in_time: bool,
        least_delay: float,
        interpolation: str | None,
        phase_noise: float,
    ) -> None:
        self.statistics, self._frame, self._precision, grid = route.statistics, frame, route.precision, route.grid
        if self.statistics is not None:
            check_ends(self.statistics.ends or (1, 1, grid.num_tx, 1), grid)
            if self.statistics.is_memoryless and (interpolation or route.correction == "pilots"):
                raise ValueError(NO_PILOTS)
            for warning in self.statistics.warnings(route.normalize):
                warn_user(warning)
        estimates_each_cfo = frame.is_uplink and route.correction == "pilots"
        if estimates_each_cfo:
            route = route._replace(correction="none")
        self._is_corrected = route.correction != "none"
        self.propagate: Propagation = TimeDomain(route, least_delay) if in_time else _fitting(route, least_delay)
        self.is_in_time, self.cfo_estimator = isinstance(self.propagate, TimeDomain), self.propagate.estimator
        if estimates_each_cfo:
            self.cfo_estimator = UplinkCFOEstimator(grid, l_min=self.propagate.window, precision=route.precision)
        self._estimator = self._channel_estimator(route, interpolation, phase_noise) if interpolation else None

    def _channel_estimator(self, route: ChannelSpec, kind: str, phase_noise: float) -> Any:
        grid, covariance = route.grid, None
        if route.statistics is not None:
            kept = common_phase_correlation(window_starts(grid), grid.fft_size, phase_noise)
            covariance = ChannelCovariance.of(route.statistics, self.propagate.path_responses(), route.normalize, kept)
        if self._frame.is_uplink:
            return UserEstimators(grid, kind, covariance, self.propagate.window, route.precision)
        return pilot_estimator(grid, kind, covariance, route.precision)

    def remaining(self, cfo: tf.Tensor) -> tf.Tensor:
        """The CFO that the detector is left with."""
        return tf.zeros_like(cfo) if self._is_corrected else cfo

    def __call__(self, x: tf.Tensor, now: Impairments, fading: Any) -> tuple[tf.Tensor, ...]:
        """``(y, h_hat, err_var, cfo)``, with the CFO that the receiver takes to remain."""
        (y, h, cfo), err_var = self.propagate(x, now, fading), tf.zeros_like(now.no)
        if self._frame.is_uplink and self.cfo_estimator is not None:
            cfo = self.cfo_estimator(y)
        if self._estimator is not None:
            h, err_var = self._estimator(y, *self._on_the_pilots(now._replace(cfo=cfo, cfo_spread=None)))
        if now.csi_error is not None:
            white = complex_normal(lengths_of(h), precision=self._precision)
            h, err_var = h + tf.cast(tf.sqrt(now.csi_error), h.dtype) * white, err_var + now.csi_error
        return y, h, err_var, self.remaining(cfo)

    def leakage(self, now: Impairments) -> tf.Tensor:
        """The most that each oscillator leaks after the correction, in double precision."""
        return oscillator_ici(self.remaining(now.widest_cfo), self._frame.resource_grid.fft_size, now.phase_noise)

    def _on_the_pilots(self, now: Impairments) -> tuple[tf.Tensor, tf.Tensor]:
        """The noise with all interference, and the CFO, as [batch or 1, oscillators or 1] in double precision."""
        now = now._replace(cfo=now.cfo[(None,) * (2 - now.cfo.shape.rank) + (...,)])
        no, cfo = tf.cast(now.no, tf.float64), tf.cast(self.remaining(now.widest_cfo), tf.float64)
        if not self._frame.is_uplink:
            return no + self.propagate.interference(no) + self.leakage(now), cfo
        # The CFOs' leakage is unmixed. The rest grows with the pilots of all users together.
        energy = self._frame.pilot_energy[self._frame.pilot_energy > 0].mean()
        steady = now._replace(cfo=tf.zeros([1, 1], tf.float64), cfo_spread=None)
        return no + energy * (self.propagate.interference(no) + self.leakage(steady)), cfo

    def interference(self, now: Impairments) -> tf.Tensor:
        """All that disturbs the worst receiver, but for noise and the oscillator's leakage, in double precision."""
        known = self.propagate.interference(tf.cast(now.no, tf.float64))
        known += 0.0 if now.csi_error is None else tf.cast(now.csi_error, tf.float64)
        return known if self._estimator is None else known + self._estimator.mean_error(*self._on_the_pilots(now))

    def warnings(self, no: float) -> Iterator[str]:
        """The warnings that hold at this noise variance."""
        return (warning.message for warning in self.propagate.warnings() if no < warning.level)


def _fitting(route: ChannelSpec, least_delay: float) -> Propagation:
    """The frequency domain, unless echoes past the prefix are the most of what the time domain would add."""
    statistics, grid = route.statistics, route.grid
    if statistics is None or statistics.last_delay <= grid.cyclic_prefix_length or not statistics.takes_any_steps:
        return FrequencyDomain(route)
    in_time = TimeDomain(route, least_delay)
    if 2 * isi_level(statistics.delays, statistics.powers, grid.cyclic_prefix_length, grid.fft_size) < in_time.echo:
        return FrequencyDomain(route)
    warn_user(
        f"The channel lasts {statistics.last_delay:.3g} samples and the prefix {grid.cyclic_prefix_length}, so OFDM "
        f"symbols interfere, {in_db(in_time.echo)}. The link runs in the time domain to include that. A prefix of "
        f'{math.ceil(statistics.last_delay)} avoids it, and domain = "time" accepts it.'
    )
    return in_time
