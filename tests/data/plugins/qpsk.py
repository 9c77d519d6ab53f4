"""A channel with a fixed gain, and a QPSK receiver in NumPy for α = 1."""

import numpy as np
import tensorflow as tf
from qpsk_helper import qpsk_llrs

import sionna_rsscma as rs


@rs.register_channel("fixed")
def fixed(grid, num_rx, num_rx_ant, gain=1.0):
    def model(batch_size, num_time_steps, sampling_frequency):
        gains = np.full([batch_size, num_rx, num_rx_ant, 1, 1, 1, num_time_steps], gain * np.exp(0.7j))
        return gains, np.zeros([batch_size, num_rx, 1, 1])

    return model


@rs.register_receiver("numpy")
def in_numpy(encoder):
    def llrs(y, h_hat, no):
        return qpsk_llrs(encoder.frame, y, h_hat, no)

    return lambda y, h_hat, err_var, no: tf.numpy_function(llrs, [y, h_hat, no], tf.float32)
