"""Channel estimates from the pilots, together with the true variance of their errors."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Protocol

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import LinearInterpolator, LSChannelEstimator, NearestNeighborInterpolator, ResourceGrid

from ..._support.messages import warn_user
from ...system.channel.interference import common_phase_correlation
from ...system.channel.taps import steering_matrix
from ...system.rules import default_interpolation
from ..channel.profiling import ProfiledModel
from ..core.grid import DATA, pilot_grid, re_types, window_starts
from ..core.tensors import phasor

_LEAST_EIGENVALUE = 1e-12
_MAX_BASIS_ENTRIES = 2**25
_MOST_NOISE_GAIN = 3.0
_UNSEEN = 1e-3


class ChannelCovariance(NamedTuple):
    """The channel's covariance without a CFO: ``E[h[s, n]·h*[t, m]] = in_time[s, t]·Σ_p paths[p, n]·paths*[p, m]``."""

    paths: np.ndarray  # [paths, fft_size]
    in_time: np.ndarray  # [symbols, symbols]

    @classmethod
    def of(cls, channel: ProfiledModel, interpolation: str, phase_noise: float = 0.0) -> "ChannelCovariance":
        """Return the covariance that an estimator with this interpolation assumes for a model and this phase noise."""
        grid, profile = channel.grid, channel.profile
        lags, shares = profile.delay_profile(grid.bandwidth)
        if interpolation == "lmmse":
            channel.require_profile('interpolation="lmmse"')
            if not channel.is_exact:
                # A sample misses rare delays. Without some power all over the cyclic prefix, they are filtered out.
                anywhere = np.arange(0, max(grid.cyclic_prefix_length, lags.max()) + 0.5, 0.5)
                lags = np.concatenate([lags, anywhere])
                shares = np.concatenate([shares * (1 - _UNSEEN), np.full(len(anywhere), _UNSEEN / len(anywhere))])
        in_time = profile.time_covariance(grid.num_ofdm_symbols, grid.ofdm_symbol_duration)
        in_time = in_time * common_phase_correlation(window_starts(grid), grid.fft_size, phase_noise)
        return cls(np.sqrt(channel.power * shares[:, None]) * steering_matrix(lags, grid.fft_size), in_time)

    def delayed(self, offsets: Sequence[int]) -> "ChannelCovariance":
        """Return the covariance under a timing offset that is any one of these."""
        ramps = steering_matrix(np.array(offsets), self.paths.shape[1]) / math.sqrt(len(offsets))
        return self._replace(paths=(self.paths[:, None] * ramps).reshape(-1, self.paths.shape[1]))


