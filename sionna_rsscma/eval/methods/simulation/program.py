"""Runs a traced function so that its compiled code can be freed."""

from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow.python.eager import context as eager_context

from ...execution.start_up import drop_stored_programs


class Program:
    """Runs a concrete function without variables, from arrays to a list of arrays.

    TensorFlow's eager device never frees what XLA has compiled, which is some 35 MiB for each link. A session has its
    own device, and frees the code when it is deleted.
    """

    def __init__(self, function: tf.types.experimental.ConcreteFunction, inputs: list) -> None:
        # It owns the Python functions that the graph calls.
        self._function = function
        # Each run makes its graph the default one. A function's own graph cannot do that in two threads at once.
        with tf.Graph().as_default() as self._graph:
            tf.graph_util.import_graph_def(function.graph.as_graph_def(), name="")
        self._inputs, self._outputs = ([one.name for one in side] for side in (function.inputs, function.outputs))
        self._captured = [np.asarray(tensor) for tensor in function.captured_inputs]
        try:
            self._compile(inputs)
        except tf.errors.OpError:
            if not drop_stored_programs():
                raise
            self._compile(inputs)  # One of them may have been damaged.

    def _compile(self, inputs: list) -> None:
        config = eager_context.context().config
        # Where a graph seems to need much memory, this pass puts variables into its sums, which XLA cannot compile.
        rewriting = config.graph_options.rewrite_options
        rewriting.memory_optimization = rewriting.NO_MEM_OPT
        self._session = tf.compat.v1.Session(graph=self._graph, config=config)
        self(*inputs)

    def __call__(self, *inputs: Any) -> list[np.ndarray]:
        feeds = dict(zip(self._inputs, [*tf.nest.flatten(inputs), *self._captured], strict=True))
        return self._session.run(self._outputs, feeds)
