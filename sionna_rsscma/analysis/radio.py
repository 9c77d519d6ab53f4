"""The radios' impairments as the refined analysis sees them: a linear gain, and what they add to the linear part.

Each power and amplitude here is relative to that linear part.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..system.channel.deep_fades import white_noise
from ..system.radio import OVERSAMPLING, best_quantizer, iq_coefficients, mirror_of
from ..system.settings import LinkSettings

# The subcarriers in a sample that gives the amplifier's constants.
_SAMPLE_SIZE = 2**16


class Amplifier(NamedTuple):
    """Rapp's amplifier for one signal. Each constant is [transmitters, 1].

    Attributes:
        saturation: P_sat.
        gain: The Bussgang gain of the output as it is.
        scale: The constant that restores the mean power.
        power: The mean power of the distortion.
    """

    settings: LinkSettings
    saturation: np.ndarray
    gain: np.ndarray = np.ones(1)
    scale: np.ndarray = np.ones(1)
    power: np.ndarray = np.zeros(1)

    @classmethod
    def of(cls, settings: LinkSettings, sample: np.ndarray) -> "Amplifier":
        """Find the constants from OFDM symbols [n, transmitters, fft_size]."""
        assert settings.pa_backoff_db is not None
        power = _mean(np.abs(sample) ** 2) + 1e-30
        amplifier = cls(settings, power * 10 ** (settings.pa_backoff_db / 10))
        output = amplifier._output(sample)
        gain = np.maximum(_mean(output * sample.conj()).real / power, 1e-30)
        scale = np.sqrt(power / (_mean(np.abs(output) ** 2) + 1e-30))
        return amplifier._replace(gain=gain, scale=scale, power=_mean(np.abs(output / gain - sample) ** 2))

    def _output(self, x: np.ndarray) -> np.ndarray:
        size, p = x.shape[-1], self.settings.pa_smoothness
        # The amplifier keeps the phase, so it does not matter which subcarrier is DC.
        samples = np.fft.ifft(x, OVERSAMPLING * size)
        level = (samples.real**2 + samples.imag**2) * OVERSAMPLING**2 * size / self.saturation
        return np.fft.fft(samples * np.exp(np.logaddexp(0, p * np.log(level + 1e-300)) / (-2 * p)))[..., :size]

    def distortion(self, x: np.ndarray) -> np.ndarray:
        """Return the distortion on each subcarrier of these OFDM symbols."""
        return self._output(x) / self.gain - x


def _mean(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=(0, 2))[:, None]


class Radio:
    """The constants of a link's impairments that do not depend on its signal.

    Attributes:
        tx_image, rx_image: ν/μ at each end.
        rx_gain: The linear gain of a receiver's I/Q imbalance and ADC together.
        of_adc: The power of the ADC's distortion, relative to all that it gets.
    """

    def __init__(self, settings: LinkSettings) -> None:
        self.settings = settings
        self.tx_mu, tx_nu = iq_coefficients(settings.tx_iq_gain_db, settings.tx_iq_phase_deg)
        self.rx_mu, rx_nu = iq_coefficients(settings.rx_iq_gain_db, settings.rx_iq_phase_deg)
        self.tx_image = tx_nu / self.tx_mu
        self.rx_image = rx_nu / self.rx_mu
        quantizer = best_quantizer(settings.adc_bits) if settings.adc_bits else None
        self.rx_gain = self.rx_mu * (quantizer.gain if quantizer else 1)
        self.of_adc = quantizer.distortion if quantizer else 0.0

    @property
    def sample_symbols(self) -> int:
        """The number of OFDM symbols from which the amplifier's constants are found."""
        return -(-_SAMPLE_SIZE // self.settings.fft_size)

    def with_image(self, x: np.ndarray) -> np.ndarray:
        """Return subcarriers [..., fft_size] after a transmitter's I/Q imbalance."""
        return x + self.tx_image * x[..., mirror_of(x.shape[-1])].conj()

    def adc_errors(self, received: np.ndarray) -> np.ndarray:
        """Return what the ADC adds to these subcarriers of OFDM symbols, [..., fft_size]."""
        assert self.settings.adc_bits
        quantizer, top = best_quantizer(self.settings.adc_bits), 2 ** (self.settings.adc_bits - 1)
        parts = np.fft.ifft(received, norm="ortho").view(float)
        step = quantizer.step * np.sqrt(np.mean(parts**2, axis=-1, keepdims=True))
        levels = step * (np.clip(np.floor(parts / step), -top, top - 1) + 0.5)
        return np.fft.fft((levels / quantizer.gain - parts).view(complex), norm="ortho")

    @property
    def at_receiver(self) -> float:
        """The power of what a receiver adds. Unlike that of a transmitter, it does not fade with the signal."""
        image = abs(self.rx_image) ** 2
        return image + self.of_adc * (1 + image)

    @property
    def interference(self) -> float:
        """The power of all images and distortion for a Gaussian signal, as the max-min fair allocation counts it."""
        keys, image = self.settings, abs(self.tx_image) ** 2
        of_amplifier = 0.0 if keys.pa_backoff_db is None else _of_gaussian(keys.pa_backoff_db, keys.pa_smoothness)
        return image + of_amplifier * (1 + image) + self.at_receiver


@lru_cache(maxsize=16)
def _of_gaussian(backoff_db: float, smoothness: float) -> float:
    settings = LinkSettings(pa_backoff_db=backoff_db, pa_smoothness=smoothness)
    sample = white_noise(np.random.default_rng(0), _SAMPLE_SIZE // settings.fft_size, 1, settings.fft_size)
    return float(Amplifier.of(settings, sample).power.item())
