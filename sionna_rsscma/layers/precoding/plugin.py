"""Wraps a user's beams, and checks that they are what the precoder expects."""

import inspect
from collections.abc import Mapping

import keras
import tensorflow as tf

from ..._support.keys import Key
from ..._support.plugins import Plugin, PluginError
from ..core.layer import PhyLayer
from ..core.plugin import build_repeatably, checked_output
from ..core.tensors import lengths_of
from .beams import CSIT, Directions


class PluginBeams(PhyLayer):
    """Calls the function that a plugin's factory returns, with one matrix for each resource element.

    It is a Keras layer so that the weights of a learnt precoder are the model's.
    """

    def __init__(self, plugin: Plugin, chosen: Mapping[Key, object], precision: str) -> None:
        super().__init__({}, precision)
        self.plugin = plugin
        self.function = function = build_repeatably(plugin, (), chosen, precision=precision)
        with plugin.wrap_errors("to show its signature"):
            named = inspect.signature(function.call if isinstance(function, keras.Layer) else function).parameters
        self._reads_err_var = "err_var" in named

    def call(self, csit: CSIT) -> Directions:
        """Return the user's beams on the axes of the built-in ones."""
        batch, num_users, num_ant, num_res = lengths_of(csit.rows)
        h = tf.reshape(tf.transpose(csit.rows, [0, 3, 1, 2]), [-1, num_users, num_ant])
        optional = {"err_var": tf.tile(tf.transpose(csit.err_var), [batch, 1])} if self._reads_err_var else {}
        no = csit.noise
        with self.plugin.wrap_errors("when called with (h, no)"):
            result = self.function(h, no, **optional)
        private, *others = result if isinstance(result, tuple | list) else [result]
        if len(others) > 1:
            raise PluginError(f"The {self.plugin} must return the private beams, or the pair (private, common).")

        def on_our_axes(name: str, beams: tf.Tensor, last_axis: dict[str, int]) -> tf.Tensor:
            axes = {"n": h.shape[0], "num_tx_ant": num_ant, **last_axis}
            checked = checked_output(self.plugin, name, beams, axes, self.cdtype, finite=True)
            return tf.transpose(tf.reshape(checked, [batch, num_res, num_ant, last_axis.get("U", 1)]), [0, 3, 2, 1])

        common = on_our_axes("common beams", others[0], {}) if others else None
        return Directions(on_our_axes("private beams", private, {"U": num_users}), common)
