"""The instants at which a channel model is sampled, and the fading within each OFDM symbol that follows from them.

Times are in samples, counted from the frame's first one. A ``turn`` is the angle of a Doppler shift in one sample.
"""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy.special import gammaln
from sionna.phy.ofdm import ResourceGrid

from ..core.tensors import with_leading_axes

# The error in a path's gain that sampling may cause, relative to that gain. Its power is 80 dB down.
_ERROR = 1e-4
_NODES = 6
_MOST_WEIGHTS = 2**26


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
                "This frame is too large for a Doppler shift of so many subcarriers. Lower the speed, fft_size or "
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
