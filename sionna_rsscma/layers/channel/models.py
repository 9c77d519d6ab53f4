"""This package's channel models, and the wrappers that give each user a draw of a model of one link.

They all work in Sionna's channel blocks too.
"""

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike
from sionna.phy import Object, config
from sionna.phy.channel import ChannelModel
from sionna.phy.channel.tr38901 import CDL, TDL
from sionna.phy.ofdm import ResourceGrid
from sionna.phy.utils import complex_normal

from ..._support import checks
from ...system.channel.taps import exponential_profile, steering_matrix, tap_profile
from ...system.rules import NO_TIME_DOMAIN
from ..core.grid import check_grid
from ..core.randomness import create_generator
from ..core.saving import Saved, register
from ..core.tensors import Length, Paths, gather_columns, lengths_of, phasor, reshape_last, times_matrix
from .delay_lines import with_own_places
from .paths import check_model, draw_paths


class DirectFading(Saved, ChannelModel):
    """Base class of the models that give their frequency response directly, which is faster than from paths.

    Such a model has num_rx·num_tx·num_tx_ant links, which all fade independently.
    """

    def __init__(self, num_rx: int, num_rx_ant: int, precision: str | None, num_tx: int, num_tx_ant: int) -> None:
        super().__init__(precision=precision)
        create_generator()
        self.num_rx = checks.count("num_rx", num_rx)
        self.num_rx_ant = checks.count("num_rx_ant", num_rx_ant)
        self.num_tx = checks.count("num_tx", num_tx)
        self.num_tx_ant = checks.count("num_tx_ant", num_tx_ant)
        self._num_links = self.num_rx * self.num_tx * self.num_tx_ant

    def taps(self, batch_size: Length) -> tf.Tensor:
        """Draw one batch of gains, [batch, links, num_rx_ant, taps or resource elements]."""
        raise NotImplementedError

    def frequency_response(self, taps: tf.Tensor, grid: ResourceGrid) -> tf.Tensor:
        """Return the frequency response of a draw.

        Its shape is [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols or 1, fft_size].
        """
        raise NotImplementedError

    def _white(self, batch_size: Length, count: int) -> tf.Tensor:
        return complex_normal([batch_size, self._num_links, self.num_rx_ant, count], precision=self.precision)

    def as_channel(self, values: tf.Tensor) -> tf.Tensor:
        """Put values [batch, links, num_rx_ant, a, b] on Sionna's axes.

        The result is [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, a, b].
        """
        batch, _, *rest = lengths_of(values)
        return tf.transpose(
            tf.reshape(values, [batch, self.num_rx, self.num_tx, self.num_tx_ant, *rest]), [0, 1, 4, 2, 3, 5, 6]
        )

    def _paths(self, gains: tf.Tensor, delays: np.ndarray) -> Paths:
        """Return Sionna's form of the gains [batch, links, num_rx_ant, paths, steps] and of their delays in seconds."""
        shape = [lengths_of(gains)[0], self.num_rx, self.num_tx, len(delays)]
        return self.as_channel(gains), tf.broadcast_to(tf.constant(delays, self.rdtype), shape)


