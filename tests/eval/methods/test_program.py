"""A compiled program runs from several threads at once, as the batches of a point do."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import tensorflow as tf

from sionna_rsscma.eval.methods.simulation.simulator import Program


def test_threads_that_interrupt_each_other_get_their_own_results():
    double = tf.function(lambda x: [2 * x]).get_concrete_function(tf.TensorSpec([], tf.int64))
    program = Program(double, [np.int64(0)])
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(program, range(5000)))
    finally:
        sys.setswitchinterval(usual)
    np.testing.assert_array_equal(np.ravel(results), 2 * np.arange(5000))
