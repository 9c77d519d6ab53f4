"""The constants of the radios' impairments, which the layers and the analysis share."""

import cmath
import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

# The amplifier acts, and the peak power is measured, at this multiple of the sample rate.
OVERSAMPLING = 4


def iq_coefficients(gain_db: float, phase_deg: float) -> tuple[complex, complex]:
    """Return μ and ν of the I/Q imbalance ``x → μ·x + ν·x*``, with ``|μ|² + |ν|² = 1``.

    Example:
        >>> mu, nu = iq_coefficients(1, 5)
        >>> round(20 * math.log10(abs(mu / nu)), 1)
        22.8
    """
    branch = 10 ** (gain_db / 40) * cmath.exp(-0.5j * math.radians(phase_deg))
    mu, nu = branch + 1 / branch, branch - 1 / branch
    scale = math.hypot(abs(mu), abs(nu))
    return mu / scale, nu / scale


def mirror_of(fft_size: int) -> np.ndarray:
    """Return the subcarrier on which each subcarrier's image lands. DC is the middle one."""
    return (2 * (fft_size // 2) - np.arange(fft_size)) % fft_size


class Quantizer(NamedTuple):
    """The best uniform mid-rise quantiser for a Gaussian of variance 1: its ``step`` and mean squared ``error``."""

    step: float
    error: float

    @property
    def gain(self) -> float:
        """Its linear gain. At the best step, the error is uncorrelated with the output."""
        return 1 - self.error

    @property
    def distortion(self) -> float:
        """The power of the rest of its output, relative to the linear part."""
        return self.error / self.gain


@cache
def best_quantizer(bits: int) -> Quantizer:
    """Return the quantiser with ``2^bits`` levels whose step has the least squared error for a Gaussian.

    Example:
        >>> [round(-10 * math.log10(best_quantizer(bits).error), 2) for bits in (1, 2, 3, 4)]
        [4.4, 9.25, 14.27, 19.38]
    """
    cells = np.arange(1, 2 ** (bits - 1))

    def error(step: float) -> float:
        # At the edge e between two cells, the output rises by one step, and its square by 2·e·step.
        edges = step * cells
        correlation = step * (1 + 2 * np.exp(-(edges**2) / 2).sum()) / math.sqrt(2 * math.pi)
        power = step**2 / 4 + 4 * step * edges @ scipy.special.ndtr(-edges)
        return float(1 - 2 * correlation + power)

    # The outermost edge of the range lies from 1.6 to 6 standard deviations from zero.
    cell_count = 2 ** (bits - 1)
    best = scipy.optimize.minimize_scalar(lambda edge: error(edge / cell_count), bounds=(1, 7), method="bounded")
    return Quantizer(float(best.x) / cell_count, float(best.fun))
