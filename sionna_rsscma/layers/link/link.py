"""The whole link, from bits to decisions."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel

from ..._support import checks
from ..._support.messages import warn_user
from ..._support.plugins import PluginError
from ..._support.settings import takes_keys
from ...codebook import CodebookLike
from ...system.channel.interference import user_cfos
from ...system.channel.kinds import Ends, channel_kind
from ...system.detectors import limits_of
from ...system.power import mmf_fraction
from ...system.rules import check_precoder, conflicts, poor_defaults, range_of_estimator
from ...system.settings import CODEBOOK_KEYS, LinkSettings
from ..channel.fading import Draw
from ..channel.models import IndependentRayleigh
from ..channel.named import build_model
from ..channel.paths import has_topology, nested_models
from ..channel.profiling import ProfiledModel
from ..coding.codec import DetectorInputs, OuterIterations, codec_for
from ..coding.harq import Activity, Harq, Pending, Verdict
from ..core.acceleration import EagerAsGraph
from ..core.compiling import under_xla, without_autograph
from ..core.devices import fastest_backend
from ..core.layer import PhyLayer, keys_of, precision_of, split_keras_arguments
from ..core.saving import Config, register
from ..core.tensors import (
    Length,
    TensorLike,
    Variable,
    as_variance,
    check_shape,
    is_variable,
    known_value,
    lengths_of,
    required,
)
from ..encoder import USUAL_SHARE, RSSCMAEncoder
from ..frame import Frame, GridMapper, at_own_receivers
from ..precoder import RSSCMAPrecoder
from ..radio.chain import Radios
from ..radio.offset import LayerWithCFO
from ..radio.oscillator import as_cfo
from ..radio.radio import Impairments
from ..receiver.cancellation import CANCELLATIONS
from ..receiver.detector import RSSCMADetector
from ..receiver.plugin_receiver import PluginReceiver
from ..waveform.detector import WaveformDetector, for_one_tap
from ..waveform.modulator import WaveformModulator
from .access import SporadicUsers, to_their_end
from .arguments import (
    GIVEN_MODEL,
    LINK_KEYS,
    OUTPUTS,
    LayerSettings,
    UnequalRowsError,
    frame_for,
    in_spacings,
    link_settings,
    num_receivers,
    place_of,
)
from .channel import LinkChannel
from .reception import Reception
from .transmission import Transmitters, with_precoding, without_precoding

if TYPE_CHECKING:
    from ...system import keywords


# The MMF fraction stops falling at this noise variance, so that the private stream stays well above rounding errors.
_LEAST_MMF_NOISE = {"single": 1e-10, "double": 1e-30}
# The unfinished frames of outer iterations go on in pieces of this size, which the detector takes at full speed.
_RES_A_PIECE = 2**15


class Transmission(NamedTuple):
    """The information bits ``b`` [batch, num_bits], and the arguments for the detector's call, by name."""

    b: tf.Tensor
    received: DetectorInputs


# Further tensors of a batch by name, each with an axis of frames. They are computed only if they are asked for.
Probes = dict[str, Callable[[], tf.Tensor]]


