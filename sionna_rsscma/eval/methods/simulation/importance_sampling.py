"""Importance sampling: a simulation that draws deep fades more often than they occur, and weights them back."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ....system.channel.deep_fades import FadeSampler, IndependentFadeSampler, fade_patterns, uneven_fade_patterns
from ....system.channel.pattern_fades import PatternSampler, error_fades, hidden_common_of
from ....system.channel.taps import steering_matrix
from ....system.power import mmf_share, stream_amplitudes
from ...point import Point
from .batches import batch_frames

_MAX_SAMPLER_ENTRIES = 2**18
# A frame's weight needs every pattern in every block, so there are fewer than in the analysis.
_MOST_PATTERNS = 1024


def sampling_problems(point: Point) -> Iterator[tuple[str, str]]:
    """Yield each key of the point that importance sampling cannot serve, with the reason."""
    channel = point.channel
    profile = point.channel.profile()
    if point.settings.most_transmissions > 1 or point.settings.activity < 1:
        yield (
            "method",
            "importance sampling weights single frames in which all users send, so it takes neither harq nor activity. "
            'Use method = "simulation".',
        )
    elif point.settings.doppler and point.moves:
        yield "doppler", 'importance sampling aims at fades that last for a frame. Use method = "simulation".'
    elif point.topology.precodes:
        yield (
            "num_tx_ant",
            "importance sampling cannot aim at the fades of a precoded link, because its beams follow the channel. "
            'Use method = "simulation".',
        )
    elif profile is None or not profile.powers:
        other = f"the {channel.plugin}" if channel.plugin else point.settings.channel
        yield (
            "channel",
            f"importance sampling works on the channels exponential, taps and rayleigh, but not on {other}. Use "
            'method = "simulation".',
        )
    elif len(profile.powers) * point.settings.fft_size > _MAX_SAMPLER_ENTRIES:
        yield "fft_size", "importance sampling needs num_taps × fft_size to be at most 2^18. Lower one of them."


def draw_taps(point: Point, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return a batch's taps [frames, links, num_rx_ant, taps], and their weights [frames, num_rx]."""
    shape = (batch_frames(point), point.num_rx)
    num_ant = point.settings.num_rx_ant
    if point.topology.users_transmit:
        taps, weights = _uplink_sampler(point).draw(rng, shape[0], num_ant)
        return taps.swapaxes(1, 2), weights[:, None]
    taps, weights = _sampler(point).draw(rng, shape[0] * shape[1], num_ant)
    return taps.reshape(*shape, num_ant, -1), weights.reshape(shape)


@lru_cache(maxsize=8)
def _uplink_sampler(point: Point) -> PatternSampler:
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
    hidden = None if settings.receiver == "joint" else hidden_common_of(*link)
    fades = (*error_fades(*link, most_patterns=_MOST_PATTERNS), hidden)
    if profile.is_memoryless:
        return PatternSampler(profile, layout.data_mask.size, layout.block_res, *fades)
    return PatternSampler(profile, settings.fft_size, np.unique(layout.block_res % settings.fft_size, axis=0), *fades)


@lru_cache(maxsize=8)
def _sampler(point: Point) -> FadeSampler:
    profile = point.channel.profile()
    assert profile is not None
    patterns = np.vstack([fade_patterns(point.codebook), uneven_fade_patterns(point.codebook)])
    if profile.is_memoryless:
        return IndependentFadeSampler(point.layout.data_mask.size, point.layout.block_res, patterns, point.least_noise)
    steering = steering_matrix(np.array(profile.delays), point.settings.fft_size)
    blocks = np.unique(point.layout.block_res % point.settings.fft_size, axis=0)
    return FadeSampler(np.array(profile.powers), steering, blocks, patterns, point.least_noise)
