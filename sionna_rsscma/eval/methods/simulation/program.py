"""A traced function whose compiled code goes when it does."""

from typing import Any

import numpy as np
import tensorflow as tf

from ...execution.start_up import drop_stored_programs


class Program:
    """Runs a concrete function that has no variables, from arrays to a list of arrays.

    TensorFlow's eager device keeps whatever XLA compiles for good, some 35 MiB a link. A session has its own device.
    """

    def __init__(self, function: Any, inputs: list) -> None:
        self._function = function  # It alone holds the Python functions that its graph calls.
        with tf.Graph().as_default() as self._graph:
            self._feeds = [tf.compat.v1.placeholder(part.dtype, part.shape) for part in tf.nest.flatten(inputs)]
            self._outputs = function(*tf.nest.pack_sequence_as(inputs, self._feeds))
        try:
            self._compile(inputs)
        except tf.errors.OpError:
            if not drop_stored_programs():
                raise
            self._compile(inputs)  # One of them may have been damaged.

    def _compile(self, inputs: list) -> None:
        self._session = tf.compat.v1.Session(graph=self._graph)
        self(*inputs)

    def __call__(self, *inputs: Any) -> list[np.ndarray]:
        return self._session.run(self._outputs, dict(zip(self._feeds, tf.nest.flatten(inputs), strict=True)))