class StaticTaps(DirectFading):
    """Base class of the tapped delay lines that are constant over a frame. Their delays are whole samples."""

    def __init__(
        self,
        bandwidth: float,
        powers: ArrayLike,
        delays: ArrayLike,
        num_rx: int,
        num_rx_ant: int,
        precision: str | None,
        num_tx: int,
        num_tx_ant: int,
    ) -> None:
        super().__init__(num_rx, num_rx_ant, precision, num_tx, num_tx_ant)
        self.bandwidth = checks.number("bandwidth", bandwidth, 1e-30)
        self.tap_powers = np.array(powers)
        self.tap_delays = np.array(delays, int)
        self.num_taps = len(self.tap_powers)

    def delays_on(self, grid: ResourceGrid) -> np.ndarray:
        """Return the delays of the taps in samples of this grid, whose bandwidth may differ from the model's."""
        return self.tap_delays * (grid.bandwidth / self.bandwidth)

    def taps(self, batch_size: Length) -> tf.Tensor:
        """Draw the taps ``h_l ~ CN(0, p_l)``, [batch, links, num_rx_ant, num_taps]."""
        return self._white(batch_size, self.num_taps) * tf.constant(np.sqrt(self.tap_powers), self.cdtype)

    def frequency_response(self, taps: tf.Tensor, grid: ResourceGrid) -> tf.Tensor:
        """Return the frequency response ``g_n = Σ_l h_l·exp(-i2π·n·d_l/N)`` of drawn taps.

        Its shape is [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, 1, fft_size].
        """
        steering = steering_matrix(self.delays_on(grid), grid.fft_size)
        return times_matrix(self.as_channel(taps[:, :, :, None]), steering)

    def paths_of(self, taps: tf.Tensor) -> Paths:
        """Return drawn taps as paths with one time step, and with one row of delays for all links."""
        delays = self.tap_delays.reshape(1, 1, 1, -1) / self.bandwidth
        return self.as_channel(taps[..., None]), tf.constant(delays, taps.dtype.real_dtype)

    def __call__(self, batch_size: Length, num_time_steps: int, sampling_frequency: float | None = None) -> Paths:
        gains = tf.tile(self.taps(batch_size)[..., None], [1, 1, 1, 1, num_time_steps])
        return self._paths(gains, self.tap_delays / self.bandwidth)


@register
class ExponentialRayleigh(StaticTaps):
    """The reference paper's channel model: Rayleigh taps with an exponential power delay profile.

    Tap l is ``h_l ~ CN(0, p_l)`` at the delay ``l/bandwidth``, with ``p_l ∝ exp(-decay·l)`` and ``Σ p_l = 1``. Each
    frame, transmitter, receiver and antenna has its own taps, which are constant over the frame.

    Args:
        bandwidth: The sampling rate in Hz, which is ``resource_grid.bandwidth``.
        num_taps: The number of taps.
        decay: The decay of the profile from one tap to the next. With 0, all taps have the same power.
        num_rx: The number of receivers.
        num_rx_ant: The number of antennas at each receiver.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        num_tx: The number of transmitters. In an uplink, that is the number of users.
        num_tx_ant: The number of antennas at each transmitter.

    Returns:
        When called with ``(batch_size, num_time_steps)``, the gains [batch, num_rx, num_rx_ant, num_tx, num_tx_ant,
        num_taps, num_time_steps] and the delays [batch, num_rx, num_tx, num_taps] in seconds.

    Example:
        >>> gains, delays = ExponentialRayleigh(1.92e6)(batch_size=16, num_time_steps=3)
        >>> gains.shape.as_list()
        [16, 1, 1, 1, 1, 8, 3]
    """

    _ARGUMENTS = ("bandwidth", "num_taps", "decay", "num_rx", "num_rx_ant", "precision", "num_tx", "num_tx_ant")

    def __init__(
        self,
        bandwidth: float,
        num_taps: int = 8,
        decay: float = 1.0,
        num_rx: int = 1,
        num_rx_ant: int = 1,
        precision: str | None = None,
        num_tx: int = 1,
        num_tx_ant: int = 1,
    ) -> None:
        powers = exponential_profile(num_taps, decay)
        super().__init__(bandwidth, powers, range(len(powers)), num_rx, num_rx_ant, precision, num_tx, num_tx_ant)
        self.decay = float(decay)


