"""Estimators of the carrier frequency offset, for any Sionna OFDM link."""

import math
from itertools import combinations

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ..core.grid import DATA, SAMPLE_AXES, pilot_grid, prefix_lengths, re_types, received_axes, window_starts
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import PrefixLengths, as_tensor, check_shape
from ..radio.oscillator import Oscillator, check_l_min

_REFINEMENTS = 2


@register
class PrefixCFOEstimator(PhyLayer):
    """Estimates the carrier frequency offset (CFO) from the cyclic prefixes of the received samples.

    A cyclic prefix repeats the samples that come N later, so ``ε = arg(Σ_n y[n + N]·y*[n]) / 2π``, where N is the FFT
    size. The estimate is unambiguous for ``|ε| < 0.5``, which is the attribute ``max_cfo``.

    Args:
        resource_grid: The `ResourceGrid`.
        num_skipped: The number of samples to leave out at the start of each cyclic prefix, because they hold multipath
            from the previous symbol. That is ``l_max - l_min`` of the channel. None leaves out the first half.
        cyclic_prefix_length: One length, or one for each OFDM symbol, if they differ from the grid's.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``y``: the received samples from the frame's first one on, [batch, num_rx, num_rx_ant, num_time_samples].

    Returns:
        The CFO in subcarrier spacings, [batch, num_rx], for `CFOCorrector`.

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
        cyclic_prefix_length: PrefixLengths | None = None,
        precision: str | None = None,
        **kwargs: object,
    ) -> None:
        arguments = {"num_skipped": num_skipped, "cyclic_prefix_length": cyclic_prefix_length}
        super().__init__({"resource_grid": resource_grid, **arguments}, precision, **kwargs)
        lengths = prefix_lengths(resource_grid, cyclic_prefix_length)
        skipped = lengths.min() // 2 if num_skipped is None else checks.count("num_skipped", num_skipped, 0)
        if skipped >= lengths.max():
            raise ValueError(
                f"The cyclic prefix has {lengths.max()} samples and num_skipped leaves out {skipped}, so none "
                "remain to estimate the CFO from. Lengthen the cyclic prefix, or use PilotCFOEstimator."
            )
        starts = window_starts(resource_grid, lengths)
        self._samples = np.concatenate(
            [np.arange(*span) for span in zip(starts - lengths + skipped, starts, strict=True)]
        )
        self._fft_size = resource_grid.fft_size
        self.num_pairs = len(self._samples)

    def call(self, y: tf.Tensor) -> tf.Tensor:
        """Return each receiver's estimate of the CFO in subcarrier spacings, [batch, num_rx]."""
        y = as_tensor("y", y, self.cdtype)
        needed = self._samples[-1] + self._fft_size + 1
        check_shape("y", y, SAMPLE_AXES, "This estimator needs the time samples, before OFDMDemodulator.")
        if y.shape[-1] is not None and y.shape[-1] < needed:
            raise ValueError(f"y must hold the frame's {needed} samples; got {y.shape[-1]}.")
        prefix, tail = (tf.gather(y, self._samples + lag, axis=-1) for lag in (0, self._fft_size))
        return tf.math.angle(tf.reduce_sum(tail * tf.math.conj(prefix), axis=(2, 3))) / (2 * math.pi)