class ChannelEstimator(Protocol):
    """Estimates the channel from the pilots of a received grid.

    Its methods take the variance of the noise on the pilots and the CFO, each [batch or 1, oscillators or 1] as
    float64.
    """

    def __call__(self, y: tf.Tensor, noise: tf.Tensor, cfo: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the estimate ``h_hat`` and the variance ``err_var`` of its error."""

    def mean_error(self, noise: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        """Return the largest ``err_var`` of any link, averaged over the data."""


class PilotEstimator(ABC):
    """Base class of the `ChannelEstimator`s for one transmitter."""

    def __init__(self, grid: ResourceGrid) -> None:
        is_data = re_types(grid)[0] == DATA
        self._used = np.asarray(grid.effective_subcarrier_ind)
        self._pilots = pilot_grid(grid)[0][:, self._used]
        self._data_weights = is_data[:, self._used] / is_data.sum()
        self._turns = 2 * math.pi * window_starts(grid) / grid.fft_size

    def _common_phases(self, cfo: tf.Tensor) -> tf.Tensor:
        """Return the phasor that the CFO has reached at each OFDM symbol, [batch, num_rx, symbols]."""
        return phasor(cfo[..., None] * self._turns)

    @abstractmethod
    def _estimate(self, y: tf.Tensor, noise: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        """Return the estimate, [batch, num_rx, num_rx_ant, 1, 1, symbols, subcarriers]."""

    @abstractmethod
    def _error(self, noise: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        """Return the variance of the estimate's error, [batch, num_rx, symbols, subcarriers]."""

    def mean_error(self, noise: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        """Return the worst receiver's ``err_var``, averaged over the data."""
        return tf.reduce_max(tf.reduce_sum(self._error(noise, cfo) * self._data_weights, axis=(2, 3)))

    def __call__(self, y: tf.Tensor, noise: tf.Tensor, cfo: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        h_hat = tf.ensure_shape(self._estimate(y, noise, cfo), [*y.shape[:3], 1, 1, *self._pilots.shape])
        return h_hat, tf.cast(self._error(noise, cfo), y.dtype.real_dtype)[:, :, None, None, None]


class Interpolated(PilotEstimator):
    """Sionna's least-squares estimator and its interpolators, with the true variance of their error.

    Sionna interpolates the variances of the pilots in the same way as their values. The true variance weights them by
    the squared weights, and adds the part of the channel that the interpolation misses. The weights are found by
    passing test signals through the interpolator.

    ``covers`` [covers, REs] has the places in the flattened grid of the pilots that share one estimate.
    """

    def __init__(
        self,
        grid: ResourceGrid,
        kind: str,
        covariance: ChannelCovariance | None,
        precision: str,
        covers: np.ndarray | None = None,
    ) -> None:
        super().__init__(grid)
        pattern = grid.pilot_pattern
        interpolator = (
            NearestNeighborInterpolator(pattern)
            if kind == "nearest"
            else LinearInterpolator(pattern, kind == "average")
        )
        self._estimator = LSChannelEstimator(grid, interpolator=interpolator, precision=precision)
        mask = pattern.mask.numpy()[0, 0].astype(bool)
        is_pilot = self._pilots != 0

        def through(probes: np.ndarray) -> np.ndarray:
            values = tf.constant(probes[..., mask].reshape(-1, 1, 1, 1, 1, mask.sum()), tf.complex128)
            with _without_sionnas_deprecation():
                return interpolator(values, tf.abs(values))[0].numpy().reshape(probes.shape)

        self._symbols = np.flatnonzero(is_pilot.any(axis=1))
        of_symbol = is_pilot & (np.arange(len(mask))[:, None] == self._symbols[:, None, None])
        if covers is None:
            symbols, columns = (index[:, None] for index in np.nonzero(is_pilot))
        else:
            symbols, columns = covers // grid.fft_size, np.searchsorted(self._used, covers % grid.fft_size)
        energy = np.abs(self._pilots[symbols, columns]) ** 2
        # An RE takes at most two covers of a symbol, which are neighbours: one even and one odd.
        first_symbols, rows = np.unique(symbols[:, 0], return_inverse=True)
        deviations = np.zeros((2, len(first_symbols), *mask.shape))
        deviations[np.arange(len(rows))[:, None] % 2, rows[:, None], symbols, columns] = (
            energy.sum(axis=1, keepdims=True) ** -0.5
        )
        self._noise_gain = np.sum(np.abs(through(deviations)) ** 2, axis=(0, 1))
        gain = np.sum(self._noise_gain * self._data_weights) * np.mean(np.abs(self._pilots[is_pilot]) ** 2)
        if gain > _MOST_NOISE_GAIN:
            warn_user(
                f"Linear interpolation extrapolates from the pilots in OFDM symbols {self._symbols.tolist()}, so the "
                f"channel estimates have {gain:.0f} times the noise of a pilot. Put pilots near both ends of the "
                'frame, or set interpolation to "average" or "lmmse".'
            )

        # Against the true channel at each RE, the estimate's parts from each pilot symbol have these moments.
        covariance = covariance or ChannelCovariance(np.ones((1, grid.fft_size)), np.ones((len(mask),) * 2))
        paths = _principal(covariance.paths[:, self._used])
        if is_pilot[self._symbols].all() and columns.shape[1] == 1:  # Nothing is interpolated across subcarriers.
            paths = np.linalg.norm(paths, axis=0, keepdims=True)
        self._own = np.diag(covariance.in_time).real[:, None] * np.sum(np.abs(paths) ** 2, axis=0)
        self._cross = 0j
        self._square = 0j
        for path in paths:
            seen = of_symbol * path
            means = np.sum(seen[:, symbols, columns] * energy, axis=2) / energy.sum(axis=1)
            seen[:, symbols, columns] = means[..., None]
            parts = through(seen)
            self._cross = self._cross + parts * path.conj() * covariance.in_time[self._symbols][..., None]
            self._square = self._square + parts[:, None] * parts.conj()
        self._square = self._square * covariance.in_time[np.ix_(self._symbols, self._symbols)][..., None, None]

    def _estimate(self, y: tf.Tensor, noise: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        with _without_sionnas_deprecation():
            return self._estimator(y, tf.zeros([], y.dtype.real_dtype))[0]

    def _error(self, noise: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        phases = self._common_phases(cfo)
        at_pilots = tf.gather(phases, self._symbols, axis=-1)
        cross = tf.tensordot(at_pilots, tf.constant(self._cross), 1) * tf.math.conj(phases)[..., None]
        square = tf.tensordot(
            at_pilots[..., None] * tf.math.conj(at_pilots[..., None, :]), tf.constant(self._square), 2
        )
        return noise[..., None, None] * self._noise_gain + tf.nn.relu(self._own + tf.math.real(square - 2 * cross))


class LMMSE(PilotEstimator):
    """The LMMSE estimate ``ĥ = C·Pᴴ(P·C·Pᴴ + no·I)⁻¹·y`` over time and frequency.

    C is the channel's covariance under the CFO.

    Sionna's `LMMSEInterpolator` solves a linear system for each frame, and does not run under XLA. In the eigenvectors
    of ``P·C·Pᴴ``, the filter is just one gain for each eigenvector, at any noise variance.
    """

    def __init__(self, grid: ResourceGrid, covariance: ChannelCovariance | None) -> None:
        super().__init__(grid)
        assert covariance is not None
        values, vectors = np.linalg.eigh(covariance.in_time)
        in_time = _principal((vectors * np.sqrt(np.maximum(values, 0))).T)
        paths = _principal(covariance.paths[:, self._used])
        if (size := len(in_time) * len(paths) * self._pilots.size) > _MAX_BASIS_ENTRIES:
            raise ValueError(
                f"This grid and channel are too large for interpolation = lmmse: its basis has {size:,} entries, and "
                f"the limit is {_MAX_BASIS_ENTRIES:,}. Choose another interpolation, or a smaller grid."
            )
        basis = (in_time[:, None, :, None] * paths[:, None]).reshape(-1, self._pilots.size)
        self._places = np.flatnonzero(self._pilots)
        seen = basis[:, self._places] * self._pilots.ravel()[self._places]
        self._strengths, rotation = np.linalg.eigh(seen @ seen.conj().T)
        self._strengths = np.maximum(self._strengths, _LEAST_EIGENVALUE * self._strengths.max())
        self._basis = rotation.conj().T @ basis
        self._matched = seen.conj().T @ rotation

    def _estimate(self, y: tf.Tensor, noise: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        phases = tf.cast(self._common_phases(cfo), y.dtype)[:, :, None, :, None]
        steady = tf.reshape(
            tf.gather(y, self._used, axis=-1) * tf.math.conj(phases), [-1, *y.shape[1:3], self._pilots.size]
        )
        matched = tf.tensordot(tf.gather(steady, self._places, axis=-1), tf.constant(self._matched, y.dtype), 1)
        weights = matched * tf.cast(1 / (self._strengths + noise[..., None, None]), y.dtype)
        h_hat = tf.tensordot(weights, tf.constant(self._basis, y.dtype), 1)
        return (tf.reshape(h_hat, [-1, *y.shape[1:3], *self._pilots.shape]) * phases)[:, :, :, None, None]

    def _error(self, noise: tf.Tensor, cfo: tf.Tensor) -> tf.Tensor:
        energies = np.abs(self._basis.reshape(-1, *self._pilots.shape)) ** 2
        return tf.tensordot(noise[..., None] / (self._strengths + noise[..., None]), tf.constant(energies), 1)


@contextmanager
def _without_sionnas_deprecation() -> Iterator[None]:
    """Hide a deprecation notice that Sionna's nearest-neighbour interpolator causes, and that no user can act on."""

    def is_other(record: logging.LogRecord) -> bool:
        return "validate_indices" not in record.getMessage()

    tf.get_logger().addFilter(is_other)
    try:
        yield
    finally:
        tf.get_logger().removeFilter(is_other)


def _principal(rows: np.ndarray) -> np.ndarray:
    """Return the fewest rows that have the same covariance as these."""
    _, values, vectors = np.linalg.svd(rows, full_matrices=False)
    return (values[:, None] * vectors)[values**2 > _LEAST_EIGENVALUE * values[0] ** 2]


def interpolation_for(grid: ResourceGrid, given: str | None, has_statistics: bool) -> str:
    """Return the ``interpolation`` that was given, or else the default for the pilots of this grid."""
    pilot_symbols = np.flatnonzero(pilot_grid(grid).any(axis=(0, 2))).tolist()
    return given or default_interpolation(pilot_symbols, grid.num_ofdm_symbols, has_statistics)


def pilot_estimator(
    grid: ResourceGrid,
    kind: str,
    covariance: ChannelCovariance | None,
    precision: str,
    covers: np.ndarray | None = None,
) -> PilotEstimator:
    """Return the estimator that a value of ``interpolation`` names."""
    return LMMSE(grid, covariance) if kind == "lmmse" else Interpolated(grid, kind, covariance, precision, covers)
