"""The whole link, from bits to decisions."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import ChannelModel
from sionna.phy.ofdm import LSChannelEstimator, ResourceGrid
from sionna.phy.utils import hard_decisions

from ..system import checks
from ..system.options import CFO_CORRECTIONS, CSI_KINDS, DOMAINS, RECEIVERS
from ..system.power import fair_share, noise_variance
from .base import PhyLayer, as_tensor, check_shape, known_value, register, squared_magnitude
from .cfo import oscillator
from .detector import RSSCMADetector
from .encoder import RSSCMAEncoder
from .fading import ExponentialRayleigh, NoFading
from .frame import Frame, check_frame
from .grid_mapper import GridMapper
from .ldpc import CommonLDPCDecoder, FrameLDPCDecoder, FrameLDPCEncoder
from .propagation import FrequencyDomain, TimeDomain

_BITS_A_DRAW = 16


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
        channel_model: A `ChannelModel` with one receiver or one a user, ``"exponential"`` or ``"awgn"``.
        cfo: ε in subcarrier spacings, or a list with one for each user.
        power: ``"mmf"``, or a private share.
        coderate: 1, or a rate for 5G LDPC.
        ebno_overhead: Charge the energy of prefixes and pilots to Eb.
        domain: ``"frequency"`` or ``"time"``.
        maximum_delay_spread: In the time domain, the longest delay of a Sionna channel model, in seconds.
        csi: ``"perfect"``, or ``"ls"`` for least squares on the grid's pilots with linear interpolation.
        cfo_correction: ``"none"``, ``"known"``, ``"prefix"`` (which selects the time domain) or ``"pilots"``.
        receiver, mpa, num_iter, ici_aware, backend: As in `RSSCMADetector`.
        hard_out: Return bits, or else LLRs.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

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
        receiver: str = "sic",
        mpa: str = "sum-product",
        num_iter: int = 10,
        ici_aware: bool = False,
        backend: str = "tensorflow",
        hard_out: bool = True,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name not in _NOT_ARGUMENTS}
        super().__init__(arguments, precision, **kwargs)
        precision = self.precision
        if frame is None:
            frame = Frame(ResourceGrid(1, 128, 15e3, cyclic_prefix_length=32, precision=precision))
        self.frame, grid = check_frame(frame), frame.resource_grid
        self.cfo = checks.user_cfos(cfo, frame.codebook.num_users)
        self._correction = checks.choice("cfo_correction", cfo_correction, CFO_CORRECTIONS)
        self._fair, self._hard_out = _is_mmf(power), hard_out

        self.code = None if coderate == 1 else FrameLDPCEncoder(frame, coderate, precision)
        self.decoder = self.code and FrameLDPCDecoder(self.code, hard_out=False, precision=precision)
        source = self.code or frame
        self.num_bits, self.user_of_bit, self.is_common = source.num_bits, source.user_of_bit, source.is_common
        self.coderate = self.num_bits / frame.num_bits
        self._overhead = frame.overhead(grid.cyclic_prefix_length, frame.pilot_energy.sum()) if ebno_overhead else 1.0

        # The fair share depends on Eb/N0, so it replaces the encoder's in each call.
        self.encoder = RSSCMAEncoder(frame, 0.5 if self._fair else float(power), precision=precision)
        self._mapper = GridMapper(grid, precision)
        self.channel_model = self._model(channel_model)
        if checks.choice("domain", domain, DOMAINS) == "time" or self._correction == "prefix":
            self._propagate: Any = TimeDomain(
                self.channel_model, grid, self._correction, precision, maximum_delay_spread
            )
        else:
            self._propagate = FrequencyDomain(self.channel_model, grid, self._correction, precision)
        if self._propagate.estimator and np.abs(self.cfo).max() >= (reach := self._propagate.estimator.max_cfo):
            warnings.warn(f"cfo = {cfo} is past the estimator's range of ±{reach:.3g}, where it aliases.", stacklevel=2)

        self._estimator = None
        if checks.choice("csi", csi, CSI_KINDS) == "ls":
            if not frame.pilot_energy.any():
                raise ValueError("csi='ls' needs pilots. Give the frame's ResourceGrid a pilot_pattern.")
            self._estimator = LSChannelEstimator(grid, "lin", precision=precision)
        soft = checks.choice("receiver", receiver, RECEIVERS) == "soft-sic"
        self.detector = RSSCMADetector(
            self.encoder,
            receiver,
            mpa,
            num_iter,
            ici_aware=ici_aware,
            common_decoder=CommonLDPCDecoder(self.code, precision=precision) if soft and self.code else None,
            backend=backend,
            precision=precision,
        )

    def _model(self, model: ChannelModel | str) -> ChannelModel:
        if not isinstance(model, str):
            return model
        options: dict[str, Any] = {"num_rx": len(self.cfo), "precision": self.precision}
        if checks.choice("channel_model", model, ("exponential", "awgn")) == "awgn":
            return NoFading(**options)
        return ExponentialRayleigh(self.frame.resource_grid.bandwidth, **options)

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
        b = self._random_bits(batch_size)
        sent = b if self.code is None else self.code(b)
        x = self._mapper(self.encoder(sent[:, None, None], private_share))
        y, h = self._propagate(x, no, cfo, taps)
        h_hat, err_var = (h, tf.zeros_like(no)) if self._estimator is None else self._estimator(y, no)
        if self._estimator is not None:
            shape = [*h.shape[:-1], int(self.frame.resource_grid.num_effective_subcarriers)]
            h_hat = tf.ensure_shape(h_hat, shape)
        remaining = cfo if self._correction == "none" else tf.zeros_like(cfo)
        received = {"y": y, "h_hat": h_hat, "err_var": err_var, "no": no, "cfo": remaining, "bits": sent}
        return Transmission(b, {**received, "private_share": private_share})

    def decide(self, llr: tf.Tensor) -> tf.Tensor:
        """Everything after the detector: each user's own bits, decoded, as [batch, num_bits]."""
        num_rx, users = llr.shape[1], self.frame.user_of_bit
        if num_rx not in (1, self.frame.codebook.num_users):
            raise ValueError(f"channel_model must have one receiver, or one for each user; it has {num_rx}.")
        own = llr[:, 0, 0]
        if num_rx > 1:
            own = tf.gather(
                tf.reshape(llr, [-1, num_rx * len(users)]), users * len(users) + np.arange(len(users)), axis=1
            )
        own = own if self.decoder is None else self.decoder(own)
        return hard_decisions(own) if self._hard_out else own

    def _random_bits(self, batch_size: Any) -> tf.Tensor:
        # Sionna's BinarySource spends a whole random word on each bit.
        num_words = -(-self.num_bits // _BITS_A_DRAW)
        words = config.tf_rng.uniform([batch_size, num_words, 1], 0, 2**_BITS_A_DRAW, tf.int32)
        bits = tf.bitwise.right_shift(words, tf.range(_BITS_A_DRAW)) & 1
        return tf.cast(tf.reshape(bits, [batch_size, num_words * _BITS_A_DRAW])[:, : self.num_bits], self.rdtype)


_NOT_ARGUMENTS = ("self", "precision", "kwargs", "__class__")


def _is_mmf(power: Any) -> bool:
    if not isinstance(power, str):
        checks.share("power", power)
    elif power.lower() != "mmf":
        raise ValueError(f"power must be 'mmf' or a private share, which optimal_share can find; got {power!r}.")
    return isinstance(power, str)
