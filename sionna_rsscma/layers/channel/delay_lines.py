"""What is known of Sionna's TDL and CDL models, and lets a link draw and apply them with far less work."""

import math

import numpy as np
import tensorflow as tf
from sionna.phy import SPEED_OF_LIGHT, config
from sionna.phy.channel import ChannelModel
from sionna.phy.channel.tr38901 import CDL, TDL

from ..core.compiling import stored
from ..core.tensors import cos_and_sin, phasor
from ..core.types import Length, Paths


class QuickTDL(TDL):
    """Sionna's `TDL` without spatial correlation. It gives the same gains from the same random numbers.

    Path l has the gain ``√(P_l/N)·Σ_n exp(i·(ω·t·cos α_ln + φ_ln))``, a sum of N sinusoids. XLA computes Sionna's
    form of that sum one value at a time, and can vectorise this one.
    """

    def __call__(self, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> Paths:
        count, num_paths, antennas = _sizes(self)

        def uniform(shape: list[int], low: float, high: float) -> tf.Tensor:
            return config.tf_rng.uniform([batch_size, *shape], low, high, self.rdtype)

        doppler = uniform([1, 1, 1], self._min_doppler, self._max_doppler)
        offsets = uniform([1, 1, num_paths * count], -math.pi / count, math.pi / count)
        phases = uniform([math.prod(antennas), 1, num_paths * count], -math.pi, math.pi)
        turned = doppler * (tf.range(num_time_steps, dtype=self.rdtype) / sampling_frequency)[:, None]
        if num_time_steps != 1:
            arrivals = np.tile(2 * np.pi * np.arange(1, count + 1) / count, num_paths) + offsets
            phases += turned * stored(cos_and_sin(arrivals)[0])[0]
        shape = [batch_size, -1, num_time_steps, num_paths, count]
        sums = [tf.reduce_sum(tf.reshape(part, shape), axis=-1) for part in stored(*cos_and_sin(stored(phases)[0]))]
        gains = tf.complex(*sums) * tf.sqrt(self._mean_powers / count)
        if self.los:
            direct = phasor(turned * tf.cos(self._los_angle_of_arrival) + uniform([1, 1, 1], -math.pi, math.pi))
            gains += direct * tf.sqrt(self._los_power) * np.eye(num_paths)[0]
        shape = [batch_size, 1, antennas[0], 1, antennas[1], num_paths, num_time_steps]
        delays = tf.broadcast_to(self.delays, [batch_size, 1, 1, num_paths])
        return tf.reshape(tf.linalg.matrix_transpose(gains), shape), delays


def _sizes(model: TDL) -> tuple[int, int, list[int]]:
    """Return the numbers of sinusoids, of paths, and of receive and transmit antennas."""
    return model._alpha_const.shape[-1], model._mean_powers.shape[0], [model._num_rx_ant, model._num_tx_ant]


DELAY_LINES = (TDL, QuickTDL, CDL)


def largest_doppler(model: ChannelModel) -> float:
    """Return the largest Doppler shift of one of the `DELAY_LINES`, in rad/s."""
    if isinstance(model, TDL):
        return float(model._max_doppler)
    return 2 * math.pi * float(model._max_speed) * float(model._carrier_frequency) / SPEED_OF_LIGHT
