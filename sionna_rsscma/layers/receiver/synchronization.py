"""Finds the timing and the carrier frequency offset of a frame from Schmidl and Cox's preamble."""

import math

import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

from ...codebook.codewords import qam_points
from ...system.channel.interference import preamble_cfo_range
from ...system.rules import preamble_problem
from ..core.grid import SAMPLE_AXES, check_grid
from ..core.layer import PhyLayer
from ..core.saving import register
from ..core.tensors import TensorLike, as_tensor, check_shape, phasor, squared_magnitude

_PLATEAU = 0.9
# The metric is a ratio of energies, so silence would give 0/0. This part of the largest energy is added to each.
_LEAST_ENERGY = 1e-3


@register
class PreambleSynchronizer(PhyLayer):
    """Finds the timing and the carrier frequency offset (CFO) from a preamble, after Schmidl and Cox (1997).

    The first of the preamble's two OFDM symbols has two equal halves of L samples. The timing metric is
    ``|P(d)/R(d)|²``, where ``P(d) = Σ_m y[d + m + L]·y*[d + m]`` and R(d) is the mean energy of the halves. It has a
    plateau over the cyclic prefix, and the FFT window opens midway between the points where it has 90% of its peak.
    There ``arg(P)/π`` is the CFO up to an even number. That number is the shift of the subcarriers which best fits the
    known ratio of the two symbols. In AWGN at a high SNR, the estimate has the variance ``2/(π²·fft_size·SNR)``.

    Args:
        resource_grid: The `ResourceGrid` of the frames. Its FFT size must be even.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.

    Attributes:
        preamble: The two symbols to send before a frame, as a grid [2, fft_size]. Each has a mean energy of 1 on the
            subcarriers in use.
        max_cfo: The range of the estimate, which is an eighth of the FFT size.

    Call arguments:
        - ``y``: received samples with the preamble anywhere among them, [batch, num_rx, num_rx_ant, num_time_samples].

    Returns:
        The sample at which to open the FFT window of the first preamble symbol, and the CFO in subcarrier spacings for
        `CFOCorrector`. Each is [batch, num_rx].

    Example:
        >>> from sionna.phy.ofdm import OFDMModulator
        >>> from sionna_rsscma import CarrierFrequencyOffset
        >>> grid = ResourceGrid(1, 128, 15e3, cyclic_prefix_length=32)
        >>> synchronizer = PreambleSynchronizer(grid)
        >>> sent = tf.pad(OFDMModulator(32)(synchronizer.preamble), [[100, 100]])[None, None, None]
        >>> start, cfo = synchronizer(CarrierFrequencyOffset(grid, 3.3)(sent))
        >>> 100 < int(start[0, 0]) < 132, round(float(cfo[0, 0]), 3)
        (True, 3.3)
    """

    def __init__(self, resource_grid: ResourceGrid, precision: str | None = None, **kwargs: object) -> None:
        super().__init__({"resource_grid": resource_grid}, precision, **kwargs)
        grid = self.resource_grid = check_grid(resource_grid)
        size = grid.fft_size
        if problem := preamble_problem(size, int(grid.num_effective_subcarriers)):
            raise ValueError(f"resource_grid: {problem}")
        is_used = np.isin(np.arange(size), grid.effective_subcarrier_ind)
        is_even = is_used & ((np.arange(size) - size // 2) % 2 == 0)
        symbols = np.random.default_rng(0).choice(qam_points(4), (2, size)) * [is_even, is_used]
        symbols[0] *= math.sqrt(is_used.sum() / is_even.sum())
        self.preamble = symbols.astype(self.cdtype.as_numpy_dtype)
        self.max_cfo = preamble_cfo_range(size)
        self._ratio_spectrum = np.fft.fft(np.fft.ifftshift(symbols[1] * symbols[0].conj()))
        most = math.ceil(self.max_cfo / 2)
        self._shifts = 2 * np.arange(-most, most + 1)

    def call(self, y: TensorLike) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the first sample of the first FFT window and the CFO, each [batch, num_rx]."""
        samples = tf.stop_gradient(as_tensor("y", y, self.cdtype))
        check_shape("y", samples, SAMPLE_AXES, "This layer needs the time samples, before OFDMDemodulator.")
        size, prefix = self.resource_grid.fft_size, self.resource_grid.cyclic_prefix_length
        if (samples.shape[-1] or 0) < 2 * size + prefix:
            raise ValueError(f"y must hold the preamble's {2 * size + prefix} samples; got {samples.shape[-1]}.")
        start = self._timing(samples[..., : -(size + prefix)])
        ticks = np.arange(size, dtype=np.int32) + np.array([[0], [size + prefix]], np.int32)
        windows = tf.gather(samples, start[..., None, None] + ticks, axis=3, batch_dims=2)
        early, late = tf.split(windows[..., 0, :], 2, axis=-1)
        fraction = tf.math.angle(tf.reduce_sum(late * tf.math.conj(early), axis=(2, 3))) / math.pi
        spectra = tf.signal.fft(windows * phasor(fraction[..., None, None, None] * (-2 * math.pi / size * ticks)))
        ratio = tf.reduce_sum(spectra[..., 1, :] * tf.math.conj(spectra[..., 0, :]), axis=2)
        fit = tf.signal.ifft(tf.signal.fft(ratio) * self._ratio_spectrum.conj())
        best = tf.argmax(squared_magnitude(tf.gather(fit, self._shifts % size, axis=-1)), axis=-1)
        return start, fraction + tf.gather(tf.constant(self._shifts, self.rdtype), best)

    def _timing(self, y: tf.Tensor) -> tf.Tensor:
        size, prefix = self.resource_grid.fft_size, self.resource_grid.cyclic_prefix_length
        early, late = y[..., : -size // 2], y[..., size // 2 :]
        products = late * tf.math.conj(early)
        terms = tf.math.real(products), tf.math.imag(products), (squared_magnitude(early) + squared_magnitude(late)) / 2
        real, imag, energy = (_moving_sums(tf.reduce_sum(term, axis=2), size // 2) for term in terms)
        energy += _LEAST_ENERGY * tf.reduce_max(energy, axis=-1, keepdims=True)
        metric = tf.math.divide_no_nan(real, energy) ** 2 + tf.math.divide_no_nan(imag, energy) ** 2
        places = tf.range(metric.shape[-1])
        peak = tf.argmax(metric, axis=-1, output_type=tf.int32)[..., None]
        # Noise may lift the metric elsewhere too, so only points that can share the peak's plateau count.
        is_high = metric >= _PLATEAU * tf.reduce_max(metric, axis=-1, keepdims=True)
        on_plateau = tf.where(is_high & (tf.abs(places - peak) <= prefix + size // 8), places, peak)
        return (tf.reduce_min(on_plateau, axis=-1) + tf.reduce_max(on_plateau, axis=-1)) // 2


def _moving_sums(values: tf.Tensor, width: int) -> tf.Tensor:
    """Return the sum of each ``width`` neighbours on the last axis. Differences of a running sum would lose digits."""
    if width == 1:
        return values
    halves = _moving_sums(values, width // 2)
    doubled = halves[..., : -(width // 2)] + halves[..., width // 2 :]
    return doubled[..., :-1] + values[..., width - 1 :] if width % 2 else doubled
