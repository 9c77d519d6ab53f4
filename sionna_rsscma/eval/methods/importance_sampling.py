"""Importance sampling: a simulation that draws deep fades more often than they occur, and weights them back."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

from .method import METHODS
from .simulation import Simulation

if TYPE_CHECKING:
    import numpy as np

    from ...system.channel.deep_fades import FadeSampler
    from ...system.channel.pattern_fades import PatternSampler
    from ..point.point import Point
    from .simulation.tally import Tally

_MAX_SAMPLER_ENTRIES = 2**18
# A frame's weight needs every pattern in every block, so there are fewer than in the analysis.
_MOST_PATTERNS = 1024


@METHODS.register("importance-sampling")
class ImportanceSampling(Simulation):
    """Simulation that draws deep fades more often and weights them back, for very low BERs."""

    is_weighted = True

    @property
    def columns(self) -> tuple[str, ...]:
        return "effective_sample_size", *super().columns

    def problems(self, point: Point) -> Iterator[tuple[str, str]]:
        yield from super().problems(point)
        channel = point.channel
        profile = point.channel.profile()
        if point.topology.precodes:
            yield (
                "num_tx_ant",
                "importance sampling cannot aim at the fades of a precoded link, because its beams follow the channel. "
                'Use method = "simulation".',
            )
        elif profile is None or not profile.powers:
            other = f"the {channel.plugin}" if channel.plugin else channel.name
            yield (
                "channel",
                f"importance sampling works on the channels exponential, taps and rayleigh, but not on {other}. Use "
                'method = "simulation".',
            )
        elif len(profile.powers) * point.settings.fft_size > _MAX_SAMPLER_ENTRIES:
            yield "fft_size", "importance sampling needs num_taps × fft_size to be at most 2^18. Lower one of them."

    def draw_taps(self, point: Point, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        shape = (self.batch_frames(point), point.num_rx)
        num_ant = point.settings.num_rx_ant
        if point.topology.users_transmit:
            taps, weights = _uplink_sampler(point).draw(rng, shape[0], num_ant)
            return taps.swapaxes(1, 2), weights[:, None]
        taps, weights = _sampler(point).draw(rng, shape[0] * shape[1], num_ant)
        return taps.reshape(*shape, num_ant, -1), weights.reshape(shape)

    def accuracy_warning(self, point: Point, tally: Tally) -> str | None:
        from .simulation.tally import LEAST_EFFECTIVE_SIZE

        if (size := tally.effective_sample_size) >= LEAST_EFFECTIVE_SIZE:
            return super().accuracy_warning(point, tally)
        return (
            f"At {point}, the effective sample size is {int(size)}, which is under {LEAST_EFFECTIVE_SIZE}. So the "
            "confidence interval allows for errors that were not seen, and is wide. Raise max_bits, or lower rel_error."
        )


@lru_cache(maxsize=8)
def _uplink_sampler(point: Point) -> PatternSampler:
    import numpy as np

    from ...system.channel.pattern_fades import PatternSampler, error_fades, hidden_common_of
    from ...system.power import mmf_share, stream_amplitudes

    settings, layout, book, profile = point.settings, point.layout, point.codebook, point.channel.profile()
    assert profile is not None
    gains = 10 ** (np.array(settings.user_gains_db or [0.0] * book.num_users) / 10)
    # The fades need only be about the right ones, and a search for the power allocation must not change them.
    shares = []
    if layout.num_joint_blocks and isinstance(settings.power, str):
        shares.append(mmf_share(point.no / gains.min(), load=book.load_factor) if settings.power == "mmf" else 0.3)
    elif layout.num_joint_blocks:
        shares.append(float(settings.power))
    if layout.num_joint_blocks < layout.num_blocks:
        shares.append(float(layout.alpha < 0.5))
    modes = [stream_amplitudes(one, book.load_factor) for one in shares]
    # For counted errors, the best density follows the square root of the error probability, as if the noise were
    # doubled. With narrower fades, rare errors get such large weights that a short run is too low.
    link = (book, modes, gains, settings.num_rx_ant, 2 * point.no)
    hidden = None if point.receiver.name == "joint" else hidden_common_of(*link)
    fades = (*error_fades(*link, most_patterns=_MOST_PATTERNS), hidden)
    if profile.is_memoryless:
        return PatternSampler(profile, layout.data_mask.size, layout.block_res, *fades)
    return PatternSampler(profile, settings.fft_size, np.unique(layout.block_res % settings.fft_size, axis=0), *fades)


@lru_cache(maxsize=8)
def _sampler(point: Point) -> FadeSampler:
    import numpy as np

    from ...system.channel.deep_fades import FadeSampler, IndependentFadeSampler, fade_patterns, uneven_fade_patterns
    from ...system.channel.taps import steering_matrix

    profile = point.channel.profile()
    assert profile is not None
    patterns = np.vstack([fade_patterns(point.codebook), uneven_fade_patterns(point.codebook)])
    if profile.is_memoryless:
        return IndependentFadeSampler(point.layout.data_mask.size, point.layout.block_res, patterns, point.least_noise)
    steering = steering_matrix(np.array(profile.delays), point.settings.fft_size)
    blocks = np.unique(point.layout.block_res % point.settings.fft_size, axis=0)
    return FadeSampler(np.array(profile.powers), steering, blocks, patterns, point.least_noise)
