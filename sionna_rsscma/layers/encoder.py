"""The Keras layer that maps bits to rate-splitting SCMA symbols, and the ways in which the users' signals add up."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from operator import add

import numpy as np
import tensorflow as tf
from tensorflow.python.eager import record

from .._support import checks
from ..codebook import Codebook
from ..codebook.codewords import qam_points
from ..system.power import stream_amplitudes
from ..system.settings import check_share
from .core.acceleration import Accelerated, Tensors
from .core.assignment import before_each_call
from .core.compiling import stored, under_xla, with_xla
from .core.layer import PhyLayer
from .core.logits import bits_to_indices
from .core.saving import register
from .core.tensors import (
    TensorLike,
    Variable,
    as_tensor,
    check_shape,
    fit_last,
    is_variable,
    known_value,
    look_up,
    required,
    squared_magnitude,
    with_leading_axes,
)
from .frame import Frame, bit_axes, check_frame

USUAL_SHARE = 0.1


class Superposition(ABC):
    """Forms the signals that have a channel gain each, from the users' symbols.

    A signal has a real and an imaginary part.

    Attributes:
        pilots: The pilots of each signal, [signals, num_ofdm_symbols, fft_size].
        signal_of_common: The index of the signal that carries each resource's common symbol, [K].
    """

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._book = frame.codebook
        self.pilots = frame.pilots
        self.signal_of_common = np.zeros(self._book.num_resources, int)

    @abstractmethod
    def common(self, symbols: tf.Tensor) -> Sequence[tf.Tensor]:
        """Return the signal of the common symbols [2, frames, K, blocks]."""

    @abstractmethod
    def private(self, indices: tf.Tensor, codewords: tf.Tensor) -> Sequence[tf.Tensor]:
        """Return the signal of the codewords with these indices [frames, J, blocks]."""

    @abstractmethod
    def as_output(self, x: tf.Tensor, bits: tf.Tensor) -> tf.Tensor:
        """Give the data symbols the axes that the encoder returns for these bits."""

    @abstractmethod
    def by_signal(self, values: tf.Tensor, is_common: bool) -> tf.Tensor:
        """Add up values of the K common or the J private streams, [streams, ...], to each signal's, [signals, ...]."""


class Summed(Superposition):
    """One transmitter sends the sum of all streams. Its signal is [frames, K, blocks]."""

    def common(self, symbols: tf.Tensor) -> Sequence[tf.Tensor]:
        return symbols

    def private(self, indices: tf.Tensor, codewords: tf.Tensor) -> Sequence[tf.Tensor]:
        book = self._book
        # Each resource takes its users, and then others whose points there are zero. XLA vectorises this form.
        slots = np.argsort(book.factor_graph == 0, axis=1, kind="stable")[:, : book.max_degree].T
        of_user = tf.unstack(indices, axis=1)
        chosen = [tf.stack([of_user[user] for user in users], axis=1) for users in slots]
        tables = tf.gather_nd(tf.transpose(codewords, [0, 2, 1]), np.stack([slots, np.indices(slots.shape)[1]], -1))
        return [
            reduce(add, map(look_up, tf.unstack(part(tables)[:, :, None]), chosen))
            for part in (tf.math.real, tf.math.imag)
        ]

    def as_output(self, x: tf.Tensor, bits: tf.Tensor) -> tf.Tensor:
        return with_leading_axes(x, bits, 1, [self._frame.num_data_symbols])

    def by_signal(self, values: tf.Tensor, is_common: bool) -> tf.Tensor:
        return tf.reduce_sum(values, axis=0, keepdims=True)


