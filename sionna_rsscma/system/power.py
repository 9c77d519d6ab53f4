"""The noise variance, and the split of power between the layers.

The formulas use operators alone, so that they serve NumPy arrays and tensors alike.
"""

from typing import Any

import numpy as np

from .._support import checks
from .channel.ici import ici_power


def check_share(name: str, value: Any) -> float:
    """``value`` as a private share, which leaves power for both layers."""
    if not 0 < checks.number(name, value) < 1:
        raise ValueError(f"{name} must be above 0 and below 1, so that both layers get power; got {value!r}.")
    return float(value)


def noise_variance(ebno_db: Any, bits_per_re: float, coderate: float = 1.0) -> Any:
    """``no = 1 / (bits_per_re · coderate · Eb/N0)`` per complex sample, in the shape of ``ebno_db``.

    >>> round(noise_variance(10, bits_per_re=5), 6)
    0.02
    """
    return 10.0 ** (-ebno_db / 10) / (bits_per_re * coderate)


def mmf_fraction(disturbance: Any, load: float) -> Any:
    """The private share at which the common SINR equals the private per-user SNR; ``load`` is J/K."""
    half = (1 + load) / 2
    # The root of the quadratic, in the form that does not cancel when the disturbance is large.
    return load / (half + (half**2 + load / disturbance) ** 0.5)


def mmf_share(
    no: float,
    cfo: Any = 0.0,
    fft_size: int = 128,
    load: float = 1.5,
    interference: float = 0.0,
    phase_noise: float = 0.0,
) -> float:
    """The max-min fair private share, ``-n(1+ρ)/2 + √((n(1+ρ)/2)² + ρn)``, with ``n = max(no, 1 - |φ₀|²)``.

    ρ is the ``load`` J/K. With a CFO for each user, the one that leaks most sets n. ``phase_noise``
    leaks too, and any other ``interference`` adds to that.

    >>> round(mmf_share(2e-5, cfo=0.05), 4)
    0.1011
    """
    leakage = np.max(ici_power(checks.numbers("cfo", cfo), fft_size, checks.number("phase_noise", phase_noise, 0)))
    leakage += checks.number("interference", interference, 0)
    return float(mmf_fraction(max(checks.number("no", no, 0), leakage, 1e-30), load))


def stream_amplitudes(private_share: Any, load: float) -> tuple[Any, Any]:
    """``(√p_c, √p_p)`` such that ``p_c + load·p_p = 1``."""
    return (1 - private_share) ** 0.5, (private_share / load) ** 0.5
