"""The whole link, from bits to decisions."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel

from ..._support import checks
from ..._support.messages import warn_user
from ..._support.plugins import PluginError
from ...codebook import CodebookLike
from ...system.channel.interference import user_cfos
from ...system.channel.profile import ChannelProfile
from ...system.channel.taps import NO_FADING
from ...system.link_rules import CODE_NEEDS_OTHER_DEFAULTS, MMF_IGNORES_BEAMS, LinkFacts, aliasing_warning
from ...system.power import EnergyBudget, mmf_fraction
from ..channel.fading import Draw, PathGains
from ..channel.kinds import Ends
from ..channel.models import IndependentRayleigh
from ..channel.paths import check_model, has_topology, nested_models
from ..channel.source import ProfiledModel
from ..codes import DecoderOptions, code_for
from ..core.acceleration import EagerAsGraph
from ..core.compiling import under_xla, without_autograph
from ..core.layer import PhyLayer, split_keras_arguments
from ..core.saving import register
from ..core.tensors import as_variance, check_shape, is_variable, known_value, lengths_of, required, warn_if
from ..core.types import Length, TensorLike, Variable
from ..detector.algorithms import Detector
from ..detector.receivers import Receiver
from ..encoder import RSSCMAEncoder
from ..frame import Frame, GridMapper, at_own_receivers
from ..precoding.precoder import RSSCMAPrecoder
from ..precoding.precoders import Precoder
from ..radio.offset import LayerWithCFO
from ..radio.oscillator import Impairments, as_cfo, as_phase_noise, check_spread
from .antennas import with_precoding, without_precoding
from .arguments import LinkArguments, check_not_elsewhere, frame_for, num_receivers, place_of
from .outer_iterations import DetectorInputs, OuterIterations
from .outputs import OUTPUTS, UnequalRowsError
from .parts import LinkParts, choose_parts
from .propagation import ChannelSpec
from .reception import Reception
from .transmitter import Transmitter

# The MMF fraction stops falling at this noise variance, so that the private stream stays well above rounding errors.
_LEAST_MMF_NOISE = {"single": 1e-10, "double": 1e-30}


class Transmission(NamedTuple):
    """The information bits ``b`` [batch, num_bits], and the arguments for the detector's call, by name."""

    b: tf.Tensor
    received: DetectorInputs


