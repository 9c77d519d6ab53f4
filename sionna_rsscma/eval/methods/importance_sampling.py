"""Simulation on deep fades that are drawn on purpose, and weighted back."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from .method import METHODS
from .simulation import Simulation

if TYPE_CHECKING:
    import numpy as np

    from ...system.channel.deep_fades import FadeSampler
    from ..point.point import Point
    from .simulation.counts import Counts

_MAX_SAMPLER_ENTRIES = 2**18
_LEAST_TRUSTED_SAMPLE = 50


@METHODS.register("importance-sampling")
class ImportanceSampling(Simulation):
    """Simulation with deep fades drawn on purpose, for very low BERs."""

    is_weighted = True

    @property
    def columns(self) -> tuple[str, ...]:
        return "effective_sample_size", *super().columns

    def problems(self, point: Point) -> Iterator[tuple[str, str]]:
        yield from super().problems(point)
        channel, profile = point.channel, point.channel.profile()
        if point.is_uplink:
            yield (
                "direction",
                (
                    "importance sampling fades the one channel that a receiver has, but in an uplink each user has its "
                    'own. Use method = "simulation".'
                ),
            )
        elif profile is None or not profile.powers:
            other = f"the {channel.plugin}" if channel.plugin else channel.name
            yield (
                "channel",
                f"importance sampling serves the exponential channel, taps and rayleigh, not {other}. Simulate it.",
            )
        elif len(profile.powers) * point.settings.fft_size > _MAX_SAMPLER_ENTRIES:
            yield "fft_size", "importance sampling takes num_taps × fft_size up to 2^18. Lower one of them."

    def draw_taps(self, point: Point, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        shape, num_ant = (self.batch_frames(point), point.num_rx), point.settings.num_rx_ant
        taps, weights = _sampler(point).draw(rng, shape[0] * shape[1], num_ant)
        return taps.reshape(*shape, num_ant, -1), weights.reshape(shape)

    def accuracy_warning(self, point: Point, counts: Counts) -> str | None:
        if (size := counts.tally.effective_sample_size) >= _LEAST_TRUSTED_SAMPLE:
            return super().accuracy_warning(point, counts)
        return (
            f"At {point}, the effective sample size is {size:.0f}, too small to trust (under {_LEAST_TRUSTED_SAMPLE}). "
            "Raise max_bits, or lower rel_error."
        )


@lru_cache(maxsize=8)
def _sampler(point: Point) -> FadeSampler:
    import numpy as np

    from ...system.channel.deep_fades import FadeSampler, IndependentFadeSampler, fade_patterns, uneven_fade_patterns
    from ...system.channel.profiles import steering_matrix

    profile: Any = point.channel.profile()
    patterns = np.vstack([fade_patterns(point.codebook), uneven_fade_patterns(point.codebook)])
    if profile.is_memoryless:
        return IndependentFadeSampler(point.layout.data_mask.size, point.layout.block_res, patterns, point.no)
    steering = steering_matrix(np.array(profile.delays), point.settings.fft_size)
    blocks = np.unique(point.layout.block_res % point.settings.fft_size, axis=0)
    return FadeSampler(np.array(profile.powers), steering, blocks, patterns, point.no)
