"""What is known of Sionna's TDL and CDL models, the delay lines of 3GPP TR 38.901.

Sionna has no public attribute for a model's Doppler shift or for a CDL's antennas, so this module reads private ones.
"""

import math
from dataclasses import replace

import numpy as np
import tensorflow as tf
from sionna.phy import SPEED_OF_LIGHT, config
from sionna.phy.channel import ChannelModel
from sionna.phy.channel.tr38901 import CDL, TDL

from ...system.channel.profile import MeasuredProfile
from ..core.compiling import stored
from ..core.tensors import Length, Paths, cos_and_sin, lengths_of, phasor

# Sionna's defaults: the sinusoids of each path, and the angle at which the line of sight arrives.
_SINUSOIDS = 20
_LOS_ANGLE = math.pi / 4


class QuickTDL(TDL):
    """Sionna's `TDL` at one speed, without spatial correlation. It gives the same gains from the same random numbers.

    Path l has the gain ``√(P_l/N)·Σ_n exp(i·(ω·t·cos α_ln + φ_ln))``, a sum of N sinusoids. XLA computes Sionna's
    form of that sum one value at a time, and can vectorise this one. ``antennas`` is (num_rx_ant, num_tx_ant).
    """

    def __init__(
        self, letter: str, spread: float, carrier: float, speed: float, antennas: tuple[int, int], precision: str
    ) -> None:
        super().__init__(letter, spread, carrier, _SINUSOIDS, _LOS_ANGLE, speed, None, *antennas, precision=precision)
        self._antennas = antennas

    def __call__(self, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> Paths:
        count, num_paths, antennas = _SINUSOIDS, self.delays.shape[0], self._antennas
        powers = self.mean_powers
        if self.los:  # The line of sight is a part of the first path.
            powers = tf.concat([[self.mean_power_los / self.k_factor], powers[1:]], axis=0)

        def uniform(shape: list[int], low: float, high: float) -> tf.Tensor:
            return config.tf_rng.uniform([batch_size, *shape], low, high, self.rdtype)

        # Sionna draws the Doppler shift even where it is fixed.
        doppler = uniform([1, 1, 1], self._max_doppler, self._max_doppler)
        offsets = uniform([1, 1, num_paths * count], -math.pi / count, math.pi / count)
        phases = uniform([math.prod(antennas), 1, num_paths * count], -math.pi, math.pi)
        turned = doppler * (tf.range(num_time_steps, dtype=self.rdtype) / sampling_frequency)[:, None]
        if num_time_steps != 1:
            arrivals = np.tile(2 * np.pi * np.arange(1, count + 1) / count, num_paths) + offsets
            phases += turned * stored(cos_and_sin(arrivals)[0])[0]
        shape = [batch_size, -1, num_time_steps, num_paths, count]
        sums = [tf.reduce_sum(tf.reshape(part, shape), axis=-1) for part in stored(*cos_and_sin(stored(phases)[0]))]
        gains = tf.complex(*sums) * tf.sqrt(tf.cast(powers, self.cdtype) / count)
        if self.los:
            direct = phasor(turned * math.cos(_LOS_ANGLE) + uniform([1, 1, 1], -math.pi, math.pi))
            gains += direct * tf.cast(tf.sqrt(self.mean_power_los), self.cdtype) * np.eye(num_paths)[0]
        shape = [batch_size, 1, antennas[0], 1, antennas[1], num_paths, num_time_steps]
        delays = tf.broadcast_to(self.delays, [batch_size, 1, 1, num_paths])
        return tf.reshape(tf.linalg.matrix_transpose(gains), shape), delays


DELAY_LINES = (TDL, QuickTDL, CDL)


def delays_as_drawn(line: ChannelModel) -> np.ndarray:
    """Return the delays of one of the `DELAY_LINES` in the order of its draws. A CDL sorts its paths."""
    return np.sort(line.delays) if isinstance(line, CDL) else np.asarray(line.delays)


def with_exact_values(profile: MeasuredProfile, line: ChannelModel, is_exact: bool) -> MeasuredProfile:
    """Return the sampled profile of one of the `DELAY_LINES`, with the values that the model itself holds."""
    if isinstance(line, TDL):
        powers, shift = line.mean_powers, float(line._max_doppler) / (2 * math.pi)
    else:
        powers, shift = line.powers, float(line._max_speed) * float(line._carrier_frequency) / SPEED_OF_LIGHT
    delays = line.delays.numpy().tolist()
    return replace(profile, is_exact=is_exact, max_delay=0.0, delays=delays, powers=powers.numpy(), max_doppler=shift)


def with_own_places(gains: tf.Tensor, line: ChannelModel, users_transmit: bool) -> tf.Tensor:
    """Give each frame of a delay line's gains the phase and the direction of another user.

    Sionna's TDL and CDL describe one place. The line of sight of a CDL always has the phase 0, that of a TDL always
    lies broadside, and a CDL's clusters always have the same angles. Each user gets a uniform phase, and a uniform
    azimuth θ. That turns the signal at an antenna of the base station by ``2π·(y/λ)·sin θ``, where y is that antenna's
    place along the array.
    """
    is_cdl = isinstance(line, CDL)
    shared_axis = 2 if users_transmit else 4
    num_antennas = gains.shape[shared_axis]
    with tf.init_scope():
        has_line_of_sight = bool(line.los)
        shares_direction = num_antennas > 1 and (is_cdl or has_line_of_sight)
        shares_phase = is_cdl and has_line_of_sight and users_transmit
        if not (shares_direction or shares_phase):
            return gains
        places = np.arange(num_antennas) / 2
        if is_cdl:
            array = line._rx_array if users_transmit else line._tx_array
            places = np.asarray(array.ant_pos)[:, 1] * float(line._carrier_frequency) / SPEED_OF_LIGHT
    phase, azimuth = tf.unstack(
        config.tf_rng.uniform([2, lengths_of(gains)[0], 1], 0, 2 * math.pi, gains.dtype.real_dtype)
    )
    shape = [-1, *(num_antennas if axis == shared_axis else 1 for axis in range(1, 7))]
    return gains * tf.reshape(phasor(phase + 2 * math.pi * tf.sin(azimuth) * places), shape)
