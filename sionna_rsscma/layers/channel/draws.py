"""One batch of fading: how it is drawn from a channel model, and the form in which a signal meets it."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import tensorflow as tf

from ..core.types import Length, Paths
from .fading import DirectFading
from .measured import MeasuredModel
from .paths import draw_paths

# What a model returns for one batch: the taps of a `DirectFading` model, or the paths of any model.
Draw: TypeAlias = tf.Tensor | Paths


@dataclass(frozen=True)
class FadingSampler:
    """Draws from a channel model at ``num_time_steps`` instants, which are ``1/sampling_frequency`` apart.

    With ``gives_taps``, the model is a `DirectFading`, and the draw is its taps. That is much faster than its paths.
    """

    channel: MeasuredModel
    num_time_steps: int
    sampling_frequency: float
    gives_taps: bool
    cdtype: tf.DType

    def __call__(self, batch_size: Length) -> Draw:
        model = self.channel.model
        if self.gives_taps:
            assert isinstance(model, DirectFading)
            return tf.cast(model.taps(batch_size), self.cdtype)
        gains, delays = draw_paths(model, batch_size, self.num_time_steps, self.sampling_frequency)
        self.channel.accept_own_changes()
        return tf.cast(gains, self.cdtype), tf.cast(delays, self.cdtype.real_dtype)


class Fading(NamedTuple):
    """The channel of one batch, ready to be applied.

    Attributes:
        gains: [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, times or 1, n]. In the frequency domain, the times are
            OFDM symbols and n counts subcarriers. In the time domain, they are samples and n counts taps.
        doppler_paths: The paths at each OFDM symbol and half a symbol later, where Doppler ICI is modelled from them.
        scale: The factor by which ``gains`` has been scaled since it was computed from those paths.
    """

    gains: tf.Tensor
    doppler_paths: Paths | None = None
    scale: tf.Tensor | None = None

    def scaled(self, factor: tf.Tensor) -> "Fading":
        """Return the channel multiplied by a complex factor that broadcasts to ``gains``."""
        return Fading(self.gains * factor, self.doppler_paths, factor if self.scale is None else self.scale * factor)
