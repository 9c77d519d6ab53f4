"""The RS-SCMA receiver."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import tensorflow as tf

from ..._support import checks
from ..._support.user_warnings import warn_user
from ...system.options import BACKENDS
from ..channel.direction import by_oscillator
from ..channel.offset import LayerWithOscillator
from ..channel.oscillator import cfo_of_receivers, check_l_min
from ..core.grid import received_axes
from ..core.logits import hard_bits, in_message_order, logits_to_llrs
from ..core.requirements import as_variance, required
from ..core.saving import register
from ..core.tensors import as_tensor, broadcastable, check_shape, is_variable, with_leading_axes
from ..core.tiles import map_frames
from ..encoder import RSSCMAEncoder
from .beliefs import Beliefs
from .engine import Engine
from .observation import Observation
from .observing import Inputs, Observer
from .receivers import RECEIVERS, MPAReceiver

_RES_AT_A_TIME = 2**18
_SUREST_PRIOR = 1e20
_IDLE_PHASE_NOISE = "The detector's phase_noise has no effect without ici_aware=True."
_IDLE_CFO = "The detector's cfo has no effect without ici_aware=True. To remove a CFO, use CFOCorrector before it."


@register
class RSSCMADetector(LayerWithOscillator):
    """Detects both layers, where Sionna has `LinearDetector`.

    Antennas combine by maximum ratio, with the noise variance ``σ² = no + err_var``. The MPA then works on the
    likelihoods ``exp(-|y - h·(√p_c·c + √p_p·s)|²/σ²)`` of each RE's private points s. ``receiver`` sets the common c:

    - ``"sic"``: the nearest QAM point, as in the paper. Common LLRs count the private layer's power as noise.
    - ``"genie-sic"``: the symbol that was sent (correct-decision SIC). Common LLRs are those of ``"sic"``.
    - ``"soft-sic"``: its posterior mean, found by summing over s. Its variance adds to σ².
    - ``"joint"``: summed out inside the MPA, whose last messages give the common LLRs.

    In an uplink, each user has its own h in that likelihood, and the antennas' likelihoods multiply. Each user's
    ``err_var`` counts with the energy that it sends.

    Args:
        encoder: The `RSSCMAEncoder`, whose frame, share and trained weights the detector uses.
        receiver: One of the four above.
        mpa: ``"sum-product"`` (exact), or ``"max-log"``, which also makes the common LLRs max-log.
        num_iter: MPA iterations.
        hard_out: Return bits instead of LLRs.
        ici_aware: Add each RE's leakage power ``Σ_{m≠n} |φ_{n-m}|²·|g_m|²·E_m`` to σ². Needs ``cfo`` or
            ``phase_noise``.
        cfo: The CFO that remains in y: a scalar, [num_rx] or [batch, num_rx]; in an uplink, [J] or [batch, J].
        phase_noise: σ in radians a sample, whose mean leakage ``ici_aware`` counts too.
        leakage_iter: Further passes, each on ``y - Σ_j (Φ_j - φ₀·I)·G_j·x̄_j`` with the means x̄ of the pass before.
            Their variances take the place of E. It needs ``cfo``, and its first pass is ``ici_aware``.
        l_min: For ``leakage_iter``, that of the `OFDMDemodulator` that made y.
        common_decoder: For ``"soft-sic"`` with a channel code, such as `CommonLDPCDecoder`: maps the common messages'
            LLRs [frames, K, common_length] to the decoder's posterior LLRs of the same bits.
        backend: ``"tensorflow"``, or ``"numba"``: faster on a CPU, but without gradients, and not under XLA.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``y``: [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size].
        - ``h_hat``: [batch, num_rx, num_rx_ant, 1 or J, 1, num_ofdm_symbols, num_effective_subcarriers or fft_size].
        - ``err_var``: the variance of the error in ``h_hat``, broadcastable to it.
        - ``no``: the noise variance: a scalar, or with the first axes of y.
        - ``private_share``, ``cfo``, ``phase_noise``: optional, replace the encoder's and the layer's.
        - ``bits``: for ``"genie-sic"``, the encoder's input, [batch, ..., num_bits].
        - ``prior``: optional LLRs in the shape of the output, which is then extrinsic. ``hard_out`` decides on both.

    Returns:
        LLRs [batch, num_rx, 1, num_bits], where positive means 1. Each receiver's row holds every user's bits.

    Example:
        >>> import numpy as np
        >>> from sionna.phy.ofdm import ResourceGrid, ResourceGridMapper
        >>> from sionna_rsscma import Frame
        >>> grid = ResourceGrid(1, 8, 15e3)
        >>> encoder = RSSCMAEncoder(Frame(grid), private_share=0.05)
        >>> bits = np.random.default_rng(0).integers(2, size=[1, 1, 1, 40])
        >>> y = ResourceGridMapper(grid)(encoder(bits))
        >>> np.array_equal(RSSCMADetector(encoder, hard_out=True)(y, np.ones([1] * 6 + [8]), 0.0, 1e-3), bits)
        True
    """

    def __init__(
        self,
        encoder: RSSCMAEncoder,
        receiver: str = "sic",
        mpa: str = "sum-product",
        num_iter: int = 10,
        hard_out: bool = False,
        *,
        ici_aware: bool = False,
        cfo: Any = None,
        phase_noise: Any = 0.0,
        leakage_iter: int = 0,
        l_min: int = 0,
        common_decoder: Callable[[tf.Tensor], tf.Tensor] | None = None,
        backend: str = "tensorflow",
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        if not isinstance(encoder, RSSCMAEncoder):
            raise TypeError(f"encoder must be an RSSCMAEncoder; got {type(encoder).__name__}.")
        part = RECEIVERS.find("receiver", receiver)
        if not isinstance(part, MPAReceiver):
            raise ValueError(f"The {part.plugin} is a whole detector. Call its factory, or name it in RSSCMALink.")
        arguments: dict[str, Any] = {
            "encoder": encoder,
            "receiver": part.name,
            "mpa": MPAReceiver.mpa.checked(mpa),
            "num_iter": MPAReceiver.num_iter.checked(num_iter),
            "hard_out": checks.flag("hard_out", hard_out),
            "ici_aware": checks.flag("ici_aware", ici_aware),
            "leakage_iter": MPAReceiver.leakage_iter.checked(leakage_iter),
            "common_decoder": common_decoder,
            "backend": checks.choice("backend", backend, BACKENDS),
        }
        super().__init__(arguments, precision, **kwargs)
        self.encoder, self.frame, self.common_decoder = encoder, encoder.frame, common_decoder
        self.receiver, self.backend, self.resource_grid = part.name, arguments["backend"], self.frame.resource_grid
        self._hard_out, self._leakage_iter = arguments["hard_out"], arguments["leakage_iter"]
        self._ici_aware = arguments["ici_aware"] or self._leakage_iter > 0
        self.cfo, self.phase_noise, self.l_min = cfo, phase_noise, l_min
        if l_min and not self._leakage_iter:
            warn_user("The detector's l_min has no effect without leakage_iter.")
        if common_decoder is not None and not part.takes_common_decoder:
            raise ValueError(f"common_decoder needs receiver='soft-sic'; got receiver={self.receiver!r}.")
        part.check(self.frame)
        # Without joint blocks there is nothing to cancel, and all receivers are the same.
        self._steps = part if self.frame.num_joint_blocks else MPAReceiver(part.name)
        exact = arguments["mpa"] == "sum-product"
        self._engine = Engine(encoder, exact, arguments["num_iter"], self.backend, common_decoder)
        self._observer = Observer(encoder, self._engine.graph, self.rdtype)
        fuse = self._engine.fuse
        self._before, self._between, self._after = fuse(self._observe), fuse(self._beliefs), fuse(self._llrs)
        self._seal()

    @property
    def reads_cfo(self) -> bool:
        """Whether a ``cfo`` has any effect on it."""
        return self._ici_aware

    reads_phase_noise = reads_cfo
    reads_prior = True
    _ASSIGNABLE: ClassVar[dict[str, str]] = {**LayerWithOscillator._ASSIGNABLE, "l_min": "_checked_l_min"}
    _checked_l_min = staticmethod(check_l_min)

    def _checked_phase_noise(self, phase_noise: Any) -> Any:
        if (is_variable(phase_noise) or phase_noise) and not self._ici_aware:
            warn_user(_IDLE_PHASE_NOISE)
        return super()._checked_phase_noise(phase_noise)

    def _checked_cfo(self, cfo: Any) -> Any:
        if cfo is not None and not self._ici_aware:
            warn_user(_IDLE_CFO)
        return None if cfo is None else super()._checked_cfo(cfo)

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
        share, sigma, inputs = self._checked(y, h_hat, err_var, no, private_share, cfo, bits, phase_noise, prior)
        y, num_tx = inputs["y"], inputs["h_hat"].shape[3]
        frames_at_a_time = max(1, _RES_AT_A_TIME // (y.shape[1:].num_elements() * num_tx))
        row = tf.TensorSpec([y.shape[1], 1, self.frame.num_bits], self.rdtype)
        llrs = map_frames(partial(self._detect, share, sigma), inputs, y, frames_at_a_time, row)
        return tf.ensure_shape(llrs, [y.shape[0], *row.shape])

    def on_blocks(self, examples: tf.Tensor, blocks: tf.Tensor, **arguments: Any) -> tf.Tensor:
        """The LLRs [n, num_rx, 1, num_bits] of chosen blocks alone, for training on the few that are in doubt.

        Block q of row i is block ``blocks[i, q]`` of example ``examples[i, q]``, which must have the same mode. The
        arguments are a call's, by name. Gradients leave out how the passes before the last would change.
        """
        if self.common_decoder is not None or arguments.get("prior") is not None:
            raise ValueError("A code ties a frame's blocks together, so none can be detected alone. Call the layer.")
        share, sigma, inputs = self._checked(**arguments)
        return self._detect(share, sigma, (examples, blocks), **inputs)

    def _checked(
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
    ) -> tuple[tf.Tensor, Any, dict[str, Any]]:
        y, h_hat = as_tensor("y", y, self.cdtype), as_tensor("h_hat", h_hat, self.cdtype)
        self._check_signals(y, h_hat)
        err_var = broadcastable("err_var", as_variance("err_var", err_var, self.rdtype), h_hat.shape, append=False)
        if phase_noise is not None and not self._ici_aware:
            warn_user(_IDLE_PHASE_NOISE)
        sigma = self._sigma(phase_noise)
        inputs = {
            "y": y,
            "h_hat": h_hat,
            "err_var": err_var,
            "no": broadcastable("no", as_variance("no", no, self.rdtype), y.shape, append=True),
            "cfo": self._known_cfo(cfo, sigma, y, h_hat),
            "bits": self._sent_bits(bits, y),
            "prior": self._checked_prior(prior, y),
        }
        return self.encoder.resolve_share(private_share), sigma, inputs

    def _check_signals(self, y: tf.Tensor, h_hat: tf.Tensor) -> None:
        grid = self.frame.resource_grid
        check_shape("y", y, received_axes(grid) | ({"num_rx": 1} if self.frame.is_uplink else {}))
        if not y.shape[1:].is_fully_defined():
            raise ValueError(f"Only the batch size of y may be unknown; got shape {y.shape.as_list()}.")
        width = grid.fft_size if h_hat.shape[-1:] == [grid.fft_size] else int(grid.num_effective_subcarriers)
        axes = {"batch": y.shape[0], "num_rx": y.shape[1], "num_rx_ant": y.shape[2], "num_tx": grid.num_tx}
        axes |= {"num_tx_ant": 1, "num_ofdm_symbols": grid.num_ofdm_symbols, "num_effective_subcarriers": width}
        # A channel that is the same for all examples or OFDM symbols may say so with an axis of length 1.
        for name, axis in (("batch", 0), ("num_ofdm_symbols", 5)):
            if h_hat.shape[axis : axis + 1] == [1]:
                axes[name] = 1
        check_shape("h_hat", h_hat, axes, f"The last axis may also be fft_size={grid.fft_size}.")

    def _known_cfo(self, cfo: Any, sigma: Any, y: tf.Tensor, h_hat: tf.Tensor) -> tf.Tensor | None:
        if not self._ici_aware:
            if cfo is not None:
                warn_user(_IDLE_CFO)
            return None
        cfo = self.cfo if cfo is None else cfo
        if cfo is None and sigma is None:
            raise ValueError(
                "ici_aware=True needs the CFO, as does leakage_iter. Pass cfo= to the detector or to its call."
            )
        signal = by_oscillator(h_hat[..., :1, :1] * y[:, :, :, None, None, :1, :1])
        return cfo_of_receivers(0.0 if cfo is None else cfo, signal, self.resource_grid.fft_size)

    def _sent_bits(self, bits: Any, y: tf.Tensor) -> tf.Tensor | None:
        if not self._steps.needs_bits:
            return None
        if bits is None:
            raise ValueError(f"receiver={self.receiver!r} needs the transmitted bits. Pass them to the call as bits=.")
        bits = as_tensor("bits", bits, self.rdtype)
        between = {f"axis {axis}": 1 for axis in range(1, bits.shape.rank - 1)}
        check_shape("bits", bits, {"batch": y.shape[0], **between, "frame.num_bits": self.frame.num_bits})
        return tf.reshape(bits, [-1, self.frame.num_bits])

    def _checked_prior(self, prior: Any, y: tf.Tensor) -> tf.Tensor | None:
        if prior is None:
            return None
        prior = required("prior", prior, self.rdtype, lambda llr: abs(llr) >= 0, "LLRs without a NaN")
        axes = {"batch": y.shape[0], "num_rx": y.shape[1], "num_streams": 1, "frame.num_bits": self.frame.num_bits}
        check_shape("prior", prior, axes, "That is the shape of the detector's output.")
        return tf.clip_by_value(prior[:, :, 0], -_SUREST_PRIOR, _SUREST_PRIOR)

    def _detect(self, share: tf.Tensor, sigma: Any, chosen: Any = None, **tensors: Any) -> tf.Tensor:
        inputs = Inputs(share, sigma, **tensors)
        beliefs, leading = self._observer.no_beliefs(inputs) if self._leakage_iter else None, inputs.y
        for _ in range(self._leakage_iter):
            seen = self._before(inputs, beliefs, self.l_min)
            beliefs = self._between(*self._steps.pass_messages(seen, self._engine, False))
        if chosen is None:
            seen = self._before(inputs, beliefs, self.l_min)
        else:
            beliefs = beliefs and Beliefs._make(part if part is None else tf.stop_gradient(part) for part in beliefs)
            (examples, blocks), num_rx = chosen, leading.shape[1]
            frames = tf.reshape(examples[:, None] * num_rx + tf.range(num_rx)[:, None], [-1, self.frame.num_blocks])
            seen = self._observer(inputs, beliefs, self.l_min).of_blocks(frames, tf.repeat(blocks, num_rx, axis=0))
            seen, leading = self._steps.cancel(seen), tf.zeros([examples.shape[0], *leading.shape[1:]])
        llrs = self._after(*self._steps.pass_messages(seen, self._engine, True), self._observer.prior_llrs(inputs))
        return with_leading_axes(llrs, leading, 3, [1, self.frame.num_bits])

    def _observe(self, inputs: Inputs, beliefs: Beliefs | None, l_min: int) -> Observation:
        return self._steps.cancel(self._observer(inputs, beliefs, l_min))

    def _beliefs(self, common: tf.Tensor | None, logits: tf.Tensor | None) -> Beliefs:
        private = None if logits is None else logits[: self.frame.codebook.num_users]
        return Beliefs(self._steps.common_logits(common, logits, self._engine), private)

    def _llrs(self, common: tf.Tensor | None, logits: tf.Tensor | None, priors: Any) -> tf.Tensor:
        """Everything after the MPA: [frames, num_bits]."""
        book, num_frames = self.frame.codebook, tf.shape(logits if common is None else common)[2]
        users = min(book.num_users, book.num_resources), book.num_users

        def llrs_of(layer: tf.Tensor | None, count: int, prior: tf.Tensor | None) -> tf.Tensor:
            if layer is None:
                return tf.zeros([num_frames, count, 0], self.rdtype)
            if layer.shape[1] < book.size:  # The kernel has made LLRs of them.
                return in_message_order(tf.unstack(layer, axis=1))
            return logits_to_llrs(layer, self._engine.exact, prior)

        messages = list(map(llrs_of, self._beliefs(common, logits), users, priors))
        llrs = self.frame.join((messages[0], messages[1]))
        if not self._hard_out:
            return llrs
        return hard_bits(llrs if priors[0] is None else llrs + self.frame.join(priors))
