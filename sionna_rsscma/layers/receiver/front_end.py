"""The detector's front end: from the received grid to blocks ``y = Σ_s h_s·x_s + CN(0, 1)``.

It deals with the antennas, the error of the channel estimate, and the inter-carrier interference (ICI).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ...kernels.graph import Graph
from ..core.compiling import after, stored
from ..core.grid import on_all_subcarriers
from ..core.logits import prior_logits
from ..core.tensors import gather_columns, lengths_of, squared_magnitude, sum_by_halves
from ..encoder import RSSCMAEncoder
from ..frame import Frame
from ..radio.oscillator import ENDS, Oscillator, window_correlation
from .blocks import Beliefs, Blocks, PerStreamBlocks, SharedGainBlocks, energy, inner, whitened


class Leakage(NamedTuple):
    """The ICI of a batch's oscillators. Each field is a window [batch, oscillators, N], whose matrix is ``Φ/φ₀ - I``.

    The methods take values [batch, oscillators, antennas, symbols, N]. Their FFTs wait for the tensor ``earlier``.

    Attributes:
        of_power: It gives the ICI's power from the power on each subcarrier.
        of_signal: It gives the ICI of a known signal. It is None if no ICI is cancelled.
        of_phase_noise: It is ``of_power`` without the CFO. It is None without phase noise, or if no ICI is cancelled.
    """

    of_power: tf.Tensor
    of_signal: tf.Tensor = None
    of_phase_noise: tf.Tensor = None

    @classmethod
    def of(cls, cfo: tf.Tensor, phase_noise: tf.Tensor | None, l_min: tf.Tensor | None, size: int) -> "Leakage":
        """Compute the windows for the CFOs [batch, oscillators]. Cancelling the ICI needs ``l_min``."""
        dtype = tf.complex128 if cfo.dtype == tf.float64 else tf.complex64

        def off_diagonal(window: tf.Tensor) -> tf.Tensor:
            mean = tf.reduce_mean(window, axis=-1, keepdims=True)
            return tf.cast(window - mean, dtype) * tf.cast(tf.math.divide_no_nan(tf.ones_like(mean), mean), dtype)

        of_power = off_diagonal(window_correlation(cfo, size, phase_noise))
        if l_min is None:
            return cls(of_power)
        of_signal = off_diagonal(Oscillator(cfo, size).in_windows(np.zeros(1), l_min)[:, :, 0])
        if phase_noise is None:
            return cls(of_power, of_signal)
        return cls(of_power, of_signal, off_diagonal(window_correlation(tf.zeros([1, 1]), size, phase_noise)))

    def variance(self, earlier: tf.Tensor, power: tf.Tensor, with_cfo: bool = True) -> tf.Tensor:
        """Return the ICI power ``Σ_{m≠n} E|φ_{n-m}|²·|g_m|²·E_m`` on each subcarrier n, for ``|φ₀·g|²·E``.

        Without ``with_cfo``, it is the ICI of the phase noise alone.
        """
        window = self.of_power if with_cfo else self.of_phase_noise
        return tf.nn.relu(tf.math.real(_through(earlier, tf.complex(power, tf.zeros_like(power)), window)))

    def mean(self, earlier: tf.Tensor, signal: tf.Tensor) -> tf.Tensor:
        """Return the ICI ``(Φ - φ₀·I)·G·x̄`` of known symbols, for the signal ``φ₀·G·x̄``."""
        return _through(earlier, signal, self.of_signal)


def _through(earlier: tf.Tensor, values: tf.Tensor, window: tf.Tensor) -> tf.Tensor:
    """Multiply the values by the circulant matrix of a window."""
    return tf.signal.fft(tf.signal.ifft(after(earlier, values)) * window[:, :, None, None])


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
    stored: tf.Tensor = None  # [batch, num_rx, num_bits]
    basis: tf.Tensor = None  # With this field and the next two, h_hat has the responses of a `ChannelMatrix`.
    rotation: tf.Tensor = None
    lags: tf.Tensor = None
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
    """Turns a detector's inputs into `Blocks`. Given beliefs about the symbols, it first subtracts their ICI.

    Attributes:
        graph: The factor graph, whose slots give the order of the users on each resource.
    """

    def __init__(self, encoder: RSSCMAEncoder, dtype: tf.DType) -> None:
        self.encoder = encoder
        self.frame = encoder.frame
        self.graph = Graph(self.frame.codebook.factor_graph, self.frame.codebook.size)
        self._dtype = dtype
        self.precision = "double" if dtype == tf.float64 else "single"

    def __call__(self, inputs: Inputs, beliefs: Beliefs | None) -> Blocks:
        priors = self.prior_logits(inputs)
        h, y, variance = self._cancel_ici(inputs, beliefs and beliefs.plus(priors))
        blocks = self._blocks(inputs.share, y, h, variance)
        if inputs.bits is not None:
            common_bits = self.frame.split(tf.repeat(inputs.bits, y.shape[1], axis=0)).common
            symbols = self._real(self.encoder.common_symbols(common_bits))
            blocks = blocks._replace(sent=tf.transpose(symbols, [0, 2, 1, 3]))
        if priors is not None:
            blocks = blocks._replace(common_prior=priors.common, private_prior=priors.private)
        if inputs.stored is not None:
            blocks = blocks._replace(common_stored=self.frame.split(self.stored_llrs(inputs)).common)
        return blocks

    def prior_llrs(self, inputs: Inputs) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the prior LLRs of the common and of the private messages.

        Each is [frames, users, bits], or None without priors.
        """
        if inputs.prior is None:
            return None, None
        return self.frame.split(tf.reshape(inputs.prior, [-1, self.frame.num_bits]))

    def stored_llrs(self, inputs: Inputs) -> tf.Tensor | None:
        """Return the LLRs of earlier transmissions as [frames, num_bits], or None."""
        return None if inputs.stored is None else tf.reshape(inputs.stored, [-1, self.frame.num_bits])

    def prior_logits(self, inputs: Inputs) -> Beliefs | None:
        """Return the priors as the symbols' logits, or None."""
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

    def _cancel_ici(self, inputs: Inputs, beliefs: Beliefs | None) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """Return the channel on all subcarriers, y minus the ICI that is known, and the variance of all the rest."""
        frame = self.frame
        end = ENDS[frame.topology.oscillator_at]
        y = inputs.y
        h = on_all_subcarriers(inputs.h_hat, frame.resource_grid)
        # The signals that have a gain each lie along the channel's axes of transmitters and streams.
        signals = [*h.shape[3:5], *frame.data_mask.shape]
        sent = tf.reshape(self._real(self.encoder.sent_energy(inputs.share)), signals)
        error = on_all_subcarriers(inputs.err_var, frame.resource_grid)
        # One shared gain carries the sum of all streams, which has a mean energy of 1.
        if frame.topology.has_gain_per_stream:
            error *= sent
        variance = inputs.no + tf.reduce_sum(error, axis=(3, 4))
        if inputs.cfo is None:
            return h, y, variance
        leakage = inputs.leakage or Leakage.of(inputs.cfo, inputs.phase_noise, inputs.l_min, y.shape[-1])
        if beliefs is None:
            unknown = leakage.variance(y, end.by_oscillator(squared_magnitude(h) * sent))
            return h, y, variance + end.at_receivers(unknown)

        shape = [*lengths_of(y)[:2], 1, *signals]
        x_mean, x_variance = (tf.reshape(moment, shape) for moment in beliefs.moments(self.encoder, inputs.share))
        known = leakage.mean(y, end.by_oscillator(h * x_mean))
        unknown = leakage.variance(known, end.by_oscillator(squared_magnitude(h) * x_variance))
        if inputs.phase_noise is not None:
            # The receiver does not know the phase noise, so it cannot cancel that ICI even of known symbols.
            unknown += leakage.variance(unknown, end.by_oscillator(squared_magnitude(h * x_mean)), with_cfo=False)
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
        """Return each stream's alphabet [S, M, K], in the encoder's precision. ``is_joint`` adds the common streams."""
        encoder = self.encoder
        return tf.concat([encoder.codewords, encoder.common_codewords], axis=0) if is_joint else encoder.codewords

    def points_by_slot(self) -> tf.Tensor:
        """Return the real and imaginary parts of each resource's users' points, [K, max_degree, M, 2]."""
        codewords = self.encoder.codewords
        parts = tf.transpose(tf.stack([tf.math.real(codewords), tf.math.imag(codewords)]), [3, 1, 2, 0])
        return tf.gather(tf.pad(parts, [[0, 0], [0, 1], [0, 0], [0, 0]]), self.graph.user_of_edge, batch_dims=1)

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

    def _blocks(self, share: tf.Tensor, y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> Blocks:
        frame, encoder = self.frame, self.encoder
        combined = _combine(frame, y, tf.reduce_sum(h, axis=(3, 4)), variance)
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

    def all_blocks(self, inputs: Inputs) -> tf.Tensor:
        """Return what `PerStreamBlocks` has as ``observed``, also for the blocks without a private stream."""
        h, y, variance = self._cancel_ici(inputs, None)
        return self._observed(inputs.share, y, h, variance)

    def _observed(self, share: tf.Tensor, y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
        encoder, graph = self.encoder, self.graph
        # A spare slot has points of zero, so any user's gain serves it.
        signals = np.column_stack([encoder.superposition.signal_of_common, graph.user_of_edge % graph.num_users])
        common_amplitude, private_amplitude = map(self._real, encoder.amplitudes(share))
        amplitudes = tf.stack(
            [tf.ones_like(common_amplitude), common_amplitude, *[private_amplitude] * graph.max_degree]
        )
        return _by_antenna(self.frame, signals, y, h, variance) * amplitudes[:, None, None, None]

    def _blocks(self, share: tf.Tensor, y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> Blocks:
        frame, observed = self.frame, self._observed(share, y, h, variance)
        points = self._real(self.encoder.common_points)
        common = None
        if frame.num_common_blocks:
            common = self._common_logits(observed[..., : frame.num_common_blocks], points)
        return PerStreamBlocks(points, observed[..., : frame.num_private_blocks], common)

    def _common_logits(self, observed: tf.Tensor, points: tf.Tensor) -> tf.Tensor:
        """Return the common symbols' logits, with each private stream as a Gaussian interferer along its own gains."""
        by_slot = self._real(self.points_by_slot())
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
        vectors = tf.complex(observed[:, :, 0], observed[:, :, 1])
        is_users_slot = self.graph.user_of_edge[..., None] == np.arange(self.graph.num_users)
        private_gains = tf.einsum("askfq,ksj->ajkfq", vectors[:, 2:], tf.cast(is_users_slot * 1.0, vectors.dtype))
        return vectors[:, 0], private_gains, vectors[:, 1]


def choose_front_end(encoder: RSSCMAEncoder, dtype: tf.DType) -> FrontEnd:
    """Return the front end for the topology of the encoder's frame."""
    front_end = PerStreamFrontEnd if encoder.frame.topology.has_gain_per_stream else SharedGainFrontEnd
    return front_end(encoder, dtype)


def _combine(frame: Frame, y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
    """Combine the antennas by maximum ratio to ``u = a·x + CN(0, 1)``.

    The result is [4, K, batch·num_rx, blocks], with the rows Re u, Im u, a and a again.
    """
    limits = np.finfo(variance.dtype.as_numpy_dtype)
    gain = squared_magnitude(h)
    # Nothing is known better than its rounding. This floor keeps every likelihood finite when no = 0.
    variance = tf.maximum(variance, limits.eps**2 * (gain + squared_magnitude(y)) + limits.tiny)
    matched = tf.math.conj(h) * y
    real, imag, snr = (
        tf.reduce_sum(part / variance, axis=2) for part in (tf.math.real(matched), tf.math.imag(matched), gain)
    )
    real, imag, snr = (
        tf.transpose(gather_columns(tf.reshape(part, [-1, frame.data_mask.size]), frame.block_res.T), [1, 0, 2])
        for part in (real, imag, snr)
    )
    return tf.stack([real, imag, snr, snr]) * tf.math.rsqrt(snr + limits.eps**2)


def _by_antenna(frame: Frame, signals: np.ndarray, y: tf.Tensor, h: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
    """Return y and the gains of each resource's ``signals`` [K, n], divided by the standard deviation of the noise.

    ``h`` has Sionna's axes, and the signals lie along its axis of transmitters or of streams. The result is [antennas,
    1 + n, 2, K, batch·num_rx, blocks], whose third axis holds the real and the imaginary part.
    """
    limits = np.finfo(variance.dtype.as_numpy_dtype)
    batch, num_rx, num_ant, *grid = lengths_of(y)

    def by_entry(values: tf.Tensor) -> tf.Tensor:
        """Return [antennas, signals, K, batch·num_rx, blocks]."""
        middle = values.shape[3:-2]
        whole = tf.broadcast_to(values, [batch, num_rx, num_ant, *middle, *grid])
        entries = gather_columns(tf.reshape(whole, [-1, frame.data_mask.size]), frame.block_res.T)
        shape = [batch * num_rx, num_ant, middle.num_elements(), *frame.block_res.T.shape]
        return tf.transpose(tf.reshape(entries, shape), [1, 2, 3, 0, 4])

    def on_resources(gains: tf.Tensor) -> tf.Tensor:
        rows = signals.T * len(signals) + np.arange(len(signals))
        return tf.gather(tf.reshape(gains, [num_ant, -1, batch * num_rx, frame.num_blocks]), rows, axis=1)

    parts = stored(
        *(tf.concat([by_entry(part(y)), on_resources(by_entry(part(h)))], 1) for part in (tf.math.real, tf.math.imag))
    )
    energy = sum_by_halves(parts[0] ** 2 + parts[1] ** 2, 1)[:, None]
    whitening = tf.math.rsqrt(tf.maximum(by_entry(variance), limits.eps**2 * energy + limits.tiny))
    return tf.stack([part * whitening for part in parts], axis=2)
