"""Channel models that give each user an independent draw from a model of one link."""

import tensorflow as tf
from sionna.phy import Object
from sionna.phy.channel import ChannelModel
from sionna.phy.channel.tr38901 import CDL, TDL

from ..._support import checks
from ..core.saving import register
from ..core.tensors import lengths_of
from ..core.types import Length, Paths
from .delay_lines import with_own_places
from .models import SavedModel
from .paths import check_model, draw_paths


@register
class IndependentReceivers(SavedModel):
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

    def __call__(self, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> tuple[tf.Tensor, ...]:
        return _by_user(self.channel_model, self.num_rx, False, batch_size, num_time_steps, sampling_frequency)


@register
class IndependentTransmitters(SavedModel):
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

    def __call__(self, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> tuple[tf.Tensor, ...]:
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
