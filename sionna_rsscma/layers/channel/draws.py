"""One batch of fading: how it is drawn from a channel model, and the form in which a signal meets it."""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel

from ..core.tensors import times_matrix
from ..core.types import Length, Paths
from .delay_lines import largest_doppler
from .fading import DirectFading
from .measured import MeasuredModel
from .paths import delay_line_in, draw_paths

# A polynomial through this many nodes misses a sinusoid that turns by θ from one to the next by less than 0.025·θ⁶.
_NODES = 6
_ERROR_FACTOR = 0.025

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
        line = delay_line_in(model) if self.channel.is_certain else None
        step = 1 if line is None else self._step(line)
        if step == 1:
            gains, delays = draw_paths(model, batch_size, self.num_time_steps, self.sampling_frequency)
        else:
            weights = _interpolation(self.num_time_steps, step)
            gains, delays = draw_paths(model, batch_size, len(weights), self.sampling_frequency / step)
            gains = times_matrix(gains, weights)
        self.channel.accept_own_changes()
        if line is not None:
            delays = delays[:1, :1, :1]
        return tf.cast(gains, self.cdtype), tf.cast(delays, self.cdtype.real_dtype)

    def _step(self, line: ChannelModel) -> int:
        """Return the spacing of the instants at which to draw. A polynomial gives the others, to rounding."""
        with tf.init_scope():
            doppler = largest_doppler(line)
        if not doppler or self.num_time_steps <= 4 * _NODES:
            return 1
        turn = (np.finfo(self.cdtype.as_numpy_dtype).eps / _ERROR_FACTOR) ** (1 / _NODES)
        return max(1, min(int(turn * self.sampling_frequency / doppler), math.ceil(self.num_time_steps / (_NODES - 1))))


def _interpolation(length: int, step: int) -> np.ndarray:
    """Return the weights [nodes, length] of Lagrange's polynomials through the nearest nodes, ``step`` apart."""
    places = np.arange(length) / step
    num_nodes = max(_NODES, math.ceil(places[-1]) + 1)
    first = np.clip(places.astype(int) - (_NODES // 2 - 1), 0, num_nodes - _NODES)
    weights = np.zeros((num_nodes, length))
    for node in range(_NODES):
        factors = [(places - first - other) / (node - other) for other in range(_NODES) if other != node]
        weights[first + node, np.arange(length)] = np.prod(factors, axis=0)
    return weights


def are_shared(delays: tf.Tensor) -> bool:
    """Return whether one row of delays serves all frames and links. One matrix product then applies the paths."""
    return delays.shape[:-1].num_elements() == 1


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
