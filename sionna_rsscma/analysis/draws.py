"""The random channels and symbols that the conditional error probabilities are averaged over."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..system.channel.deep_fades import FadeSampler, IndependentFadeSampler, fade_patterns
from ..system.channel.profiles import TapProfile, steering_matrix
from ..system.codebook import Codebook
from ..system.frame.layout import block_positions
from .competitors import nearest_competitors

# Each private vector meets several channels, because its competitors take long to find.
NUM_VECTORS = 256
CHANNELS_A_VECTOR = 8


@dataclass(frozen=True)
class DrawSpec:
    """Everything that the draws depend on.

    They do not depend on Eb/N0, α or the CFO, so a curve's points share them.
    """

    codebook: Codebook
    fft_size: int
    mapping: str
    profile: TapProfile
    deepest_fade: float
    seed: int

    @property
    def blocks(self) -> np.ndarray:
        """The subcarriers of each block, [Q, K]."""
        return block_positions(self.fft_size, self.codebook.num_resources, self.mapping)


class Draws(NamedTuple):
    """A batch of draws, indexed [vector, channel]. The band is rotated so that the block in question is block 0."""

    weight: np.ndarray  # the likelihood ratio of the channel
    g: np.ndarray  # [..., fft_size], zero on subcarriers that stay empty
    shift: np.ndarray  # the rotation, in subcarriers
    common: np.ndarray  # [..., K]
    private: np.ndarray  # [vector, 1, J]


def generator(seed: int, batch: int, purpose: int) -> np.random.Generator:
    """Return the random number generator of one batch, for one purpose."""
    return np.random.default_rng([seed, batch, purpose])


def _private_vectors(codebook: Codebook, seed: int, batch: int) -> np.ndarray:
    return generator(seed, batch, 0).integers(codebook.size, size=(NUM_VECTORS, codebook.num_users))


@lru_cache(maxsize=64)
def unfaded_competitors(codebook: Codebook, seed: int, batch: int, num_neighbors: int) -> np.ndarray:
    """Return the reference paper's competitors of a batch's private vectors, [vector, 1, N, J]."""
    competitors = nearest_competitors(codebook, _private_vectors(codebook, seed, batch), num_neighbors)
    return competitors[:, None].astype(np.min_scalar_type(codebook.size))


def draw(spec: DrawSpec, batch: int) -> Draws:
    """Draw one batch. The fading is stationary and Φ is circulant, so rotating the band changes no statistic."""
    rng = generator(spec.seed, batch, 1)
    shape = (NUM_VECTORS, CHANNELS_A_VECTOR)
    blocks = spec.blocks
    profile = spec.profile
    patterns = fade_patterns(spec.codebook)
    if not profile.powers:
        weight = np.ones(shape)
        g = np.ones((*shape, spec.fft_size), complex)
    elif profile.is_memoryless:
        g, weight = IndependentFadeSampler(spec.fft_size, blocks[:1], patterns, spec.deepest_fade).draw(
            rng, NUM_VECTORS * CHANNELS_A_VECTOR
        )
        weight = weight.reshape(shape)
        g = g.reshape(*shape, -1)
    else:
        steering = steering_matrix(np.array(profile.delays), spec.fft_size)
        sampler = FadeSampler(np.array(profile.powers), steering, blocks[:1], patterns, spec.deepest_fade)
        taps, weight = sampler.draw(rng, NUM_VECTORS * CHANNELS_A_VECTOR)
        weight = weight.reshape(shape)
        g = (taps[:, 0] @ steering).reshape(*shape, -1)
    shift = rng.choice(blocks[:, 0], shape)
    if blocks.size < spec.fft_size:
        g *= (np.arange(spec.fft_size) + shift[..., None]) % spec.fft_size < blocks.size
    common = rng.integers(spec.codebook.size, size=(*shape, spec.codebook.num_resources))
    return Draws(weight, g, shift, common, _private_vectors(spec.codebook, spec.seed, batch)[:, None])
