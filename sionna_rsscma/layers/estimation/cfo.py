"""Estimators of the carrier frequency offset, for any Sionna OFDM link."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ..channel.oscillator import Oscillator, check_l_min
from ..core.grid import DATA, SAMPLE_AXES, pilot_grid, prefix_lengths, re_types, received_axes, window_starts
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import as_tensor, check_shape

_REFINEMENTS = 2


@register
class PrefixCFOEstimator(PhyLayer):
    """Estimates the CFO from the cyclic prefixes: ``ε = arg(Σ_n y[n + N]·y*[n]) / 2π``. Its range is ``|ε| < 0.5``.

    Args:
        resource_grid: The grid.
        num_skipped: The samples at the start of each prefix to leave out, because they hold the previous symbol's
            echo: ``l_max - l_min`` of the channel. None leaves out the first half.
        cyclic_prefix_length: One length, or one for each OFDM symbol, where they are not the grid's.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``y``: [batch, num_rx, num_rx_ant, num_time_samples], from the frame's first sample on.

    Returns:
        [batch, num_rx], for `CFOCorrector`.

    Example:
        >>> from sionna_rsscma import CarrierFrequencyOffset
        >>> grid = ResourceGrid(1, 128, 15e3, cyclic_prefix_length=32)
        >>> y = CarrierFrequencyOffset(grid, 0.3)(tf.ones([1, 1, 1, 160]))
        >>> round(PrefixCFOEstimator(grid, num_skipped=7)(y).numpy().item(), 4)
        0.3
    """

    max_cfo = 0.5

    def __init__(
        self,
        resource_grid: ResourceGrid,
        num_skipped: int | None = None,
        cyclic_prefix_length: Any = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        arguments = {"num_skipped": num_skipped, "cyclic_prefix_length": cyclic_prefix_length}
        super().__init__({"resource_grid": resource_grid, **arguments}, precision, **kwargs)
        lengths = prefix_lengths(resource_grid, cyclic_prefix_length)
        skipped = lengths.min() // 2 if num_skipped is None else checks.count("num_skipped", num_skipped, 0)
        if skipped >= lengths.max():
            raise ValueError(
                f"The prefix has {lengths.max()} samples and num_skipped leaves out {skipped}, so none remain to "
                "estimate the CFO from. Lengthen the cyclic prefix, or use PilotCFOEstimator."
            )
        starts = window_starts(resource_grid, lengths)
        self._samples = np.concatenate(
            [np.arange(*span) for span in zip(starts - lengths + skipped, starts, strict=True)]
        )
        self._fft_size = resource_grid.fft_size

    def call(self, y: Any) -> tf.Tensor:
        y, needed = as_tensor("y", y, self.cdtype), self._samples[-1] + self._fft_size + 1
        check_shape("y", y, SAMPLE_AXES, "This estimator needs the time samples, before OFDMDemodulator.")
        if y.shape[-1] is not None and y.shape[-1] < needed:
            raise ValueError(f"y must hold the frame's {needed} samples; got {y.shape[-1]}.")
        prefix, tail = (tf.gather(y, self._samples + lag, axis=-1) for lag in (0, self._fft_size))
        return tf.math.angle(tf.reduce_sum(tail * tf.math.conj(prefix), axis=(2, 3))) / (2 * math.pi)


@register
class PilotCFOEstimator(PhyLayer):
    """Estimates the CFO from the phase between pilot symbols: ``ε = arg(Σ_n z_b[n]·z_a*[n])·N / 2π(t_b - t_a)``.

    z is the received pilot over the sent one. The closest two pilot symbols give a first estimate, and set the range
    ``|ε| < N / 2(t_b - t_a)``, which is `max_cfo`. Leakage would leave that estimate a floor, so the layer corrects
    the grid and estimates what remains, twice, from all pairs of pilot symbols.

    Args:
        resource_grid: A grid with pilots on the same subcarriers of two or more OFDM symbols.
        cyclic_prefix_length: One length, or one for each OFDM symbol, where they are not the grid's.
        l_min: That of `OFDMDemodulator`, for a grid that it made.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``y``: [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size].

    Returns:
        [batch, num_rx], for `CFOCorrector`.

    Example:
        >>> grid = ResourceGrid(4, 128, 15e3, 1, 1, 32, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[0, 2])
        >>> PilotCFOEstimator(grid).max_cfo
        0.2
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        cyclic_prefix_length: Any = None,
        l_min: int = 0,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        arguments = {"resource_grid": resource_grid, "cyclic_prefix_length": cyclic_prefix_length, "l_min": l_min}
        super().__init__(arguments, precision, **kwargs)
        self.resource_grid, self._l_min = resource_grid, check_l_min(l_min)
        starts, pilots = window_starts(resource_grid, cyclic_prefix_length), pilot_grid(resource_grid)
        # A pilot tells of one stream's channel only where the other streams are silent.
        pilots *= ((pilots != 0) | (re_types(resource_grid) == DATA)).sum(axis=0) == 1
        self._symbols = np.flatnonzero(pilots.any(axis=(0, 2)))
        pilots, self._starts = pilots[:, self._symbols], starts[self._symbols]
        pairs = np.array(list(combinations(range(len(self._symbols)), 2)), int).reshape(-1, 2)
        expected = np.sum(pilots[:, pairs[:, 1]] * pilots[:, pairs[:, 0]].conj(), axis=0)
        usable = expected.any(axis=1)
        if not usable.any():
            raise ValueError(
                "resource_grid must have pilots on the same subcarriers of at least two OFDM symbols; it has pilots in "
                f"symbols {self._symbols.tolist()}. Add a pilot symbol, or use PrefixCFOEstimator."
            )
        self._pairs, self._expected = pairs[usable], expected[usable]
        self._gaps = np.diff(self._starts[self._pairs])[:, 0] / resource_grid.fft_size
        self.max_cfo = float(0.5 / self._gaps.min())

    def call(self, y: Any) -> tf.Tensor:
        y = as_tensor("y", y, self.cdtype)
        check_shape("y", y, received_axes(self.resource_grid))
        y = tf.gather(y, self._symbols, axis=3)
        cfo = self._phase_slope(y, self._gaps == self._gaps.min())
        for _ in range(_REFINEMENTS):
            corrected = Oscillator(-cfo, self.resource_grid.fft_size).shift_grid(y, self._starts, self._l_min)
            cfo += self._phase_slope(corrected, self._gaps > 0)
        return cfo

    def _phase_slope(self, y: tf.Tensor, chosen: np.ndarray) -> tf.Tensor:
        """The least-squares CFO of each of y's second axis, from the chosen pairs of pilot symbols."""
        earlier, later = (tf.gather(y, symbols, axis=3) for symbols in self._pairs[chosen].T)
        turns = tf.reduce_sum(later * tf.math.conj(earlier * self._expected[chosen]), axis=(2, 4))
        weights = np.abs(self._expected[chosen]).sum(axis=1) * self._gaps[chosen]
        return tf.reduce_sum(tf.math.angle(turns) * (weights / (2 * math.pi * weights @ self._gaps[chosen])), axis=-1)
