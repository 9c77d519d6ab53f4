"""Channel models, for Sionna's channel blocks and for ours."""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.ofdm import ResourceGrid
from sionna.phy.utils import complex_normal

from ..._support import checks
from ...system.channel.profiles import NO_TAPS, exponential_profile, steering_matrix, tap_profile
from ..core.grid import check_grid
from ..core.randomness import create_generator
from ..core.saving import from_plain_values, register, to_plain
from ..core.tensors import gather_columns, lengths_of, reshape_last


class SavedModel(ChannelModel):
    """A channel model that a ``.keras`` file can hold, by the attributes that `_ARGUMENTS` names."""

    _ARGUMENTS: tuple[str, ...] = ()

    def get_config(self) -> dict[str, Any]:
        """The arguments, as plain data."""
        return {name: to_plain(getattr(self, name)) for name in self._ARGUMENTS}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "SavedModel":
        """The model that `get_config` describes."""
        return cls(**from_plain_values(config))


class DirectFading(SavedModel):
    """A model that gives its response without a sinc or an exp for each frame. Its links are independent."""

    def __init__(self, num_rx: int, num_rx_ant: int, precision: str | None, num_tx: int) -> None:
        super().__init__(precision=precision)
        create_generator()
        self.num_rx = checks.count("num_rx", num_rx)
        self.num_rx_ant = checks.count("num_rx_ant", num_rx_ant)
        self.num_tx = checks.count("num_tx", num_tx)

    def taps(self, batch_size: Any) -> tf.Tensor:
        """A draw, [batch, num_rx·num_tx, num_rx_ant, taps or REs]."""
        raise NotImplementedError

    def frequency_response(self, taps: tf.Tensor, grid: ResourceGrid) -> tf.Tensor:
        """The response [batch, num_rx, num_rx_ant, num_tx, 1, num_ofdm_symbols or 1, fft_size] of a draw."""
        raise NotImplementedError

    def _white(self, batch_size: Any, count: int) -> tf.Tensor:
        return complex_normal([batch_size, self.num_rx * self.num_tx, self.num_rx_ant, count], precision=self.precision)

    def as_channel(self, values: tf.Tensor) -> tf.Tensor:
        """[batch, num_rx·num_tx, num_rx_ant, a, b] in Sionna's order, [batch, num_rx, num_rx_ant, num_tx, 1, a, b]."""
        batch, _, *rest = lengths_of(values)
        return tf.transpose(tf.reshape(values, [batch, self.num_rx, self.num_tx, 1, *rest]), [0, 1, 4, 2, 3, 5, 6])

    def _paths(self, gains: tf.Tensor, delays: np.ndarray) -> tuple[tf.Tensor, ...]:
        """Sionna's form of gains [batch, links, num_rx_ant, paths, steps], and of their delays in seconds."""
        shape = [lengths_of(gains)[0], self.num_rx, self.num_tx, len(delays)]
        return self.as_channel(gains), tf.broadcast_to(tf.constant(delays, self.rdtype), shape)


class StaticTaps(DirectFading):
    """Taps with `tap_powers` at `tap_delays` in whole samples, which are constant over a frame."""

    def __init__(
        self,
        bandwidth: float,
        powers: Any,
        delays: Any,
        num_rx: int,
        num_rx_ant: int,
        precision: str | None,
        num_tx: int,
    ) -> None:
        super().__init__(num_rx, num_rx_ant, precision, num_tx)
        self.bandwidth = checks.number("bandwidth", bandwidth, 1e-30)
        self.tap_powers, self.tap_delays, self.num_taps = np.array(powers), np.array(delays, int), len(powers)

    def delays_on(self, grid: ResourceGrid) -> np.ndarray:
        """The delays in a grid's samples."""
        return self.tap_delays * (grid.bandwidth / self.bandwidth)

    def taps(self, batch_size: Any) -> tf.Tensor:
        return self._white(batch_size, self.num_taps) * tf.constant(np.sqrt(self.tap_powers), self.cdtype)

    def frequency_response(self, taps: tf.Tensor, grid: ResourceGrid) -> tf.Tensor:
        steering = steering_matrix(self.delays_on(grid), grid.fft_size)
        return self.as_channel(tf.tensordot(taps, tf.constant(steering, taps.dtype), 1)[:, :, :, None])

    def __call__(self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any = None) -> tuple[tf.Tensor, ...]:
        gains = tf.tile(self.taps(batch_size)[..., None], [1, 1, 1, 1, num_time_steps])
        return self._paths(gains, self.tap_delays / self.bandwidth)


@register
class ExponentialRayleigh(StaticTaps):
    """The paper's channel, where Sionna has `TDL`: ``h_l ~ CN(0, p_l)``, with ``p_l ∝ e^(-decay·l)``.

    Tap l has the delay ``l/bandwidth``, and the powers sum to 1.
    Each frame, transmitter, receiver and antenna has its own taps, constant over the frame.

    Args:
        bandwidth: The sampling rate in Hz: ``resource_grid.bandwidth``.
        num_taps: The number of taps.
        decay: The profile's decay from one tap to the next; 0 is uniform.
        num_rx: The number of receivers.
        num_rx_ant: The antennas of each.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        num_tx: The number of transmitters: J for an uplink.

    Returns:
        When called, gains [batch, num_rx, num_rx_ant, num_tx, 1, num_taps, num_time_steps], and delays
        [batch, num_rx, num_tx, num_taps] in seconds.

    Example:
        >>> gains, delays = ExponentialRayleigh(1.92e6)(batch_size=16, num_time_steps=3)
        >>> gains.shape.as_list()
        [16, 1, 1, 1, 1, 8, 3]
    """

    _ARGUMENTS = ("bandwidth", "num_taps", "decay", "num_rx", "num_rx_ant", "precision", "num_tx")

    def __init__(
        self,
        bandwidth: float,
        num_taps: int = 8,
        decay: float = 1.0,
        num_rx: int = 1,
        num_rx_ant: int = 1,
        precision: str | None = None,
        num_tx: int = 1,
    ) -> None:
        powers = exponential_profile(num_taps, decay)
        super().__init__(bandwidth, powers, range(len(powers)), num_rx, num_rx_ant, precision, num_tx)
        self.decay = float(decay)