@register
class RayleighTaps(StaticTaps):
    """A channel model of Rayleigh taps with any power delay profile.

    Tap l is ``h_l ~ CN(0, p_l)`` at the delay ``d_l/bandwidth``, and the powers are scaled so that ``Σ p_l = 1``. Each
    frame, transmitter, receiver and antenna has its own taps, which are constant over the frame.

    Args:
        bandwidth: The sampling rate in Hz, which is ``resource_grid.bandwidth``.
        tap_delays: The delays d_l in whole samples. The default is 0, 1, 2, ...
        tap_powers: The powers p_l on a linear scale. By default they are equal.
        tap_powers_db: The powers in dB, in place of ``tap_powers``.
        num_rx: The number of receivers.
        num_rx_ant: The number of antennas at each receiver.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        num_tx: The number of transmitters. In an uplink, that is the number of users.
        num_tx_ant: The number of antennas at each transmitter.

    Returns:
        When called with ``(batch_size, num_time_steps)``, the gains [batch, num_rx, num_rx_ant, num_tx, num_tx_ant,
        taps, num_time_steps] and the delays [batch, num_rx, num_tx, taps] in seconds.

    Example:
        >>> RayleighTaps(1.92e6, tap_delays=[0, 7], tap_powers_db=[0, -10]).tap_powers.round(2).tolist()
        [0.91, 0.09]
    """

    _ARGUMENTS = ("bandwidth", "tap_delays", "tap_powers", "num_rx", "num_rx_ant", "precision", "num_tx", "num_tx_ant")

    def __init__(
        self,
        bandwidth: float,
        tap_delays: ArrayLike | None = None,
        tap_powers: ArrayLike | None = None,
        tap_powers_db: ArrayLike | None = None,
        num_rx: int = 1,
        num_rx_ant: int = 1,
        precision: str | None = None,
        num_tx: int = 1,
        num_tx_ant: int = 1,
    ) -> None:
        profile = tap_profile(tap_delays, tap_powers, tap_powers_db)
        delays = [checks.count("Each of tap_delays, in samples,", delay, 0) for delay in profile.delays]
        super().__init__(bandwidth, profile.powers, delays, num_rx, num_rx_ant, precision, num_tx, num_tx_ant)


@register
class IndependentRayleigh(DirectFading):
    """A channel model with an independent gain ``g ~ CN(0, 1)`` on every resource element, antenna and link.

    It has no taps, so it works in the frequency domain only.

    Args:
        resource_grid: The `ResourceGrid`.
        num_rx: The number of receivers.
        num_rx_ant: The number of antennas at each receiver.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        num_tx: The number of transmitters. The default is the grid's.
        num_tx_ant: The number of antennas at each transmitter.

    Returns:
        When called with ``(batch_size, num_time_steps)``, as Sionna's `OFDMChannel` does, the gains [batch, num_rx,
        num_rx_ant, num_tx, num_tx_ant, fft_size, num_time_steps] and the delays [batch, num_rx, num_tx, fft_size] of
        ``fft_size`` equally strong paths. They are new in each time step, which gives the same fading on the grid.

    Example:
        >>> IndependentRayleigh(ResourceGrid(3, 8, 15e3))(batch_size=16, num_time_steps=3)[0].shape.as_list()
        [16, 1, 1, 1, 1, 8, 3]
    """

    _ARGUMENTS = ("resource_grid", "num_rx", "num_rx_ant", "precision", "num_tx", "num_tx_ant")

    def __init__(
        self,
        resource_grid: ResourceGrid,
        num_rx: int = 1,
        num_rx_ant: int = 1,
        precision: str | None = None,
        num_tx: int | None = None,
        num_tx_ant: int = 1,
    ) -> None:
        num_tx = check_grid(resource_grid).num_tx if num_tx is None else num_tx
        super().__init__(num_rx, num_rx_ant, precision, num_tx, num_tx_ant)
        self.resource_grid = resource_grid

    def taps(self, batch_size: Length) -> tf.Tensor:
        """Draw the gains ``g ~ CN(0, 1)``, [batch, links, num_rx_ant, num_ofdm_symbols·fft_size]."""
        return self._white(batch_size, self.resource_grid.num_ofdm_symbols * self.resource_grid.fft_size)

    def taps_on(self, batch_size: Length, is_used: np.ndarray) -> tf.Tensor:
        """Draw the gains as `taps` does, but only where the mask ``is_used`` [num_tx, resource elements] is true.

        The other gains are zero. An uplink's users are silent there, so this saves random numbers.
        """
        counts = is_used.sum(axis=1)
        drawn = complex_normal([batch_size, self.num_rx_ant * int(counts.sum())], precision=self.precision)
        # One user's gains lie in a few runs, which are far quicker to place than all users' at once.
        gains = [
            gather_columns(tf.reshape(own, [-1, count]), np.where(mask, np.cumsum(mask) - 1, count))
            for own, mask, count in zip(tf.split(drawn, self.num_rx_ant * counts, axis=1), is_used, counts, strict=True)
        ]
        return tf.stack([tf.reshape(one, [batch_size, self.num_rx_ant, is_used.shape[1]]) for one in gains], axis=1)

    def frequency_response(self, taps: tf.Tensor, grid: ResourceGrid) -> tf.Tensor:
        """Put drawn gains on the grid, [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]."""
        own, wanted = ([one.num_ofdm_symbols, one.fft_size] for one in (self.resource_grid, grid))
        if own != wanted:
            raise ValueError(
                f"This IndependentRayleigh was built for a grid of {own} OFDM symbols and subcarriers, but the signal "
                f"has {wanted}. Use the same ResourceGrid for both."
            )
        return self.as_channel(reshape_last(taps, 1, own))

    def __call__(self, batch_size: Length, num_time_steps: int, sampling_frequency: float | None = None) -> Paths:
        size = self.resource_grid.fft_size
        rate = None if sampling_frequency is None else tf.get_static_value(sampling_frequency)
        if rate is not None and rate > 1.001 * self.resource_grid.subcarrier_spacing:
            raise ValueError(NO_TIME_DOMAIN)
        gains = reshape_last(self._white(batch_size, size * num_time_steps), 1, [size, num_time_steps])
        return self._paths(gains / size**0.5, np.arange(size) / self.resource_grid.bandwidth)


