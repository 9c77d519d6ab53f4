"""One batch of fading, in the form in which a signal meets it.

A model is sampled at a few `Instants`. An `Expansion` turns those samples into polynomials within each OFDM symbol, and
a `Fading` holds the frequency response of each polynomial. `PathGains` scales it for each user.

Times are in samples, counted from the frame's first one. A ``turn`` is the angle of a Doppler shift in one sample.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf
from scipy.special import gammaln
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.ofdm import ResourceGrid

from ..._support.checks import check_one_each
from ...system.settings import ChannelSettings
from ..core.tensors import (
    Paths,
    TensorLike,
    phasor,
    precision_with,
    reshape_last,
    sum_by_halves,
    times_matrix,
    with_leading_axes,
)

# The error in a path's gain that sampling may cause, relative to that gain. Its power is 80 dB down.
_ERROR = 1e-4
_NODES = 6
_MOST_WEIGHTS = 2**26

# What a model returns for one batch: the taps of a `DirectFading` model, or the paths of any model.
Draw: TypeAlias = tf.Tensor | Paths


class Fading(NamedTuple):
    """The channel of one batch. Each tensor has the axes [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, ...].

    Attributes:
        gains: The mean frequency response in each FFT window, [..., num_ofdm_symbols or 1, fft_size].
        basis: The polynomials in which the fading is written within an OFDM symbol, [terms, samples].
        terms: The frequency response that goes with each of them, [..., num_ofdm_symbols·terms, fft_size]. It is None
            for fading that is constant within an OFDM symbol.
        late_paths: The paths that may outlast the cyclic prefix, or None. Their gains are the coefficients of the
            polynomials, [..., paths, num_ofdm_symbols·terms or 1]. Their delays are in samples, and broadcast.
        offsets: The whole samples that a timing offset adds to those delays, with the five axes only, or None.
    """

    gains: tf.Tensor
    basis: np.ndarray | None = None
    terms: tf.Tensor | None = None
    late_paths: Paths | None = None
    offsets: tf.Tensor | None = None

    def scaled(self, factor: tf.Tensor) -> "Fading":
        """Return the channel multiplied by a complex factor for each frame and link."""
        terms = None if self.terms is None else self.terms * factor
        late_paths = self.late_paths and (self.late_paths[0] * factor, self.late_paths[1])
        return self._replace(gains=self.gains * factor, terms=terms, late_paths=late_paths)

    def delayed(self, offsets: tf.Tensor) -> "Fading":
        """Return the channel of a signal that arrives these whole samples late. The ``offsets`` broadcast."""
        size = self.gains.shape[-1]
        turns = offsets[..., None, None] * (tf.range(size) - size // 2) % size
        ramp = phasor(tf.cast(turns, self.gains.dtype.real_dtype) * (-2 * math.pi / size))
        terms = None if self.terms is None else self.terms * ramp
        return self._replace(gains=self.gains * ramp, terms=terms, offsets=offsets)

    def as_in_first_symbol(self, num_symbols: int) -> "Fading":
        """Return the channel of so many OFDM symbols, each of which meets the fading of this frame's first one."""
        late_paths, terms = self.late_paths, self.terms
        if terms is None or self.basis is None:
            late_paths = late_paths and (late_paths[0][..., :1], late_paths[1])
        else:
            first = np.tile(np.arange(len(self.basis)), num_symbols)
            terms = tf.gather(terms, first, axis=5)
            late_paths = late_paths and (tf.gather(late_paths[0], first, axis=6), late_paths[1])
        return self._replace(gains=self.gains[..., :1, :], terms=terms, late_paths=late_paths)


