"""The RS-SCMA receiver."""

from collections.abc import Callable
from functools import partial
from typing import Any

import tensorflow as tf

from ..._support import checks
from ..._support.notices import warn_user
from ...system.options import BACKENDS
from ..channel.offset import LayerWithOscillator
from ..channel.oscillator import cfo_of_receivers
from ..core.grid import on_all_subcarriers, received_axes
from ..core.logits import hard_bits, logits_to_llrs
from ..core.requirements import as_variance
from ..core.saving import register
from ..core.tensors import as_tensor, broadcastable, check_shape, is_variable, squared_magnitude, with_leading_axes
from ..core.tiles import map_frames
from ..encoder import RSSCMAEncoder
from .combining import combine
from .engine import Engine
from .leakage import leakage_power
from .observation import Observation, common_logits
from .receivers import RECEIVERS, MPAReceiver

_RES_AT_A_TIME = 2**18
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

    Args:
        encoder: The `RSSCMAEncoder`, whose frame, share and trained weights the detector uses.
        receiver: One of the four above.
        mpa: ``"sum-product"`` (exact), or ``"max-log"``, which also makes the common LLRs max-log.
        num_iter: MPA iterations.
        hard_out: Return bits instead of LLRs.
        ici_aware: Add each RE's leakage power ``Σ_{m≠n} |φ_{n-m}|²·|g_m|²·E_m`` to σ². Needs ``cfo`` or
            ``phase_noise``.
        cfo: The CFO that remains in y: a scalar, [num_rx] or [batch, num_rx].
        phase_noise: σ in radians a sample, whose mean leakage ``ici_aware`` counts too.
        common_decoder: For ``"soft-sic"`` with a channel code, such as `CommonLDPCDecoder`: maps the common messages'
            LLRs [frames, K, common_length] to the decoder's posterior LLRs of the same bits.
        backend: ``"tensorflow"``, or ``"numba"``: faster on a CPU, but without gradients, and not under XLA.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``y``: [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size].
        - ``h_hat``: [batch, num_rx, num_rx_ant, 1, 1, num_ofdm_symbols, num_effective_subcarriers or fft_size].
        - ``err_var``: the variance of the error in ``h_hat``, broadcastable to it.
        - ``no``: the noise variance: a scalar, or with the first axes of y.
        - ``private_share``, ``cfo``, ``phase_noise``: optional, replace the encoder's and the layer's.
        - ``bits``: for ``"genie-sic"``, the encoder's input, [batch, ..., num_bits].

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
            "common_decoder": common_decoder,
            "backend": checks.choice("backend", backend, BACKENDS),
        }
        super().__init__(arguments, precision, **kwargs)
        self.encoder, self.frame, self.common_decoder = encoder, encoder.frame, common_decoder
        self.receiver, self.backend, self.resource_grid = part.name, arguments["backend"], self.frame.resource_grid
        self._hard_out, self._ici_aware = arguments["hard_out"], arguments["ici_aware"]
        self.cfo, self.phase_noise = cfo, phase_noise
        if common_decoder is not None and not part.takes_common_decoder:
            raise ValueError(f"common_decoder needs receiver='soft-sic'; got receiver={self.receiver!r}.")
        part.check(self.frame)
        # Without joint blocks there is nothing to cancel, and all receivers are the same.
        self._steps = part if self.frame.num_joint_blocks else MPAReceiver(part.name)
        exact = arguments["mpa"] == "sum-product"
        self._engine = Engine(self.frame, exact, arguments["num_iter"], self.backend, common_decoder)
        self._before, self._after = self._engine.fuse(self._observe), self._engine.fuse(self._llrs)
        self._seal()

    @property
    def reads_cfo(self) -> bool:
        """Whether a ``cfo`` has any effect on it."""
        return self._ici_aware

    reads_phase_noise = reads_cfo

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
    ) -> tf.Tensor:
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
            "cfo": self._known_cfo(cfo, sigma, y),
            "bits": self._sent_bits(bits, y),
        }
        share = self.encoder.resolve_share(private_share)
        frames_at_a_time = max(1, _RES_AT_A_TIME // y.shape[1:].num_elements())
        row = tf.TensorSpec([y.shape[1], 1, self.frame.num_bits], self.rdtype)
        llrs = map_frames(partial(self._detect, share, sigma), inputs, y, frames_at_a_time, row)
        return tf.ensure_shape(llrs, [y.shape[0], *row.shape])

    def _check_signals(self, y: tf.Tensor, h_hat: tf.Tensor) -> None:
        grid = self.frame.resource_grid
        check_shape("y", y, received_axes(grid))
        if not y.shape[1:].is_fully_defined():
            raise ValueError(f"Only the batch size of y may be unknown; got shape {y.shape.as_list()}.")
        width = grid.fft_size if h_hat.shape[-1:] == [grid.fft_size] else int(grid.num_effective_subcarriers)
        axes = {"batch": y.shape[0], "num_rx": y.shape[1], "num_rx_ant": y.shape[2], "num_tx": 1, "num_tx_ant": 1}
        axes |= {"num_ofdm_symbols": grid.num_ofdm_symbols, "num_effective_subcarriers": width}
        # A channel that is the same for all examples or OFDM symbols may say so with an axis of length 1.
        for name, axis in (("batch", 0), ("num_ofdm_symbols", 5)):
            if h_hat.shape[axis : axis + 1] == [1]:
                axes[name] = 1
        check_shape("h_hat", h_hat, axes, f"The last axis may also be fft_size={grid.fft_size}.")

    def _known_cfo(self, cfo: Any, sigma: Any, y: tf.Tensor) -> tf.Tensor | None:
        if not self._ici_aware:
            if cfo is not None:
                warn_user(_IDLE_CFO)
            return None
        cfo = self.cfo if cfo is None else cfo
        if cfo is None and sigma is None:
            raise ValueError("ici_aware=True needs the CFO. Pass cfo= to the detector's constructor or to its call.")
        return cfo_of_receivers(0.0 if cfo is None else cfo, y, self.resource_grid.fft_size)

    def _sent_bits(self, bits: Any, y: tf.Tensor) -> tf.Tensor | None:
        if not self._steps.needs_bits:
            return None
        if bits is None:
            raise ValueError(f"receiver={self.receiver!r} needs the transmitted bits. Pass them to the call as bits=.")
        bits = as_tensor("bits", bits, self.rdtype)
        between = {f"axis {axis}": 1 for axis in range(1, bits.shape.rank - 1)}
        check_shape("bits", bits, {"batch": y.shape[0], **between, "frame.num_bits": self.frame.num_bits})
        return tf.reshape(bits, [-1, self.frame.num_bits])

    def _detect(self, share: tf.Tensor, sigma: Any, **inputs: Any) -> tf.Tensor:
        common, logits = self._steps.pass_messages(self._before(share, sigma, **inputs), self._engine)
        return with_leading_axes(self._after(common, logits), inputs["y"], 3, [1, self.frame.num_bits])

    def _observe(
        self,
        share: tf.Tensor,
        sigma: Any,
        y: tf.Tensor,
        h_hat: tf.Tensor,
        err_var: tf.Tensor,
        no: tf.Tensor,
        cfo: Any,
        bits: Any,
    ) -> Observation:
        """Everything before the MPA."""
        frame, encoder, real = self.frame, self.encoder, partial(tf.cast, dtype=self.rdtype)
        h, err_var = (on_all_subcarriers(part[:, :, :, 0, 0], frame.resource_grid) for part in (h_hat, err_var))
        variance = no + err_var
        if cfo is not None:
            variance += leakage_power(y, squared_magnitude(h) * real(encoder.mean_energy(share)), cfo, sigma)
        u_real, u_imag, gain = tf.unstack(combine(frame, y, h, variance))
        common_amplitude, private_amplitude = map(real, encoder.amplitudes(share))
        observed = tf.stack([u_real, u_imag, gain * private_amplitude, gain * common_amplitude])

        points, common, sent = real(encoder.common_points), None, None
        if num_common := frame.num_common_blocks:
            interference = gain**2 * real(encoder.private_power(share))[:, None]
            common = common_logits(observed[..., :num_common], points, interference[..., :num_common])
        if bits is not None:
            symbols = encoder.common_symbols(frame.split(tf.repeat(bits, y.shape[1], axis=0)).common)
            sent = tf.transpose(real(symbols), [0, 2, 1, 3])
        sums = real(self._engine.graph.sums(encoder.codewords))
        return self._steps.cancel(Observation(sums, points, observed[..., : frame.num_private_blocks], common, sent))

    def _llrs(self, common: tf.Tensor | None, logits: tf.Tensor | None) -> tf.Tensor:
        """Everything after the MPA: [frames, num_bits]."""
        num_users, num_resources = self.frame.codebook.num_users, self.frame.codebook.num_resources
        common, exact = self._steps.common_logits(common, logits, self._engine), self._engine.exact
        layers = [(common, min(num_users, num_resources)), (None if logits is None else logits[:num_users], num_users)]
        num_frames = tf.shape(logits if common is None else common)[2]
        messages = [
            tf.zeros([num_frames, users, 0], self.rdtype) if layer is None else logits_to_llrs(layer, exact)
            for layer, users in layers
        ]
        llrs = self.frame.join((messages[0], messages[1]))
        return hard_bits(llrs) if self._hard_out else llrs
