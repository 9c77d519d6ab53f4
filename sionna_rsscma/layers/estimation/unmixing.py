"""Removes the inter-carrier interference (ICI) that the users' CFOs cause between their pilots."""

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ..channel.oscillator import Oscillator
from ..core.grid import DATA, pilot_grid, re_types, window_starts
from ..core.tensors import squared_magnitude


class Unmixing:
    """Solves ``y = Σ_j (Φ_j/φ₀,j)·P_j·z`` on the pilot symbols by conjugate gradients. P_j selects user j's pilots.

    Each pilot has one unknown, so z is what would have been received there without any ICI.
    """

    def __init__(self, grid: ResourceGrid, l_min: int) -> None:
        is_own = pilot_grid(grid) != 0
        if not is_own.any(axis=(1, 2)).all() or is_own.sum(axis=0).max() > 1:
            raise ValueError(
                "An uplink's estimates need orthogonal pilots for every user: no resource element may carry those "
                'of two users. Give the ResourceGrid pilot_pattern="kronecker", or a PilotPattern that is zero on the '
                "other users' pilots."
            )
        self.symbols = np.flatnonzero(is_own.any(axis=(0, 2)))
        self.l_min = l_min
        self._size = grid.fft_size
        self.starts = window_starts(grid)[self.symbols]
        self.is_own = is_own[:, None, self.symbols].astype(float)
        self._has_no_data = (re_types(grid)[0, self.symbols] != DATA).astype(float)

    def __call__(self, y: tf.Tensor, cfo: tf.Tensor, steps: int, start: tf.Tensor | None = None) -> tf.Tensor:
        """Return z, from y [batch, 1, num_rx_ant, pilot symbols, fft_size] and the CFOs [batch or 1, J or 1]."""
        ramp = Oscillator(cfo, self._size).in_windows(self.starts, self.l_min)[:, :, None]
        ramp = tf.math.divide_no_nan(ramp, tf.reduce_mean(ramp, axis=-1, keepdims=True))

        def mixed(z: tf.Tensor) -> tf.Tensor:
            return tf.signal.fft(tf.reduce_sum(tf.signal.ifft(z * self.is_own) * ramp, 1, True)) * self._has_no_data

        def matched(rest: tf.Tensor) -> tf.Tensor:
            return tf.reduce_sum(tf.signal.fft(tf.signal.ifft(rest) * tf.math.conj(ramp)) * self.is_own, 1, True)

        def energy(values: tf.Tensor) -> tf.Tensor:
            return tf.reduce_sum(squared_magnitude(values), axis=-1, keepdims=True)

        def ratio(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
            return tf.cast(tf.math.divide_no_nan(a, b), y.dtype)

        def step(z: tf.Tensor, rest: tf.Tensor, direction: tf.Tensor, before: tf.Tensor) -> tuple[tf.Tensor, ...]:
            slope = matched(rest)
            direction = slope + ratio(energy(slope), before) * direction
            change = mixed(direction)
            # The exact line search keeps rounding from undoing a solution that has converged.
            along = tf.reduce_sum(tf.math.real(tf.math.conj(change) * rest), axis=-1, keepdims=True)
            length = ratio(along, energy(change))
            return z + length * direction, rest - length * change, direction, energy(slope)

        z = y * self.is_own.sum(axis=0) if start is None else start
        state = (z, y * self._has_no_data - mixed(z), tf.zeros_like(z), tf.zeros_like(energy(z)))
        return tf.while_loop(lambda *_: True, step, state, maximum_iterations=steps)[0]
