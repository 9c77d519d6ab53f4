"""The random channels, oscillators and symbols that the conditional error probabilities are averaged over.

A batch has the axes [rows, channels]. Its rows are independent. The draws of one row share their oscillators.

Each draw is of one block. The band is rotated so that the block's first subcarrier comes first, which a circulant Φ
allows. So all draws of a stratum have their block on the same subcarriers.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..system.channel.deep_fades import FadeSampler, IndependentFadeSampler, fade_patterns
from ..system.channel.pattern_fades import PatternSampler, error_fades, hidden_common_of
from ..system.channel.taps import steering_matrix
from .link import Link, Stratum

NUM_ROWS = 256
_USUAL_DEEPEST_FADE = 1e-7
# The purposes for which a batch draws random numbers.
PRIVATE_SYMBOLS, CHANNELS, CONDITIONAL, OSCILLATORS = range(4)


@dataclass(frozen=True)
class Batch:
    """What a batch's draws depend on, besides its stratum.

    Attributes:
        link: The link.
        no: The noise variance.
        seed, number: These set the random numbers.
        shape: The rows, and the channels in each.
        is_papers_bound: The batch is for the reference paper's bound on its own link. The draws then do not depend on
            Eb/N0, α or the CFO, so all points of a curve share them.
    """

    link: Link
    no: float
    seed: int
    number: int
    shape: tuple[int, int]
    is_papers_bound: bool

    def generator(self, purpose: int) -> np.random.Generator:
        """Return the random number generator for one purpose."""
        return np.random.default_rng([self.seed, self.number, purpose])

    def private_symbols(self, for_each_channel: bool) -> np.ndarray:
        """Return the users' codeword indices, [rows, channels or 1, J]."""
        book = self.link.codebook
        shape = (self.shape[0], self.shape[1] if for_each_channel else 1, book.num_users)
        return self.generator(PRIVATE_SYMBOLS).integers(book.size, size=shape)


class Draws(NamedTuple):
    """The draws of one batch and stratum. T counts the transmitters: one in a downlink, and the users in an uplink."""

    weight: np.ndarray  # [rows, channels], the likelihood ratio of the channel
    own: np.ndarray  # [K], the block's subcarriers
    g: np.ndarray  # [rows, channels, antennas, T, K], the channel on those, with the path gains
    band: np.ndarray | None  # the same on all subcarriers; None if they do not disturb the block
    block: np.ndarray  # [rows, channels], the block's row in `Link.blocks`
    common: np.ndarray  # [rows, channels, K], the indices of the common symbols
    cfos: np.ndarray  # [rows or 1, T]
    coefficients: np.ndarray  # [rows or 1, T, fft_size], the first column of Φ, with the OFDM symbol's common phase


def draw(batch: Batch, stratum: Stratum) -> Draws:
    """Draw the channels, the common symbols and the oscillators of one stratum."""
    link, book = batch.link, batch.link.codebook
    rng = batch.generator(CHANNELS)
    own = link.blocks[stratum.blocks[0]] - link.blocks[stratum.blocks[0], 0]
    taps, weight = _taps(batch, stratum, own, rng)
    block = rng.choice(stratum.blocks, batch.shape)
    common = rng.integers(book.size, size=(*batch.shape, book.num_resources))
    taps = taps.reshape(*batch.shape, *taps.shape[1:]) * np.sqrt(stratum.receiver.path_gains)[:, None]
    subcarriers = np.arange(link.settings.fft_size) if link.needs_band else own
    g = _response(link, taps, subcarriers, link.blocks[block, 0])
    on_block, band = (g[..., own], g) if link.needs_band else (g, None)
    return Draws(weight.reshape(batch.shape), own, on_block, band, block, common, *_oscillators(batch, stratum))