@register
class NoFading(StaticTaps):
    """The AWGN channel as a channel model: one path with the gain ``h = 1`` to every antenna.

    Args:
        num_rx: The number of receivers.
        num_rx_ant: The number of antennas at each receiver.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        num_tx: The number of transmitters.
        num_tx_ant: The number of antennas at each transmitter.

    Returns:
        When called with ``(batch_size, num_time_steps)``, the gains [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, 1,
        num_time_steps], which are all 1, and the delays [batch, num_rx, num_tx, 1], which are all 0.

    Example:
        >>> NoFading()(batch_size=1, num_time_steps=1)[0].numpy().item()
        (1+0j)
    """

    _ARGUMENTS = ("num_rx", "num_rx_ant", "precision", "num_tx", "num_tx_ant")

    def __init__(
        self, num_rx: int = 1, num_rx_ant: int = 1, precision: str | None = None, num_tx: int = 1, num_tx_ant: int = 1
    ) -> None:
        super().__init__(1.0, [1.0], [0], num_rx, num_rx_ant, precision, num_tx, num_tx_ant)

    def taps(self, batch_size: Length) -> tf.Tensor:
        """Return the gain 1 for each link and antenna, [batch, links, num_rx_ant, 1]."""
        return tf.ones([batch_size, self._num_links, self.num_rx_ant, 1], self.cdtype)


