"""Channel models, for Sionna's channel blocks and for ours."""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.ofdm import ResourceGrid
from sionna.phy.utils import complex_normal

from ..._support import checks
from ...system.channel.profiles import exponential_profile, steering_matrix
from ..core.randomness import create_generator
from ..core.saving import from_plain_values, register, to_plain
from ..core.tensors import lengths_of
from .paths import check_model, draw_paths


class _SavedModel(ChannelModel):
    """A channel model that a ``.keras`` file can hold, by the attributes that `_ARGUMENTS` names."""

    _ARGUMENTS: tuple[str, ...] = ()

    def get_config(self) -> dict[str, Any]:
        """The arguments, as plain data."""
        return {name: to_plain(getattr(self, name)) for name in self._ARGUMENTS}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "_SavedModel":
        """The model that `get_config` describes."""
        return cls(**from_plain_values(config))


class StaticTaps(_SavedModel):
    """A model whose taps are one sample apart, and constant over a frame. Its channels need no sinc or exp."""

    def __init__(self, bandwidth: float, num_taps: int, num_rx: int, num_rx_ant: int, precision: str | None) -> None:
        super().__init__(precision=precision)
        create_generator()
        self.bandwidth = checks.number("bandwidth", bandwidth, 1e-30)
        self.num_taps = checks.count("num_taps", num_taps)
        self.tap_powers = np.full(self.num_taps, 1 / self.num_taps)
        self.num_rx = checks.count("num_rx", num_rx)
        self.num_rx_ant = checks.count("num_rx_ant", num_rx_ant)

    def taps(self, batch_size: Any) -> tf.Tensor:
        """[batch, num_rx, num_rx_ant, num_taps]."""
        raise NotImplementedError

    def frequency_response(self, taps: tf.Tensor, grid: ResourceGrid) -> tf.Tensor:
        """The response [batch, num_rx, num_rx_ant, 1, 1, 1, fft_size] of these taps."""
        steering = steering_matrix(np.arange(self.num_taps) * (grid.bandwidth / self.bandwidth), grid.fft_size)
        return tf.tensordot(taps, tf.constant(steering, taps.dtype), 1)[:, :, :, None, None, None]

    def __call__(self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any = None) -> tuple[tf.Tensor, ...]:
        gains = tf.tile(self.taps(batch_size)[:, :, :, None, None, :, None], [1] * 6 + [num_time_steps])
        delays = tf.constant(np.arange(self.num_taps) / self.bandwidth, self.rdtype)
        return gains, tf.broadcast_to(delays, [batch_size, self.num_rx, 1, self.num_taps])


@register
class ExponentialRayleigh(StaticTaps):
    """The paper's channel, where Sionna has `TDL`: ``h_l ~ CN(0, p_l)``, with ``p_l ∝ e^(-decay·l)``.

    Tap l has the delay ``l/bandwidth``, and the powers sum to 1.
    Each frame, receiver and antenna has its own taps, constant over the frame.

    Args:
        bandwidth: The sampling rate in Hz: ``resource_grid.bandwidth``.
        num_taps: The number of taps.
        decay: The profile's decay from one tap to the next; 0 is uniform.
        num_rx: The number of receivers.
        num_rx_ant: The antennas of each.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Returns:
        When called, gains [batch, num_rx, num_rx_ant, 1, 1, num_taps, num_time_steps], and delays
        [batch, num_rx, 1, num_taps] in seconds.

    Example:
        >>> gains, delays = ExponentialRayleigh(1.92e6)(batch_size=16, num_time_steps=3)
        >>> gains.shape.as_list()
        [16, 1, 1, 1, 1, 8, 3]
    """

    _ARGUMENTS = ("bandwidth", "num_taps", "decay", "num_rx", "num_rx_ant", "precision")

    def __init__(
        self,
        bandwidth: float,
        num_taps: int = 8,
        decay: float = 1.0,
        num_rx: int = 1,
        num_rx_ant: int = 1,
        precision: str | None = None,
    ) -> None:
        super().__init__(bandwidth, num_taps, num_rx, num_rx_ant, precision)
        self.tap_powers = exponential_profile(num_taps, decay)
        self.decay = float(decay)

    def taps(self, batch_size: Any) -> tf.Tensor:
        white = complex_normal([batch_size, self.num_rx, self.num_rx_ant, self.num_taps], precision=self.precision)
        return white * tf.constant(np.sqrt(self.tap_powers), self.cdtype)


@register
class NoFading(StaticTaps):
    """A gain of 1 on every antenna, ``h = 1``: the AWGN channel as a `ChannelModel`, with one path.

    Example:
        >>> NoFading()(batch_size=1, num_time_steps=1)[0].numpy().item()
        (1+0j)
    """

    _ARGUMENTS = ("num_rx", "num_rx_ant", "precision")

    def __init__(self, num_rx: int = 1, num_rx_ant: int = 1, precision: str | None = None) -> None:
        super().__init__(1.0, 1, num_rx, num_rx_ant, precision)

    def taps(self, batch_size: Any) -> tf.Tensor:
        return tf.ones([batch_size, self.num_rx, self.num_rx_ant, 1], self.cdtype)


@register
class IndependentReceivers(_SavedModel):
    """Gives each of ``num_rx`` receivers its own draw from a model that has one receiver, such as `TDL` or `CDL`.

    Example:
        >>> from sionna.phy.channel.tr38901 import TDL
        >>> IndependentReceivers(TDL("C", 100e-9, 3.5e9), num_rx=6)(2, 14, 14e3)[0].shape.as_list()
        [2, 6, 1, 1, 1, 24, 14]
    """

    _ARGUMENTS = ("channel_model", "num_rx")

    def __init__(self, channel_model: ChannelModel, num_rx: int) -> None:
        super().__init__(precision=getattr(check_model(channel_model), "precision", None))
        self.channel_model, self.num_rx = channel_model, checks.count("num_rx", num_rx)

    def __call__(self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any) -> tuple[tf.Tensor, ...]:
        parts = draw_paths(self.channel_model, batch_size * self.num_rx, num_time_steps, sampling_frequency)
        if parts[0].shape[1] not in (1, None):
            raise ValueError(f"channel_model must have one receiver; it has {parts[0].shape[1]}.")
        return tuple(tf.reshape(part, [batch_size, self.num_rx, *lengths_of(part)[2:]]) for part in parts)


class AtRest(ChannelModel):
    """Samples a channel without Doppler once; that one time step then broadcasts over the frame."""

    def __init__(self, model: ChannelModel) -> None:
        super().__init__(precision=model.precision)
        self.channel_model = model

    def __call__(self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any) -> Any:
        return self.channel_model(batch_size, 1, sampling_frequency)