def _taps(batch: Batch, stratum: Stratum, own: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return taps [draws, antennas, T, taps] with many fades on the subcarriers ``own``, and their weights."""
    link, profile, size = batch.link, batch.link.profile, math.prod(batch.shape)
    if not profile.powers:
        return np.ones((size, link.settings.num_rx_ant, len(stratum.receiver.cfos), 1), complex), np.ones(size)
    if batch.is_papers_bound:
        taps, weight = _papers_sampler(link, tuple(own), min(batch.no, _USUAL_DEEPEST_FADE)).draw(rng, size)
        return taps[:, :, None], weight
    # Rounded levels let nearby points, and nearby power allocations, share their draws.
    levels = (*np.square(stratum.amplitudes), batch.no, link.mean_interference(stratum.receiver))
    rounded = tuple(2.0 ** round(math.log2(level)) if level > 0 else 0.0 for level in levels)
    # Independent gains outside the block matter only through their interference.
    num_res = link.settings.fft_size if link.needs_band or not profile.is_memoryless else len(own)
    places = own if num_res == link.settings.fft_size else range(len(own))
    sampler = _sampler(link, stratum.receiver.path_gains, num_res, tuple(places), rounded)
    return sampler.draw(rng, size, link.settings.num_rx_ant)


@lru_cache(maxsize=8)
def _papers_sampler(link: Link, own: tuple[int, ...], deepest: float) -> FadeSampler:
    profile, patterns = link.profile, fade_patterns(link.codebook)
    if profile.is_memoryless:
        return IndependentFadeSampler(link.settings.fft_size, np.array([own]), patterns, deepest)
    steering = steering_matrix(np.array(profile.delays), link.settings.fft_size)
    return FadeSampler(np.array(profile.powers), steering, np.array([own]), patterns, deepest)


@lru_cache(maxsize=64)
def _sampler(
    link: Link, path_gains: tuple[float, ...], num_res: int, own: tuple[int, ...], levels: tuple[float, ...]
) -> PatternSampler:
    common_power, private_power, no, interference = levels
    modes = [(math.sqrt(common_power), math.sqrt(private_power))]
    has_line_of_sight = link.profile.line_of_sight > 0
    fades = error_fades(
        link.codebook, modes, np.array(path_gains), link.settings.num_rx_ant, no, interference, has_line_of_sight
    )
    hidden = None
    if link.settings.receiver != "joint" and not has_line_of_sight:
        hidden = hidden_common_of(
            link.codebook, modes, np.array(path_gains), link.settings.num_rx_ant, no + interference
        )
    return PatternSampler(link.profile, num_res, np.array([own]), *fades, hidden)


def _response(link: Link, taps: np.ndarray, subcarriers: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Return the channel on these subcarriers of a band that is rotated by ``rotation`` [rows, channels]."""
    profile = link.profile
    if profile.is_memoryless:
        return taps if taps.shape[-1] == len(subcarriers) else taps[..., subcarriers]
    delays = np.array(profile.delays or [0.0])
    steering = steering_matrix(delays, link.settings.fft_size)[:, subcarriers]
    response = np.tensordot(taps, steering, 1)
    if not link.needs_band or np.all(delays % 1 == 0):
        return response
    # With a delay between two samples, the channel at the upper edge of the band does not join that at the lower edge.
    has_wrapped = (subcarriers + rotation[..., None] >= link.settings.fft_size)[:, :, None, None]
    return np.where(has_wrapped, np.tensordot(taps * np.exp(2j * np.pi * delays), steering, 1), response)


def _oscillators(batch: Batch, stratum: Stratum) -> tuple[np.ndarray, np.ndarray]:
    """Return the fields ``cfos`` and ``coefficients`` of `Draws`."""
    link, size = batch.link, batch.link.settings.fft_size
    rng = batch.generator(OSCILLATORS)
    cfos = np.array([stratum.receiver.cfos])
    shape = (batch.shape[0], cfos.shape[1])
    if link.settings.cfo_spread:
        cfos = cfos + rng.uniform(-link.settings.cfo_spread, link.settings.cfo_spread, shape)
    phases = 2 * np.pi * cfos[..., None] * np.arange(size) / size
    if link.settings.phase_noise:
        steps = rng.normal(0, link.settings.phase_noise, (*shape, size))
        phases = phases + np.cumsum(steps, axis=-1) - steps
    # A known common phase matters only between users whose channels have no random phase of their own.
    if link.has_ici and (not link.knows_phase or (link.is_uplink and not link.profile.powers)):
        symbol = (rng.uniform(*stratum.time_span, (shape[0], 1)) * len(link.window_starts)).astype(int)
        start = np.take(link.window_starts, symbol, mode="clip")
        drift = 2 * np.pi * cfos * start / size + link.settings.phase_noise * np.sqrt(start) * rng.normal(size=shape)
        phases = phases + drift[..., None]
    return cfos, np.fft.fft(np.exp(1j * phases)) / size
