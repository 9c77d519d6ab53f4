"""Each user's CFO and channel, from an uplink's orthogonal pilots."""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import PilotPattern, ResourceGrid

from ..._support import checks
from ...system.channel.profiles import steering_matrix
from ...system.options import INTERPOLATIONS
from ..channel.oscillator import Oscillator, cfo_of_oscillators, check_l_min
from ..channel.statistics import ChannelStatistics
from ..core.grid import check_grid, received_axes, window_starts
from ..core.layer import PhyLayer
from ..core.requirements import as_variance
from ..core.saving import register
from ..core.tensors import as_tensor, check_shape
from .cfo import PilotCFOEstimator
from .channel import ChannelCovariance, pilot_estimator
from .unmixing import Unmixing

# Rounds of unmixing and estimating, the conjugate-gradient steps in each, and those for a channel estimate.
_ROUNDS, _STEPS_A_ROUND, _STEPS = 8, 4, 16


def _received(y: Any, grid: ResourceGrid, dtype: tf.DType) -> tf.Tensor:
    y = as_tensor("y", y, dtype)
    check_shape("y", y, {**received_axes(grid), "num_rx": 1})
    return y


@register
class UplinkCFOEstimator(PilotCFOEstimator):
    """Each user's CFO, from the phase between its pilots: ``ε_j = arg(Σ_n z_b[n]·z_a*[n])·N / 2π(t_b - t_a)``.

    The users' pilots leak into each other. So the layer removes that leakage under its estimates, and estimates
    again, in turns. Its arguments and its range `max_cfo` are those of `PilotCFOEstimator`.

    Call arguments:
        - ``y``: [batch, 1, num_rx_ant, num_ofdm_symbols, fft_size].

    Returns:
        [batch, num_tx], for `UplinkChannelEstimator` and `RSSCMADetector`.

    Example:
        >>> grid = ResourceGrid(3, 12, 15e3, num_tx=6, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[0, 1])
        >>> UplinkCFOEstimator(grid)(tf.ones([5, 1, 1, 3, 12])).shape.as_list()
        [5, 6]
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        cyclic_prefix_length: Any = None,
        l_min: int = 0,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        unmix = Unmixing(check_grid(resource_grid), check_l_min(l_min))
        super().__init__(resource_grid, cyclic_prefix_length, l_min, precision, **kwargs)
        self._unmix, closest = unmix, self._pairs[self._gaps == self._gaps.min()]
        if not (unmix.is_own[:, 0, closest[:, 0]] * unmix.is_own[:, 0, closest[:, 1]]).any(axis=(1, 2)).all():
            raise ValueError("Each user needs pilots on the same subcarriers of the two closest pilot symbols.")

    def call(self, y: Any) -> tf.Tensor:
        y, unmix = tf.gather(_received(y, self.resource_grid, self.cdtype), self._symbols, axis=3), self._unmix
        closest = self._gaps == self._gaps.min()

        def improved(chosen: np.ndarray, rounds: int, *state: tf.Tensor) -> Any:
            def one_round(cfo: tf.Tensor, z: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
                z = unmix(y, cfo, _STEPS_A_ROUND, z)
                back = Oscillator(-cfo, self.resource_grid.fft_size).at_starts(self._starts)[:, :, None, :, None]
                return cfo + self._phase_slope(z * unmix.is_own * back, chosen), z

            return tf.while_loop(lambda *_: True, one_round, state, maximum_iterations=rounds)

        cfo, z = improved(closest, _ROUNDS, self._phase_slope(y * unmix.is_own, closest), y * unmix.is_own.sum(axis=0))
        # Distant pairs are more exact, but alias unless the estimate is close already.
        return cfo if closest.all() else improved(self._gaps > 0, 2, cfo, z)[0]


class UserEstimators:
    """The `PilotEstimator` of each user, on its unmixed pilots and with its common phase taken out and put back."""

    def __init__(
        self, grid: ResourceGrid, kind: str, covariance: ChannelCovariance | None, l_min: int, precision: str
    ) -> None:
        self._unmix, self._grid = Unmixing(grid, l_min), grid
        self._users = [
            pilot_estimator(_grid_of(user, grid), kind, covariance, precision) for user in range(grid.num_tx)
        ]

    def mean_error(self, noise: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        """The worst user's ``err_var``, averaged over the data."""
        return tf.reduce_max([user.mean_error(noise, tf.zeros([1, 1], noise.dtype)) for user in self._users])

    def __call__(self, y: tf.Tensor, noise: tf.Tensor, cfo: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        grid, unmix, cfo = self._grid, self._unmix, tf.cast(cfo, y.dtype.real_dtype)
        turns = Oscillator(cfo, grid.fft_size).at_starts(window_starts(grid))[:, :, None, :, None]
        z = unmix(tf.gather(y, unmix.symbols, axis=3), cfo, _STEPS)
        steady = tf.reduce_sum(z * unmix.is_own * tf.math.conj(tf.gather(turns, unmix.symbols, axis=3)), 1, True)
        # No estimator looks at the symbols without pilots.
        nearest = np.minimum(np.searchsorted(unmix.symbols, range(grid.num_ofdm_symbols)), len(unmix.symbols) - 1)
        steady, none = tf.gather(steady, nearest, axis=3), tf.zeros([1, 1], noise.dtype)
        h_hat, err_var = (
            tf.concat(parts, 3) for parts in zip(*(one(steady, noise, none) for one in self._users), strict=True)
        )
        return h_hat * turns[:, None, None], err_var


def _grid_of(user: int, grid: ResourceGrid) -> ResourceGrid:
    pattern, sizes = grid.pilot_pattern, (grid.num_ofdm_symbols, grid.fft_size, grid.subcarrier_spacing)
    own = PilotPattern(pattern.mask[user : user + 1], pattern.pilots[user : user + 1], precision=grid.precision)
    nulls = (grid.num_guard_carriers, grid.dc_null)
    return ResourceGrid(*sizes, 1, 1, grid.cyclic_prefix_length, *nulls, own, precision=grid.precision)


@register
class UplinkChannelEstimator(PhyLayer):
    """Sionna's `LSChannelEstimator` for users with CFOs of their own: ``ĥ_j = z_j/p_j`` on the pilots p_j.

    z is the received pilots without their leakage. The interpolation follows each user's common phase.

    Args:
        resource_grid: A grid with orthogonal pilots.
        interpolation: ``"linear"``, ``"nearest"``, ``"average"`` or ``"lmmse"``.
        channel_model: The model, for ``"lmmse"``, and so that ``err_var`` counts what the interpolation misses.
        l_min: That of `OFDMDemodulator`, for a grid that it made.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``y``: [batch, 1, num_rx_ant, num_ofdm_symbols, fft_size].
        - ``no``: the noise variance, a scalar.
        - ``cfo``: true or estimated: a scalar, [num_tx] or [batch, num_tx].

    Returns:
        ``h_hat`` [batch, 1, num_rx_ant, num_tx, 1, num_ofdm_symbols, num_effective_subcarriers], and ``err_var``.

    Example:
        >>> grid = ResourceGrid(3, 12, 15e3, num_tx=6, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[0])
        >>> UplinkChannelEstimator(grid, "nearest")(tf.ones([5, 1, 1, 3, 12]), 0.1, 0.05)[0].shape.as_list()
        [5, 1, 1, 6, 1, 3, 12]
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        interpolation: str = "linear",
        channel_model: Any = None,
        l_min: int = 0,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        kind, grid = checks.choice("interpolation", interpolation, INTERPOLATIONS), check_grid(resource_grid)
        arguments = {"resource_grid": grid, "interpolation": kind, "channel_model": channel_model, "l_min": l_min}
        super().__init__(arguments, precision, **kwargs)
        if kind == "lmmse" and channel_model is None:
            raise ValueError("interpolation='lmmse' needs the channel's statistics. Pass channel_model.")
        statistics = None if channel_model is None else ChannelStatistics.of(channel_model, grid)
        covariance = None
        if statistics is not None:
            covariance = ChannelCovariance.of(statistics, steering_matrix(statistics.delays, grid.fft_size), False)
        self.resource_grid = grid
        self._estimate = UserEstimators(grid, kind, covariance, check_l_min(l_min), self.precision)

    def call(self, y: Any, no: Any, cfo: Any = 0.0) -> tuple[tf.Tensor, tf.Tensor]:
        grid, noise = self.resource_grid, as_variance("no", no, tf.float64)
        check_shape("no", noise, {}, "It is one number for the whole batch.")
        y = _received(y, grid, self.cdtype)
        offsets = cfo_of_oscillators(cfo, tf.repeat(y[..., :1, :1], grid.num_tx, axis=1), grid.fft_size)
        return self._estimate(y, noise[None, None], offsets)
