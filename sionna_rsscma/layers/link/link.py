"""The whole link, from bits to decisions."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel

from ..._support import checks
from ..._support.plugins import PluginError
from ..._support.user_warnings import warn_user
from ...system.channel.ici import user_cfos
from ...system.options import (
    BACKENDS,
    CFO_CORRECTIONS,
    CSI_KINDS,
    DIRECTIONS,
    DOMAINS,
    INTERPOLATIONS,
    NO_CANCELLATION,
    NO_ROTATION,
)
from ...system.power import check_share, mmf_fraction, noise_variance
from ..channel.frequency_domain import UNKNOWN_NOISE
from ..channel.offset import LayerWithCFO
from ..channel.oscillator import as_cfo, as_phase_noise, check_spread
from ..channel.paths import check_model
from ..channel.statistics import ChannelStatistics
from ..coding.ldpc import CommonLDPCDecoder, ExtrinsicLDPCDecoder
from ..core.kernel_calls import fastest_backend
from ..core.requirements import as_variance, required, warn_if
from ..core.saving import register
from ..core.tensors import check_shape, is_variable, known_value, under_xla
from ..detector.detector import RSSCMADetector
from ..frame import Frame
from .cautions import USUAL_DELAY_SPREAD, argument_cautions
from .decision import Decision
from .outer_iterations import OuterIterations
from .parts import choose_parts, frame_for, split_keys
from .propagation import ChannelSpec, Impairments
from .reception import Reception
from .transmitter import Transmitter

# The fair share stops falling at this disturbance, so that the private layer stays well above the rounding.
_LEAST_DISTURBANCE = {"single": 1e-10, "double": 1e-30}


class Transmission(NamedTuple):
    """The information bits [batch, num_bits], and the arguments of the detector."""

    b: tf.Tensor
    received: dict[str, Any]


@register
class RSSCMALink(LayerWithCFO):
    """Bits, encoder, channel and detector in one, ready for Sionna's `sim_ber`. The defaults are the paper's setting.

    The noise variance is ``no = 1/(bits_per_re·coderate·Eb/N0)``. With one ``cfo``, one receiver stands for all
    users. With a list, each user has its own receiver, and each bit is decided by its own user's. In an uplink,
    one receiver hears all users, each through its own fading and oscillator.

    Args:
        frame: The `Frame`; by default α = 0.5 on one OFDM symbol of 128 subcarriers with a prefix of 32.
        channel_model: A `ChannelModel` with one receiver or one a user, or with J transmitters; or a value of the
            config key ``channel``, such as ``"exponential"``, ``"awgn"`` or a name from `register_channel`.
        direction: ``"downlink"`` or ``"uplink"``; by default the frame's, which is an uplink if ``num_tx`` is J.
        cfo: ε in subcarrier spacings, or a list with one for each user. It may be a variable, or assigned later.
        cfo_spread: Add to each oscillator's ε a part that is uniform in ± this, drawn anew for each frame.
        phase_noise: σ of each oscillator's Wiener phase, in radians a sample.
        power: ``"mmf"``, or a private share, which may be a variable.
        coderate: 1, or a rate for 5G LDPC.
        ebno_overhead: Charge the energy of prefixes and pilots to Eb.
        domain: ``"frequency"`` or ``"time"``. A channel that outlasts the prefix takes the time domain by itself.
        maximum_delay_spread: The time domain's taps reach the model's last path, and at least this many seconds.
        normalize_channel: Scale each frame's channel to a mean energy of 1, as a model with path loss needs.
        csi: ``"perfect"``; ``"ls"`` for least squares on the grid's pilots; or ``"channel-only"`` for the fading
            without the oscillator's common phase.
        csi_error: The variance of an error that is added to each entry of the receiver's channel.
        interpolation: From the pilots to the data: ``"linear"``, ``"nearest"``, ``"average"`` or ``"lmmse"``.
        cfo_correction: ``"none"``, ``"known"``, ``"prefix"`` (which selects the time domain) or ``"pilots"``.
            In an uplink, ``"pilots"`` estimates each user's CFO for the channel estimates and the detector.
        receiver: One of `RSSCMADetector`'s, or a name or a factory as `register_receiver` takes them.
        mpa, num_iter, ici_aware, leakage_iter, backend: As in `RSSCMADetector`.
        outer_iter: With a code, the rounds of detection and decoding. Each round's priors come from the one before.
        ldpc_iter: The decoder's iterations in each round.
        ldpc_backend: The ``backend`` of `FrameLDPCDecoder` and the other decoders; by default the detector's.
        train_codebook: Make the encoder's codewords weights.
        hard_out: Return bits, or else LLRs.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        kwargs: The config keys of a named channel and of the receiver, such as ``num_taps=4`` or
            ``**{"mine.damping": 0.7}``.

    Call arguments:
        - ``batch_size``: the number of frames.
        - ``ebno_db``: Eb/N0 in dB, a scalar. Or in its place ``snr_db``, for ``no = 10^(-snr_db/10)``.
        - ``cfo``, ``private_share``: optional, replace the layer's. As tensors, they let a sweep compile once.

    Returns:
        ``(b, b_hat)``, each [batch_size, num_bits]. The attributes `user_of_bit` and `is_common` describe the bits.

    Example:
        >>> b, b_hat = RSSCMALink(cfo=0.02)(batch_size=4, ebno_db=30.0)
        >>> b_hat.shape.as_list()
        [4, 640]
    """

    def __init__(
        self,
        frame: Frame | None = None,
        channel_model: ChannelModel | str = "exponential",
        *,
        direction: str | None = None,
        cfo: Any = 0.0,
        cfo_spread: float = 0.0,
        phase_noise: float = 0.0,
        power: str | float = "mmf",
        coderate: float = 1.0,
        ebno_overhead: bool = False,
        domain: str = "frequency",
        maximum_delay_spread: float = USUAL_DELAY_SPREAD,
        normalize_channel: bool = False,
        csi: str = "perfect",
        csi_error: float = 0.0,
        interpolation: str = "linear",
        cfo_correction: str = "none",
        receiver: str | Callable = "sic",
        mpa: str = "sum-product",
        num_iter: int = 10,
        ici_aware: bool = False,
        leakage_iter: int = 0,
        backend: str = "tensorflow",
        outer_iter: int = 1,
        ldpc_iter: int = 20,
        ldpc_backend: str | None = None,
        train_codebook: bool = False,
        hard_out: bool = True,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        keras_arguments, keys = split_keys(kwargs)
        detection = {
            "mpa": mpa,
            "num_iter": num_iter,
            "ici_aware": ici_aware,
            "leakage_iter": leakage_iter,
            "backend": backend,
        }
        channel_kind, receiver_part = choose_parts(channel_model, receiver, keys, detection)
        arguments: dict[str, Any] = {
            "frame": frame,
            "channel_model": check_model(channel_model) if channel_kind is None else channel_kind.name,
            "direction": direction and checks.choice("direction", direction, DIRECTIONS),
            "cfo_spread": cfo_spread,
            "phase_noise": checks.number("phase_noise", phase_noise),
            "csi_error": checks.number("csi_error, a variance on a linear scale,", csi_error, 0),
            "power": power,
            "coderate": coderate,
            "ebno_overhead": checks.flag("ebno_overhead", ebno_overhead),
            "domain": checks.choice("domain", domain, DOMAINS),
            "maximum_delay_spread": checks.number("maximum_delay_spread, in seconds,", maximum_delay_spread, 0, 0.1),
            "normalize_channel": checks.flag("normalize_channel", normalize_channel),
            "csi": checks.choice("csi", csi, CSI_KINDS),
            "interpolation": checks.choice("interpolation", interpolation, INTERPOLATIONS),
            "cfo_correction": checks.choice("cfo_correction", cfo_correction, CFO_CORRECTIONS),
            "receiver": receiver_part.name,
            "outer_iter": checks.count("outer_iter", outer_iter),
            "ldpc_iter": checks.count("ldpc_iter", ldpc_iter),
            "ldpc_backend": ldpc_backend and checks.choice("ldpc_backend", ldpc_backend, BACKENDS),
            "train_codebook": checks.flag("train_codebook", train_codebook),
            "hard_out": checks.flag("hard_out", hard_out),
        }
        super().__init__(arguments | detection | keys, precision, **keras_arguments)
        precision = self.precision
        self.frame = frame = frame_for(frame, arguments["direction"], precision)
        grid = frame.resource_grid
        check_spread(cfo_spread, grid.fft_size)
        if frame.is_uplink and arguments["cfo_correction"] in ("known", "prefix"):
            raise ValueError(NO_ROTATION)
        if leakage_iter and arguments["csi"] == "channel-only":
            raise ValueError(NO_CANCELLATION)
        self.resource_grid = grid
        self._reception: Reception | None = None
        self.cfo = cfo
        as_phase_noise(phase_noise, self.rdtype)
        overhead = frame.overhead(grid.cyclic_prefix_length, frame.pilot_energy.sum())
        self._overhead = float(overhead) if arguments["ebno_overhead"] else 1.0

        # The fair share depends on Eb/N0, so it replaces the encoder's in each call.
        self._fair = _is_mmf(power)
        self._transmitter = Transmitter(frame, coderate, 0.5 if self._fair else power, train_codebook, precision)
        self.code, self.encoder, source = self._transmitter.code, self._transmitter.encoder, self._transmitter.source
        self.num_bits, self.user_of_bit, self.is_common = source.num_bits, source.user_of_bit, source.is_common
        self.coderate = self.num_bits / frame.num_bits

        num_rx = 1 if frame.is_uplink else int(np.prod(self.cfo.shape))
        self.channel_model = channel_kind.build(grid, num_rx, 1, precision) if channel_kind else channel_model
        self._warn_of_range(self.cfo, self.reception)
        self.ldpc_backend = arguments["ldpc_backend"] or fastest_backend(getattr(receiver_part, "backend", BACKENDS[0]))
        decoding = {"num_iter": arguments["ldpc_iter"], "precision": precision, "backend": self.ldpc_backend}
        self.detector = receiver_part.build(
            self.encoder, self.code and partial(CommonLDPCDecoder, self.code, **decoding)
        )
        self._decision = Decision(frame, self.code, arguments["hard_out"], arguments["ldpc_iter"], self.ldpc_backend)
        self.decoder = self._decision.decoder
        self.feedback = None
        if self.code is not None and arguments["outer_iter"] > 1:
            self.feedback = ExtrinsicLDPCDecoder(self.code, **decoding)
            if not self.detector.reads_prior:
                raise PluginError(
                    f"outer_iter = {outer_iter} feeds the detector priors, but the {receiver_part.plugin} does not "
                    "name prior. Add that argument, and return extrinsic LLRs; or leave outer_iter at 1."
                )
        for warning in argument_cautions(
            arguments | detection, frame, self.reception.is_in_time, self.detector.reads_cfo
        ):
            warn_user(warning)
        self._seal()

    @property
    def reception(self) -> Reception:
        """The stages between the two grids. They are built anew once a model that had no topology can be surveyed."""
        if self._reception is None or self._reception.statistics is None:
            statistics, given = ChannelStatistics.of(self.channel_model, self.resource_grid), self._arguments()
            if self._reception is None or statistics is not None:
                correction = given["cfo_correction"]
                route = ChannelSpec(
                    self.channel_model,
                    statistics,
                    self.resource_grid,
                    correction,
                    given["normalize_channel"],
                    self.precision,
                    knows_oscillator=given["csi"] != "channel-only",
                    is_used=self.frame.is_used() if self.frame.is_uplink and not given["normalize_channel"] else None,
                )
                with tf.init_scope():
                    self._reception = Reception(
                        self.frame,
                        route,
                        in_time=given["domain"] == "time" or correction == "prefix",
                        least_delay=given["maximum_delay_spread"],
                        interpolation=given["interpolation"] if given["csi"] == "ls" else None,
                        phase_noise=given["phase_noise"],
                    )
        return self._reception

    def _checked_cfo(self, cfo: Any) -> Any:
        values = user_cfos(cfo.numpy() if is_variable(cfo) else cfo, self.frame.codebook.num_users)
        if self._reception is not None:
            self._warn_of_range(values, self._reception)
        return super()._checked_cfo(cfo if is_variable(cfo) else values)

    def _warn_of_range(self, cfo: Any, reception: Reception) -> None:
        if (estimator := reception.cfo_estimator) is not None:
            known = known_value(cfo)
            warn_if(
                abs(tf.convert_to_tensor(cfo) if known is None else known)
                >= estimator.max_cfo - self._arguments()["cfo_spread"],
                f"The cfo is past the estimator's range of ±{estimator.max_cfo:.3g}, where the estimate aliases.",
            )

    def call(
        self, batch_size: Any, ebno_db: Any = None, cfo: Any = None, private_share: Any = None, snr_db: Any = None
    ) -> tuple[tf.Tensor, ...]:
        if (known := known_value(batch_size)) is not None:
            batch_size = checks.count("batch_size", known.item() if known.size == 1 else known)
        reception, (no, known_noise) = self.reception, self._noise(ebno_db, snr_db)
        for warning in reception.warnings(known_noise):
            warn_user(warning)
        self._warn_of_range(cfo := self.cfo if cfo is None else cfo, reception)
        now = self.conditions(no, cfo)
        if private_share is None and self._fair:
            private_share = self._mmf_share(now, reception)
        b, received = self.transmit(batch_size, no, now.cfo, private_share)
        b_hat = self.decide(self.rounds(received)[1])
        if under_xla():
            # An invalid input is NaN by now, and no clipping on the way may hide that.
            b_hat += 0 * (no + tf.reduce_sum(now.cfo) + self.encoder.resolve_share(private_share))
        return b, b_hat

    def _noise(self, ebno_db: Any, snr_db: Any) -> tuple[tf.Tensor, float]:
        """The noise variance, and what the warnings take it to be."""
        if (ebno_db is None) == (snr_db is None):
            raise ValueError("Pass the link either ebno_db or snr_db, and not both.")
        if snr_db is not None and self._overhead != 1:
            warn_user("ebno_overhead has no effect on a given snr_db.")
        name, given = ("ebno_db", ebno_db) if snr_db is None else ("snr_db", snr_db)
        level = required(name, given, self.rdtype, lambda db: db > -300, "a number of dB above -300, or inf")
        check_shape(name, level, {}, "It is one number for the whole batch.")

        def variance(db: Any) -> Any:
            if snr_db is not None:
                return noise_variance(db, 1)
            return noise_variance(db, self.frame.bits_per_re, self.coderate) * self._overhead

        known = known_value(given)
        return variance(level), UNKNOWN_NOISE if known is None else variance(float(known))

    def conditions(self, no: Any, cfo: Any, **levels: Any) -> Impairments:
        """A call's noise and CFO, with the link's impairments. ``levels`` replace those that it has."""
        own = {name: value for name in Impairments._fields[2:] if (value := self._arguments()[name])}
        tensors = {name: as_variance(name, value, self.rdtype) for name, value in (own | levels).items()}
        cfo = as_cfo(cfo, self.resource_grid.fft_size, self.rdtype)
        return Impairments(as_variance("no", no, self.rdtype), cfo, **tensors)

    def _mmf_share(self, now: Impairments, reception: Reception) -> tf.Tensor:
        interference = tf.reduce_max(reception.leakage(now)) + reception.interference(now)
        disturbance = tf.maximum(tf.cast(now.no, tf.float64), interference)
        disturbance = tf.maximum(disturbance, _LEAST_DISTURBANCE[self.precision])
        return tf.cast(mmf_fraction(disturbance, self.frame.codebook.load_factor), self.rdtype)

    def transmit(
        self, batch_size: Any, no: Any, cfo: tf.Tensor, private_share: Any, taps: Any = None, **levels: Any
    ) -> Transmission:
        """Everything before the detector. ``taps`` replace the draw: an `ExponentialRayleigh`'s, or a model's paths."""
        now, reception = self.conditions(no, cfo, **levels), self.reception
        b, sent, x = self._transmitter(batch_size, private_share)
        y, h_hat, err_var, remaining = reception(x, now, taps)
        if now.cfo_spread is None and not self.frame.is_uplink:
            remaining = reception.remaining(now.cfo)  # in the shape that it came in
        remaining = remaining if self.detector.reads_cfo else None
        # A plugin's detector may be one of ours too.
        if isinstance(detector := getattr(self.detector, "detector", self.detector), RSSCMADetector):
            detector.l_min = reception.propagate.window
        received = {"y": y, "h_hat": h_hat, "err_var": err_var, "no": now.no, "cfo": remaining, "bits": sent}
        if now.phase_noise is not None and self.detector.reads_phase_noise:
            received["phase_noise"] = now.phase_noise
        return Transmission(b, {**received, "private_share": private_share})

    @property
    def rounds(self) -> OuterIterations:
        """From the detector's arguments to the LLRs of the first round and of the last."""
        number = 1 if self.feedback is None else self._arguments()["outer_iter"]
        return OuterIterations(number, lambda received: self.detector(**received), self.feedback)

    def own_llrs(self, llr: tf.Tensor) -> tf.Tensor:
        """From the detector's output, each bit's LLR at its own user's receiver, as [batch, frame.num_bits]."""
        return self._decision.own(llr)

    def decide(self, llr: tf.Tensor) -> tf.Tensor:
        """Everything after the detector: each user's own bits, decoded, as [batch, num_bits]."""
        return self._decision(llr)


def _is_mmf(power: Any) -> bool:
    if not isinstance(power, str):
        check_share("power", power.numpy() if is_variable(power) else power)
    elif power.lower() != "mmf":
        raise ValueError(f"power must be 'mmf' or a private share, which optimal_share can find; got {power!r}.")
    return isinstance(power, str)
