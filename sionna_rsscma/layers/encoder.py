"""The RS-SCMA transmitter."""

import math
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import tensorflow as tf

from .._support import checks
from .._support.user_warnings import warn_user
from ..system.codebook import Codebook
from ..system.frame.constellation import qam_points
from ..system.power import check_share, stream_amplitudes
from .core.layer import PhyLayer
from .core.logits import bits_to_indices
from .core.requirements import required
from .core.saving import register
from .core.tensors import (
    as_tensor,
    check_shape,
    fit_last,
    is_variable,
    known_value,
    squared_magnitude,
    under_xla,
    with_leading_axes,
)
from .frame import Frame, check_frame


@register
class RSSCMAEncoder(PhyLayer):
    """Maps bits to a grid's data symbols, where Sionna has `Mapper`.

    A joint block is ``x = √p_c·x_c + √p_p·Σ_j x_j``, with ``p_c = 1 - private_share`` and
    ``p_p = private_share·K/J``. A block with one layer gives it all the power, so each has energy 1 per RE.
    In an uplink, user j sends its own term of that sum, and for j < K the common symbol on RE j.

    Args:
        frame: The `Frame`.
        private_share: The private layer's part of a joint block's power, above 0 and below 1. It may be a
            variable.
        train_codebook: Make the codewords weights. They keep their sparsity, and a mean energy of 1.
        train_share: Make the share a weight.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``bits``: [..., num_bits], zeros and ones in the frame's order.
        - ``private_share``: an optional scalar that replaces the layer's. Pass the detector the same.

    Returns:
        [..., num_data_symbols], complex, for Sionna's `ResourceGridMapper`. An uplink maps [batch, 1, 1, num_bits] to
        [batch, J, 1, num_data_symbols].

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> frame = Frame(ResourceGrid(1, 128, 15e3))
        >>> RSSCMAEncoder(frame, private_share=0.1)(tf.zeros([8, 1, 1, frame.num_bits])).shape.as_list()
        [8, 1, 1, 128]
    """

    def __init__(
        self,
        frame: Frame,
        private_share: Any = 0.1,
        train_codebook: bool = False,
        train_share: bool = False,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        is_live = is_variable(private_share)
        share = check_share("private_share", private_share.numpy() if is_live else private_share)
        train_codebook, train_share = (
            checks.flag("train_codebook", train_codebook),
            checks.flag("train_share", train_share),
        )
        if is_live and train_share:
            raise ValueError(
                "A variable as private_share is a weight already. Leave out train_share, or pass a number."
            )
        arguments = {
            "frame": frame,
            "private_share": private_share if is_live else share,
            "train_codebook": train_codebook,
            "train_share": train_share,
        }
        super().__init__(arguments, precision, **kwargs)
        self.frame = check_frame(frame)
        self._checked_share(share)
        self._codeword_parts = self._share_logit = None
        if train_codebook:
            codewords = frame.codebook.codewords
            self._codeword_parts = self._weight("codewords", np.stack([codewords.real, codewords.imag]))
        if train_share:
            self._share_logit = self._weight("share_logit", np.array(math.log(share / (1 - share))))

    def _weight(self, name: str, value: np.ndarray) -> Any:
        return self.add_weight(value.shape, lambda shape, dtype: tf.constant(value, dtype), name=name)

    @property
    def codewords(self) -> tf.Tensor:
        """The codewords in use, [J, M, K]."""
        if self._codeword_parts is None:
            return tf.constant(self.frame.codebook.codewords, self.cdtype)
        parts = tf.convert_to_tensor(self._codeword_parts) * self.frame.codebook.factor_graph.T[:, None]
        parts *= tf.math.rsqrt(tf.reduce_mean(tf.reduce_sum(parts**2, axis=[0, 3])))
        return tf.complex(parts[0], parts[1])

    @property
    def _sends_frames_codebook(self) -> bool:
        """Whether the codewords are the frame's for good: neither weights, nor those of a subclass."""
        return self._codeword_parts is None and type(self).codewords is RSSCMAEncoder.codewords

    @property
    def codebook(self) -> Codebook:
        """The codewords in use as a `Codebook`: after training, the trained one."""
        return (
            self.frame.codebook if self._codeword_parts is None else Codebook(self.codewords.numpy(), "training", "JMK")
        )

    @property
    def private_share(self) -> tf.Tensor:
        """The share in use, a scalar."""
        if self._share_logit is None:
            return self._checked_share(self._arguments()["private_share"])
        # Neither layer's power may round to zero, where its amplitude has no gradient.
        return tf.sigmoid(tf.clip_by_value(tf.convert_to_tensor(self._share_logit), -15, 15))

    @property
    def common_points(self) -> tf.Tensor:
        """The common layer's constellation, [2, M]: real parts, then imaginary."""
        points = qam_points(self.frame.codebook.size)
        return tf.constant(np.stack([points.real, points.imag]), self.rdtype)

    def resolve_share(self, private_share: Any) -> tf.Tensor:
        """A call's share, checked; or the layer's own."""
        return self.private_share if private_share is None else self._checked_share(private_share)

    def _checked_share(self, value: Any) -> tf.Tensor:
        rule = "above 0 and below 1, so that both layers get power"
        share = required("private_share", value, self.rdtype, lambda share: (share > 0) & (share < 1), rule)
        check_shape("private_share", share, {}, "It is one number for the whole batch.")
        known, eps = known_value(value), np.finfo(self.rdtype.as_numpy_dtype).eps
        if known is not None and self.frame.num_joint_blocks and not 1e3 * eps**2 < known < 1 - eps:
            warn_user(
                f"At private_share = {known:.12g}, one layer is lost in the rounding of {self.precision} precision. "
                "Use a less extreme share, or precision='double'."
            )
        return share

    def amplitudes(self, share: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """``√p_c`` and ``√p_p`` of each block, [num_blocks] each."""
        frame, load = self.frame, self.frame.codebook.load_factor
        is_joint = np.arange(frame.num_blocks) < frame.num_joint_blocks
        alone = stream_amplitudes(float(frame.num_private_blocks == frame.num_blocks), load)
        common, private = (
            tf.where(is_joint, joint, tf.constant(single, self.rdtype))
            for joint, single in zip(stream_amplitudes(share, load), alone, strict=True)
        )
        return common, private

    def private_power(self, share: tf.Tensor) -> tf.Tensor:
        """The private layer's mean energy on each entry of each block, [K, num_blocks]."""
        on_resource = tf.reduce_sum(tf.reduce_mean(squared_magnitude(self.codewords), axis=1), axis=0)
        return on_resource[:, None] * self.amplitudes(share)[1] ** 2

    def mean_energy(self, share: tf.Tensor) -> tf.Tensor:
        """The mean energy sent on each RE, pilots included, [num_ofdm_symbols, fft_size]."""
        frame, energy = self.frame, self.private_power(share) + self.amplitudes(share)[0] ** 2
        return frame.on_grid(energy) + frame.pilot_energy

    def sent_energy(self, share: tf.Tensor) -> tf.Tensor:
        """The same of each transmitter, [num_tx, num_ofdm_symbols, fft_size]."""
        if not self.frame.is_uplink:
            return self.mean_energy(share)[None]
        (common, private), book = self.amplitudes(share), self.frame.codebook
        energy = tf.reduce_mean(squared_magnitude(self.codewords), axis=1)[..., None] * private**2
        energy += np.eye(book.num_users, book.num_resources)[..., None] * common**2
        return self.frame.on_grid(energy) + np.abs(self.frame.pilots) ** 2

    def common_symbols(self, common_bits: tf.Tensor) -> tf.Tensor:
        """The QAM symbols [2, frames, K, blocks] of bits [frames, K, common_length]."""
        indices = bits_to_indices(common_bits, self.frame.codebook.size)
        return tf.stack([tf.gather(part, indices) for part in tf.unstack(self.common_points)])

    def _private_sums(self, private_bits: tf.Tensor) -> list[tf.Tensor]:
        book, indices = self.frame.codebook, bits_to_indices(private_bits, self.frame.codebook.size)
        # Each resource's users, and after them others, whose points there are zero. XLA vectorises this form.
        slots = np.argsort(book.factor_graph == 0, axis=1, kind="stable")[:, : book.max_degree].T
        firsts = book.size * (slots * book.num_resources + np.arange(book.num_resources))[..., None]
        places = [tf.gather(indices, users, axis=1) + first for users, first in zip(slots, firsts, strict=True)]
        points = tf.reshape(tf.transpose(self.codewords, [0, 2, 1]), [-1])
        return [reduce(add, (tf.gather(part(points), at) for at in places)) for part in (tf.math.real, tf.math.imag)]

    def _common_by_user(self, common_bits: tf.Tensor) -> tf.Tensor:
        book = self.frame.codebook
        return self.common_symbols(common_bits)[:, :, None] * np.eye(book.num_users, book.num_resources)[..., None]

    def _private_by_user(self, private_bits: tf.Tensor) -> tf.Tensor:
        book, codewords = self.frame.codebook, tf.transpose(self.codewords, [0, 2, 1])
        first = book.size * np.arange(book.num_users * book.num_resources).reshape(book.num_users, -1, 1)
        places = bits_to_indices(private_bits, book.size)[:, :, None] + first
        return tf.stack([tf.gather(tf.reshape(part(codewords), [-1]), places) for part in (tf.math.real, tf.math.imag)])

    def call(self, bits: Any, private_share: Any = None) -> tf.Tensor:
        frame, bits = self.frame, as_tensor("bits", bits, self.rdtype)
        check_shape("bits", bits, {"...": None, "frame.num_bits": frame.num_bits})
        if not under_xla():
            bits = required("bits", bits, self.rdtype, lambda bit: (bit == 0) | (bit == 1), "0 or 1")
        messages = frame.split(tf.reshape(bits, [-1, frame.num_bits]))
        amplitudes = self.amplitudes(self.resolve_share(private_share))
        layers, mappers = [], (self.common_symbols, self._private_sums)
        if frame.is_uplink:
            between = {f"axis {axis}": 1 for axis in range(1, bits.shape.rank - 1)}
            hint = "One row holds every user's bits, in the frame's order."
            check_shape("bits", bits, {"batch": None, **between, "frame.num_bits": frame.num_bits}, hint)
            mappers = (self._common_by_user, self._private_by_user)
        for mapper, message, amplitude in zip(mappers, messages, amplitudes, strict=True):
            if message.shape[-1]:
                parts = mapper(message)
                layers.append([amplitude * fit_last(parts[index], frame.num_blocks) for index in range(2)])
        # Stacked, the real and the imaginary parts would make one loop that XLA cannot vectorise.
        x = frame.on_grid(tf.complex(*map(tf.add_n, zip(*layers, strict=True))), data_only=True)
        if frame.is_uplink:
            return tf.ensure_shape(x[:, :, None], [bits.shape[0], None, 1, None])
        return with_leading_axes(x, bits, 1, [frame.num_data_symbols])
