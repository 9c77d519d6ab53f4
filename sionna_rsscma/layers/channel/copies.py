"""Models that make several links, or one time step, of another."""

from typing import Any

import tensorflow as tf
from sionna.phy.channel import ChannelModel

from ..._support import checks
from ..core.saving import register
from ..core.tensors import lengths_of
from .fading import SavedModel
from .paths import check_model, draw_paths


@register
class IndependentReceivers(SavedModel):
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


@register
class IndependentTransmitters(SavedModel):
    """An uplink: ``num_tx`` users, each with its own draw from a model of one link, such as `TDL` or `CDL`.

    Example:
        >>> from sionna.phy.channel.tr38901 import TDL
        >>> IndependentTransmitters(TDL("C", 100e-9, 3.5e9), num_tx=6)(2, 14, 14e3)[0].shape.as_list()
        [2, 1, 1, 6, 1, 24, 14]
    """

    _ARGUMENTS = ("channel_model", "num_tx")

    def __init__(self, channel_model: ChannelModel, num_tx: int) -> None:
        self.channel_model, self.num_tx = channel_model, checks.count("num_tx", num_tx)
        self._links = IndependentReceivers(channel_model, num_tx)
        super().__init__(precision=self._links.precision)

    def __call__(self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any) -> tuple[tf.Tensor, ...]:
        gains, delays = self._links(batch_size, num_time_steps, sampling_frequency)
        if gains.shape[3] not in (1, None):
            raise ValueError(f"channel_model must have one transmitter; it has {gains.shape[3]}.")
        order = [0, 2, 1, 3] if delays.shape.rank == 4 else [0, 3, 2, 1, 4, 5]
        return tf.transpose(gains, [0, 3, 2, 1, 4, 5, 6]), tf.transpose(delays, order)


class AtRest(ChannelModel):
    """Samples a channel without Doppler once; that one time step then broadcasts over the frame."""

    def __init__(self, model: ChannelModel) -> None:
        super().__init__(precision=model.precision)
        self.channel_model = model

    def __call__(self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any) -> Any:
        return self.channel_model(batch_size, 1, sampling_frequency)
