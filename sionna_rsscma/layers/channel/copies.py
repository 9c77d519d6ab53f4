"""Channel models that are built from another model: independent copies of it, or a single time step of it."""

import tensorflow as tf
from sionna.phy import Object
from sionna.phy.channel import ChannelModel

from ..._support import checks
from ..core.saving import register
from ..core.tensors import lengths_of
from ..core.types import Length
from .fading import SavedModel
from .paths import check_model, draw_paths


@register
class IndependentReceivers(SavedModel):
    """A channel model with ``num_rx`` receivers, each of which gets its own draw from a model of one link.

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
        parts = draw_paths(self.channel_model, batch_size * self.num_rx, num_time_steps, sampling_frequency)
        if parts[0].shape[1] not in (1, None):
            raise ValueError(
                f"IndependentReceivers needs a channel_model with one receiver; this one has {parts[0].shape[1]}."
            )
        return tuple(tf.reshape(part, [batch_size, self.num_rx, *lengths_of(part)[2:]]) for part in parts)


@register
class IndependentTransmitters(SavedModel):
    """A channel model for an uplink, where each of ``num_tx`` users gets its own draw from a model of one link.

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
        self.channel_model = channel_model
        self.num_tx = checks.count("num_tx", num_tx)
        self._links = IndependentReceivers(channel_model, num_tx)
        super().__init__(precision=self._links.precision)

    def __call__(self, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> tuple[tf.Tensor, ...]:
        gains, delays = self._links(batch_size, num_time_steps, sampling_frequency)
        if gains.shape[3] not in (1, None):
            raise ValueError(
                f"IndependentTransmitters needs a channel_model with one transmitter; this one has {gains.shape[3]}."
            )
        order = [0, 2, 1, 3] if delays.shape.rank == 4 else [0, 3, 2, 1, 4, 5]
        return tf.transpose(gains, [0, 3, 2, 1, 4, 5, 6]), tf.transpose(delays, order)


class AtRest(ChannelModel):
    """Samples a channel without Doppler only once. That single time step then serves the whole frame."""

    def __init__(self, model: ChannelModel) -> None:
        super().__init__(precision=model.precision)
        self.channel_model = model

    def __call__(self, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> tuple[tf.Tensor, ...]:
        return self.channel_model(batch_size, 1, sampling_frequency)
