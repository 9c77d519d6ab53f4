"""The noise variance, and the allocation of power to the common and the private stream.

The formulas use arithmetic operators only, so that they work on NumPy arrays and on tensors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .channel.interference import ici_power

# A float, a NumPy array or a tensor. This package may not import TensorFlow to name the last.
Numeric: TypeAlias = Any


def noise_variance(ebno_db: Numeric, bits_per_re: float, coderate: float = 1.0) -> Numeric:
    """Return the noise variance per complex sample, ``no = 1 / (bits_per_re · coderate · Eb/N0)``.

    The signal is taken to have a mean energy of 1 on each resource element (RE).

    Args:
        ebno_db: Eb/N0 in dB: a number, an array or a tensor. The result has the same shape.
        bits_per_re: The transmitted bits per occupied data RE, such as ``frame.bits_per_re``.
        coderate: The rate of the channel code, or 1 without a code.

    Example:
        >>> round(noise_variance(10, bits_per_re=5), 6)
        0.02
    """
    return 10.0 ** (-ebno_db / 10) / (bits_per_re * coderate)


@dataclass(frozen=True)
class EnergyBudget:
    """The relation between Eb/N0, the SNR and the noise variance on one link.

    Attributes:
        spectral_efficiency: The information bits per occupied data resource element.
        overhead: The energy that counts toward Eb, divided by the energy of the data.
    """

    spectral_efficiency: float
    overhead: float

    def noise_variance(self, ebno_db: Numeric = None, snr_db: Numeric = None) -> Numeric:
        """Return the noise variance for ``snr_db``, or for ``ebno_db`` if ``snr_db`` is None."""
        if snr_db is not None:
            return noise_variance(snr_db, 1)
        return self.overhead * noise_variance(ebno_db, self.spectral_efficiency)

    @property
    def snr_over_ebno_db(self) -> float:
        """The SNR minus Eb/N0, in dB."""
        return 10 * math.log10(self.spectral_efficiency / self.overhead)


def mmf_fraction(
    no: Numeric, interference: Numeric, load: float, floor: float = 1e-30, maximum: Callable = np.maximum
) -> Numeric:
    """Return the max-min fair private power fraction for ``n = max(no, interference, floor)``; see `mmf_share`.

    For tensors, pass ``tf.maximum`` as ``maximum``.
    """
    disturbance = maximum(maximum(no, interference), floor)
    half = (1 + load) / 2
    # This form of the quadratic's root does not lose digits when the disturbance is large.
    return load / (half + (half**2 + load / disturbance) ** 0.5)


def mmf_share(
    no: float,
    cfo: ArrayLike = 0.0,
    fft_size: int = 128,
    load: float = 1.5,
    interference: float = 0.0,
    phase_noise: float = 0.0,
) -> float:
    """Return the private power fraction of the max-min fair (MMF) allocation.

    At this fraction, the SINR of the common stream equals the SNR of one user's private stream. It is
    ``-n(1+ρ)/2 + √((n(1+ρ)/2)² + ρn)``, where ρ is the load and ``n = max(no, ICI + interference)``. The
    inter-carrier interference (ICI) has the power ``1 - E|φ₀|²``.

    Args:
        no: The noise variance.
        cfo: The carrier frequency offset in subcarrier spacings. For a list, the entry with the most ICI counts.
        fft_size: The number of subcarriers.
        load: ρ = J/K, the number of users per resource.
        interference: The power of any other interference, relative to the signal.
        phase_noise: The standard deviation of the Wiener phase's steps, in rad/sample.

    Example:
        >>> round(mmf_share(2e-5, cfo=0.05), 4)
        0.1011
    """
    ici = np.max(ici_power(checks.numbers("cfo", cfo), fft_size, checks.number("phase_noise", phase_noise, 0)))
    all_interference = ici + checks.number("interference", interference, 0)
    return float(mmf_fraction(checks.number("no", no, 0), all_interference, load))


def stream_amplitudes(private_share: Numeric, load: float) -> tuple[Numeric, Numeric]:
    """Return the amplitudes ``(√p_c, √p_p)`` of the common and the private stream, with ``p_c + load·p_p = 1``."""
    return (1 - private_share) ** 0.5, (private_share / load) ** 0.5


# The BER has several local minima, where the streams' points interlock. So the first grid is dense at large fractions.
_FIRST_GRID = np.concatenate([np.geomspace(1e-3, 0.1, 9)[:-1], np.arange(0.1, 0.41, 0.05), np.arange(0.5, 0.91, 0.1)])
_REFINEMENTS = 2


def search_power_fraction(measure: Callable[[np.ndarray], np.ndarray]) -> float:
    """Return the fraction that minimises ``measure``, which gives the BER of several fractions on the same draws.

    Each refinement covers the interval between the best fraction's two neighbours, with a grid three times as fine.
    """
    fractions = _FIRST_GRID
    for _ in range(_REFINEMENTS):
        best = _best(measure(fractions))
        below = fractions[max(best - 1, 0)]
        above = fractions[min(best + 1, len(fractions) - 1)]
        fractions = np.unique(np.round([np.linspace(end, fractions[best], 4) for end in (below, above)], 6))
    return float(fractions[_best(measure(fractions))])


def _best(bers: np.ndarray) -> int:
    # Fractions that showed no error are tied, and the middle one of them has the largest margin.
    tied = np.flatnonzero(bers == bers.min())
    return int(tied[len(tied) // 2])