@register
class RayleighTaps(StaticTaps):
    """Any delay profile: ``h_l ~ CN(0, p_l)`` at the delay ``d_l/bandwidth``, with ``Σ p_l = 1``.

    It is called as `ExponentialRayleigh` is, and has the same other arguments.

    Args:
        tap_delays: The d_l in whole samples; by default 0, 1, 2, ...
        tap_powers: The p_l on a linear scale, in any unit; by default equal.
        tap_powers_db: The same in dB.

    Example:
        >>> RayleighTaps(1.92e6, tap_delays=[0, 7], tap_powers_db=[0, -10]).tap_powers.round(2).tolist()
        [0.91, 0.09]
    """

    _ARGUMENTS = ("bandwidth", "tap_delays", "tap_powers", "num_rx", "num_rx_ant", "precision", "num_tx")

    def __init__(
        self,
        bandwidth: float,
        tap_delays: Any = None,
        tap_powers: Any = None,
        tap_powers_db: Any = None,
        num_rx: int = 1,
        num_rx_ant: int = 1,
        precision: str | None = None,
        num_tx: int = 1,
    ) -> None:
        profile = tap_profile(tap_delays, tap_powers, tap_powers_db)
        delays = [checks.count("Each of tap_delays, in samples,", delay, 0) for delay in profile.delays]
        super().__init__(bandwidth, profile.powers, delays, num_rx, num_rx_ant, precision, num_tx)


@register
class IndependentRayleigh(DirectFading):
    """A gain ``g ~ CN(0, 1)`` of its own on every RE, antenna and receiver. It exists in the frequency domain alone.

    For Sionna's `OFDMChannel`, a call gives ``fft_size`` equal paths that are new in each time step, which is the same.

    Args:
        resource_grid: The grid.
        num_rx, num_rx_ant, precision: As in `ExponentialRayleigh`.
        num_tx: By default the grid's.

    Example:
        >>> IndependentRayleigh(ResourceGrid(3, 8, 15e3))(batch_size=16, num_time_steps=3)[0].shape.as_list()
        [16, 1, 1, 1, 1, 8, 3]
    """

    _ARGUMENTS = ("resource_grid", "num_rx", "num_rx_ant", "precision", "num_tx")

    def __init__(
        self,
        resource_grid: ResourceGrid,
        num_rx: int = 1,
        num_rx_ant: int = 1,
        precision: str | None = None,
        num_tx: int | None = None,
    ) -> None:
        super().__init__(num_rx, num_rx_ant, precision, check_grid(resource_grid).num_tx if num_tx is None else num_tx)
        self.resource_grid = resource_grid

    def taps(self, batch_size: Any) -> tf.Tensor:
        return self._white(batch_size, self.resource_grid.num_ofdm_symbols * self.resource_grid.fft_size)

    def taps_on(self, batch_size: Any, is_used: np.ndarray) -> tf.Tensor:
        """The same with zeros where a transmitter is silent, by a mask [num_tx, REs]. That saves random numbers."""
        mask = np.repeat(is_used[:, None], self.num_rx_ant, axis=1)
        gains = complex_normal([batch_size, int(mask.sum())], precision=self.precision)
        return gather_columns(gains, np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, mask.sum()))

    def frequency_response(self, taps: tf.Tensor, grid: ResourceGrid) -> tf.Tensor:
        own, wanted = ([one.num_ofdm_symbols, one.fft_size] for one in (self.resource_grid, grid))
        if own != wanted:
            raise ValueError(f"This IndependentRayleigh is for a grid of {own} REs, not {wanted}. Give both one grid.")
        return self.as_channel(reshape_last(taps, 1, own))

    def __call__(self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any = None) -> tuple[tf.Tensor, ...]:
        size, bandwidth = self.resource_grid.fft_size, self.resource_grid.bandwidth
        rate = None if sampling_frequency is None else tf.get_static_value(sampling_frequency)
        if rate is not None and rate > 1.001 * self.resource_grid.subcarrier_spacing:
            raise ValueError(NO_TAPS)
        gains = reshape_last(self._white(batch_size, size * num_time_steps), 1, [size, num_time_steps])
        return self._paths(gains / size**0.5, np.arange(size) / bandwidth)


@register
class NoFading(StaticTaps):
    """A gain of 1 on every antenna, ``h = 1``: the AWGN channel as a `ChannelModel`, with one path.

    Example:
        >>> NoFading()(batch_size=1, num_time_steps=1)[0].numpy().item()
        (1+0j)
    """

    _ARGUMENTS = ("num_rx", "num_rx_ant", "precision", "num_tx")

    def __init__(self, num_rx: int = 1, num_rx_ant: int = 1, precision: str | None = None, num_tx: int = 1) -> None:
        super().__init__(1.0, [1.0], [0], num_rx, num_rx_ant, precision, num_tx)

    def taps(self, batch_size: Any) -> tf.Tensor:
        return tf.ones([batch_size, self.num_rx * self.num_tx, self.num_rx_ant, 1], self.cdtype)
