"""What a link's receiver knows of the channel."""

import tensorflow as tf
from sionna.phy.ofdm import LSChannelEstimator

from ..frame import Frame


class PerfectCSI:
    """Called with the received grid, the true diagonal and the noise variance, it gives ``(h_hat, err_var)``."""

    def __init__(self, frame: Frame, precision: str) -> None:
        pass

    def __call__(self, y: tf.Tensor, h: tf.Tensor, no: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return h, tf.zeros_like(no)


class PilotCSI(PerfectCSI):
    """The same by least squares on the pilots."""

    def __init__(self, frame: Frame, precision: str) -> None:
        if not frame.pilot_energy.any():
            raise ValueError("csi='ls' needs pilots. Give the frame's ResourceGrid a pilot_pattern.")
        self._estimator = LSChannelEstimator(frame.resource_grid, "lin", precision=precision)
        self._width = int(frame.resource_grid.num_effective_subcarriers)

    def __call__(self, y: tf.Tensor, h: tf.Tensor, no: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        h_hat, err_var = self._estimator(y, no)
        return tf.ensure_shape(h_hat, [*h.shape[:-1], self._width]), err_var


CSI = {"perfect": PerfectCSI, "ls": PilotCSI}
