"""What the radios' impairments add to the blocks of one batch of the refined analysis.

An image is the signal of one subcarrier, and most distortion comes from a few peaks, so neither has a Gaussian's tails.
Both are therefore taken from a drawn OFDM symbol that holds the block.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..system.channel.deep_fades import white_noise
from ..system.radio import mirror_of
from .draws import Batch, Draws
from .link import Link
from .radio import Amplifier
from .signals import draw_ofdm_symbols, on_band, signal_energies


class Distortion(NamedTuple):
    """The disturbance of each draw's block.

    Attributes:
        draws: The draws, whose channel now includes the linear gains.
        private: The indices of the block's codewords. They and the common symbols are those of the drawn OFDM symbol.
        noise: The variance of the noise after the receiver's linear gain.
        offset: The images and the distortion, [rows, channels, antennas, K].
        expected: What an ICI-aware receiver adds to its noise variance, in the same shape.
    """

    draws: Draws
    private: np.ndarray
    noise: float
    offset: np.ndarray
    expected: np.ndarray


@lru_cache(maxsize=64)
def _amplifier(link: Link, amplitudes: tuple[float, float]) -> Amplifier:
    sample = draw_ofdm_symbols(link, amplitudes, link.radio.sample_symbols, np.random.default_rng(0))[0]
    return Amplifier.of(link.settings, link.radio.with_image(sample))


def distortion_of(batch: Batch, amplitudes: tuple[float, float], draws: Draws, rng: np.random.Generator) -> Distortion:
    """Draw one OFDM symbol for each row, and return what it adds to the blocks of these draws."""
    link, radio, size = batch.link, batch.link.radio, batch.link.settings.fft_size
    assert draws.band is not None
    x, *indices = draw_ofdm_symbols(link, amplitudes, len(draws.band), rng)
    common, private = (np.take_along_axis(one, draws.block[..., None], axis=1) for one in indices)
    sent, mirror = radio.with_image(x), mirror_of(size)
    gain, distortion = np.full((1, 1), radio.tx_mu * radio.rx_gain), np.zeros(1)
    if link.settings.pa_backoff_db is not None:
        amplifier = _amplifier(link, amplitudes)
        gain, distortion = gain * amplifier.gain * amplifier.scale, amplifier.power
        sent = sent + amplifier.distortion(sent)
    band = draws.band * gain
    draws = draws._replace(g=draws.g * gain, band=band, common=common)

    # The band is rotated so that each block's first subcarrier comes first.
    first = link.blocks[draws.block, :1]
    own = first + draws.own
    at_mirror = np.take_along_axis(band, ((mirror[own] - first) % size)[:, :, None, None], axis=-1)

    def at(values: np.ndarray, subcarriers: np.ndarray) -> np.ndarray:
        """Pick values [rows or 1, T, fft_size] on each draw's subcarriers, as [rows, channels, 1, T, n]."""
        return np.take_along_axis(values[:, None], subcarriers[:, :, None], axis=-1)[:, :, None]

    common_phase = draws.coefficients[:, None, None, :, :1]
    offset = np.sum(draws.g * common_phase * at(sent - x, own), axis=3)
    of_mirror = np.sum(at_mirror * common_phase * at(sent, mirror[own]), axis=3)
    offset += radio.rx_image * radio.rx_mu / radio.rx_mu.conjugate() * of_mirror.conj()

    energies = on_band(link, signal_energies(link, amplitudes)[:, None])[None]
    spilt = abs(radio.tx_image) ** 2 * energies[..., mirror] + distortion
    noise, rotated = batch.no * abs(radio.rx_gain / radio.rx_mu) ** 2, (first + np.arange(size)) % size
    expected = np.abs(draws.g) ** 2 * at(spilt, own)
    expected += np.abs(radio.rx_image * at_mirror) ** 2 * at(energies + spilt, mirror[own])
    expected = expected.sum(axis=3) + noise - batch.no
    if link.settings.adc_bits:
        received = np.sum(band * common_phase * at(sent, rotated), axis=3)
        received += np.sqrt(noise) * white_noise(rng, *band.shape[:3], size)
        offset += radio.adc_errors(received)[..., draws.own]
        expected += radio.of_adc * np.mean(received.real**2 + received.imag**2, axis=-1, keepdims=True)
    return Distortion(draws, private, noise, offset, expected)
