"""The detector's front end: from the received grid to blocks ``y = Σ_s h_s·x_s + CN(0, 1)``.

It deals with the antennas, the error of the channel estimate, and the inter-carrier interference (ICI).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..core.compiling import stored
from ..core.grid import on_all_subcarriers
from ..core.logits import prior_logits
from ..core.tensors import lengths_of, squared_magnitude
from ..encoder import RSSCMAEncoder
from ..radio.oscillator import ENDS
from .beliefs import Beliefs
from .blocks import Blocks, PerStreamBlocks, SharedGainBlocks, as_complex, energy, inner, whitened
from .combining import by_antenna, combine
from .factor_graph import Graph
from .ici import Leakage


class Inputs(NamedTuple):
    """The checked arguments of a detector's call. Those that the detector does not use are None."""

    share: tf.Tensor
    y: tf.Tensor
    h_hat: tf.Tensor
    err_var: tf.Tensor
    no: tf.Tensor
    cfo: tf.Tensor = None
    phase_noise: tf.Tensor = None
    l_min: tf.Tensor = None
    bits: tf.Tensor = None  # [batch, num_bits]
    prior: tf.Tensor = None  # [batch, num_rx, num_bits]
    leakage: Leakage | None = None  # Several passes compute it once for all.


class Vectors(NamedTuple):
    """Blocks in their general form, for a detector that needs no special layout.

    The S streams are the J private ones, followed by the K common ones in joint detection.

    Attributes:
        y: [frames, blocks, antennas, K], with noise of variance 1.
        h: [frames, blocks, antennas, S, K], each stream's gain.
        symbols: [S, M, K], each stream's alphabet. It is zero on the resources where the stream is silent.
    """

    y: tf.Tensor
    h: tf.Tensor
    symbols: tf.Tensor


