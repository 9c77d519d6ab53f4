"""The inter-symbol interference (ISI) from the paths of a channel that the cyclic prefix does not cover."""

import numpy as np

# A delay in single precision may be this many samples later than was meant.
DELAY_ROUNDING = 1e-3
# A longer channel is more likely a mistake in its units.
MOST_SYMBOLS_LONG = 16
NO_PREFIX = (
    "The resource grid has no cyclic prefix, so the channel's multipath causes inter-symbol interference, which is "
    "modelled. Give the grid a cyclic prefix to avoid it. CFOOFDMChannel(isi=False) leaves it out, as Sionna does."
)


def isi_level(lags: np.ndarray, powers: np.ndarray, prefix: int, fft_size: int) -> float:
    """Return the ISI relative to the signal, ``Σ_p 2·p_p·e_p/N``, where path p lies e_p samples past the cyclic prefix.

    Half of the ISI comes from the previous OFDM symbol. The other half comes from the samples that the symbol itself
    then lacks. A sample that is only partly late counts with the square of that part.

    Example:
        >>> isi_level(np.array([0, 12]), np.array([0.5, 0.5]), prefix=4, fft_size=64)
        0.125
    """
    part, whole = np.modf(np.where(lags > prefix + DELAY_ROUNDING, lags - prefix, 0))
    return float(powers @ (2 * np.minimum((whole + part**2) / fft_size, 1)))


def too_long(last_delay: float, symbol_length: int) -> str | None:
    """Return why a channel that lasts this many samples is refused, if it is."""
    if last_delay <= MOST_SYMBOLS_LONG * symbol_length:
        return None
    return f"channel lasts {last_delay:.4g} samples, and the limit is {MOST_SYMBOLS_LONG} OFDM symbols."