@register
class PilotCFOEstimator(PhyLayer):
    """Estimates the carrier frequency offset (CFO) from the phase between OFDM symbols that carry pilots.

    For the symbols a and b, it is ``ε = arg(Σ_n z_b[n]·z_a*[n])·N / 2π(t_b - t_a)``. z is the received pilot divided by
    the sent one, N is the FFT size, and t is a symbol's first sample. The two closest pilot symbols give a first
    estimate. They also set the unambiguous range ``|ε| < N / 2(t_b - t_a)``, which is the attribute ``max_cfo``.
    Inter-carrier interference would give that estimate an error floor. So the layer twice corrects the grid and
    estimates what remains, from all pairs of pilot symbols.

    Args:
        resource_grid: A `ResourceGrid` with pilots on the same subcarriers of two or more OFDM symbols.
        cyclic_prefix_length: One length, or one for each OFDM symbol, if they differ from the grid's.
        l_min: The ``l_min`` of the `OFDMDemodulator` that made the grid, if one did.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Call arguments:
        - ``y``: the received grid, [batch, num_rx, num_rx_ant, num_ofdm_symbols, fft_size].

    Returns:
        The CFO in subcarrier spacings, [batch, num_rx], for `CFOCorrector`.

    Example:
        >>> grid = ResourceGrid(4, 128, 15e3, 1, 1, 32, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[0, 2])
        >>> PilotCFOEstimator(grid).max_cfo
        0.2
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        cyclic_prefix_length: PrefixLengths | None = None,
        l_min: int = 0,
        precision: str | None = None,
        **kwargs: object,
    ) -> None:
        arguments = {"resource_grid": resource_grid, "cyclic_prefix_length": cyclic_prefix_length, "l_min": l_min}
        super().__init__(arguments, precision, **kwargs)
        self.resource_grid = resource_grid
        self._l_min = check_l_min(l_min)
        starts = window_starts(resource_grid, cyclic_prefix_length)
        pilots = pilot_grid(resource_grid)
        self._symbols = np.flatnonzero(pilots.any(axis=(0, 2)))
        pilots = pilots[:, self._symbols]
        self._starts = starts[self._symbols]
        pairs = np.array(list(combinations(range(len(self._symbols)), 2)), int).reshape(-1, 2)
        expected = self._expected_products(pilots, pairs)
        usable = expected.any(axis=(0, 2))
        if not usable.any():
            raise ValueError(
                "resource_grid must have pilots on the same subcarriers of at least two OFDM symbols; it has pilots in "
                f"symbols {self._symbols.tolist()}. Add a pilot symbol, or use PrefixCFOEstimator."
            )
        self._pairs = pairs[usable]
        self._expected = expected[:, usable]
        self._gaps = np.diff(self._starts[self._pairs])[:, 0] / resource_grid.fft_size
        self.max_cfo = float(0.5 / self._gaps.min())

    def _expected_products(self, pilots: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """Return the later pilot times the earlier one's conjugate, [oscillators or 1, pairs, fft_size]."""
        # A pilot tells of one stream's channel only where the other streams are silent.
        is_data = re_types(self.resource_grid)[:, self._symbols] == DATA
        alone = pilots * (((pilots != 0) | is_data).sum(axis=0) == 1)
        return np.sum(alone[:, pairs[:, 1]] * alone[:, pairs[:, 0]].conj(), axis=0, keepdims=True)

    def call(self, y: tf.Tensor) -> tf.Tensor:
        """Return each receiver's estimate of the CFO in subcarrier spacings, [batch, num_rx]."""
        y = as_tensor("y", y, self.cdtype)
        check_shape("y", y, received_axes(self.resource_grid))
        y = tf.gather(y, self._symbols, axis=3)
        cfo = self._phase_slope(y, self._gaps == self._gaps.min())
        for _ in range(_REFINEMENTS):
            corrected = Oscillator(-cfo, self.resource_grid.fft_size).shift_grid(y, self._starts, self._l_min)
            cfo += self._phase_slope(corrected, self._gaps > 0)
        return cfo

    def _phase_slope(self, y: tf.Tensor, chosen: np.ndarray) -> tf.Tensor:
        """Return the least-squares CFO for each entry of y's second axis, from the chosen pairs of pilot symbols."""
        earlier, later = (tf.gather(y, symbols, axis=3) for symbols in self._pairs[chosen].T)
        expected, gaps = self._expected[:, chosen], self._gaps[chosen]
        turns = tf.reduce_sum(later * tf.math.conj(earlier * expected[:, None]), axis=(2, 4))
        weights = np.abs(expected).sum(axis=2) * gaps
        return tf.reduce_sum(tf.math.angle(turns) * (weights / (2 * math.pi * weights @ gaps[:, None])), axis=-1)