@register
@takes_keys({LinkSettings: LINK_KEYS, LayerSettings: tuple(LayerSettings.declared())})
class RSSCMALink(LayerWithCFO):
    """A whole rate-splitting SCMA link over OFDM, from random bits to decisions, ready for Sionna's `sim_ber`.

    The chain is: bits, channel code, encoder, any precoder, channel and radios, channel state information (CSI),
    detector, decoder. The noise variance is ``no = 1/(bits_per_re·coderate·Eb/N0)``. The defaults are the setting of
    the reference paper (Priyadarsini, Deka, Liu and Sharma).

    Args:
        frame: The `Frame`. The default has α = 0.5, on one OFDM symbol of 128 subcarriers with a cyclic prefix of 32.
        channel_model: A Sionna `ChannelModel`, or a value of the config key ``channel``, such as ``"exponential"``,
            ``"awgn"`` or a name from `register_channel`. A downlink's model has one receiver, or one for each user. An
            uplink's model has a transmitter for each user, and one receiver.
        codebook, num_users, num_resources, codebook_size, user_degree: The codebook of the default frame, as in
            `Frame`. A given frame has its own.
        direction, num_tx_ant: ``"downlink"`` or ``"uplink"``, and the number of antennas at the base station. With more
            than one, the downlink is precoded, and each user has a separate receiver. The defaults are the frame's.
        cfo: The carrier frequency offset (CFO) in subcarrier spacings, or a list with one for each user. It may be a
            variable. It is the one setting that may be assigned later, which also reaches a traced function.
        power: ``"mmf"`` for the max-min fair allocation, or the private power fraction, which may be a variable.
            The default is the fraction that the codebook was trained with, or ``"mmf"`` if it has none.
        normalize_channel: ``"common"`` scales all users and frames by one factor, to a mean power of 1. True scales
            each user's channel in each frame to the energy 1, which also removes near-far differences. False scales
            nothing. Where the mean power is not 1, None means ``"common"`` for a file, and else gives a warning.
        backend: None chooses for each call: a CPU kernel for a large batch, and TensorFlow under XLA, on a GPU or for
            a gradient. ``"tensorflow"`` never takes the kernel. ``"numba"`` always does, and has no gradients and no
            XLA.
        {keys}
        settings: Checked settings, as `eval` passes them, in place of the keys that a config has too. The arguments
            ``cfo``, ``power`` and ``backend`` still count.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        kwargs: The keys of a plugin, such as ``**{"mine.damping": 0.7}``. In place of a name, ``precoder``,
            ``receiver``, ``detector`` and ``code`` also take a factory of your own.

    Call arguments:
        - ``batch_size``: the number of frames.
        - ``ebno_db``: Eb/N0 in dB, a scalar or [batch_size]. In its place, ``snr_db`` sets ``no = 10^(-snr_db/10)``.
          A batch has one private power fraction, so a value for each example needs another ``power`` than ``"mmf"``.
        - ``cfo``, ``private_share``: optional values that replace the layer's. As tensors, they let a sweep compile
          once.

    Returns:
        The sent bits ``b`` and the decisions ``b_hat``, each [batch_size, num_bits]. The attributes ``user_of_bit`` and
        ``is_common`` give each bit's user and stream. With any other ``output``, each is [batch_size, messages, bits
        of a message], with the users' common messages first and then their private ones. With ``harq``, the
        decisions are those after each message's last transmission. With ``activity``, the silent users are left out,
        and the shape is [1, bits] or [messages, bits of a message].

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
        codebook: CodebookLike | None = None,
        direction: str | None = None,
        num_tx_ant: int | None = None,
        cfo: TensorLike = 0.0,
        power: str | float | Variable | None = None,
        backend: str | None = None,
        settings: LinkSettings | None = None,
        precision: str | None = None,
        **kwargs: "Unpack[keywords.LinkKeywords]",
    ) -> None:
        keras_arguments, keys = split_keras_arguments(kwargs)
        keys |= {"codebook": codebook, "direction": direction, "num_tx_ant": num_tx_ant, "backend": backend}
        keys = {name: value for name, value in keys.items() if value is not None}
        options = LayerSettings.of({name: keys.pop(name, None) for name in LayerSettings.declared()})
        precision = precision_of(precision, keras_arguments.get("dtype"))
        frame = frame_for(frame, keys, precision)
        if power is None:
            power = frame.codebook.private_share or (USUAL_SHARE if options.train_share else "mmf")
        settings = link_settings(settings, frame, channel_model, power, keys)
        settings, cfo = in_spacings(settings, cfo)
        is_named = settings.channel != GIVEN_MODEL
        # With the frame, a saved link holds the codebook's numbers, and needs neither its file nor its family.
        arguments = {
            "frame": frame,
            "channel_model": settings.channel if is_named else channel_model,
            **keys_of(settings, [name for name in LINK_KEYS if name not in CODEBOOK_KEYS]),
            **settings.plugin_keys,
            **keys_of(options, LayerSettings.declared()),
            "power": power if is_variable(power) else settings.power,
            "backend": backend and settings.backend,
        }
        super().__init__(arguments, precision, **keras_arguments)
        self._settings = settings
        self._options = options
        self._frame = frame
        self._parts: tuple[Transmitters, Reception] | None = None
        self.resource_grid = frame.resource_grid
        self.cfo = cfo
        self._build_transmitter()
        self.channel_model = self._named_model() if is_named else channel_model
        is_memoryless = any(isinstance(one, IndependentRayleigh) for one in nested_models(self.channel_model))
        for name, message in conflicts(settings, frame.codebook.num_users, bool(frame.pilots.any()), is_memoryless):
            raise checks.InvalidValueError(name, message)
        self.modulator = self._modulator() if settings.equalizes else None
        self._build_detector()
        radios = Radios.of(settings, self.resource_grid, self.precision)
        # Behind a function, the lists are out of reach of Keras. It finds any weights of a user's own in the attribute.
        self._radios = lambda: radios
        if any(radios):
            self._impairment_layers = [*radios.tx, *radios.rx]
        if not has_topology(self.channel_model):  # A topology is often set after the link is built.
            self._within_range(self.cfo)
        for message in self._warnings(keys):
            warn_user(message)
        has_own_code = any(settings.plugin(role) for role in ("precoder", "impairment", "code"))
        self._may_be_a_graph = backend is None and type(self) is RSSCMALink and not has_own_code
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

    def get_config(self) -> Config:
        """Return the constructor's arguments as plain data, for saving."""
        config = super().get_config()
        return config | {"ldpc_backend": config["ldpc_backend"] or "auto"}

    @classmethod
    def from_config(cls, config: Config) -> PhyLayer:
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

    @property
    def _is_mmf(self) -> bool:
        return self._settings.power == "mmf"

    def _build_transmitter(self) -> None:
        settings, options, frame = self._settings, self._options, self._frame
        if options.train_share and self._is_mmf:
            raise ValueError(
                'train_share starts from a number, and power is "mmf". Give a fraction, or leave power out.'
            )
        # The MMF fraction depends on Eb/N0, so it replaces the encoder's own in each call.
        share = 0.5 if self._is_mmf else self._arguments()["power"]
        self.encoder = RSSCMAEncoder(frame, share, options.train_codebook, options.train_share, self.precision)
        self.encoder._is_trained_at_own_share = not self._is_mmf
        backend = options.ldpc_backend or settings.decoder_backend
        # Both forms of the layered decoder give one curve, which has the name of the CPU kernel.
        self.ldpc_backend = backend or "numba"
        self.decodes_in_kernel = backend == "numba" and settings.coderate < 1
        self.codec = codec = codec_for(settings, frame, backend, options.hard_out, self.precision)
        self.retransmissions = Harq(codec, frame, settings.most_transmissions)
        self._users = SporadicUsers(settings, self.encoder)
        self.code, self.decoder = codec.encoder, codec.decoder
        self.user_of_bit, self.is_common = codec.user_of_bit, codec.is_common
        self.num_bits = len(self.user_of_bit)
        self._as_output = OUTPUTS[options.output](self.user_of_bit, self.is_common)
        self.coderate = self.num_bits / frame.num_bits
        self._energy = frame.energy_budget(self.coderate, settings.ebno_overhead, settings.preamble_symbols)
        self.precoder = None
        if frame.topology.precodes:
            check_precoder(settings, frame, has_fading=settings.channel != "awgn")
            self.precoder = RSSCMAPrecoder(
                self.encoder, user_gains_db=settings.user_gains_db, settings=settings, precision=self.precision
            )

    def _modulator(self) -> WaveformModulator:
        grid, doppler = self.resource_grid, 0.0
        if self._settings.waveform == "afdm":
            profile = ProfiledModel(self.channel_model, grid, self._options.channel_profile).profile
            doppler = profile.max_doppler / grid.subcarrier_spacing
        return WaveformModulator(grid, self._settings.waveform, doppler, self.precision)

    def _build_detector(self) -> None:
        settings = self._settings
        self.detector: RSSCMADetector | PluginReceiver
        if plugin := settings.plugin("receiver"):
            self.detector = PluginReceiver(plugin, settings.plugin_keys, self.encoder)
        else:
            backend = self._arguments()["backend"]
            if backend == "auto":
                backend = fastest_backend() if limits_of(settings, self._frame).gains_from_kernel else "tensorflow"
            decodes_common = CANCELLATIONS[settings.receiver].takes_common_decoder
            layer = RSSCMADetector if self.modulator is None else partial(WaveformDetector, modulator=self.modulator)
            self.detector = layer(
                self.encoder,
                all_receivers=True,
                common_decoder=self.codec.common_decoder() if decodes_common else None,
                backend=backend,
                settings=settings,
                precision=self.precision,
            )
        self.feedback = self.codec.feedback() if settings.outer_iter > 1 else None
        self._attempt = self.codec.attempt() if settings.outer_iter > 1 else None
        if self.feedback is not None and not self.detector.reads_prior:
            raise PluginError(
                f"With outer_iter = {settings.outer_iter} the detector gets priors, but the {plugin} does not name "
                "prior in its signature. Add that argument and return extrinsic LLRs, or leave outer_iter at 1."
            )

    def _named_model(self) -> ChannelModel:
        kind = channel_kind(self._settings)
        users_differ = np.prod(self.cfo.shape) > 1 or self._settings.user_gains_db or kind.users_differ
        ends = Ends(num_receivers(self._frame, self._options.num_rx, bool(users_differ)), 1, self._frame.num_tx_ant)
        return build_model(kind, self.resource_grid, ends, self.precision)

    def _warnings(self, given: Collection[str]) -> Iterator[str]:
        settings = self._settings
        # A user's own receiver runs in TensorFlow, so asking for that back end is no mistake.
        asked = [name for name, value in settings.changed.items() if name in given and value != "tensorflow"]
        unused = {name: settings.why_unused(name) for name in asked}
        of_layer = {
            "ldpc_backend": (self.code is None and "coderate = 1") or (settings.plugin("code") and "a code of yours"),
            "num_rx": settings.channel == GIVEN_MODEL
            and "a given channel_model, which has its own number of receivers",
            "maximum_delay_spread": not has_topology(self.channel_model)
            and self.reception.channel.model.is_exact
            and "a channel whose own delays are known",
        }
        unused |= {name: of_layer.get(name) or None for name in self._options.changed}
        yield from (f"{name} has no effect with {reason}." for name, reason in unused.items() if reason)
        yield from poor_defaults(settings, self._frame)

    @property
    def reception(self) -> Reception:
        """The parts between the sent grid and the detector: the channel, the CFO correction and the CSI."""
        return self._around_channel()[1]

    def _around_channel(self) -> tuple[Transmitters, Reception]:
        """Return the parts that depend on the channel model, which may not be ready when the link is built."""
        if self._parts is None:
            settings, options = self._settings, self._options
            model = ProfiledModel(
                self.channel_model, self.resource_grid, options.channel_profile, settings.normalize_channel
            )
            model.warn()
            with tf.init_scope():
                delay = options.maximum_delay_spread
                channel = LinkChannel(settings, self._frame, model, self._radios(), delay, self.precision)
                if self.precoder is None:
                    antennas = without_precoding(GridMapper(self.resource_grid, self.precision), self.modulator)
                else:
                    antennas = with_precoding(self.precoder, channel.stream_pilots)
                transmitters = Transmitters(self.encoder, antennas, channel)
                parts = transmitters, Reception(settings, transmitters)
            # Keras would take the encoder within the tuple for a second layer.
            object.__setattr__(self, "_parts", parts)
        assert self._parts is not None
        return self._parts

    def _checked_cfo(self, cfo: tf.Tensor) -> TensorLike:
        values = user_cfos(cfo.numpy() if is_variable(cfo) else cfo, self._frame.codebook.num_users)
        if self._parts is not None:
            self._within_range(values)
        return super()._checked_cfo(cfo if is_variable(cfo) else values)

    def _within_range(self, cfo: TensorLike) -> TensorLike:
        """Return the CFO, after checking that the link's estimator can tell it from all others."""
        if (max_cfo := self.reception.cfo_correction.max_cfo) is None:
            return cfo
        most, rule = max_cfo - self._settings.cfo_spread, range_of_estimator(self._settings, max_cfo)
        return required("cfo", cfo, self.rdtype, lambda values: abs(values) < most, rule)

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
        no, known_noise = self._noise_variance(ebno_db, snr_db, None if known is None else batch_size)
        for message in () if known_noise is None else reception.warnings(known_noise):
            warn_user(message)
        impairments = self.conditions(no, self._cfo_of_call(cfo))
        share = None if private_share is None else self.encoder.resolve_share(private_share)
        of_channel = reception.channel.model.state
        state = (*of_channel, self.detector) if self._may_be_a_graph and of_channel else ()
        num_res = None if known is None else batch_size * self._frame.data_mask.size
        piece = max(1, _RES_A_PIECE // self._frame.data_mask.size)
        rounds = self.rounds._replace(piece=piece if known is None or piece < batch_size else None)

        def received_frame(pending: Pending | None) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor, Activity | None]:
            (b, received), users = self._graph(state, num_res, batch_size, impairments, share, pending)
            llr, decoded = rounds(b, received)
            if under_xla():
                # XLA cannot raise an error, so an invalid input has become NaN. No clipping on the way may hide that.
                inputs = (no, impairments.cfo, self.encoder.resolve_share(received["private_share"]))
                decoded += 0 * tf.add_n([tf.reduce_sum(one) for one in inputs])
            return b, llr, decoded, users

        def judged_frame(pending: Pending | None) -> tuple[tf.Tensor, tf.Tensor, Verdict, Pending]:
            b, llr, decoded, users = received_frame(pending)
            verdict = self.retransmissions.verdict(b, decoded, pending and pending.times, users)
            return b, self.codec.apart(decoded)[0], verdict, self.retransmissions.pending(b, llr, verdict)

        if self.retransmissions.most > 1 or impairments.activity is not None:
            return to_their_end(self.retransmissions, judged_frame, self._as_output, impairments.activity is None)
        b, _, decoded, _ = received_frame(None)
        return self._as_output(b, self.codec.apart(decoded)[0])

    def _transmit_under(
        self, batch_size: Length, impairments: Impairments, share: tf.Tensor | None, pending: Pending | None
    ) -> tuple[Transmission, Activity | None]:
        if share is None and self._is_mmf and impairments.no.shape.rank and self._frame.num_joint_blocks:
            raise ValueError(
                "The max-min fair power allocation follows Eb/N0, but all examples of a batch have one private power "
                "fraction. Build the link with train_share=True or with a fraction as power, or pass private_share."
            )
        if share is None and self._is_mmf and not impairments.no.shape.rank:
            share = tf.cast(self.mmf_share(impairments), self.rdtype)
        transmission, probes = self.probed(batch_size, impairments, share, None, pending)
        return transmission, Activity(*(probes[name]() for name in Activity._fields)) if "is_found" in probes else None

    def _noise_variance(
        self, ebno_db: TensorLike | None, snr_db: TensorLike | None, batch_size: int | None
    ) -> tuple[tf.Tensor, float | None]:
        """Return the noise variance as a tensor, and its least value if that is known before the function runs."""
        if (ebno_db is None) == (snr_db is None):
            raise ValueError("Pass the link either ebno_db or snr_db, and not both.")
        if snr_db is not None and self._energy.overhead != 1:
            warn_user("ebno_overhead has no effect with a given snr_db.")
        name, given = ("ebno_db", ebno_db) if snr_db is None else ("snr_db", snr_db)
        level = required(name, given, self.rdtype, lambda db: db > -300, "a number of dB above -300, or inf")
        if level.shape.rank:
            check_shape(name, level, {"batch_size": batch_size}, "It may also be one number for the whole batch.")
        known = known_value(given)
        known_noise = None if known is None else self._energy.noise_variance(**{name: float(known.max())})
        return self._energy.noise_variance(**{name: level}), known_noise

    def conditions(self, no: TensorLike, cfo: TensorLike, **levels: TensorLike) -> Impairments:
        """Return the noise variance and the CFO of one call as tensors, together with the link's other impairments.

        ``levels`` may replace the link's ``phase_noise``, ``csi_error``, ``csit_error``, ``cfo_spread`` and
        ``activity``.
        """
        tensors = {
            name: as_variance(name, value, self.rdtype) for name, value in (self._settings.inputs | levels).items()
        }
        offsets = as_cfo(self._within_range(cfo), self.resource_grid.fft_size, self.rdtype)
        return Impairments(as_variance("no", no, self.rdtype), offsets, **tensors)

    def mmf_share(self, impairments: Impairments) -> tf.Tensor:
        """Return the max-min fair private power fraction under the result of `conditions`, as a float64 scalar.

        It is the formula of the function `sionna_rsscma.mmf_share`. The interference in it is all that this link is
        known to have: that of the oscillators, of Doppler, of multipath past the cyclic prefix, of the radios'
        distortion, and of the CSI's error. The noise counts relative to the mean power of the weakest user's channel.
        """
        reception = self.reception
        no = tf.cast(impairments.no, tf.float64) / reception.channel.weakest_power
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
            no: The noise variance, a scalar or [batch_size].
            cfo: The CFO in subcarrier spacings: a scalar, or one for each user.
            private_share: The private power fraction, or None for the encoder's.
            taps: Fading to use in place of a new draw: the taps of an `ExponentialRayleigh`, or a model's paths.
            levels: Values that replace the link's ``phase_noise``, ``csi_error``, ``csit_error`` and ``cfo_spread``.
        """
        return self.probed(batch_size, self.conditions(no, cfo, **levels), private_share, taps)[0]

    def probed(
        self,
        batch_size: Length,
        impairments: Impairments,
        private_share: TensorLike | None,
        taps: Draw | None,
        pending: Pending | None = None,
    ) -> tuple[Transmission, Probes]:
        """Do what `transmit` does under the result of `conditions`, and also return what `eval` can measure.

        The ``pending`` messages are sent again, and all others are new.
        """
        transmitters, reception = self._around_channel()
        b = self.retransmissions.next_bits(self.codec.draw_bits(batch_size), pending)
        frame_bits = self.codec.encode(b)
        has_data, is_active = self._users.draw(batch_size, impairments.activity, pending)
        draw = reception.channel.draw(lengths_of(b)[0]) if taps is None else taps
        fading = reception.fading_of(draw, impairments.no, self._is_mmf)
        sent = transmitters(frame_bits, private_share, fading.gains, impairments, is_active)
        find = self._users.finder(is_active, impairments, private_share)
        y, h_hat, err_var, no, assumed_cfo, corrected, matrix, is_found = reception(sent, fading, impairments, find)

        received = {"y": y, "h_hat": h_hat, "err_var": err_var, "no": no, "bits": frame_bits}
        if matrix is None or self.modulator is None:
            received["cfo"] = assumed_cfo if self.detector.reads_cfo else None
        elif isinstance(self.detector, WaveformDetector):
            received |= matrix._asdict()
        else:
            received |= for_one_tap(self.modulator, y, matrix, no)
            received["cfo"] = 0 * assumed_cfo if self.detector.reads_cfo else None
        received["private_share"] = private_share
        if pending is not None:
            received["stored"] = pending.llr
        if impairments.phase_noise is not None and self.detector.reads_phase_noise:
            received["phase_noise"] = impairments.phase_noise

        def by_oscillator(cfo: tf.Tensor) -> tf.Tensor:
            return cfo + tf.zeros_like(reception.channel.end.by_oscillator(fading.gains)[:, :, 0, 0, 0], cfo.dtype)

        users = {} if is_active is None else Activity(has_data, is_active, is_found)._asdict()
        of_users: Probes = {name: partial(tf.identity, one) for name, one in users.items()}
        return Transmission(b, received), of_users | {
            "x": lambda: sent.x,
            "papr": lambda: sent.papr(y),
            "cfo": lambda: by_oscillator(corrected.heard.oscillator.cfo),
            "cfo_hat": lambda: by_oscillator(corrected.estimate),
            "cfo_information": lambda: reception.cfo_correction.information(sent, fading, impairments.no),
        }

    @property
    def rounds(self) -> OuterIterations:
        """The function that runs the detector and the decoders on the two results of `transmit`.

        It returns the LLRs of the first outer iteration, [batch, num_rx, 1, frame.num_bits], and the decisions.
        With a CRC, those are followed by a flag for each message, which ``codec.apart`` takes off.
        """
        number = 1 if self.feedback is None else self._settings.outer_iter
        attempt = None if (brief := self._attempt) is None else lambda llr: brief(self.own_llrs(llr))

        def decode(llr: tf.Tensor) -> tf.Tensor:
            return self.codec.decode(self.own_llrs(llr))

        stages = (lambda received: self.detector(**received), self.feedback, decode, attempt)
        return OuterIterations(number, *stages, self.codec.num_flags)

    def own_llrs(self, llr: tf.Tensor) -> tf.Tensor:
        """Pick each bit's LLR at its own user's receiver, from [batch, num_rx, 1, bits] to [batch, bits]."""
        return at_own_receivers(llr, self._frame)

    def decide(self, llr: tf.Tensor) -> tf.Tensor:
        """Run everything after the detector: from its LLRs to each user's decoded bits, [batch, num_bits]."""
        return self.codec.apart(self.codec.decode(self.own_llrs(llr)))[0]