class Separate(Superposition):
    """Each user's streams are a signal of their own, [frames, J, K, blocks].

    User k has the common symbol of resource k.
    """

    # The axis of length 1 in the encoder's output, [batch, transmitters, streams of each, data symbols].
    _single_axis = 2

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self._sends_common = np.eye(self._book.num_users, self._book.num_resources)[..., None]
        self.signal_of_common = np.arange(self._book.num_resources) % self._book.num_users

    def common(self, symbols: tf.Tensor) -> Sequence[tf.Tensor]:
        return symbols[:, :, None] * self._sends_common

    def private(self, indices: tf.Tensor, codewords: tf.Tensor) -> Sequence[tf.Tensor]:
        tables = tf.transpose(codewords, [0, 2, 1])[:, :, None]
        return tf.stack([look_up(part(tables), indices[:, :, None]) for part in (tf.math.real, tf.math.imag)])

    def as_output(self, x: tf.Tensor, bits: tf.Tensor) -> tf.Tensor:
        hint = "One row holds the bits of all users, in the frame's order."
        check_shape("bits", bits, bit_axes(self._frame, bits, None), hint)
        return tf.ensure_shape(tf.expand_dims(x, self._single_axis), [bits.shape[0], None, None, None])

    def by_signal(self, values: tf.Tensor, is_common: bool) -> tf.Tensor:
        return tf.pad(values, [[0, self._book.num_users - values.shape[0]]] + [[0, 0]] * (values.shape.rank - 1))


class ForBeams(Separate):
    """Each user's private stream is a signal of its own, and the common stream is the last.

    The signals are [frames, J + 1, K, blocks].
    """

    _single_axis = 1

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        num_users = self._book.num_users
        self._sends_common = (np.arange(num_users + 1) == num_users)[:, None, None] * 1.0
        self.signal_of_common = np.full(self._book.num_resources, num_users)
        self.pilots = self._sends_common * frame.pilots

    def private(self, indices: tf.Tensor, codewords: tf.Tensor) -> Sequence[tf.Tensor]:
        return tf.pad(super().private(indices, codewords), [[0, 0], [0, 0], [0, 1], [0, 0], [0, 0]])

    def by_signal(self, values: tf.Tensor, is_common: bool) -> tf.Tensor:
        before, after = (self._book.num_users, 0) if is_common else (0, 1)
        own = tf.reduce_sum(values, axis=0, keepdims=True) if is_common else values
        return tf.pad(own, [[before, after]] + [[0, 0]] * (values.shape.rank - 1))