@register
class RSSCMALink(LayerWithCFO):
    """A whole rate-splitting SCMA link over OFDM, from random bits to decisions, ready for Sionna's `sim_ber`.

    The chain is: bits, channel code, encoder, any precoder, channel and oscillators, channel state information (CSI),
    detector, decoder. The noise variance is ``no = 1/(bits_per_re·coderate·Eb/N0)``. The defaults are the setting of
    the reference paper (Priyadarsini, Deka, Liu and Sharma).

    Args:
        frame: The `Frame`. The default has α = 0.5, on one OFDM symbol of 128 subcarriers with a cyclic prefix of 32.
        channel_model: A Sionna `ChannelModel`, or a value of the config key ``channel``, such as ``"exponential"``,
            ``"awgn"`` or a name from `register_channel`. A downlink's model has one receiver, or one for each user. An
            uplink's model has a transmitter for each user, and one receiver.
        direction: ``"downlink"`` or ``"uplink"``. The default is the frame's direction.
        codebook, num_users, num_resources, codebook_size, user_degree: The codebook of the default frame, as in
            `Frame`. A given frame has its own.
        user_powers_db: The power of each user's codewords in dB. It scales the frame's codebook, whose mean energy
            stays 1.
        user_gains_db: Each user's path gain in dB, which scales its channel after any ``normalize_channel``. Eb/N0
            and the SNR are those of a user at 0 dB.
        num_tx_ant: The number of antennas at the base station. With more than one, the downlink is precoded, and each
            user has a separate receiver. The default is the frame's number, which is 1 unless it says otherwise.
        precoder: The private beams: ``"rzf"``, ``"zf"`` or ``"mrt"``, or your own, as in `RSSCMAPrecoder`.
        csit_error: The variance of a Gaussian error on each entry of the channel that the precoder knows.
        num_rx: The number of receivers of a named channel. With 1, one receiver stands for all users. With J, each
            user has a separate receiver, and a user's bits are decided there. The default is J in a downlink that
            has ``user_gains_db``, a list as its ``cfo``, or a channel whose users differ. Otherwise it is 1.
        cfo: The carrier frequency offset (CFO) in subcarrier spacings, or a list with one for each user. It may be a
            variable. It is the one setting that may be assigned later, which also reaches a traced function.
        cfo_spread: Draw each frame's CFO uniformly from [cfo - cfo_spread, cfo + cfo_spread].
        phase_noise: The standard deviation of the steps of each oscillator's Wiener phase, in rad/sample.
        power: ``"mmf"`` for the max-min fair allocation, or the private power fraction, which may be a variable.
            The default is the fraction that the codebook was trained with, or ``"mmf"`` if it has none.
        coderate: 1 for no channel code, or a rate from 0.2 to 0.925 for 5G LDPC.
        ebno_overhead: Count the energy of the cyclic prefixes and the pilots in Eb.
        domain: ``"frequency"`` or ``"time"``. Both model Doppler and inter-symbol interference, with the same result.
        maximum_delay_spread: A delay in seconds that the link is prepared for, also if the first draws of a user's
            channel model are shorter.
        normalize_channel: ``"common"`` scales all users and frames by one factor, to a mean power of 1. True scales
            each user's channel in each frame to the energy 1, which also removes near-far differences. None and False
            scale nothing, and None warns unless the mean power is 1.
        channel_profile: A `ChannelProfile` of the model, in place of one that is measured on its first draws.
        csi: ``"perfect"``; ``"ls"`` for least-squares estimates from the grid's pilots; or ``"channel-only"`` for the
            fading without the oscillator's common phase.
        csi_error: The variance of a Gaussian error that is added to each entry of the receiver's channel.
        interpolation: How ``"ls"`` interpolates between pilots: ``"linear"``, ``"nearest"``, ``"average"`` or
            ``"lmmse"``. The default is ``"linear"``, or ``"lmmse"`` where that would extrapolate the pilots' noise.
        cfo_correction: ``"none"``, ``"known"``, ``"prefix"`` (which selects the time domain) or ``"pilots"``. In an
            uplink, ``"pilots"`` estimates each user's CFO for the channel estimator and the detector.
        receiver: How the common stream is cancelled: ``"sic"``, ``"genie-sic"``, ``"soft-sic"`` or ``"joint"``. A name
            or a factory from `register_receiver` replaces the whole detector.
        detector: The multi-user detector: ``"mpa"`` for the message passing algorithm (MPA), ``"ml"`` for exact
            detection, ``"ep"`` for expectation propagation (EP), or your own from `register_detector`.
        mpa: The rule of the MPA and of ML: ``"sum-product"`` or ``"max-log"``.
        num_iter: The number of iterations of the MPA or of EP.
        damping: The part of each old message that EP keeps.
        ep_variant: ``"widely-linear"``, or ``"circular"`` for the usual EP, whose messages have one variance each.
        ici_aware: Let the detector count the inter-carrier interference (ICI) as noise.
        leakage_iter: The number of further detector passes, each of which cancels the ICI of the pass before.
        backend: None chooses for each call: a CPU kernel for a large batch, and TensorFlow under XLA, on a GPU or for
            a gradient. ``"tensorflow"`` never takes the kernel. ``"numba"`` always does, and has no gradients and no
            XLA.
        outer_iter: With a code, the number of outer iterations between the detector and the decoders.
        ldpc_iter: The number of decoder iterations in each outer iteration.
        ldpc_backend: ``"numba"`` for the layered LDPC decoder, or ``"tensorflow"`` for Sionna's, which needs 0.2 to
            0.3 dB more. The default is ``backend``. If that is None too, it is the layered decoder, as in `eval`, and
            has gradients and runs under XLA.
        train_codebook: Make the encoder's codewords trainable weights.
        hard_out: Return bits. If False, return LLRs.
        output: ``"frame"`` puts a whole frame in each row, and gives `sim_ber` the right BER. ``"common"`` and
            ``"private"`` put one message of that stream in each row, and give `sim_ber` that stream's BER and BLER.
            ``"messages"`` does so for both streams, whose messages must then be equally long.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        kwargs: The config keys of a named channel and of a plugin, such as ``num_taps=4`` or
            ``**{"mine.damping": 0.7}``.

    Call arguments:
        - ``batch_size``: the number of frames.
        - ``ebno_db``: Eb/N0 in dB, a scalar. In its place, ``snr_db`` sets ``no = 10^(-snr_db/10)``.
        - ``cfo``, ``private_share``: optional values that replace the layer's. As tensors, they let a sweep compile
          once.

    Returns:
        The sent bits ``b`` and the decisions ``b_hat``, each [batch_size, num_bits]. The attributes ``user_of_bit`` and
        ``is_common`` give each bit's user and stream. With any other ``output``, each is [batch_size, messages, bits
        of a message], with the users' common messages first and then their private ones.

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
        codebook: CodebookLike | None = None,
        num_users: int | None = None,
        num_resources: int | None = None,
        codebook_size: int | None = None,
        user_degree: int | None = None,
        user_powers_db: TensorLike | None = None,
        user_gains_db: TensorLike | None = None,
        num_tx_ant: int | None = None,
        precoder: str | Callable | Precoder = "rzf",
        csit_error: float = 0.0,
        num_rx: int | None = None,
        cfo: TensorLike = 0.0,
        cfo_spread: float = 0.0,
        phase_noise: float = 0.0,
        power: str | float | Variable | None = None,
        coderate: float = 1.0,
        ebno_overhead: bool = False,
        domain: str = "frequency",
        maximum_delay_spread: float = 3e-6,
        normalize_channel: bool | str | None = None,
        channel_profile: ChannelProfile | None = None,
        csi: str = "perfect",
        csi_error: float = 0.0,
        interpolation: str | None = None,
        cfo_correction: str = "none",
        receiver: str | Callable | Receiver = "sic",
        detector: str | Callable | Detector = "mpa",
        mpa: str = "sum-product",
        num_iter: int = 10,
        damping: float = 0.3,
        ep_variant: str = "widely-linear",
        ici_aware: bool = False,
        leakage_iter: int = 0,
        backend: str | None = None,
        outer_iter: int = 1,
        ldpc_iter: int = 20,
        ldpc_backend: str | None = None,
        train_codebook: bool = False,
        hard_out: bool = True,
        output: str = "frame",
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        arguments = LinkArguments(
            direction=direction,
            num_tx_ant=num_tx_ant,
            csit_error=csit_error,
            num_rx=num_rx,
            user_gains_db=user_gains_db,
            cfo_spread=cfo_spread,
            phase_noise=phase_noise,
            power=power,
            coderate=coderate,
            ebno_overhead=ebno_overhead,
            domain=domain,
            maximum_delay_spread=maximum_delay_spread,
            normalize_channel=normalize_channel,
            channel_profile=channel_profile,
            csi=csi,
            csi_error=csi_error,
            interpolation=interpolation,
            cfo_correction=cfo_correction,
            outer_iter=outer_iter,
            ldpc_iter=ldpc_iter,
            ldpc_backend=ldpc_backend,
            train_codebook=train_codebook,
            hard_out=hard_out,
            output=output,
        ).checked()
        keras_arguments, extra_keys = split_keras_arguments(kwargs)
        check_not_elsewhere(extra_keys)
        keys = {
            "mpa": mpa,
            "num_iter": num_iter,
            "damping": damping,
            "ep_variant": ep_variant,
            "ici_aware": ici_aware,
            "leakage_iter": leakage_iter,
            "backend": backend,
        }
        parts = choose_parts(
            channel_model, precoder, receiver, detector, code_for(arguments.coderate), keys, extra_keys, _DEFAULTS
        )
        names = {
            "channel_model": parts.channel.name if parts.channel else check_model(channel_model),
            "precoder": parts.precoder.name,
            "receiver": parts.receiver.name,
            "detector": parts.detector.name,
        }
        super().__init__(
            {"frame": frame, **names, **vars(arguments), **keys, **extra_keys}, precision, **keras_arguments
        )
        self._options = arguments
        self._reception: Reception | None = None
        self._build_frame(
            frame,
            codebook=codebook,
            num_users=num_users,
            num_resources=num_resources,
            codebook_size=codebook_size,
            user_degree=user_degree,
            user_powers_db=user_powers_db,
        )
        self.cfo = cfo
        self._build_transmitter(parts)
        self._build_antennas(parts)
        self._build_detector(parts)
        self._build_channel(parts, channel_model)
        self._warn_of_arguments(parts)
        self._may_be_a_graph = backend is None and type(self) is RSSCMALink and not parts.precoder.plugin
        self._graph = EagerAsGraph(self._transmit_under)
        self._own(self.encoder, self.precoder, self.detector)

    @property
    def frame(self) -> Frame:
        """The link's `Frame`. With ``train_codebook``, it has the codewords as they are now."""
        return self.encoder.frame

    def _advice(self, name: str) -> str:
        if name == "detector":
            return "Build a new link with that detector, or with a whole receiver from register_receiver."
        return place_of(name) or super()._advice(name)

    def get_config(self) -> dict[str, Any]:
        """Return the constructor's arguments as plain data, for saving."""
        config = super().get_config()
        return config | {"ldpc_backend": config["ldpc_backend"] or "auto"}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> PhyLayer:
        """Build the link from the result of `get_config`, also from that of an earlier release."""
        if config.get("ldpc_backend") == "auto":
            config = config | {"ldpc_backend": None}
        elif config.get("coderate", 1) != 1 and not (config.get("ldpc_backend") or config.get("backend")):
            # Before 0.4.0, such a link had Sionna's decoder.
            config = config | {"ldpc_backend": "tensorflow"}
        try:
            return super().from_config(config)
        except UnequalRowsError:
            warn_user(
                'This link was saved with output="messages", whose unequal rows gave a BER that was too low. It now '
                'has output="frame".'
            )
            return super().from_config(config | {"output": "frame"})

    def _build_frame(self, frame: Frame | None, **codebook_keys: object) -> None:
        given = {name: value for name, value in codebook_keys.items() if value is not None}
        self._frame = frame = frame_for(frame, self._options, self.precision, given)
        self.resource_grid = frame.resource_grid
        if given:  # A saved link then holds the codebook's numbers, and needs neither its file nor its family.
            self._arguments()["frame"] = frame
        if self._options.power is None:
            self._arguments()["power"] = power = frame.codebook.private_share or "mmf"
            self._options = replace(self._options, power=power)
        self._path_gains = PathGains.of(self._options.user_gains_db, frame.codebook.num_users)

    def _build_antennas(self, parts: LinkParts) -> None:
        options = self._options
        if not self.frame.topology.precodes:
            self.precoder = None
            self._antennas = without_precoding(GridMapper(self.resource_grid, self.precision))
            return
        if parts.channel and parts.channel.profile() == NO_FADING:
            parts.precoder.check_rank_one(self.frame)
        self.precoder = RSSCMAPrecoder(
            self.encoder,
            parts.precoder,
            options.csit_error,
            user_gains_db=options.user_gains_db,
            precision=self.precision,
        )
        self._antennas = with_precoding(self.precoder)

    def _build_transmitter(self, parts: LinkParts) -> None:
        options, frame = self._options, self._frame
        # The MMF fraction depends on Eb/N0, so it replaces the encoder's own in each call.
        share = 0.5 if options.is_mmf else options.power
        self.encoder = RSSCMAEncoder(frame, share, options.train_codebook, precision=self.precision)
        self.encoder._is_trained_at_own_share = not options.is_mmf
        requested = options.ldpc_backend or parts.receiver.requested_backend
        # Both forms of the layered decoder give one curve, which has the name of the CPU kernel.
        backend = None if requested == "auto" else requested
        self.ldpc_backend = backend or "numba"
        decoding = DecoderOptions(options.ldpc_iter, backend, options.hard_out, self.precision)
        self._transmitter = Transmitter(self.encoder, parts.code, decoding)
        self.code = self._transmitter.codec.encoder
        self.decoder = self._transmitter.codec.decoder
        self.user_of_bit = self._transmitter.user_of_bit
        self.is_common = self._transmitter.is_common
        self.num_bits = len(self.user_of_bit)
        self._as_output = OUTPUTS[options.output](self.user_of_bit, self.is_common)
        self.coderate = self.num_bits / frame.num_bits
        overhead = frame.overhead(self.resource_grid.cyclic_prefix_length, frame.pilot_energy.sum())
        self._energy = EnergyBudget(
            self.num_bits / frame.block_res.size, float(overhead) if options.ebno_overhead else 1.0
        )

    def _build_detector(self, parts: LinkParts) -> None:
        codec, outer_iter = self._transmitter.codec, self._options.outer_iter
        self.detector = parts.receiver.build(self.encoder, parts.detector, codec.make_common_decoder)
        self.feedback = codec.make_feedback() if codec.make_feedback and outer_iter > 1 else None
        if self.feedback is not None and not self.detector.reads_prior:
            raise PluginError(
                f"With outer_iter = {outer_iter} the detector gets priors, but the {parts.receiver.plugin} does not "
                "name prior in its signature. Add that argument and return extrinsic LLRs, or leave outer_iter at 1."
            )

    def _build_channel(self, parts: LinkParts, channel_model: ChannelModel | str) -> None:
        options, grid = self._options, self.resource_grid
        check_spread(options.cfo_spread, grid.fft_size)
        as_phase_noise(options.phase_noise, self.rdtype)
        if parts.channel:
            users_differ = np.prod(self.cfo.shape) > 1 or options.user_gains_db or parts.channel.users_differ
            num_rx = num_receivers(self.frame, options.num_rx, bool(users_differ))
            ends = Ends(num_rx, num_tx_ant=self.frame.num_tx_ant)
            channel_model = parts.channel.build(grid, ends, self.precision)
        self.channel_model = channel_model
        self._facts = LinkFacts(
            oscillator_at=self.frame.topology.oscillator_at,
            precodes=self.frame.topology.precodes,
            domain=options.domain,
            csi=options.csi,
            cfo_correction=options.cfo_correction,
            has_pilots=bool(self.frame.pilots.any()),
            is_memoryless=any(isinstance(one, IndependentRayleigh) for one in nested_models(channel_model)),
            is_coded=parts.code.is_coded,
            cancels_ici=parts.receiver.cancels_ici,
            receiver_uses_cfo=self.detector.reads_cfo,
        )
        for _, message in self._facts.conflicts():
            raise ValueError(message)
        if not has_topology(channel_model):  # A topology is often set after the link is built.
            self._warn_of_aliasing(self.cfo, self.reception)

    def _warn_of_arguments(self, parts: LinkParts) -> None:
        unused = self._facts.unused_settings()
        if not has_topology(self.channel_model) and self.reception.spec.channel.is_exact:
            unused["maximum_delay_spread"] = "a channel whose own delays are known"
        if not isinstance(self._arguments()["channel_model"], str):
            unused["num_rx"] = "a given channel_model, which has its own number of receivers"
        for name, reason in unused.items():
            if self._arguments()[name] not in (_DEFAULTS[name], "linear"):
                warn_user(f"{name} has no effect with {reason}.")
        has_defaults = parts.receiver.name == _DEFAULTS["receiver"] and self._options.is_mmf
        if parts.code.is_coded and self.frame.num_joint_blocks and has_defaults:
            warn_user(CODE_NEEDS_OTHER_DEFAULTS)
        if self._facts.precodes and self.frame.num_joint_blocks and self._options.is_mmf:
            warn_user(MMF_IGNORES_BEAMS)

    @property
    def reception(self) -> Reception:
        """The parts between the sent grid and the detector: the channel, the CFO correction and the CSI."""
        if self._reception is None:
            options = self._options
            channel = ProfiledModel(
                self.channel_model, self.resource_grid, options.channel_profile, options.normalize_channel
            )
            with tf.init_scope():
                spec = ChannelSpec(self._frame, channel, self._path_gains, options.maximum_delay_spread, self.precision)
                self._reception = Reception(spec, self._facts, options)
        return self._reception

    def _checked_cfo(self, cfo: tf.Tensor) -> TensorLike:
        values = user_cfos(cfo.numpy() if is_variable(cfo) else cfo, self._frame.codebook.num_users)
        if self._reception is not None:
            self._warn_of_aliasing(values, self._reception)
        return super()._checked_cfo(cfo if is_variable(cfo) else values)

    def _warn_of_aliasing(self, cfo: TensorLike, reception: Reception) -> None:
        max_cfo = reception.cfo_correction.max_cfo
        if max_cfo is not None:
            known = known_value(cfo)
            size = abs(tf.convert_to_tensor(cfo) if known is None else known)
            warn_if(size >= max_cfo - self._options.cfo_spread, aliasing_warning("The cfo", max_cfo))

    def call(
        self,
        batch_size: Length,
        ebno_db: TensorLike | None = None,
        cfo: TensorLike | None = None,
        private_share: TensorLike | None = None,
        snr_db: TensorLike | None = None,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Simulate ``batch_size`` frames, and return the sent bits and the decisions, in the form of ``output``."""
        if (known := known_value(batch_size)) is not None:
            batch_size = checks.count("batch_size", known.item() if known.size == 1 else known)
        reception = self.reception
        no, known_noise = self._noise_variance(ebno_db, snr_db)
        for message in () if known_noise is None else reception.warnings(known_noise):
            warn_user(message)
        self._warn_of_aliasing(self.cfo if cfo is None else cfo, reception)
        impairments = self.conditions(no, self._cfo_of_call(cfo))
        share = None if private_share is None else self.encoder.resolve_share(private_share)
        of_channel = reception.spec.channel.state
        state = (*of_channel, self.detector) if self._may_be_a_graph and of_channel else ()
        num_res = None if known is None else batch_size * self._frame.data_mask.size
        b, received = self._graph(state, num_res, batch_size, impairments, share)
        _, llr = self.rounds(received)
        b_hat = self.decide(llr)
        if under_xla():
            # XLA cannot raise an error, so an invalid input has become NaN. No clipping on the way may hide that.
            b_hat += 0 * (no + tf.reduce_sum(impairments.cfo) + self.encoder.resolve_share(received["private_share"]))
        return self._as_output(b, b_hat)

    def _transmit_under(self, batch_size: Length, impairments: Impairments, share: tf.Tensor | None) -> Transmission:
        if share is None and self._options.is_mmf:
            share = tf.cast(self.mmf_share(impairments), self.rdtype)
        return self.transmit(batch_size, impairments.no, impairments.cfo, share)

    def _noise_variance(self, ebno_db: TensorLike | None, snr_db: TensorLike | None) -> tuple[tf.Tensor, float | None]:
        """Return the noise variance as a tensor, and as a number if it is known before the function runs."""
        if (ebno_db is None) == (snr_db is None):
            raise ValueError("Pass the link either ebno_db or snr_db, and not both.")
        if snr_db is not None and self._energy.overhead != 1:
            warn_user("ebno_overhead has no effect with a given snr_db.")
        name, given = ("ebno_db", ebno_db) if snr_db is None else ("snr_db", snr_db)
        level = required(name, given, self.rdtype, lambda db: db > -300, "a number of dB above -300, or inf")
        check_shape(name, level, {}, "It is one number for the whole batch.")
        known = known_value(given)
        known_noise = None if known is None else self._energy.noise_variance(**{name: float(known)})
        return self._energy.noise_variance(**{name: level}), known_noise

    def conditions(self, no: TensorLike, cfo: TensorLike, **levels: TensorLike) -> Impairments:
        """Return the noise variance and the CFO of one call as tensors, together with the link's other impairments.

        ``levels`` may replace the link's ``phase_noise``, ``csi_error``, ``csit_error`` and ``cfo_spread``.
        """
        options = self._options
        own = {"phase_noise": options.phase_noise, "csi_error": options.csi_error, "cfo_spread": options.cfo_spread}
        own["csit_error"] = options.csit_error
        given = {name: value for name, value in own.items() if value} | levels
        tensors = {name: as_variance(name, value, self.rdtype) for name, value in given.items()}
        offsets = as_cfo(cfo, self.resource_grid.fft_size, self.rdtype)
        return Impairments(as_variance("no", no, self.rdtype), offsets, **tensors)

    def mmf_share(self, impairments: Impairments) -> tf.Tensor:
        """Return the max-min fair private power fraction under the result of `conditions`, as a float64 scalar.

        It is the formula of the function `sionna_rsscma.mmf_share`. The interference in it is all that this link is
        known to have: that of the oscillators, of Doppler, of multipath past the cyclic prefix, and of the CSI's error.
        The noise counts relative to the mean power of the weakest user's channel.
        """
        reception = self.reception
        no = tf.cast(impairments.no, tf.float64) / reception.spec.weakest_power
        interference = reception.interference(impairments)
        return mmf_fraction(
            no, interference, self._frame.codebook.load_factor, _LEAST_MMF_NOISE[self.precision], tf.maximum
        )

    @without_autograph
    def transmit(
        self,
        batch_size: Length,
        no: TensorLike,
        cfo: TensorLike,
        private_share: TensorLike | None,
        taps: Draw | None = None,
        **levels: TensorLike,
    ) -> Transmission:
        """Run everything before the detector. Return the information bits, and the arguments for ``link.detector``.

        Args:
            batch_size: The number of frames.
            no: The noise variance.
            cfo: The CFO in subcarrier spacings: a scalar, or one for each user.
            private_share: The private power fraction, or None for the encoder's.
            taps: Fading to use in place of a new draw: the taps of an `ExponentialRayleigh`, or a model's paths.
            levels: Values that replace the link's ``phase_noise``, ``csi_error``, ``csit_error`` and ``cfo_spread``.
        """
        impairments = self.conditions(no, cfo, **levels)
        reception = self.reception

        b, frame_bits = self._transmitter.draw_bits(batch_size)
        draw = reception.propagation.draw(lengths_of(b)[0]) if taps is None else taps
        fading = reception.fading_of(draw, impairments.no, self._options.is_mmf)
        symbols = self.encoder(frame_bits[:, None, None], private_share)
        sent = self._antennas(symbols, fading.gains, impairments)
        y, h_hat, err_var, assumed_cfo = reception(sent, fading, impairments)

        received = {"y": y, "h_hat": h_hat, "err_var": err_var, "no": impairments.no, "bits": frame_bits}
        received["cfo"] = assumed_cfo if self.detector.reads_cfo else None
        received["private_share"] = private_share
        if impairments.phase_noise is not None and self.detector.reads_phase_noise:
            received["phase_noise"] = impairments.phase_noise
        return Transmission(b, received)

    @property
    def rounds(self) -> OuterIterations:
        """The function that runs the detector, in all outer iterations, on the arguments from `transmit`.

        It returns the LLRs of the first outer iteration and of the last, each [batch, num_rx, 1, frame.num_bits].
        """
        number = 1 if self.feedback is None else self._options.outer_iter
        return OuterIterations(number, lambda received: self.detector(**received), self.feedback)

    def own_llrs(self, llr: tf.Tensor) -> tf.Tensor:
        """Pick each bit's LLR at its own user's receiver, from [batch, num_rx, 1, bits] to [batch, bits]."""
        return at_own_receivers(llr, self._frame)

    def decide(self, llr: tf.Tensor) -> tf.Tensor:
        """Run everything after the detector: from its LLRs to each user's decoded bits, [batch, num_bits]."""
        return self._transmitter.codec.decide(self.own_llrs(llr))


_DEFAULTS = {name: argument.default for name, argument in inspect.signature(RSSCMALink).parameters.items()}
