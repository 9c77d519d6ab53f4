"""The whole link, from bits to decisions."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ...system.channel.leakage import user_cfos
from ...system.options import CFO_CORRECTIONS, DOMAINS
from ...system.power import check_share, fair_share, noise_variance
from ..channel.oscillator import oscillator
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import as_tensor, check_shape, known_value, squared_magnitude
from ..estimation.channel import CSI
from ..frame import Frame, check_frame
from .decision import Decision
from .parts import choose_parts, split_keys
from .propagation import FrequencyDomain, TimeDomain
from .transmitter import Transmitter


class Transmission(NamedTuple):
    """The information bits [batch, num_bits], and the arguments of the detector."""

    b: tf.Tensor
    received: dict[str, Any]


@register
class RSSCMALink(PhyLayer):
    """Bits, encoder, channel and detector in one, ready for Sionna's `sim_ber`. The defaults are the paper's setting.

    The noise variance is ``no = 1/(bits_per_re·coderate·Eb/N0)``. With one ``cfo``, one receiver stands for all
    users. With a list, each user has its own receiver, and each bit is decided by its own user's.

    Args:
        frame: The `Frame`; by default α = 0.5 on one OFDM symbol of 128 subcarriers with a prefix of 32.
        channel_model: A `ChannelModel` with one receiver or one a user; or a value of the config key ``channel``,
            such as ``"exponential"``, ``"awgn"`` or a name from `register_channel`.
        cfo: ε in subcarrier spacings, or a list with one for each user.
        power: ``"mmf"``, or a private share.
        coderate: 1, or a rate for 5G LDPC.
        ebno_overhead: Charge the energy of prefixes and pilots to Eb.
        domain: ``"frequency"`` or ``"time"``.
        maximum_delay_spread: In the time domain, the longest delay of a Sionna channel model, in seconds.
        csi: ``"perfect"``, or ``"ls"`` for least squares on the grid's pilots with linear interpolation.
        cfo_correction: ``"none"``, ``"known"``, ``"prefix"`` (which selects the time domain) or ``"pilots"``.
        receiver: One of `RSSCMADetector`'s, or a name or a factory as `register_receiver` takes them.
        mpa, num_iter, ici_aware, backend: As in `RSSCMADetector`.
        hard_out: Return bits, or else LLRs.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        kwargs: The config keys of a named channel and of the receiver, such as ``num_taps=4`` or
            ``**{"mine.damping": 0.7}``.

    Call arguments:
        - ``batch_size``: the number of frames.
        - ``ebno_db``: Eb/N0 in dB, a scalar.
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
        cfo: Any = 0.0,
        power: str | float = "mmf",
        coderate: float = 1.0,
        ebno_overhead: bool = False,
        domain: str = "frequency",
        maximum_delay_spread: float = 3e-6,
        csi: str = "perfect",
        cfo_correction: str = "none",
        receiver: str | Callable = "sic",
        mpa: str = "sum-product",
        num_iter: int = 10,
        ici_aware: bool = False,
        backend: str = "tensorflow",
        hard_out: bool = True,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        keras_arguments, keys = split_keys(kwargs)
        detection = {"mpa": mpa, "num_iter": num_iter, "ici_aware": ici_aware, "backend": backend}
        channel_kind, receiver_part = choose_parts(channel_model, receiver, keys, detection)
        arguments = {
            "frame": frame,
            "channel_model": channel_model if channel_kind is None else channel_kind.name,
            "cfo": cfo,
            "power": power,
            "coderate": coderate,
            "ebno_overhead": ebno_overhead,
            "domain": domain,
            "maximum_delay_spread": maximum_delay_spread,
            "csi": csi,
            "cfo_correction": cfo_correction,
            "receiver": receiver_part.name,
            "hard_out": hard_out,
        }
        super().__init__(arguments | detection | keys, precision, **keras_arguments)
        precision = self.precision
        if frame is None:
            frame = Frame(ResourceGrid(1, 128, 15e3, cyclic_prefix_length=32, precision=precision))
        self.frame, grid = check_frame(frame), frame.resource_grid
        self.cfo = user_cfos(cfo, frame.codebook.num_users)
        self._correction = checks.choice("cfo_correction", cfo_correction, CFO_CORRECTIONS)
        self._overhead = frame.overhead(grid.cyclic_prefix_length, frame.pilot_energy.sum()) if ebno_overhead else 1.0

        # The fair share depends on Eb/N0, so it replaces the encoder's in each call.
        self._fair = _is_mmf(power)
        self._transmitter = Transmitter(frame, coderate, 0.5 if self._fair else float(power), precision)
        self.code, self.encoder, source = self._transmitter.code, self._transmitter.encoder, self._transmitter.source
        self.num_bits, self.user_of_bit, self.is_common = source.num_bits, source.user_of_bit, source.is_common
        self.coderate = self.num_bits / frame.num_bits

        self.channel_model = channel_kind.build(grid, len(self.cfo), 1, precision) if channel_kind else channel_model
        if checks.choice("domain", domain, DOMAINS) == "time" or self._correction == "prefix":
            self._propagate: Any = TimeDomain(
                self.channel_model, grid, self._correction, precision, maximum_delay_spread
            )
        else:
            self._propagate = FrequencyDomain(self.channel_model, grid, self._correction, precision)
        if self._propagate.estimator and np.abs(self.cfo).max() >= (reach := self._propagate.estimator.max_cfo):
            warnings.warn(f"cfo = {cfo} is past the estimator's range of ±{reach:.3g}, where it aliases.", stacklevel=2)

        self._estimate = CSI[checks.choice("csi", csi, CSI)](frame, precision)
        self.detector = receiver_part.build(self.encoder, self.code)
        self._decision = Decision(frame, self.code, hard_out)
        self.decoder = self._decision.decoder

    def call(self, batch_size: Any, ebno_db: Any, cfo: Any = None, private_share: Any = None) -> tuple[tf.Tensor, ...]:
        if (known := known_value(batch_size)) is not None:
            batch_size = checks.count("batch_size", known.item() if known.size == 1 else known)
        ebno_db = as_tensor("ebno_db", ebno_db, self.rdtype)
        check_shape("ebno_db", ebno_db, {}, "It is one number for the whole batch.")
        no = noise_variance(ebno_db, self.frame.bits_per_re, self.coderate) * float(self._overhead)
        cfo = as_tensor("cfo", self.cfo if cfo is None else cfo, self.rdtype)
        if private_share is None and self._fair:
            private_share = self._mmf_share(no, cfo)
        b, received = self.transmit(batch_size, no, cfo, private_share)
        return b, self.decide(self.detector(**received))

    def _mmf_share(self, no: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        disturbance = tf.maximum(tf.cast(no, tf.float64), 1e-30)
        if self._correction == "none":
            size = self.frame.resource_grid.fft_size
            diagonal = tf.reduce_mean(oscillator(tf.cast(cfo, tf.float64), np.arange(size), size), axis=-1)
            disturbance = tf.maximum(disturbance, tf.reduce_max(1 - squared_magnitude(diagonal)))
        return tf.cast(fair_share(disturbance, self.frame.codebook.load_factor), self.rdtype)

    def transmit(self, batch_size: Any, no: Any, cfo: tf.Tensor, private_share: Any, taps: Any = None) -> Transmission:
        """Everything before the detector. ``taps`` replace the draw of an `ExponentialRayleigh`."""
        b, sent, x = self._transmitter(batch_size, private_share)
        y, h = self._propagate(x, no, cfo, taps)
        h_hat, err_var = self._estimate(y, h, no)
        remaining = cfo if self._correction == "none" else tf.zeros_like(cfo)
        received = {"y": y, "h_hat": h_hat, "err_var": err_var, "no": no, "cfo": remaining, "bits": sent}
        return Transmission(b, {**received, "private_share": private_share})

    def decide(self, llr: tf.Tensor) -> tf.Tensor:
        """Everything after the detector: each user's own bits, decoded, as [batch, num_bits]."""
        return self._decision(llr)


def _is_mmf(power: Any) -> bool:
    if not isinstance(power, str):
        check_share("power", power)
    elif power.lower() != "mmf":
        raise ValueError(f"power must be 'mmf' or a private share, which optimal_share can find; got {power!r}.")
    return isinstance(power, str)