class FrontEnd(ABC):
    """Turns a detector's inputs into `Blocks`. Given beliefs about the symbols, it first subtracts their ICI."""

    def __init__(self, encoder: RSSCMAEncoder, dtype: tf.DType) -> None:
        self.encoder = encoder
        self.frame = encoder.frame
        self._dtype = dtype
        self.precision = "double" if dtype == tf.float64 else "single"

    def __call__(self, inputs: Inputs, beliefs: Beliefs | None) -> Blocks:
        priors = self._prior_logits(inputs)
        h, y, variance = self._cancel_ici(inputs, beliefs and beliefs.plus(priors))
        blocks = self._blocks(inputs.share, y, h, variance)
        if inputs.bits is not None:
            common_bits = self.frame.split(tf.repeat(inputs.bits, y.shape[1], axis=0)).common
            symbols = self._real(self.encoder.common_symbols(common_bits))
            blocks = blocks._replace(sent=tf.transpose(symbols, [0, 2, 1, 3]))
        if priors is not None:
            blocks = blocks._replace(common_prior=priors.common, private_prior=priors.private)
        return blocks

    def prior_llrs(self, inputs: Inputs) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the prior LLRs of the common and of the private messages.

        Each is [frames, users, bits], or None without priors.
        """
        if inputs.prior is None:
            return None, None
        return self.frame.split(tf.reshape(inputs.prior, [-1, self.frame.num_bits]))

    def _prior_logits(self, inputs: Inputs) -> Beliefs | None:
        if inputs.prior is None:
            return None
        size = self.frame.codebook.size
        return Beliefs._make(prior_logits(llrs, size) if llrs.shape[-1] else None for llrs in self.prior_llrs(inputs))

    def uniform_beliefs(self, inputs: Inputs) -> Beliefs:
        """Return the beliefs in which all symbols are equally likely."""
        batch, num_rx = lengths_of(inputs.y)[:2]
        frame, book = self.frame, self.frame.codebook

        def zeros(num_symbols: int, num_blocks: int) -> tf.Tensor | None:
            return tf.zeros([num_symbols, book.size, batch * num_rx, num_blocks], self._dtype) if num_blocks else None

        return Beliefs(
            zeros(book.num_resources, frame.num_common_blocks), zeros(book.num_users, frame.num_private_blocks)
        )

    def leakage(self, cfo: tf.Tensor, phase_noise: tf.Tensor | None, l_min: tf.Tensor | None) -> Leakage:
        """Return the ICI for these fields of `Inputs`."""
        return Leakage.of(cfo, phase_noise, l_min, self.frame.resource_grid.fft_size)

    def _cancel_ici(self, inputs: Inputs, beliefs: Beliefs | None) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """Return the channel on all subcarriers, y minus the ICI that is known, and the variance of all the rest."""
        frame = self.frame
        end = ENDS[frame.topology.oscillator_at]
        y = inputs.y
        h = on_all_subcarriers(inputs.h_hat, frame.resource_grid)
        # The signals that have a gain each lie along the channel's axes of transmitters and streams.
        signals = [*h.shape[3:5], *frame.data_mask.shape]
        sent = tf.reshape(self._real(self.encoder.sent_energy(inputs.share)), signals)
        error = self._error_power(on_all_subcarriers(inputs.err_var, frame.resource_grid), sent)
        variance = inputs.no + tf.reduce_sum(error, axis=(3, 4))
        if inputs.cfo is None:
            return h, y, variance
        leakage = inputs.leakage or self.leakage(inputs.cfo, inputs.phase_noise, inputs.l_min)
        if beliefs is None:
            return (
                h,
                y,
                variance + end.at_receivers(leakage.variance(y, end.by_oscillator(squared_magnitude(h) * sent))),
            )

        shape = [*lengths_of(y)[:2], 1, *signals]
        x_mean, x_variance = (tf.reshape(moment, shape) for moment in beliefs.moments(self.encoder, inputs.share))
        known = leakage.mean(y, end.by_oscillator(h * x_mean))
        unknown = leakage.variance(known, end.by_oscillator(squared_magnitude(h) * x_variance))
        if inputs.phase_noise is not None:
            # The receiver does not know the phase noise, so it cannot cancel that ICI even of known symbols.
            unknown += leakage.variance_of_phase_noise(unknown, end.by_oscillator(squared_magnitude(h * x_mean)))
        return h, y - end.at_receivers(known), variance + end.at_receivers(unknown)

    def _real(self, values: tf.Tensor) -> tf.Tensor:
        """Cast the encoder's values, whose precision may differ from the detector's."""
        return tf.cast(values, self._dtype)

    def vectors(self, blocks: Blocks, is_joint: bool) -> Vectors:
        """Return the blocks that have a private stream in their general form. ``is_joint`` adds the common streams."""
        y, private_gains, common_gain = self._received_and_gains(blocks.observed)
        h = private_gains
        if is_joint:
            h = tf.concat([h, tf.repeat(common_gain[:, None], self.frame.codebook.num_resources, axis=1)], axis=1)
        symbols = tf.cast(self.symbols(is_joint), y.dtype)
        return Vectors(tf.transpose(y, [2, 3, 0, 1]), tf.transpose(h, [3, 4, 0, 1, 2]), symbols)

    def symbols(self, is_joint: bool) -> tf.Tensor:
        """Return the field of this name of `vectors`, in the encoder's precision."""
        encoder = self.encoder
        return tf.concat([encoder.codewords, encoder.common_codewords], axis=0) if is_joint else encoder.codewords

    @abstractmethod
    def _error_power(self, err_var: tf.Tensor, sent: tf.Tensor) -> tf.Tensor:
        """Return the noise that the error of the channel estimate causes, given each signal's ``sent`` energy."""

    @abstractmethod
    def _blocks(self, share: tf.Tensor, y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> Blocks:
        """Return the whitened blocks, without priors."""

    @abstractmethod
    def _received_and_gains(self, observed: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """Return y, the private gains and the common gain.

        Each is [antennas, K, frames, blocks]. The private gains have a further axis of J users after the antennas.
        """


class SharedGainFrontEnd(FrontEnd):
    """The fast path where all streams share one gain. Maximum-ratio combining leaves four real numbers for each RE."""

    def _error_power(self, err_var: tf.Tensor, sent: tf.Tensor) -> tf.Tensor:
        # The sum of all streams has a mean energy of 1.
        return err_var

    def _blocks(self, share: tf.Tensor, y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> Blocks:
        frame, encoder = self.frame, self.encoder
        combined = combine(frame, y, tf.reduce_sum(h, axis=(3, 4)), variance)
        common_amplitude, private_amplitude = map(self._real, encoder.amplitudes(share))
        one = tf.ones_like(common_amplitude)
        observed = combined * tf.stack([one, one, private_amplitude, common_amplitude])[:, None, None]
        points = self._real(encoder.common_points)
        common = None
        if num_common := frame.num_common_blocks:
            # For the common symbols' logits, the private streams count as Gaussian noise.
            interference = (combined[2] ** 2 * self._real(encoder.private_power(share))[:, None])[..., :num_common]
            with_common = observed[..., :num_common]
            error = with_common[:2, :, None] - with_common[3, :, None] * points[:, None, :, None, None]
            common = -(error[0] ** 2 + error[1] ** 2) / (1 + interference[:, None])
        return SharedGainBlocks(points, observed[..., : frame.num_private_blocks], common)

    def _received_and_gains(self, observed: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        y = tf.complex(observed[0], observed[1])[None]
        private_gain, common_gain = (tf.cast(gain, y.dtype)[None] for gain in (observed[2], observed[3]))
        return y, tf.repeat(private_gain[:, None], self.frame.codebook.num_users, axis=1), common_gain


class PerStreamFrontEnd(FrontEnd):
    """The general case, with a gain for each user's streams. The antennas cannot be combined, so they stay apart."""

    def __init__(self, encoder: RSSCMAEncoder, dtype: tf.DType) -> None:
        super().__init__(encoder, dtype)
        self._graph = Graph(self.frame.codebook.factor_graph, self.frame.codebook.size)

    def _error_power(self, err_var: tf.Tensor, sent: tf.Tensor) -> tf.Tensor:
        return err_var * sent

    def _blocks(self, share: tf.Tensor, y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> Blocks:
        frame = self.frame
        encoder = self.encoder
        graph = self._graph
        # A spare slot has points of zero, so any user's gain serves it.
        signals = np.column_stack([encoder.superposition.signal_of_common, graph.user_of_edge % graph.num_users])
        common_amplitude, private_amplitude = map(self._real, encoder.amplitudes(share))
        amplitudes = tf.stack(
            [tf.ones_like(common_amplitude), common_amplitude, *[private_amplitude] * graph.max_degree]
        )
        observed = by_antenna(frame, signals, y, h, variance) * amplitudes[:, None, None, None]
        points = self._real(encoder.common_points)
        common = None
        if frame.num_common_blocks:
            common = self._common_logits(observed[..., : frame.num_common_blocks], points)
        return PerStreamBlocks(points, observed[..., : frame.num_private_blocks], common)

    def _common_logits(self, observed: tf.Tensor, points: tf.Tensor) -> tf.Tensor:
        """Return the common symbols' logits, with each private stream as a Gaussian interferer along its own gains."""
        by_slot = self._real(self._graph.by_slot(self.encoder.codewords))
        energies = tf.reduce_mean(tf.reduce_sum(by_slot**2, axis=-1), axis=-1)
        for variance in reversed(tf.unstack(energies, axis=1)):
            observed = whitened(observed[:, :-1], observed[:, -1:], variance[:, None, None])
        # Maximum-ratio combining leaves ``u = a·x + CN(0, 1)``, and changes all logits by one constant.
        [snr] = tf.unstack(energy(observed[:, 1:]))
        scale = tf.math.rsqrt(snr + np.finfo(snr.dtype.as_numpy_dtype).eps ** 2)
        u, a = stored(inner(observed[:, 1:], observed[:, :1])[0] * scale, snr * scale)
        error = u[:, :, None] - a[:, None] * points[:, None, :, None, None]
        return -(error[0] ** 2 + error[1] ** 2)

    def _received_and_gains(self, observed: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        vectors = as_complex(observed)
        is_users_slot = self._graph.user_of_edge[..., None] == np.arange(self._graph.num_users)
        private_gains = tf.einsum("askfq,ksj->ajkfq", vectors[:, 2:], tf.cast(is_users_slot * 1.0, vectors.dtype))
        return vectors[:, 0], private_gains, vectors[:, 1]


def choose_front_end(encoder: RSSCMAEncoder, dtype: tf.DType) -> FrontEnd:
    """Return the front end for the topology of the encoder's frame."""
    front_end = PerStreamFrontEnd if encoder.frame.topology.has_gain_per_stream else SharedGainFrontEnd
    return front_end(encoder, dtype)