def sum_of_terms(terms: tf.Tensor, num_terms: int) -> tf.Tensor:
    """Add up the terms of each OFDM symbol, from [..., symbols·terms, fft_size] to [..., symbols, fft_size]."""
    return sum_by_halves(reshape_last(terms, 2, [terms.shape[-2] // num_terms, num_terms, terms.shape[-1]]), 6)


def frequency_response(gains: tf.Tensor, delays: tf.Tensor, grid: ResourceGrid) -> tf.Tensor:
    """Return the response of a model's paths on the subcarriers of a grid."""
    frequencies = subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing, precision_with(delays.dtype))
    if delays.shape[:-1].num_elements() == 1:  # One row of delays serves all links, so one product applies them.
        steering = phasor(-2 * np.pi * frequencies * tf.reshape(delays, [-1, 1]))
        return times_matrix(tf.linalg.matrix_transpose(gains), steering)
    return cir_to_ofdm_channel(frequencies, gains, delays)


@dataclass(frozen=True)
class PathGains:
    """Each user's path gain in dB, which scales its channel. Without any, every user is at 0 dB."""

    in_db: tuple[float, ...] = ()

    @classmethod
    def of(cls, user_gains_db: TensorLike | None, num_users: int | None = None) -> "PathGains":
        """Check a layer's argument ``user_gains_db``, and its length if the number of users is known."""
        in_db = ChannelSettings.checked("user_gains_db", user_gains_db)
        if in_db and num_users is not None:
            check_one_each("user_gains_db", in_db, num_users)
        return cls(in_db)

    @property
    def powers(self) -> np.ndarray:
        """The gains on a linear scale, [users], or a single 1 that stands for all users."""
        return 10 ** (np.array(self.in_db or (0.0,)) / 10)

    @property
    def weakest(self) -> float:
        """The smallest gain. Noise matters most to this user."""
        return float(self.powers.min())

    @property
    def strongest(self) -> float:
        """The largest gain. Interference that comes with the signal stands highest above the noise for this user."""
        return float(self.powers.max())

    def apply(self, fading: Fading) -> Fading:
        """Scale the channel of each user, who is one of its receivers or else one of its transmitters."""
        return fading.scaled(self._amplitudes(fading.gains)) if self.in_db else fading

    def scale(self, channel: tf.Tensor) -> tf.Tensor:
        """Do what `apply` does, to a tensor with Sionna's axes."""
        return self.apply(Fading(channel)).gains

    def _amplitudes(self, channel: tf.Tensor) -> tf.Tensor:
        num_rx, num_tx = channel.shape[1], channel.shape[3]
        if len(self.in_db) not in (num_rx, num_tx):
            raise ValueError(
                f"user_gains_db has {len(self.in_db)} values, but the channel has {num_rx} receivers and {num_tx} "
                "transmitters. It needs one of either for each user. For a model of one link, use "
                "IndependentReceivers in a downlink, or IndependentTransmitters in an uplink."
            )
        shape = [-1, 1, 1, 1, 1, 1] if num_rx == len(self.in_db) else [-1, 1, 1, 1]
        return tf.constant(np.sqrt(self.powers).reshape(shape), channel.dtype)


class Instants(NamedTuple):
    """The times ``first + k·spacing`` of a draw's time steps k."""

    num_steps: int
    spacing: float
    first: float = 0.0

    @classmethod
    def by_symbol(cls, grid: ResourceGrid) -> "Instants":
        """Return Sionna's instants for a frequency response, which stand at the middle of each FFT window."""
        prefix = grid.cyclic_prefix_length
        return cls(grid.num_ofdm_symbols, grid.fft_size + prefix, prefix + (grid.fft_size - 1) / 2)

    @classmethod
    def fewest(cls, turn: float, last: int) -> "Instants":
        """Return the fewest instants that give a path of this turn at each sample up to the ``last``."""
        # A polynomial through n nodes misses a sinusoid that turns by θ from one to the next by less than θⁿ/4n.
        for count in range(2, _NODES + 1):
            if (turn * last / (count - 1)) ** count <= 4 * count * _ERROR:
                return cls(count, max(last, 1) / (count - 1))
        spacing = max(1.0, (4 * _NODES * _ERROR) ** (1 / _NODES) / turn)
        return cls(math.ceil(last / spacing) + 1, spacing)

    def to_ask_for(self, grid: ResourceGrid) -> "Instants":
        """Return the instants with one more, if a data set's step for each OFDM symbol could be mistaken for them."""
        by_symbol = self.by_symbol(grid)
        is_alike = 1 < self.num_steps == by_symbol.num_steps and self != by_symbol
        return self._replace(num_steps=self.num_steps + 1) if is_alike else self

    def of_answer(self, count: int | None, grid: ResourceGrid) -> "Instants":
        """Return the instants of a draw that has ``count`` time steps, where these were asked for.

        A data set ignores what is asked. It has one step, or one for each OFDM symbol, or one for each sample.
        """
        if count is None or count in (1, self.num_steps):
            return self._replace(num_steps=count or self.num_steps)
        if count == grid.num_ofdm_symbols:
            return self.by_symbol(grid)
        if count >= grid.num_time_samples:
            return Instants(count, 1.0)
        raise ValueError(
            f"channel_model gives {count} time steps. It must give those that it is asked for, or 1 if it is constant "
            f"over a frame, or one for each of its {grid.num_ofdm_symbols} OFDM symbols or {grid.num_time_samples} "
            "samples."
        )


class Expansion:
    """Writes a gain within each OFDM symbol as a sum of orthonormal polynomials, ``a(t_s + r) = Σ_q c[s, q]·b_q(r)``.

    Between the time steps, the gain is the linear MMSE estimate from the nearest ones, for any Doppler spectrum within
    the given turn. Unlike a polynomial through those steps, it stays accurate before the first step and after the last.

    Args:
        instants: The instants of the draws.
        starts: The first sample t_s of each FFT window.
        ticks: The samples r of an OFDM symbol at which the gain is needed.
        turn: The largest turn of any path.

    Attributes:
        basis: The polynomials b_q(r), [terms, ticks], each with a mean square of 1. The first one is constant.
    """

    def __init__(self, instants: Instants, starts: np.ndarray, ticks: np.ndarray, turn: float) -> None:
        self.basis = _polynomials(ticks, turn)
        num_nodes = min(_NODES, instants.num_steps)
        places = (starts[:, None] + ticks - instants.first) / instants.spacing
        nearest = np.clip(np.ceil(places - num_nodes / 2).astype(int), 0, instants.num_steps - num_nodes)
        width = int(np.ptp(nearest, axis=1).max()) + num_nodes
        if places.size * width > _MOST_WEIGHTS:
            raise ValueError(
                "This frame is too large for a Doppler shift of so many subcarriers: it needs "
                f"{places.size * width:,} weights, and the limit is {_MOST_WEIGHTS:,}. Lower the speed, fft_size or "
                "num_ofdm_symbols."
            )
        firsts = np.minimum(nearest.min(axis=1, keepdims=True), instants.num_steps - width)
        self._steps = firsts + np.arange(width)

        band = min(1.0, turn * instants.spacing / np.pi)
        nodes = np.arange(num_nodes)
        covariance = np.sinc(band * (nodes[:, None] - nodes)) + 1e-12 * np.eye(num_nodes)
        local = np.linalg.solve(covariance, np.sinc(band * ((places - nearest)[:, None] - nodes[:, None])))
        weights = np.zeros((len(starts), width, len(ticks)))
        np.put_along_axis(weights, (nearest - firsts)[:, None] + nodes[:, None], local, axis=1)
        self._weights = weights @ self.basis.T / len(ticks)

    def __call__(self, gains: tf.Tensor) -> tf.Tensor:
        """Return the coefficients [..., symbols·terms] of gains [..., time steps]."""
        near = tf.gather(tf.reshape(gains, [-1, gains.shape[-1]]), self._steps, axis=1)
        weights = tf.constant(self._weights, gains.dtype.real_dtype)
        parts = (tf.einsum("xsk,skq->xsq", part(near), weights) for part in (tf.math.real, tf.math.imag))
        return with_leading_axes(tf.complex(*parts), gains, 1, [len(self._steps) * len(self.basis)])


def _polynomials(ticks: np.ndarray, turn: float) -> np.ndarray:
    """Return as many orthonormal polynomials on these samples as a sinusoid with this turn needs."""
    # Q polynomials miss a sinusoid that turns by θ over all samples by less than 2·(θ/4)^Q/Q!.
    counts = np.arange(1, len(ticks) + 1)
    log_errors = math.log(2) + counts * math.log(turn * len(ticks) / 4) - gammaln(counts + 1)
    count = max(2, int(np.count_nonzero(log_errors > math.log(_ERROR))) + 1)
    centred = (2 * (ticks - ticks.min()) + 1) / len(ticks) - 1
    legendre = np.polynomial.legendre.legvander(centred, min(count, len(ticks)) - 1)
    vectors, triangle = np.linalg.qr(legendre.astype(float))
    return np.copysign(math.sqrt(len(ticks)), np.diag(triangle))[:, None] * vectors.T