@register
class RSSCMAEncoder(PhyLayer):
    """Maps bits to the data symbols of a resource grid by rate-splitting SCMA, in place of Sionna's `Mapper`.

    A joint block is ``x = √p_c·x_c + √p_p·Σ_j x_j``. Here x_c holds a common QAM symbol for each of the K resources,
    and x_j is the private SCMA codeword of user j. The powers are ``p_c = 1 - private_share`` and
    ``p_p = private_share·K/J``. A block with only one stream gives it all the power, so every block has a mean energy
    of 1 per resource element. In an uplink, user j sends its own term of the sum, and for j < K also the common symbol
    of resource j. On a frame with several transmit antennas, the J private terms and the common one stay apart.

    Args:
        frame: The `Frame`.
        private_share: The private power fraction of a joint block, above 0 and below 1. It may be a variable. The
            default is the fraction that the frame's codebook was trained with, or 0.1 if it has none.
        train_codebook: Make the codewords trainable weights. They keep their sparsity and their mean energy of 1.
        train_share: Make the private power fraction a trainable weight.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``bits``: zeros and ones in the frame's order, [..., num_bits].
        - ``private_share``: an optional scalar that replaces the layer's. The detector's call then needs the same
          value, and raises an error without one.

    Returns:
        Complex symbols [..., num_data_symbols], for Sionna's `ResourceGridMapper`. In an uplink, the bits are [batch,
        1, 1, num_bits] and the symbols [batch, J, 1, num_data_symbols]. With several transmit antennas, the symbols are
        [batch, 1, J + 1, num_data_symbols], for `RSSCMAPrecoder`.

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> frame = Frame(ResourceGrid(1, 128, 15e3))
        >>> RSSCMAEncoder(frame, private_share=0.1)(tf.zeros([8, 1, 1, frame.num_bits])).shape.as_list()
        [8, 1, 1, 128]
    """

    def __init__(
        self,
        frame: Frame,
        private_share: TensorLike | None = None,
        train_codebook: bool = False,
        train_share: bool = False,
        precision: str | None = None,
        **kwargs: object,
    ) -> None:
        if private_share is None:
            private_share = check_frame(frame).codebook.private_share or USUAL_SHARE
        is_live = is_variable(private_share)
        share = check_share("private_share", known_value(private_share) if is_live else private_share)
        train_codebook = checks.flag("train_codebook", train_codebook)
        train_share = checks.flag("train_share", train_share)
        if is_live and train_share:
            raise ValueError(
                "private_share is a variable, so it is a weight already. Leave out train_share, or pass a number."
            )
        arguments = {
            "frame": frame,
            "private_share": private_share if is_live else share,
            "train_codebook": train_codebook,
            "train_share": train_share,
        }
        super().__init__(arguments, precision, **kwargs)
        self._frame = check_frame(frame)
        self._trained: tuple[bytes, Frame] = (b"", frame)
        self._latest_call_had_share = False
        self._is_trained_at_own_share = True
        # Streams that have gains of their own must stay apart.
        topology = frame.topology
        kind = ForBeams if topology.precodes else Separate if topology.has_gain_per_stream else Summed
        self.superposition = kind(frame)
        self._checked_share(share)
        self._accelerated = Accelerated(self._symbols, with_xla(self._symbols), runs_in_parallel=True)
        self._codeword_parts = self._share_logit = None
        if train_codebook:
            codewords = frame.codebook.codewords
            self._codeword_parts = self._weight("codewords", np.stack([codewords.real, codewords.imag]))
        if train_share:
            self._share_logit = self._weight("share_logit", np.array(math.log(share / (1 - share))))

    def _weight(self, name: str, value: np.ndarray) -> Variable:
        return self.add_weight(value.shape, lambda shape, dtype: tf.constant(value, dtype), name=name)

    @property
    def frame(self) -> Frame:
        """The encoder's `Frame`. Its codebook has the trained codewords and power allocation, as they are now."""
        if self._codeword_parts is None and self._share_logit is None:
            return self._frame
        with tf.init_scope():
            codewords = self._frame.codebook.codewords if self._codeword_parts is None else self._learnt().numpy()
            share = None
            if self._frame.num_joint_blocks and self._is_trained_at_own_share:
                given = self._arguments()["private_share"]
                share = np.asarray(given if self._share_logit is None else self.private_share).item()
        state = codewords.tobytes() + repr(share).encode()
        if state != self._trained[0]:
            codebook = Codebook(codewords, "training", "JMK", direction="uplink", private_share=share)
            self._trained = (state, self._frame._with_codebook(codebook))
        return self._trained[1]

    @property
    def codewords(self) -> tf.Tensor:
        """The codewords that the encoder uses now, as a complex tensor [J, M, K]. Training changes them."""
        if self._codeword_parts is None:
            return tf.constant(self._frame.codebook.codewords, self.cdtype)
        return self._learnt()

    def _learnt(self) -> tf.Tensor:
        parts = tf.convert_to_tensor(self._codeword_parts) * self._frame.codebook.factor_graph.T[:, None]
        parts *= tf.math.rsqrt(tf.reduce_mean(tf.reduce_sum(parts**2, axis=[0, 3])))
        return tf.complex(parts[0], parts[1])

    @property
    def has_fixed_codewords(self) -> bool:
        """Whether the codewords will always be the frame's, since they are neither weights nor a subclass's own."""
        return self._codeword_parts is None and type(self).codewords is RSSCMAEncoder.codewords

    @property
    def codebook(self) -> Codebook:
        """The codewords that the encoder uses now, as a `Codebook`.

        After training, this is the trained codebook, and its ``private_share`` is the encoder's. That attribute is None
        if the training passed a fraction to each call, as a link with the max-min fair allocation does.
        """
        codebook = self.frame.codebook
        if type(self).codewords is RSSCMAEncoder.codewords:
            return codebook
        return Codebook(self.codewords.numpy(), "training", "JMK", private_share=codebook.private_share)

    def with_share(self, private_share: float) -> "RSSCMAEncoder":
        """Return an encoder with another private power fraction. It shares this encoder's trainable codewords."""
        other = RSSCMAEncoder(self._frame, private_share, precision=self.precision)
        other._codeword_parts = self._codeword_parts
        return other

    @property
    def private_share(self) -> tf.Tensor:
        """The private power fraction that the encoder uses now, as a scalar tensor."""
        if self._share_logit is None:
            return self._checked_share(self._arguments()["private_share"])
        # Neither stream's power may round to zero, where its amplitude has no gradient.
        return tf.sigmoid(tf.clip_by_value(tf.convert_to_tensor(self._share_logit), -15, 15))

    @property
    def common_points(self) -> tf.Tensor:
        """The QAM constellation of the common stream, [2, M].

        Row 0 has the real parts, and row 1 the imaginary parts.
        """
        points = qam_points(self._frame.codebook.size)
        return tf.constant(np.stack([points.real, points.imag]), self.rdtype)

    @property
    def common_codewords(self) -> tf.Tensor:
        """The common streams as codewords, [K, M, K]: stream k has a QAM point on resource k, and zeros elsewhere."""
        points = tf.complex(*tf.unstack(self.common_points))
        return points[:, None] * np.eye(self._frame.codebook.num_resources)[:, None]

    def resolve_share(self, private_share: TensorLike | None) -> tf.Tensor:
        """Return the given private power fraction as a checked scalar tensor. For None, return the encoder's own."""
        return self.private_share if private_share is None else self._checked_share(private_share)

    def sent_share(self, private_share: TensorLike | None) -> tf.Tensor:
        """Do what `resolve_share` does, for a detector. Refuse None if the latest call had another fraction."""
        if private_share is None and self._frame.num_joint_blocks:
            self._whenever_it_runs(self._check_own_share_was_sent)
        return self.resolve_share(private_share)

    def _check_own_share_was_sent(self) -> None:
        if self._latest_call_had_share:
            raise ValueError(
                "The encoder's latest call was given a private_share, so the detector cannot assume the encoder's own. "
                "Pass private_share= to the detector's call too, with the fraction that y was sent with."
            )

    def _note_share(self, private_share: TensorLike | None) -> None:
        own = self._arguments()["private_share"] if self._share_logit is None else None
        is_other = private_share is not None and private_share is not own
        if is_other and isinstance(own, float) and (known := known_value(private_share)) is not None:
            is_other = not np.allclose(known, own, rtol=1e-6, atol=0)
        if record.could_possibly_record():
            self._is_trained_at_own_share = not is_other
        self._whenever_it_runs(lambda: object.__setattr__(self, "_latest_call_had_share", is_other))

    def _whenever_it_runs(self, step: Callable[[], None]) -> None:
        # A link traces its encoder and its detector together, so its graphs need no check at each call.
        if self._owner:
            step()
        else:
            before_each_call(step)

    def _checked_share(self, value: TensorLike) -> tf.Tensor:
        rule = "above 0 and below 1, so that the common and the private stream both get power"
        share = required("private_share", value, self.rdtype, lambda share: (share > 0) & (share < 1), rule)
        check_shape("private_share", share, {}, "It is one number for the whole batch.")
        known = known_value(value)
        eps = np.finfo(self.rdtype.as_numpy_dtype).eps
        if known is not None and self._frame.num_joint_blocks and not 1e3 * eps**2 < known < 1 - eps:
            raise ValueError(
                f"At private_share = {known:.12g}, one stream is lost in the rounding errors of {self.precision} "
                "precision. Use a less extreme value, or precision='double'."
            )
        return share

    def amplitudes(self, share: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the amplitudes ``√p_c`` and ``√p_p``, each [num_blocks], for this private power fraction."""
        frame, load = self._frame, self._frame.codebook.load_factor
        is_joint = np.arange(frame.num_blocks) < frame.num_joint_blocks
        alone = stream_amplitudes(float(frame.num_private_blocks == frame.num_blocks), load)
        common, private = (
            tf.where(is_joint, joint, tf.constant(single, self.rdtype))
            for joint, single in zip(stream_amplitudes(share, load), alone, strict=True)
        )
        return common, private

    def private_power(self, share: tf.Tensor) -> tf.Tensor:
        """Return the mean energy of the private streams on each entry of each block, [K, num_blocks]."""
        on_resource = tf.reduce_sum(tf.reduce_mean(squared_magnitude(self.codewords), axis=1), axis=0)
        return on_resource[:, None] * self.amplitudes(share)[1] ** 2

    def sent_energy(self, share: tf.Tensor) -> tf.Tensor:
        """Return the mean energy of each signal, pilots included, [signals, num_ofdm_symbols, fft_size].

        The signals are those of the transmitters, or the J + 1 streams if they are precoded.
        """
        book, by_signal = self._frame.codebook, self.superposition.by_signal
        common_amplitude, private_amplitude = self.amplitudes(share)
        common = by_signal(tf.eye(min(book.num_users, book.num_resources), book.num_resources, dtype=self.rdtype), True)
        private = by_signal(tf.reduce_mean(squared_magnitude(self.codewords), axis=1), False)
        energy = private[..., None] * private_amplitude**2 + common[..., None] * common_amplitude**2
        return self._frame.on_grid(energy) + np.abs(self.superposition.pilots) ** 2

    def common_symbols(self, common_bits: tf.Tensor) -> tf.Tensor:
        """Map bits [frames, K, common_length] to QAM symbols.

        The result holds their real and imaginary parts, [2, frames, K, blocks].
        """
        indices = bits_to_indices(common_bits, self._frame.codebook.size)
        return tf.stack([look_up(part, indices) for part in tf.unstack(self.common_points)])

    def call(self, bits: TensorLike, private_share: TensorLike | None = None) -> tf.Tensor:
        """Map bits [..., num_bits] to the complex data symbols of the frame."""
        frame = self._frame
        checked_bits = as_tensor("bits", bits, self.rdtype)
        check_shape("bits", checked_bits, {"...": None, "frame.num_bits": frame.num_bits})
        if not under_xla():
            checked_bits = required("bits", checked_bits, self.rdtype, lambda bit: (bit == 0) | (bit == 1), "0 or 1")
        by_frame = {"bits": tf.reshape(checked_bits, [-1, frame.num_bits])}
        shared = {"share": self.resolve_share(private_share)}
        self._note_share(private_share)
        if type(self) is RSSCMAEncoder:
            symbols = self._accelerated(by_frame, shared, frame.data_mask.size)
        else:  # A subclass may read Python values that a compiled function would not follow.
            symbols = self._symbols(by_frame | shared)
        return self.superposition.as_output(symbols, checked_bits)

    def _symbols(self, tensors: Tensors) -> tf.Tensor:
        frame = self._frame
        messages = frame.split(tensors["bits"])
        common_amplitude, private_amplitude = self.amplitudes(tensors["share"])
        streams = []
        if frame.num_common_blocks:
            streams.append((common_amplitude, self.superposition.common(self.common_symbols(messages.common))))
        if frame.num_private_blocks:
            indices = bits_to_indices(messages.private, frame.codebook.size)
            streams.append((private_amplitude, self.superposition.private(indices, self.codewords)))
        # The real and the imaginary part stay apart. Stacked, they would make one loop that XLA cannot vectorise.
        real, imag = (
            tf.add_n([amplitude * fit_last(signal[part], frame.num_blocks) for amplitude, signal in streams])
            for part in range(2)
        )
        return frame.on_grid(tf.complex(*stored(real, imag)), data_only=True)


def check_encoder(encoder: object) -> RSSCMAEncoder:
    """Return ``encoder``, or raise `TypeError` if it is not an `RSSCMAEncoder`."""
    if not isinstance(encoder, RSSCMAEncoder):
        raise TypeError(f"encoder must be an RSSCMAEncoder; got {type(encoder).__name__}.")
    return encoder
