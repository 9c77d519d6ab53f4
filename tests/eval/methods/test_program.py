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


def test_a_large_constant_is_uploaded_once_and_stays_out_of_the_graph(monkeypatch):
    table, small = tf.range(100_000, dtype=tf.float64), tf.constant([0.5, 0.25], tf.float64)
    look_up = tf.function(lambda index: [table[index] + small]).get_concrete_function(tf.TensorSpec([], tf.int64))
    program, fed = Program(look_up, [np.int64(0)]), []
    run = program._session.run
    monkeypatch.setattr(program._session, "run", lambda outputs, feeds: fed.extend(feeds) or run(outputs, feeds))
    assert program(70_000)[0].tolist() == [70_000.5, 70_000.25]
    assert len(fed) == 1
    assert program._graph.as_graph_def().ByteSize() < 10_000
