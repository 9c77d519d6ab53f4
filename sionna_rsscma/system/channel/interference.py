"""The interference in an OFDM symbol: between subcarriers (ICI), and from the symbols before it (ISI)."""

import numpy as np
from numpy.typing import ArrayLike

from ..._support import checks


def user_cfos(cfo: ArrayLike, num_users: int) -> np.ndarray:
    """Return one CFO for all users, or one for each user, as a vector. Raise `ValueError` for any other length."""
    values = checks.numbers("cfo", cfo)
    if values.shape not in ((), (1,), (num_users,)):
        raise ValueError(f"cfo must be one number, or a list with one for each of the {num_users} users; got {cfo!r}.")
    return np.atleast_1d(values)


def cfo_coefficients(cfo: ArrayLike, fft_size: int) -> np.ndarray:
    """Return the gain from subcarrier m to subcarrier m + d under a carrier frequency offset (CFO), for each d.

    It is ``φ_d = (1/N) Σ_r exp(i2π(ε - d)r/N)``. φ₀ attenuates and rotates the wanted symbol, and the other
    coefficients cause the inter-carrier interference.

    Args:
        cfo: The CFO ε in subcarrier spacings: a number, or an array of any shape.
        fft_size: The number of subcarriers N.

    Returns:
        A complex array in the shape of ``cfo``, with a further last axis of length N.

    Example:
        >>> round(float(abs(cfo_coefficients(0.05, 128)[0])), 4)
        0.9959
    """
    ramp = np.exp(2j * np.pi * np.asarray(cfo)[..., None] * np.arange(fft_size) / fft_size)
    return np.fft.fft(ramp) / fft_size


def cfo_matrix(cfo: float, fft_size: int) -> np.ndarray:
    """Return the matrix that a carrier frequency offset (CFO) applies to the subcarriers of an OFDM symbol.

    It is the circulant ``Φ = U·diag(exp(i2πεr/N))·Uᴴ``, where U is the unitary DFT matrix and r counts the samples.

    Args:
        cfo: The CFO ε in subcarrier spacings.
        fft_size: The number of subcarriers N.

    Returns:
        A complex array [N, N].

    Example:
        >>> np.allclose(cfo_matrix(0.0, 8), np.eye(8))
        True
    """
    index = np.arange(fft_size)
    return cfo_coefficients(cfo, fft_size)[index[:, None] - index]


def ici_power(cfo: ArrayLike, fft_size: int, phase_noise: float = 0.0) -> np.ndarray:
    """Return the fraction of a subcarrier's power that becomes inter-carrier interference, ``1 - E|φ₀|²``.

    φ₀ is the oscillator's mean phasor over an OFDM symbol. Wiener phase noise with steps of σ damps the oscillator's
    autocorrelation at the lag τ by ``exp(-σ²τ/2)``.

    Args:
        cfo: The carrier frequency offset in subcarrier spacings: a number or an array. The result has the same shape.
        fft_size: The number of subcarriers.
        phase_noise: σ in rad/sample.

    Example:
        >>> round(float(ici_power(0.05, 128)), 4), round(float(ici_power(0, 128, phase_noise=0.02)), 4)
        (0.0082, 0.0085)
    """
    lags = np.arange(fft_size)
    lost = np.expm1(-(phase_noise**2) / 2 * lags) * np.cos(2 * np.pi * np.asarray(cfo)[..., None] * lags / fft_size)
    of_cfo = np.sum(np.abs(cfo_coefficients(cfo, fft_size)[..., 1:]) ** 2, axis=-1)
    return of_cfo - 2 * lost @ (fft_size - lags) / fft_size**2


def mean_ici_spectrum(cfo: np.ndarray, fft_size: int, phase_noise: float) -> np.ndarray:
    """Return ``E|φ_d|²``, the mean power that goes d subcarriers up, for each d along a further last axis."""
    lags = np.arange(fft_size)

    def correlation(lags: np.ndarray) -> np.ndarray:
        turn = 2j * np.pi * cfo[..., None] * lags / fft_size
        return (1 - np.abs(lags) / fft_size) * np.exp(turn - phase_noise**2 / 2 * np.abs(lags))

    return np.maximum(np.fft.fft(correlation(lags) + correlation(lags - fft_size)).real / fft_size, 0)


def common_phase_correlation(starts: np.ndarray, fft_size: int, phase_noise: float) -> np.ndarray:
    """Return the correlation between the common phases of the OFDM symbols under phase noise, [symbols, symbols]."""
    return np.exp(-(phase_noise**2) / 2 * np.maximum(np.abs(starts[:, None] - starts) - fft_size / 3, 0))


def pilot_cfo_range(symbol_gap: int, fft_size: int, cyclic_prefix: int) -> float:
    """Return the largest CFO that turns the phase by less than half a cycle between two pilot symbols."""
    return fft_size / (2 * symbol_gap * (fft_size + cyclic_prefix))


def preamble_cfo_range(fft_size: int) -> float:
    """Return the CFO below which a preamble's search succeeds. That includes an eighth of the band itself."""
    return fft_size / 8 + 0.01


def spacing_warning(subcarrier_spacing: float) -> str | None:
    """Return a warning if a subcarrier spacing is so small that it was probably meant in kHz."""
    if subcarrier_spacing >= 1000:
        return None
    given = f"{subcarrier_spacing:g}"
    return f"subcarrier_spacing = {given} is in Hz. For {given} kHz, write {given}e3."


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
