"""The LMMSE equaliser, which knows the whole channel matrix of each OFDM symbol."""

from typing import NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf

from ...system.rules import is_narrow_band, matrix_problem
from ..channel.matrix import ChannelMatrix
from ..core.compiling import after, stored, with_xla_loops
from ..core.tensors import lengths_of, scaled, squared_magnitude, sum_by_halves, times_matrix
from .band import Pair, solve_band, times_conjugate
from .modulator import WaveformModulator

# Below this many rounding errors of the channel's power, the noise would leave the matrices singular.
_LEAST_NOISE = 30
# These keep the gain g above its rounding error. The least variance is relative to the detector's noise.
_LEAST_GAIN, _LEAST_VARIANCE = 1e-5, 1e-3
_KEPT_OF_OLD = 0.3

Gram: TypeAlias = tf.Tensor | Pair
_solve_band = with_xla_loops(solve_band)


class Solver:
    """Base class, and the solver for fading that is constant within an OFDM symbol, whose matrix H is diagonal.

    A channel has the ``responses`` [frames, antennas, terms, T, N] and the ``basis`` [terms, N] of a `ChannelMatrix`.

    Attributes:
        entries: About how many values it holds for each resource element and antenna.
    """

    entries = 1

    def gram(self, responses: tf.Tensor, basis: tf.Tensor) -> Gram:
        """Return ``HᴴH`` in the form that `solve` takes."""
        return tf.reduce_sum(squared_magnitude(responses), axis=(1, 2))

    def solve(self, gram: Gram, loading: tf.Tensor, right: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Return ``C·right`` and the diagonal of ``C = (HᴴH + diag(loading))⁻¹``, or its mean, on the subcarriers."""
        inverse = 1 / (gram + loading)
        return scaled(right, inverse), inverse


class BandSolver(Solver):
    """For paths at whole samples, where H is a cyclic band in time. All of an OFDM symbol must have one loading."""

    def __init__(self, num_lags: int) -> None:
        self._num_lags = num_lags
        self.entries = num_lags

    def gram(self, responses: tf.Tensor, basis: tf.Tensor) -> Pair:
        size, lags = responses.shape[-1], np.arange(self._num_lags)
        taps = times_matrix(responses, np.exp(2j * np.pi * np.outer(np.arange(size), lags) / size) / size)
        taps = tf.reshape(tf.transpose(taps, [4, 2, 1, 0, 3]), [len(lags), basis.shape[0], responses.shape[1], -1])
        # Column m of H has the tap l in the row m + l.
        at_rows = tf.transpose(tf.gather(basis, (lags[:, None] + np.arange(size)) % size, axis=1), [1, 2, 0])
        columns = stored(*(tf.einsum("lmq,lqas->lmas", at_rows, part(taps)) for part in (tf.math.real, tf.math.imag)))
        real, imag = stored(*(tf.concat([part, part[:, : len(lags)]], axis=1) for part in columns))
        bands = [
            times_conjugate(
                (real[: len(lags) - d, d : d + size], imag[: len(lags) - d, d : d + size]),
                (real[d:, :size], imag[d:, :size]),
            )
            for d in range(len(lags))
        ]
        real, imag = (
            tf.stack(stored(*(sum_by_halves(sum_by_halves(band[part], 0), 1) for band in bands))) for part in (0, 1)
        )
        return real, imag

    def solve(self, gram: Gram, loading: tf.Tensor, right: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        shape = lengths_of(right)
        in_time = tf.transpose(tf.reshape(tf.signal.ifft(right), [-1, shape[-1]]))
        each = tf.reshape(tf.broadcast_to(loading[..., 0], shape[:2]), [-1])
        solution, diagonal = _solve_band(gram, each, (tf.math.real(in_time), tf.math.imag(in_time)))
        samples = tf.reshape(tf.transpose(tf.complex(*solution)), shape)
        return tf.signal.fft(samples), tf.reshape(diagonal, [*shape[:2], 1])


class DenseSolver(Solver):
    """For any H, and for a loading that differs between the subcarriers."""

    def __init__(self, size: int) -> None:
        self.entries = size

    def gram(self, responses: tf.Tensor, basis: tf.Tensor) -> tf.Tensor:
        size = responses.shape[-1]
        by_sample = times_matrix(tf.transpose(responses, [0, 3, 4, 1, 2]), basis)
        waves = np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(size)) / size) / np.sqrt(size)
        columns = tf.reshape(by_sample * waves[:, None], [*lengths_of(by_sample)[:3], by_sample.shape[3] * size])
        return tf.matmul(tf.math.conj(columns), columns, transpose_b=True)

    def solve(self, gram: Gram, loading: tf.Tensor, right: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        identity = tf.eye(right.shape[-1], dtype=right.dtype)
        lower = tf.linalg.cholesky(gram + scaled(identity, loading[..., None]))
        root = tf.linalg.triangular_solve(lower, tf.broadcast_to(identity, tf.shape(lower)))
        solution = tf.linalg.matvec(root, tf.linalg.matvec(root, right), adjoint_a=True)
        return solution, tf.reduce_sum(squared_magnitude(root), axis=-2)


def solver_for(matrix: ChannelMatrix, waveform: str) -> Solver:
    """Return the fastest solver that is exact for this channel, or raise `ValueError` if it is too large."""
    *_, num_antennas, _, num_terms, num_symbols, size = matrix.responses.shape
    if num_terms == 1:
        return Solver()
    if problem := matrix_problem(waveform, matrix.lags.shape[1], (num_antennas, num_symbols, size)):
        raise ValueError(problem)
    return (
        BandSolver(matrix.lags.shape[1]) if is_narrow_band(waveform, matrix.lags.shape[1], size) else DenseSolver(size)
    )


class Estimate(NamedTuple):
    """The equaliser's output ``z = x + CN(0, noise)``, and the prior that led to it. Each is [frames, T, N] or less."""

    z: tf.Tensor
    noise: tf.Tensor
    mean: tf.Tensor
    variance: tf.Tensor


class Observation(NamedTuple):
    """``HᴴH`` and ``Hᴴ·y``, after whitening the noise. The second is [frames, T, N]."""

    gram: Gram
    matched: tf.Tensor


class Equalizer(NamedTuple):
    """The steps of the equaliser. The receivers of a batch count as frames."""

    modulator: WaveformModulator
    solver: Solver

    def first(self, y: tf.Tensor, matrix: ChannelMatrix, no: tf.Tensor) -> tuple[Observation, Estimate]:
        """Equalise a grid without knowing anything of its symbols. ``no`` broadcasts to the grid."""
        batch, *axes = lengths_of(y)
        responses, basis = matrix.responses[:, :, :, 0], matrix.basis[0]
        power = tf.reduce_mean(tf.reduce_sum(squared_magnitude(responses), axis=3), axis=-1, keepdims=True)
        limits = np.finfo(no.dtype.as_numpy_dtype)
        noise = tf.maximum(
            tf.reduce_mean(no, axis=-1, keepdims=True), _LEAST_NOISE * limits.eps * power + limits.eps**4
        )
        whitening = tf.broadcast_to(tf.math.rsqrt(noise), [batch, *axes[:-1], 1])
        responses = tf.reshape(scaled(responses, whitening[:, :, :, None]), [-1, axes[1], basis.shape[0], *axes[2:]])
        # The oscillator is unitary, so undoing it loses nothing.
        samples = scaled(tf.signal.ifft(y) * tf.math.conj(matrix.rotation)[:, :, None], whitening)
        by_term = tf.signal.fft(scaled(tf.reshape(samples, [-1, axes[1], 1, *axes[2:]]), basis[:, None]))
        matched = sum_by_halves(sum_by_halves(tf.math.conj(responses) * by_term, 2), 1)
        observation = Observation(self.solver.gram(responses, basis), matched)
        return observation, self._estimate(observation, None, tf.ones([1, 1, 1], no.dtype))

    def again(self, observation: Observation, last: Estimate, mean: tf.Tensor, variance: tf.Tensor) -> Estimate:
        """Equalise again, given the posterior moments of the symbols that a detector has found from the last estimate.

        The prior is their extrinsic part, as in expectation propagation. The cap keeps its variance finite.
        """
        capped = tf.minimum(self.modulator.mixed(variance), last.noise / 2)
        ratio = last.noise / (last.noise - capped)
        mean = scaled(last.mean, _KEPT_OF_OLD) + scaled(last.z + scaled(mean - last.z, ratio), 1 - _KEPT_OF_OLD)
        variance = _KEPT_OF_OLD * last.variance + (1 - _KEPT_OF_OLD) * ratio * capped
        return self._estimate(observation, mean, tf.maximum(variance, _LEAST_VARIANCE * last.noise))

    def _estimate(self, observation: Observation, mean: tf.Tensor | None, variance: tf.Tensor) -> Estimate:
        right = observation.matched
        if mean is None:
            mean = tf.zeros_like(right)
        else:
            right += scaled(self.modulator(after(right, mean)), 1 / variance)
        posterior, spread = self.solver.solve(observation.gram, 1 / variance, right)
        spread = self.modulator.mixed(spread)
        gain = tf.maximum(1 - spread / variance, _LEAST_GAIN)
        return Estimate(
            mean + scaled(self.modulator.demodulate(posterior) - mean, 1 / gain), spread / gain, mean, variance
        )