@register
class IndependentReceivers(Saved, ChannelModel):
    """A channel model with ``num_rx`` receivers, each of which gets its own draw from a model of one link.

    On a `TDL` or a `CDL` with several transmit antennas, each receiver also gets its own direction in each frame, with
    a uniform azimuth.

    Args:
        channel_model: A Sionna `ChannelModel` with one receiver, such as `TDL` or `CDL`.
        num_rx: The number of receivers.

    Returns:
        When called with ``(batch_size, num_time_steps, sampling_frequency)``, the path gains [batch, num_rx,
        num_rx_ant, num_tx, num_tx_ant, num_paths, num_time_steps] and the delays [batch, num_rx, num_tx, num_paths] in
        seconds.

    Example:
        >>> from sionna.phy.channel.tr38901 import TDL
        >>> IndependentReceivers(TDL("C", 100e-9, 3.5e9), num_rx=6)(2, 14, 14e3)[0].shape.as_list()
        [2, 6, 1, 1, 1, 24, 14]
    """

    _ARGUMENTS = ("channel_model", "num_rx")

    def __init__(self, channel_model: ChannelModel, num_rx: int) -> None:
        self.channel_model = check_model(channel_model)
        self.num_rx = checks.count("num_rx", num_rx)
        super().__init__(precision=channel_model.precision if isinstance(channel_model, Object) else None)

    def __call__(self, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> Paths:
        return _by_user(self.channel_model, self.num_rx, False, batch_size, num_time_steps, sampling_frequency)


@register
class IndependentTransmitters(Saved, ChannelModel):
    """A channel model for an uplink, where each of ``num_tx`` users gets its own draw from a model of one link.

    On a `TDL` or a `CDL`, each user also gets its own phase of the line of sight in each frame. With several receive
    antennas it gets its own direction, with a uniform azimuth.

    Args:
        channel_model: A Sionna `ChannelModel` with one transmitter and one receiver, such as `TDL` or `CDL`.
        num_tx: The number of transmitters.

    Returns:
        When called with ``(batch_size, num_time_steps, sampling_frequency)``, the path gains [batch, 1, num_rx_ant,
        num_tx, num_tx_ant, num_paths, num_time_steps] and the delays [batch, 1, num_tx, num_paths] in seconds.

    Example:
        >>> from sionna.phy.channel.tr38901 import TDL
        >>> IndependentTransmitters(TDL("C", 100e-9, 3.5e9), num_tx=6)(2, 14, 14e3)[0].shape.as_list()
        [2, 1, 1, 6, 1, 24, 14]
    """

    _ARGUMENTS = ("channel_model", "num_tx")

    def __init__(self, channel_model: ChannelModel, num_tx: int) -> None:
        self.channel_model = check_model(channel_model)
        self.num_tx = checks.count("num_tx", num_tx)
        super().__init__(precision=channel_model.precision if isinstance(channel_model, Object) else None)

    def __call__(self, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> Paths:
        gains, delays = _by_user(self.channel_model, self.num_tx, True, batch_size, num_time_steps, sampling_frequency)
        if gains.shape[3] not in (1, None):
            raise ValueError(
                f"IndependentTransmitters needs a channel_model with one transmitter; this one has {gains.shape[3]}."
            )
        order = [0, 2, 1, 3] if delays.shape.rank == 4 else [0, 3, 2, 1, 4, 5]
        return tf.transpose(gains, [0, 3, 2, 1, 4, 5, 6]), tf.transpose(delays, order)


def _by_user(
    model: ChannelModel, num_users: int, users_transmit: bool, batch_size: Length, count: int, rate: float
) -> Paths:
    """Return a draw for each frame and user, with the users on the receivers' axis."""
    gains, delays = draw_paths(model, batch_size * num_users, count, rate)
    if gains.shape[1] not in (1, None):
        raise ValueError(f"Independent users need a channel_model with one receiver; this one has {gains.shape[1]}.")
    if num_users > 1 and isinstance(model, TDL | CDL):
        gains = with_own_places(gains, model, users_transmit)
    return tuple(tf.reshape(part, [batch_size, num_users, *lengths_of(part)[2:]]) for part in (gains, delays))


@register
class DopplerTaps(Saved, ChannelModel):
    """A channel model whose taps each turn at a constant rate: ``h_l(t) = h_l·exp(i2π·max_doppler·cos(U)·t)``.

    The angle U is uniform, and is drawn for each tap, antenna, link and frame. Over many frames, that gives Jakes's
    spectrum. It is the usual channel in papers on OTFS and AFDM.

    Args:
        channel_model: The `RayleighTaps` or the `ExponentialRayleigh` that draws the taps h_l.
        max_doppler: The largest Doppler shift in Hz.

    Returns:
        When called with ``(batch_size, num_time_steps, sampling_frequency)``, the gains [batch, num_rx, num_rx_ant,
        num_tx, num_tx_ant, taps, num_time_steps] and the delays [batch, num_rx, num_tx, taps] in seconds.

    Example:
        >>> gains, _ = DopplerTaps(ExponentialRayleigh(1.92e6), max_doppler=500.0)(16, 3, 14e3)
        >>> gains.shape.as_list()
        [16, 1, 1, 1, 1, 8, 3]
    """

    _ARGUMENTS = ("channel_model", "max_doppler")

    def __init__(self, channel_model: StaticTaps, max_doppler: float) -> None:
        if not isinstance(channel_model, StaticTaps):
            raise TypeError(
                f"channel_model must be a RayleighTaps or an ExponentialRayleigh; got {type(channel_model).__name__}."
            )
        super().__init__(precision=channel_model.precision)
        self.channel_model = channel_model
        self.max_doppler = checks.number("max_doppler, in Hz,", max_doppler, 0)

    def __call__(self, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> Paths:
        gains, delays = self.channel_model(batch_size, 1)
        angles = config.tf_rng.uniform(lengths_of(gains), 0, np.pi, self.rdtype)
        times = tf.range(num_time_steps, dtype=self.rdtype) / sampling_frequency
        return gains * phasor(2 * np.pi * self.max_doppler * tf.cos(angles) * times), delays
