"""A user's detector, held to what the link expects of it."""

import inspect
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import keras
import tensorflow as tf
from sionna.phy import Block

from ..._support.keys import Key
from ..._support.plugins import Plugin, PluginError
from ..core.grid import on_all_subcarriers
from ..core.layer import PhyLayer
from ..core.plugin import build_repeatably, checked_output
from ..core.tensors import as_tensor
from ..encoder import RSSCMAEncoder
from .detector import RSSCMADetector

_OPTIONAL = ("private_share", "cfo", "bits", "prior", "phase_noise")
_SHARES_KEPT = 64


class PluginDetector(PhyLayer):
    """Is called as `RSSCMADetector` is. It gives the user's `detector` what that names, and checks its LLRs.

    A detector that does not name ``private_share`` can have it only from its encoder. So the factory is called again
    for each share, with an encoder that has it.
    """

    def __init__(self, plugin: Plugin, chosen: Mapping[Key, Any], encoder: RSSCMAEncoder) -> None:
        super().__init__({}, encoder.precision)
        self.plugin, self.encoder, self.frame = plugin, encoder, encoder.frame
        build = partial(build_repeatably, plugin, chosen=chosen, precision=self.precision)
        self.detector = build((encoder,))
        is_block = isinstance(self.detector, keras.Layer | Block)
        with plugin.wrap_errors("to show its signature"):
            named = inspect.signature(self.detector.call if is_block else self.detector).parameters
        self._named = frozenset(_OPTIONAL).intersection(named)
        self.reads_cfo = "cfo" in self._named and getattr(self.detector, "reads_cfo", True)
        self.reads_phase_noise = "phase_noise" in self._named and getattr(self.detector, "reads_phase_noise", True)
        self.reads_prior = "prior" in self._named
        self.is_built_for_each_share = "private_share" not in self._named and bool(self.frame.num_joint_blocks)
        self._at_share = lru_cache(_SHARES_KEPT)(
            lambda share: build((RSSCMAEncoder(self.frame, share, precision=self.precision),))
        )

    def call(
        self,
        y: Any,
        h_hat: Any,
        err_var: Any,
        no: Any,
        private_share: Any = None,
        cfo: Any = None,
        bits: Any = None,
        phase_noise: Any = None,
        prior: Any = None,
    ) -> tf.Tensor:
        grid, detector = self.frame.resource_grid, self._detector_for(private_share)
        y, no = as_tensor("y", y, self.cdtype), as_tensor("no", no, self.rdtype)
        h_hat = on_all_subcarriers(as_tensor("h_hat", h_hat, self.cdtype), grid)
        err_var = on_all_subcarriers(as_tensor("err_var", err_var, self.rdtype), grid)
        axes = {"batch": y.shape[0], "num_rx": y.shape[1], "num_streams": 1, "frame.num_bits": self.frame.num_bits}
        # Ours is faster without one.
        if prior is None and not isinstance(detector, RSSCMADetector):
            prior = tf.zeros([y.shape[0] or tf.shape(y)[0], *list(axes.values())[1:]], self.rdtype)
        elif prior is not None and not self.reads_prior:
            raise PluginError(f"The {self.plugin} does not name prior, so it cannot take one. Add that argument.")
        optional = zip(
            _OPTIONAL, (self.encoder.resolve_share(private_share), cfo, bits, prior, phase_noise), strict=True
        )
        with self.plugin.wrap_errors("when called with (y, h_hat, err_var, no)"):
            llr = detector(y, h_hat, err_var, no, **{name: value for name, value in optional if name in self._named})
        return checked_output(self.plugin, "LLRs", llr, axes, self.rdtype)

    def _detector_for(self, private_share: Any) -> Any:
        if private_share is None or not self.is_built_for_each_share:
            return self.detector
        if (share := tf.get_static_value(private_share)) is None:
            raise PluginError(
                f"The {self.plugin} does not name private_share, but in this compiled link the share changes from "
                "call to call. Add that argument to the detector, or give the link a fixed power, such as 0.1."
            )
        return self._at_share(float(share))
