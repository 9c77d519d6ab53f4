"""The Keras layer that detects rate-splitting SCMA."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Unpack

import numpy as np
import tensorflow as tf

from ..._support import checks
from ..._support.environment import allows_concurrent_xla
from ..._support.messages import warn_user
from ..._support.settings import takes_keys
from ...system.detectors import limits_of
from ...system.settings import DetectorSettings
from ..coding.frame_code import calls_kernel
from ..coding.ldpc import CommonLDPCDecoder
from ..coding.polar import CommonPolarDecoder
from ..core.acceleration import Accelerated, Tensors
from ..core.compiling import without_autograph
from ..core.devices import GAINS_AN_RE, check_backend, res_at_a_time
from ..core.grid import received_axes
from ..core.layer import PhyLayer, keys_of, settings_of, split_keras_arguments
from ..core.saving import Config, register
from ..core.tensors import (
    TensorLike,
    as_tensor,
    as_variance,
    broadcastable,
    check_shape,
    is_variable,
    lengths_of,
    required,
)
from ..core.tiles import map_frames
from ..encoder import RSSCMAEncoder, check_encoder
from ..frame import Frame, at_own_receivers, bit_axes, llr_axes
from ..radio.offset import LayerWithOscillator
from ..radio.oscillator import ENDS, cfo_of_oscillators, check_l_min
from .block_detector import BlockDetector
from .cancellation import CANCELLATIONS, Cancellation
from .ep import EPDetector
from .front_end import Inputs, choose_front_end
from .ml import MLDetector
from .mpa import MPADetector
from .plugin_detector import PluginBlockDetector

if TYPE_CHECKING:
    from ...system import keywords


_LARGEST_PRIOR = 1e20
# The fields of `Inputs` that have an axis of frames.
_BY_FRAME = ("y", "h_hat", "err_var", "no", "cfo", "bits", "prior", "stored", "basis", "rotation", "lags")
_UNUSED_PHASE_NOISE = "The detector's phase_noise has no effect without ici_aware=True."
_UNUSED_CFO = "The detector's cfo has no effect without ici_aware=True. To remove a CFO, use CFOCorrector before it."
_UNUSED_L_MIN = "The detector's l_min has no effect without leakage_iter."
# It is set while a link calls a user's receiver, which must return every receiver's row.
inside_receiver = ContextVar("inside_receiver", default=False)
_USUAL = DetectorSettings()
DETECTOR_KEYS = tuple(DetectorSettings.declared())
_ALGORITHMS: dict[str, type[BlockDetector]] = {"mpa": MPADetector, "ml": MLDetector, "ep": EPDetector}


@register
@takes_keys({DetectorSettings: DETECTOR_KEYS})
class RSSCMADetector(LayerWithOscillator):
    """Computes the LLRs of the common and the private streams from a received grid, like Sionna's `LinearDetector`.

    The antennas are combined by maximum ratio, with the noise variance ``σ² = no + err_var``. The message passing
    algorithm (MPA) then works on the likelihoods ``exp(-|y - h·(√p_c·c + √p_p·s)|²/σ²)`` of the private points s on
    each resource element. ``receiver`` says how the common symbol c is cancelled:

    - ``"sic"``: c is the nearest QAM point, as in the reference paper's successive interference cancellation (SIC). The
      common LLRs count the private streams as noise.
    - ``"genie-sic"``: c is the symbol that was sent. The common LLRs are those of ``"sic"``.
    - ``"soft-sic"``: c is its posterior mean, found by summing over s. Its variance is added to σ².
    - ``"joint"``: the MPA sums over c too, and its last messages give the common LLRs.

    In an uplink, each user has its own gain h in that likelihood, and the likelihoods of the antennas are multiplied.
    Each user's ``err_var`` is weighted by the energy that the user sends. The same holds for each stream of a precoded
    downlink, whose gains come from `RSSCMAPrecoder`.

    Args:
        encoder: The `RSSCMAEncoder`. The detector uses its frame, its power allocation and its trained weights.
        receiver: ``"sic"``, ``"genie-sic"``, ``"soft-sic"`` or ``"joint"``.
        mpa: ``"sum-product"``, which is exact, or ``"max-log"``, which makes the common LLRs max-log too.
        num_iter: The number of iterations of the MPA or of EP.
        hard_out: Return bits instead of LLRs.
        all_receivers: Return a row for each receiver, with every user's bits as that receiver sees them. Inside a
            receiver from `register_receiver`, the layer always does so.
        detector: The multi-user detector. ``"mpa"`` is the MPA. ``"ml"`` sums exactly over all combinations of symbols,
            and follows ``mpa``. ``"ep"`` is expectation propagation (EP), for a large M or many antennas. It may also
            be a name or a factory from `register_detector`, or the function that such a factory returns.
        {keys}
        ici_aware: Add the power of the inter-carrier interference (ICI), ``Σ_{m≠n} |φ_{n-m}|²·|g_m|²·E_m``, to σ² on
            subcarrier n. E is the mean sent energy. It needs ``cfo`` or ``phase_noise``.
        cfo: The carrier frequency offset that remains in y, in subcarrier spacings. It is a scalar, [oscillators] or
            [batch, oscillators]. A downlink has an oscillator at each receiver, and an uplink at each user.
        phase_noise: The standard deviation of the phase's steps in rad/sample. ``ici_aware`` counts its mean ICI too.
        leakage_iter: The number of further passes that cancel the ICI. Each detects on
            ``y - Σ_j (Φ_j - φ₀·I)·G_j·x̄_j``, with the mean symbols x̄ of the pass before, and with their variances in
            place of E. It needs ``cfo``, and its first pass is ``ici_aware``.
        l_min: For ``leakage_iter``: the ``l_min`` of the `OFDMDemodulator` that made y.
        common_decoder: For ``"soft-sic"`` with a channel code: a function such as `CommonLDPCDecoder`. It maps the LLRs
            of the common messages, [frames, K, common_length], to the decoder's posterior LLRs of the same bits.
        backend: None chooses for each call: a CPU kernel for a large batch, and TensorFlow under XLA, on a GPU or for
            a gradient. ``"tensorflow"`` never takes the kernel. ``"numba"`` always does, and has no gradients and no
            XLA.
        settings: The checked settings of a link, in place of the keys of the same names. ``backend`` is not among them.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        kwargs: The keys of a registered detector, such as ``**{"mine.passes": 3}``.

    Call arguments:
        - ``y``: the received grid, [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size].
        - ``h_hat``: the effective channel, [batch, num_rx, num_rx_ant, 1 or J, 1, num_ofdm_symbols,
          num_effective_subcarriers or fft_size]. With precoding, the two axes in the middle are [1, J + 1].
        - ``err_var``: the variance of the error in ``h_hat``. It broadcasts to that shape.
        - ``no``: the noise variance: a scalar, or a tensor with the first axes of y.
        - ``private_share``, ``cfo``, ``phase_noise``, ``l_min``: optional values that replace the encoder's and the
          layer's.
        - ``bits``: for ``"genie-sic"``, the encoder's input, [batch, ..., num_bits].
        - ``prior``: optional prior LLRs in the shape of the output, or with a row for each receiver. Of a single row,
          each of J receivers gets its own user's bits. The output is then extrinsic, and ``hard_out`` decides on the
          sum of both.
        - ``stored``: optional LLRs of earlier transmissions of the same bits, in the same shapes as ``prior``. They are
          added to the output, which is Chase combining, and a ``common_decoder`` gets that sum too.

    Returns:
        LLRs [batch, 1, 1, num_bits], in the shape of the encoder's input. A positive LLR means 1. With a receiver for
        each of the J users, each user's bits come from that user's receiver. With ``all_receivers``, which any other
        number of receivers above 1 needs, the LLRs are [batch, num_rx, 1, num_bits].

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

    _ASSIGNABLE: ClassVar[dict[str, str]] = {**LayerWithOscillator._ASSIGNABLE, "l_min": "_checked_l_min"}
    reads_prior = True
    is_built_for_each_share = False

    def __init__(
        self,
        encoder: RSSCMAEncoder,
        receiver: str = _USUAL.receiver,
        mpa: str = _USUAL.mpa,
        num_iter: int = _USUAL.num_iter,
        hard_out: bool = False,
        *,
        all_receivers: bool = False,
        cfo: TensorLike | None = None,
        phase_noise: TensorLike = 0.0,
        l_min: int = 0,
        common_decoder: Callable[[tf.Tensor], tf.Tensor] | None = None,
        backend: str | None = None,
        settings: DetectorSettings | None = None,
        precision: str | None = None,
        **kwargs: "Unpack[keywords.DetectorKeywords]",
    ) -> None:
        check_encoder(encoder)
        keras_arguments, keys = split_keras_arguments(kwargs)
        if settings is None:
            keys |= {"receiver": _checked_receiver(receiver), "mpa": mpa, "num_iter": num_iter}
            settings = settings_of("RSSCMADetector", DetectorSettings, keys, DETECTOR_KEYS)
            for name in settings.changed:
                if part := settings.why_not_read(name):
                    warn_user(f"{name} has no effect with {part}.")
        hard_out = checks.flag("hard_out", hard_out)
        all_receivers = checks.flag("all_receivers", all_receivers)
        backend = check_backend("backend", backend)
        arguments = {
            "encoder": encoder,
            **keys_of(settings, DETECTOR_KEYS),
            "hard_out": hard_out,
            "all_receivers": all_receivers,
            "common_decoder": common_decoder,
            "backend": backend,
        }
        super().__init__(arguments, precision, **keras_arguments)
        self.encoder = encoder
        self._frame = frame = encoder.frame
        self.resource_grid = frame.resource_grid
        self.common_decoder = common_decoder
        self.receiver = settings.receiver
        self.backend = backend or "tensorflow"
        self._all_receivers = all_receivers
        self._leakage_iter = settings.leakage_iter
        self._ici_aware = settings.knows_ici
        self.cfo = cfo
        self.phase_noise = phase_noise
        self.l_min = l_min

        cancellation = CANCELLATIONS[self.receiver]
        if common_decoder is not None and not cancellation.takes_common_decoder:
            raise ValueError(f"common_decoder needs receiver='soft-sic'; got receiver={self.receiver!r}.")
        if not frame.num_joint_blocks:
            cancellation = Cancellation  # There is nothing to cancel, so all receivers are the same.
        limits = limits_of(settings, frame)
        limits.check()
        self._front_end = choose_front_end(encoder, self.rdtype)
        self._floor_warning = limits.warning
        self._has_warned = False

        algorithm = partial(_ALGORITHMS.get(settings.detector, PluginBlockDetector), self._front_end, settings)
        self._cancellation = cancellation(algorithm(self.backend), hard_out, common_decoder)
        self._learnt = self._cancellation.detector.layer
        self._accelerated = None
        # A user's own code may read Python values that a compiled function would not follow.
        is_ours = not settings.plugin("detector") and type(encoder) is RSSCMAEncoder
        if backend is None and is_ours and type(common_decoder) in (type(None), CommonLDPCDecoder, CommonPolarDecoder):
            may_deadlock = self._ici_aware and not allows_concurrent_xla()
            quick = cancellation(algorithm("numba"), hard_out, common_decoder, compiles_front_end=not may_deadlock)
            self._accelerated = Accelerated(
                lambda tensors: self._detect(Inputs(**tensors)),
                lambda tensors: self._run(quick, Inputs(**tensors)),
                True,
            )

    @classmethod
    def from_config(cls, config: Config) -> PhyLayer:
        """Build the layer from the result of `get_config`. One that was saved before 0.4.0 returned every row."""
        return super().from_config({"all_receivers": True, **config})

    @property
    def frame(self) -> Frame:
        """The encoder's `Frame`."""
        return self.encoder.frame

    @property
    def reads_cfo(self) -> bool:
        """Whether the argument ``cfo`` has an effect, which needs ``ici_aware`` or ``leakage_iter``."""
        return self._ici_aware

    @property
    def reads_phase_noise(self) -> bool:
        """Whether the argument ``phase_noise`` has an effect, which needs ``ici_aware`` or ``leakage_iter``."""
        return self._ici_aware

    @property
    def reads_l_min(self) -> bool:
        """Whether the argument ``l_min`` has an effect, which needs ``leakage_iter``."""
        return self._leakage_iter > 0

    @property
    def calls_kernel(self) -> bool:
        """Whether the detector or its ``common_decoder`` has the Numba back end, which XLA cannot compile."""
        return self.backend == "numba" or calls_kernel(self.common_decoder)

    def operations(self, num_rx_ant: int = 1) -> float:
        """Return the multi-user detector's real multiplications and additions for one block at one receiver.

        That is the sum over all passes of one call. It is NaN for a user's detector that does not declare them.
        """
        num_antennas = self._frame.topology.block_antennas(checks.count("num_rx_ant", num_rx_ant))
        last, earlier = self._cancellation, self._cancellation.of_earlier_passes
        return float(last.operations(num_antennas) + self._leakage_iter * earlier.operations(num_antennas))

    def warn_of_floor(self, num_rx_ant: int) -> None:
        """Warn if the multi-user detector has an error floor with this many antennas. The first call does so too."""
        warning = self._floor_warning(self._frame.topology.block_antennas(num_rx_ant))
        if warning and not self._has_warned:
            self._has_warned = True
            warn_user(warning)

    def _checked_l_min(self, l_min: int) -> int:
        if check_l_min(l_min) and not self.reads_l_min:
            warn_user(_UNUSED_L_MIN)
        return check_l_min(l_min)

    def _checked_phase_noise(self, phase_noise: tf.Tensor) -> TensorLike:
        if (is_variable(phase_noise) or phase_noise) and not self._ici_aware:
            warn_user(_UNUSED_PHASE_NOISE)
        return super()._checked_phase_noise(phase_noise)

    def _checked_cfo(self, cfo: tf.Tensor) -> TensorLike:
        if cfo is not None and not self._ici_aware:
            warn_user(_UNUSED_CFO)
        return None if cfo is None else super()._checked_cfo(cfo)

    def call(
        self,
        y: TensorLike,
        h_hat: TensorLike,
        err_var: TensorLike,
        no: TensorLike,
        private_share: TensorLike | None = None,
        cfo: TensorLike | None = None,
        bits: TensorLike | None = None,
        phase_noise: TensorLike | None = None,
        prior: TensorLike | None = None,
        l_min: int | tf.Tensor | None = None,
        stored: TensorLike | None = None,
    ) -> tf.Tensor:
        """Return the LLRs of each user's bits, [batch, 1, 1, num_bits], or those of all receivers."""
        return self._llrs(
            self.checked(y, h_hat, err_var, no, private_share, cfo, bits, phase_noise, prior, l_min, stored)
        )

    def _run(self, cancellation: Cancellation, inputs: Inputs) -> tf.Tensor:
        """Return the LLRs of all receivers from one of the back ends."""
        return cancellation(inputs)

    def _llrs(self, inputs: Inputs) -> tf.Tensor:
        if self._accelerated is None:
            return self._rows(self._detect(inputs))
        shared = {name: value for name, value in inputs._asdict().items() if name not in _BY_FRAME}
        return self._rows(self._accelerated(by_frame(inputs), shared, frame_size(inputs)))

    @property
    def _returns_all_rows(self) -> bool:
        return self._all_receivers or inside_receiver.get()

    def _rows(self, llr: tf.Tensor) -> tf.Tensor:
        if self._returns_all_rows or llr.shape[1] == 1:
            return llr
        return tf.ensure_shape(at_own_receivers(llr, self._frame)[:, None, None], [llr.shape[0], 1, 1, None])

    def _detect(self, inputs: Inputs) -> tf.Tensor:
        def detect_some_frames(**some: tf.Tensor) -> tf.Tensor:
            return self._run(self._cancellation, inputs._replace(**some))

        row = tf.TensorSpec([inputs.y.shape[1], 1, self._frame.num_bits], self.rdtype)
        gains_an_re = inputs.h_hat.shape[2:5].num_elements()
        most = max(1, res_at_a_time() * min(gains_an_re, GAINS_AN_RE) // frame_size(inputs))
        llrs = map_frames(detect_some_frames, by_frame(inputs), inputs.y, most, row)
        return tf.ensure_shape(llrs, [inputs.y.shape[0], *row.shape])

    @without_autograph
    def on_blocks(self, examples: tf.Tensor, blocks: tf.Tensor, **arguments: TensorLike | None) -> tf.Tensor:
        """Detect only some chosen blocks of a batch, for training on the few whose bits are uncertain.

        Args:
            examples, blocks: Integers [n, num_blocks]. Block q of the result's row i is block ``blocks[i, q]`` of the
                frame ``examples[i, q]``. It must carry the same streams as block q does.
            arguments: The arguments of a call, by name.

        Returns:
            LLRs as a call returns them, for n frames. With ``leakage_iter``, gradients pass through the last pass only.
        """
        if self.common_decoder is not None or any(arguments.get(name) is not None for name in ("prior", "stored")):
            raise ValueError(
                "on_blocks cannot take a common_decoder or a prior, because a code ties the blocks of a frame "
                "together. Call the layer on whole frames."
            )
        return self._rows(self._cancellation.on_blocks(self.checked(**arguments), examples, blocks))

    def checked(
        self,
        y: tf.Tensor,
        h_hat: tf.Tensor,
        err_var: TensorLike,
        no: TensorLike,
        private_share: TensorLike | None = None,
        cfo: TensorLike | None = None,
        bits: TensorLike | None = None,
        phase_noise: TensorLike | None = None,
        prior: TensorLike | None = None,
        l_min: int | tf.Tensor | None = None,
        stored: TensorLike | None = None,
    ) -> Inputs:
        """Return the arguments of a call as tensors, or raise `ValueError` for the first that does not fit."""
        y = as_tensor("y", y, self.cdtype)
        h_hat = as_tensor("h_hat", h_hat, self.cdtype)
        self._check_signals(y, h_hat)
        if self._ici_aware and h_hat.shape[0] == 1 != y.shape[0]:
            # The ICI would need a broadcast over more groups of axes than TensorFlow has.
            h_hat = tf.broadcast_to(h_hat, [lengths_of(y)[0], *h_hat.shape[1:]])
        self.warn_of_floor(y.shape[2])
        if phase_noise is not None and not self._ici_aware:
            warn_user(_UNUSED_PHASE_NOISE)
        sigma = self._phase_noise_of_call(phase_noise)
        if l_min is not None and not tf.is_tensor(l_min):
            l_min = self._checked_l_min(l_min)
        return Inputs(
            y=y,
            h_hat=h_hat,
            err_var=broadcastable("err_var", as_variance("err_var", err_var, self.rdtype), h_hat.shape, append=False),
            no=broadcastable("no", as_variance("no", no, self.rdtype), y.shape, append=True),
            cfo=self._known_cfo(cfo, sigma, y, h_hat),
            bits=self._sent_bits(bits, y),
            prior=self._checked_llrs("prior", prior, y),
            stored=self._checked_llrs("stored", stored, y),
            share=self.encoder.sent_share(private_share),
            phase_noise=sigma,
            l_min=self._l_min_of_call(l_min) if self.reads_l_min else None,
        )

    def _l_min_of_call(self, given: int | tf.Tensor | None) -> tf.Tensor:
        return tf.cast(self._current("l_min", self.rdtype) if given is None else given, tf.int32)

    def _check_signals(self, y: tf.Tensor, h_hat: tf.Tensor) -> None:
        grid = self._frame.resource_grid
        axes = received_axes(grid)
        if self._frame.topology.num_rx(self._frame.codebook.num_users, users_differ=True) == 1:
            axes["num_rx"] = 1
        check_shape("y", y, axes)
        if not y.shape[1:].is_fully_defined():
            raise ValueError(f"Only the batch size of y may be unknown; got shape {y.shape.as_list()}.")
        if y.shape[1] not in (1, num_users := self._frame.codebook.num_users) and not self._returns_all_rows:
            raise ValueError(
                f"y has {y.shape[1]} receivers for {num_users} users, so it is not clear where each user's bits count. "
                "Build the detector with all_receivers=True, and pick them from its rows."
            )
        width = grid.fft_size if h_hat.shape[-1:] == [grid.fft_size] else int(grid.num_effective_subcarriers)
        axes = {"batch": y.shape[0], "num_rx": y.shape[1], "num_rx_ant": y.shape[2], "num_tx": grid.num_tx}
        axes["num_streams"] = self._frame.topology.num_streams(self._frame.codebook.num_users)
        axes |= {"num_ofdm_symbols": grid.num_ofdm_symbols, "num_effective_subcarriers": width}
        # A channel that is the same for all examples or OFDM symbols may say so with an axis of length 1.
        for name, axis in (("batch", 0), ("num_ofdm_symbols", 5)):
            if h_hat.shape[axis : axis + 1] == [1]:
                axes[name] = 1
        check_shape("h_hat", h_hat, axes, f"The last axis may also be fft_size={grid.fft_size}.")

    def _known_cfo(
        self, cfo: TensorLike | None, sigma: tf.Tensor | None, y: tf.Tensor, h_hat: tf.Tensor
    ) -> tf.Tensor | None:
        if not self._ici_aware:
            if cfo is not None:
                warn_user(_UNUSED_CFO)
            return None
        cfo = self._cfo_of_call(cfo)
        if cfo is None and sigma is None:
            raise ValueError(
                "With ici_aware=True or leakage_iter, the detector needs the CFO. Pass cfo= to the detector or to "
                "its call."
            )
        signal = ENDS[self._frame.topology.oscillator_at].by_oscillator(
            h_hat[..., :1, :1] * y[:, :, :, None, None, :1, :1]
        )
        return cfo_of_oscillators(0.0 if cfo is None else cfo, signal, self.resource_grid.fft_size)

    def _sent_bits(self, bits: tf.Tensor, y: tf.Tensor) -> tf.Tensor | None:
        if not self._cancellation.needs_bits:
            return None
        if bits is None:
            raise ValueError(f"receiver={self.receiver!r} needs the transmitted bits. Pass them to the call as bits=.")
        bits = as_tensor("bits", bits, self.rdtype)
        check_shape("bits", bits, bit_axes(self._frame, bits, y.shape[0]))
        return tf.reshape(bits, [-1, self._frame.num_bits])

    def _checked_llrs(self, name: str, prior: tf.Tensor, y: tf.Tensor) -> tf.Tensor | None:
        if prior is None:
            return None
        prior = required(name, prior, self.rdtype, lambda llr: abs(llr) >= 0, "LLRs without a NaN")
        if y.shape[1] > 1 and prior.shape[1:] == [1, 1, self._frame.num_bits] and not self._returns_all_rows:
            # A receiver cannot know what another user's decoder has found.
            prior = tf.where(self._frame.user_of_bit == np.arange(y.shape[1])[:, None, None], prior, 0)
        check_shape(name, prior, llr_axes(self._frame, y), "That is the shape of the detector's output.")
        return tf.clip_by_value(prior[:, :, 0], -_LARGEST_PRIOR, _LARGEST_PRIOR)


def by_frame(inputs: Inputs) -> Tensors:
    """Return those of the inputs that have an axis of frames."""
    return {name: getattr(inputs, name) for name in _BY_FRAME}


def frame_size(inputs: Inputs) -> int:
    """Return the resource elements of one frame, counted for each receiver, antenna and gain."""
    return inputs.y.shape[1:].num_elements() * inputs.h_hat.shape[3:5].num_elements()


def _checked_receiver(receiver: str) -> str:
    try:
        return checks.choice("receiver", receiver, CANCELLATIONS)
    except ValueError as error:
        raise ValueError(
            f"{error} A receiver from register_receiver is a whole detector: call its factory, or name it in "
            "RSSCMALink."
        ) from None
