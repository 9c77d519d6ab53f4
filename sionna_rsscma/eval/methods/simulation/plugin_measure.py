"""Wraps a user's measure, and gives it the tensors that it names."""

import inspect
from collections.abc import Callable, Mapping

import keras
import tensorflow as tf

from ...._support.plugins import Plugin, PluginError
from ...._support.spelling import Value, suggestion
from ....layers.coding.codec import DetectorInputs
from ....layers.core.plugin import build_repeatably, checked_output
from ....layers.link.link import RSSCMALink
from .simulator import Named

_PROBES = ("x", "cfo", "cfo_hat")
_OFFERED = ("llr", "bits", "b", "b_hat", "y", "h_hat", "err_var", "no", "private_share", *_PROBES, "detect")


class PluginMeasure:
    """Calls the function that a plugin's factory returns, and checks that it gives one value for each frame.

    Attributes:
        probes: The link's probes that it needs.
        detects: Whether it runs the detector again.
    """

    def __init__(self, plugin: Plugin, values: Mapping[str, Value], link: RSSCMALink) -> None:
        self.plugin = plugin
        self._link = link
        self._function = function = build_repeatably(plugin, (), values, precision=link.precision)
        with plugin.wrap_errors("to show its signature"):
            named = inspect.signature(function.call if isinstance(function, keras.Layer) else function).parameters
        for name, argument in named.items():
            if name not in _OFFERED and argument.default is argument.empty:
                raise PluginError(
                    f"The {plugin} names {name!r}, but a measure can get only {', '.join(_OFFERED)}."
                    + suggestion(name, _OFFERED)
                )
        self._named = [name for name in named if name in _OFFERED]
        self.probes = [name for name in named if name in _PROBES]
        self.detects = "detect" in named

    def __call__(
        self, detector: Callable, sent: Named, received: DetectorInputs, first: tf.Tensor, b_hat: tf.Tensor | None
    ) -> tf.Tensor:
        """Return the value of each frame. ``first`` holds the LLRs of the first outer iteration."""
        link, bits = self._link, received["bits"]

        def detect(prior: tf.Tensor) -> tf.Tensor:
            at_each_receiver = tf.broadcast_to(tf.cast(prior, first.dtype), first.shape)
            return link.own_llrs(detector(received | {"prior": at_each_receiver}))[:, None, None]

        b_hat = link.decide(first) if b_hat is None else link.codec.apart(b_hat)[0]
        offered = {**received, "b": bits, **sent, "bits": bits[:, None, None], "detect": detect}
        offered |= {"llr": link.own_llrs(first)[:, None, None], "b_hat": b_hat}
        with self.plugin.wrap_errors(f"when called with ({', '.join(self._named)})"):
            values = self._function(**{name: offered[name] for name in self._named})
        return checked_output(self.plugin, "values", values, {"batch": bits.shape[0]}, tf.float64, finite=True)
