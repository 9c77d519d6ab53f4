"""Estimates each user's carrier frequency offset (CFO) and channel from the orthogonal pilots of an uplink."""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.ofdm import PilotPattern, ResourceGrid

from ...system.channel.profile import ChannelProfile, check_profile
from ...system.settings import EstimationSettings
from ..channel.fading import PathGains
from ..channel.paths import has_topology
from ..channel.profiling import ProfiledModel
from ..core.grid import DATA, check_grid, pilot_grid, re_types, received_axes, window_starts
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import (
    PrefixLengths,
    TensorLike,
    as_tensor,
    as_variance,
    broadcastable,
    check_shape,
    squared_magnitude,
)
from ..radio.oscillator import Oscillator, cfo_of_oscillators, check_l_min
from .cfo_estimation import PilotCFOEstimator
from .channel_estimation import ChannelCovariance, PilotEstimator, interpolation_for, pilot_estimator
from .pilot_covers import Covers

# The CFO estimator alternates between removing the ICI and estimating. Each removal takes a few conjugate-gradient
# steps.
_ALTERNATIONS = 8
_STEPS_PER_ALTERNATION = 4
_STEPS_FOR_THE_CHANNEL = 16


class _Unmixing:
    """Solves ``y = Σ_j (Φ_j/φ₀,j)·z_j`` on the pilot symbols by conjugate gradients.

    z_j is what user j's pilots would have given without any ICI. It has one unknown on each of that user's `Covers`.
    """

    def __init__(self, grid: ResourceGrid, l_min: int) -> None:
        pilots = pilot_grid(grid)
        self.symbols = np.flatnonzero(pilots.any(axis=(0, 2)))
        self.covers = Covers(pilots[:, self.symbols])
        self._l_min = l_min
        self._size = grid.fft_size
        self._starts = window_starts(grid)[self.symbols]
        self._spans_symbols = max(self.covers.lengths) > 1
        self._has_no_data = (re_types(grid)[0, self.symbols] != DATA).astype(float)

    def parts(self, values: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        """Return each user's part of the pilot symbols. Within a cover, it follows that user's common phase."""
        if not self._spans_symbols:
            return self.covers.project(values)
        turns = Oscillator(cfo, self._size).at_starts(self._starts)[:, :, None, :, None]
        return self.covers.project(values * tf.math.conj(turns)) * turns

    def __call__(self, y: tf.Tensor, cfo: tf.Tensor, steps: int, start: tf.Tensor | None = None) -> tf.Tensor:
        """Return z [batch, J, ...], from y [batch, 1, num_rx_ant, pilot symbols, fft_size] and the CFOs.

        The CFOs are [batch or 1, J or 1].
        """
        # Each OFDM symbol is a problem of its own, unless a cover joins it to the next.
        axes = (1, 3, 4) if self._spans_symbols else (1, 4)
        ramp = Oscillator(cfo, self._size).in_windows(self._starts, self._l_min)[:, :, None]
        ramp = tf.math.divide_no_nan(ramp, tf.reduce_mean(ramp, axis=-1, keepdims=True))

        def mixed(z: tf.Tensor) -> tf.Tensor:
            return tf.signal.fft(tf.reduce_sum(tf.signal.ifft(z) * ramp, 1, True)) * self._has_no_data

        def matched(rest: tf.Tensor) -> tf.Tensor:
            return self.parts(tf.signal.fft(tf.signal.ifft(rest) * tf.math.conj(ramp)), cfo)

        def energy(values: tf.Tensor) -> tf.Tensor:
            return tf.reduce_sum(squared_magnitude(values), axes, keepdims=True)

        def ratio(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
            return tf.cast(tf.math.divide_no_nan(a, b), y.dtype)

        def step(z: tf.Tensor, rest: tf.Tensor, direction: tf.Tensor, before: tf.Tensor) -> tuple[tf.Tensor, ...]:
            slope = matched(rest)
            direction = slope + ratio(energy(slope), before) * direction
            change = mixed(direction)
            # The exact line search keeps rounding from undoing a solution that has converged.
            along = tf.reduce_sum(tf.math.real(tf.math.conj(change) * rest), axes, keepdims=True)
            length = ratio(along, energy(change))
            return z + length * direction, rest - length * change, direction, energy(slope)

        z = self.parts(y if start is None else start, cfo)
        state = (z, y * self._has_no_data - mixed(z), tf.zeros_like(z), tf.zeros_like(energy(z)))
        return tf.while_loop(lambda *_: True, step, state, maximum_iterations=steps)[0]


def _received(y: tf.Tensor, grid: ResourceGrid, dtype: tf.DType) -> tf.Tensor:
    y = as_tensor("y", y, dtype)
    check_shape("y", y, {**received_axes(grid), "num_rx": 1})
    return y


@register
class UplinkCFOEstimator(PilotCFOEstimator):
    """Estimates the carrier frequency offset (CFO) of each user in an uplink, from the phase between its pilots.

    For the pilot symbols a and b, it is ``ε_j = arg(Σ_n z_b[n]·z_a*[n])·N / 2π(t_b - t_a)``. z is user j's received
    pilot divided by the sent one, N is the FFT size, and t is a symbol's first sample. The users' pilots cause
    inter-carrier interference on each other. So the layer alternates between removing that interference and estimating
    again. The two closest pilot symbols set the unambiguous range ``|ε| < N / 2(t_b - t_a)``, which is the attribute
    ``max_cfo``.

    Args:
        resource_grid: A `ResourceGrid` with orthogonal pilots, on the same subcarriers of two or more OFDM symbols.
            They may share resource elements, as the DMRS of a PUSCH do. A double-symbol DMRS then counts as one.
        cyclic_prefix_length: One length, or one for each OFDM symbol, if they differ from the grid's.
        l_min: The ``l_min`` of the `OFDMDemodulator` that made the grid, if one did.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``y``: the received grid, [batch, 1, num_rx_ant, num_ofdm_symbols, fft_size].

    Returns:
        The CFOs in subcarrier spacings, [batch, num_tx], for `UplinkChannelEstimator` and `RSSCMADetector`.

    Example:
        >>> grid = ResourceGrid(3, 12, 15e3, num_tx=6, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[0, 1])
        >>> UplinkCFOEstimator(grid)(tf.ones([5, 1, 1, 3, 12])).shape.as_list()
        [5, 6]
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        cyclic_prefix_length: PrefixLengths | None = None,
        l_min: int = 0,
        precision: str | None = None,
        **kwargs: object,
    ) -> None:
        super().__init__(resource_grid, cyclic_prefix_length, l_min, precision, **kwargs)
        self._unmix = _Unmixing(resource_grid, self._l_min)
        if not self._expected[:, self._gaps == self._gaps.min()].any(axis=(1, 2)).all():
            raise ValueError("Each user needs pilots on the same subcarriers of the two closest pilot symbols.")

    def _expected_products(self, pilots: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        length = max(Covers(pilots).lengths)
        if length == pilots.shape[1] > 1:
            raise ValueError(
                "The users' pilots are orthogonal only over all pilot symbols together, so none is left to show a CFO. "
                "Add another DMRS with additional_position=1, or use single DMRS symbols of config_type=2."
            )
        # Within a cover, the phase is the one that was assumed.
        return pilots[:, pairs[:, 1]] * pilots[:, pairs[:, 0]].conj() * (np.diff(pairs) % length == 0)

    def call(self, y: tf.Tensor) -> tf.Tensor:
        """Return each user's estimated CFO in subcarrier spacings, [batch, num_tx]."""
        unmix = self._unmix
        y = tf.gather(_received(y, self.resource_grid, self.cdtype), self._symbols, axis=3)
        closest = self._gaps == self._gaps.min()

        def improved(chosen: np.ndarray, count: int, *state: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            def alternate(cfo: tf.Tensor, z: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
                z = unmix(y, cfo, _STEPS_PER_ALTERNATION, z)
                back = Oscillator(-cfo, self.resource_grid.fft_size).at_starts(self._starts)[:, :, None, :, None]
                return cfo + self._phase_slope(z * back, chosen), z

            return tf.while_loop(lambda *_: True, alternate, state, maximum_iterations=count)

        z = unmix.covers.project(y)
        cfo, z = improved(closest, _ALTERNATIONS, self._phase_slope(z, closest), z)
        # Distant pairs are more exact, but alias unless the estimate is close already.
        return cfo if closest.all() else improved(self._gaps > 0, 2, cfo, z)[0]


class UserEstimators:
    """A `ChannelEstimator` with one `PilotEstimator` for each user.

    Each gets its user's pilots without ICI and without the user's common phase, which is put back afterwards.
    ``offsets`` has one timing offset for all users, or one for each.
    """

    def __init__(
        self,
        grid: ResourceGrid,
        kind: str,
        covariance: ChannelCovariance | None,
        l_min: int,
        precision: str,
        path_gains: PathGains,
        offsets: Sequence[int] = (0,),
    ) -> None:
        self._unmix = unmix = _Unmixing(grid, l_min)
        self._grid = grid
        on_grid = (unmix.symbols[:, None] * grid.fft_size + np.arange(grid.fft_size)).ravel()
        own = [covariance and covariance.delayed([offset]) for offset in offsets]
        self._users = [
            pilot_estimator(_grid_of(user, grid), kind, own[user % len(own)], precision, on_grid[members])
            for user, members in enumerate(unmix.covers.members)
        ]
        # The leakage is as smooth as a channel, so no interpolation averages it out.
        self._leakage = np.zeros(grid.num_tx)
        if covariance and unmix.covers.is_shared:
            gains = np.broadcast_to(path_gains.powers, grid.num_tx)
            in_time = covariance.in_time[np.ix_(unmix.symbols, unmix.symbols)]
            self._leakage = unmix.covers.leakage(covariance.delayed(offsets).paths, in_time) @ gains / gains

    def mean_error(self, noise: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        """Return the worst user's ``err_var``, averaged over the data."""
        no_cfo = tf.zeros([1, 1], noise.dtype)
        errors = [user.mean_error(own_noise, no_cfo) for user, own_noise in self._with_noise(noise)]
        return tf.reduce_max(tf.stack(errors) + self._leakage)

    def _with_noise(self, noise: tf.Tensor) -> list[tuple[PilotEstimator, tf.Tensor]]:
        """Pair each user's estimator with its column of the noise [batch or 1, users or 1]."""
        return [(one, noise[:, user % noise.shape[1], None]) for user, one in enumerate(self._users)]

    def __call__(self, y: tf.Tensor, noise: tf.Tensor, cfo: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        grid, unmix = self._grid, self._unmix
        cfo = tf.cast(cfo, y.dtype.real_dtype)
        turns = Oscillator(cfo, grid.fft_size).at_starts(window_starts(grid))[:, :, None, :, None]
        z = unmix(tf.gather(y, unmix.symbols, axis=3), cfo, _STEPS_FOR_THE_CHANNEL)
        steady = z * tf.math.conj(tf.gather(turns, unmix.symbols, axis=3))
        # No estimator looks at the symbols without pilots.
        nearest = np.minimum(np.searchsorted(unmix.symbols, range(grid.num_ofdm_symbols)), len(unmix.symbols) - 1)
        no_cfo = tf.zeros([1, 1], noise.dtype)
        estimates = [
            one(tf.gather(steady[:, user, None], nearest, axis=3), own_noise, no_cfo)
            for user, (one, own_noise) in enumerate(self._with_noise(noise))
        ]
        h_hat, err_var = (tf.concat(parts, 3) for parts in zip(*estimates, strict=True))
        return h_hat * turns[:, None, None], err_var + self._leakage[:, None, None, None]


def _grid_of(user: int, grid: ResourceGrid) -> ResourceGrid:
    pattern = grid.pilot_pattern
    sizes = (grid.num_ofdm_symbols, grid.fft_size, grid.subcarrier_spacing)
    own = PilotPattern(pattern.mask[user : user + 1], pattern.pilots[user : user + 1], precision=grid.precision)
    nulls = (grid.num_guard_carriers, grid.dc_null)
    return ResourceGrid(*sizes, 1, 1, grid.cyclic_prefix_length, *nulls, own, precision=grid.precision)


@register
class UplinkChannelEstimator(PhyLayer):
    """Estimates the channel of each user in an uplink, where each user has its own CFO.

    It stands where Sionna has `LSChannelEstimator`.

    On user j's pilots p_j, the estimate is ``ĥ_j = z_j/p_j``. z is the received pilots after the inter-carrier
    interference of the carrier frequency offsets (CFOs) has been removed. The interpolation follows each user's common
    phase. Pilots that share resource elements, as the DMRS of a PUSCH do, give one estimate for each group of
    neighbours over which they are orthogonal. The layer finds those groups from the pilots themselves.

    Args:
        resource_grid: A `ResourceGrid` with orthogonal pilots.
        interpolation: ``"linear"``, ``"nearest"``, ``"average"`` or ``"lmmse"``. The default is ``"linear"``, unless
            that would extrapolate the pilots' noise. It is then ``"lmmse"``, or ``"nearest"`` without a model.
        channel_model: The channel model. ``"lmmse"`` needs it. With it, ``err_var`` also counts the error of the
            interpolation, and what leaks between pilots that share resource elements.
        l_min: The ``l_min`` of the `OFDMDemodulator` that made the grid, if one did.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        user_gains_db: Each user's path gain in dB, as given to `CFOOFDMChannel`. It scales that user's statistics.
        channel_profile: A `ChannelProfile`, in place of that of ``channel_model``, which is measured once.

    Call arguments:
        - ``y``: the received grid, [batch, 1, num_rx_ant, num_ofdm_symbols, fft_size].
        - ``no``: the noise variance, a scalar or [batch].
        - ``cfo``: the true or the estimated CFOs in subcarrier spacings: a scalar, [num_tx] or [batch, num_tx].

    Returns:
        The estimate ``h_hat``, [batch, 1, num_rx_ant, num_tx, 1, num_ofdm_symbols, num_effective_subcarriers], and the
        variance ``err_var`` of its error, which broadcasts to that shape.

    Example:
        >>> grid = ResourceGrid(3, 12, 15e3, num_tx=6, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[0])
        >>> UplinkChannelEstimator(grid, "nearest")(tf.ones([5, 1, 1, 3, 12]), 0.1, 0.05)[0].shape.as_list()
        [5, 1, 1, 6, 1, 3, 12]
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        interpolation: str | None = None,
        channel_model: ChannelModel | None = None,
        l_min: int = 0,
        precision: str | None = None,
        *,
        user_gains_db: TensorLike | None = None,
        channel_profile: ChannelProfile | None = None,
        **kwargs: object,
    ) -> None:
        grid = check_grid(resource_grid)
        path_gains = PathGains.of(user_gains_db, grid.num_tx)
        kind = EstimationSettings.checked("interpolation", interpolation)
        arguments = {"resource_grid": grid, "interpolation": kind, "channel_model": channel_model, "l_min": l_min}
        arguments |= {"user_gains_db": path_gains.in_db or None, "channel_profile": check_profile(channel_profile)}
        super().__init__(arguments, precision, **kwargs)
        self._path_gains = path_gains
        if kind == "lmmse" and channel_model is None and channel_profile is None:
            raise ValueError("interpolation='lmmse' needs the channel's statistics. Pass channel_model or its profile.")
        self.resource_grid = grid
        self._l_min = check_l_min(l_min)
        self._channel: ProfiledModel | None = None
        self._estimate: UserEstimators | None = None
        if not has_topology(channel_model):  # A topology is often set after the layer is built.
            self._estimators()

    def _estimators(self) -> UserEstimators:
        grid, given = self.resource_grid, self._arguments()
        if self._estimate is None:
            if given["channel_model"] is not None or given["channel_profile"] is not None:
                self._channel = ProfiledModel(given["channel_model"], grid, given["channel_profile"])
            with tf.init_scope():
                channel = self._channel
                kind = interpolation_for(grid, given["interpolation"], channel is not None and not channel.is_assumed)
                covariance = None if channel is None else ChannelCovariance.of(channel, kind)
                self._estimate = UserEstimators(grid, kind, covariance, self._l_min, self.precision, self._path_gains)
        if self._channel is not None and self._channel.is_exact and self._channel.keeps_delays() is not True:
            raise ValueError(
                "The channel model's delay spread is not the one that this estimator was built for. Build the "
                "estimator again, or pass a channel_profile that covers all its delay spreads."
            )
        return self._estimate

    def call(self, y: tf.Tensor, no: TensorLike, cfo: TensorLike = 0.0) -> tuple[tf.Tensor, tf.Tensor]:
        """Return each user's channel estimate ``h_hat``, and the variance ``err_var`` of its error."""
        grid = self.resource_grid
        noise = as_variance("no", no, tf.float64)
        y = _received(y, grid, self.cdtype)
        noise = broadcastable("no", noise, y.shape[:1], append=True)
        gains = self._path_gains.powers
        offsets = cfo_of_oscillators(cfo, tf.repeat(y[..., :1, :1], grid.num_tx, axis=1), grid.fft_size)
        h_hat, err_var = self._estimators()(y, noise[:, None] / gains, offsets)
        return h_hat, err_var * gains[:, None, None, None]
