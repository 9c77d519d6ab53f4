"""Wraps a user's receiver, and checks that it gives what the link expects."""

import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache, partial

import keras
import tensorflow as tf
from sionna.phy import Block

from ..._support.plugins import Plugin, PluginError
from ..._support.spelling import Value
from ..core.grid import on_all_subcarriers
from ..core.layer import PhyLayer
from ..core.plugin import build_repeatably, checked_output
from ..core.tensors import TensorLike, as_tensor
from ..encoder import RSSCMAEncoder
from ..frame import Frame, llr_axes
from .detector import RSSCMADetector, inside_receiver
from .plugin_detector import declared_operations

_OPTIONAL = ("private_share", "cfo", "bits", "prior", "phase_noise")
_SHARES_KEPT = 64


class PluginReceiver(PhyLayer):
    """A layer that is called as `RSSCMADetector` is, and runs the ``detector`` that a plugin's factory returns.

    It passes on the arguments that the user's function names, and checks the LLRs. A function that does not name
    ``private_share`` can get it only from its encoder. So the factory is called again for each value, with a new
    encoder.
    """

    # How the user's code can be compiled is found by trying it.
    calls_kernel = False

    def __init__(self, plugin: Plugin, values: Mapping[str, Value], encoder: RSSCMAEncoder) -> None:
        super().__init__({}, encoder.precision)
        self.plugin = plugin
        self.encoder = encoder
        self._frame = encoder.frame
        build = partial(build_repeatably, plugin, values=values, precision=self.precision)
        self.detector = detector = build((encoder,))
        with plugin.wrap_errors("to show its signature"):
            named = inspect.signature(
                detector.call if isinstance(detector, keras.Layer | Block) else detector
            ).parameters
        self._named = frozenset(_OPTIONAL).intersection(named)
        # A factory may return one of our detectors, which knows what it reads.
        ours = detector if isinstance(detector, RSSCMADetector) else None
        self.reads_cfo = "cfo" in named and (ours is None or ours.reads_cfo)
        self.reads_phase_noise = "phase_noise" in named and (ours is None or ours.reads_phase_noise)
        self.reads_prior = "prior" in named
        self.is_built_for_each_share = "private_share" not in named and self._frame.num_joint_blocks > 0
        self._at_share = lru_cache(_SHARES_KEPT)(lambda share: build((encoder.with_share(share),)))

    @property
    def frame(self) -> Frame:
        """The encoder's `Frame`."""
        return self.encoder.frame

    def operations(self, num_rx_ant: int = 1) -> float:
        """Return the operations for one block that the user's detector declares, or NaN."""
        if isinstance(self.detector, RSSCMADetector):
            return self.detector.operations(num_rx_ant)
        return declared_operations(self.plugin, self.detector, num_rx_ant, self._frame.codebook.codewords)

    def warn_of_floor(self, num_rx_ant: int) -> None:
        """Give the warning of one of our detectors, if the factory has returned one."""
        if isinstance(self.detector, RSSCMADetector):
            self.detector.warn_of_floor(num_rx_ant)

    def call(
        self,
        y: tf.Tensor,
        h_hat: tf.Tensor,
        err_var: tf.Tensor,
        no: tf.Tensor,
        private_share: TensorLike | None = None,
        cfo: tf.Tensor | None = None,
        bits: tf.Tensor | None = None,
        phase_noise: tf.Tensor | None = None,
        prior: tf.Tensor | None = None,
        stored: tf.Tensor | None = None,
    ) -> tf.Tensor:
        """Return the user's LLRs plus any ``stored`` ones, [batch, num_rx, 1, frame.num_bits]."""
        grid = self._frame.resource_grid
        detector = self._detector_for(private_share)
        y = as_tensor("y", y, self.cdtype)
        h_hat = on_all_subcarriers(as_tensor("h_hat", h_hat, self.cdtype), grid)
        err_var = on_all_subcarriers(as_tensor("err_var", err_var, self.rdtype), grid)
        no = as_tensor("no", no, self.rdtype)
        axes = llr_axes(self._frame, y)
        if prior is not None and not self.reads_prior:
            raise PluginError(f"The {self.plugin} does not name prior, so it cannot take one. Add that argument.")
        # A user's function always gets a prior. Our own detector is faster without one.
        if prior is None and not isinstance(detector, RSSCMADetector):
            prior = tf.zeros([y.shape[0] or tf.shape(y)[0], *list(axes.values())[1:]], self.rdtype)
        values = (self.encoder.sent_share(private_share), cfo, bits, prior, phase_noise)
        optional = {name: value for name, value in zip(_OPTIONAL, values, strict=True) if name in self._named}
        token = inside_receiver.set(True)
        try:
            with self.plugin.wrap_errors("when called with (y, h_hat, err_var, no)"):
                llr = detector(y, h_hat, err_var, no, **optional)
        finally:
            inside_receiver.reset(token)
        llr = checked_output(self.plugin, "LLRs", llr, axes, self.rdtype)
        return llr if stored is None else llr + stored

    def _detector_for(self, private_share: TensorLike | None) -> Callable[..., tf.Tensor]:
        if private_share is None or not self.is_built_for_each_share:
            return self.detector
        if (share := tf.get_static_value(private_share)) is None:
            raise PluginError(
                f"The {self.plugin} does not name private_share, but in this compiled link its value changes from "
                "call to call. Add that argument to the detector, or give the link a fixed power, such as 0.1."
            )
        return self._at_share(float(share))
