"""Importance sampling of an uplink's channels, against moments and probabilities that are known."""

import numpy as np
import pytest

from sionna_rsscma import Codebook
from sionna_rsscma.system.channel.pattern_fades import PatternSampler, error_fades, hidden_common_of
from sionna_rsscma.system.channel.taps import INDEPENDENT_RES, TapProfile, steering_matrix


@pytest.mark.parametrize(
    "profile", [INDEPENDENT_RES, TapProfile((0.5, 0.3, 0.2), (0, 1.5, 4)), TapProfile((0.2, 0.1), (0, 2), False, 0.7)]
)
def test_the_pattern_sampler_keeps_the_channels_moments(profile):
    book, count = Codebook.load("huawei"), 20_000
    blocks = np.array([[0, 2, 4, 7], [1, 3, 6, 8]])
    fades = error_fades(book, [(0.8, 0.5)], np.ones(6), 1, 0.01, 0.0, profile.line_of_sight > 0, 64)
    taps, weights = PatternSampler(profile, 9, blocks, *fades).draw(np.random.default_rng(0), count)
    g = taps if profile.is_memoryless else taps @ steering_matrix(np.array(profile.delays), 9)
    # User 0 sends on the resources 1 and 3, so the sampler fades it on the subcarriers 2 and 7.
    for values, expected in ((1, 1), (np.abs(g[:, 0, 0, 2]) ** 2, 1), ((g[:, 0, 0, 2] * g[:, 0, 2, 2].conj()).real, 0)):
        assert abs(np.mean(weights * values) - expected) < 4 * np.std(weights * values) / np.sqrt(count)
    assert np.mean(weights < 0.5) > 0.2


@pytest.mark.parametrize("profile", [INDEPENDENT_RES, TapProfile((0.5, 0.3, 0.2), (0, 1.5, 4))])
def test_a_channel_close_to_the_span_of_three_others_has_its_exact_probability(profile):
    book, count, distance = Codebook.load("huawei"), 10_000, 1e-4
    # Against strong private streams, only that distance counts.
    link = (book, [(0.2, 3.0)], np.linspace(1, 0.5, 6), 4, distance / 50)
    sampler = PatternSampler(
        profile, 9, np.array([[2, 3, 5, 7]]), *error_fades(*link, most_patterns=16), hidden_common_of(*link)
    )
    taps, weights = sampler.draw(np.random.default_rng(0), count, 4)
    g = (taps if profile.is_memoryless else taps @ steering_matrix(np.array(profile.delays), 9))[..., 2]
    # User 0 sends the common symbol of resource 0. Its squared distance from the span is exponential with the mean 1.
    others = np.flatnonzero(book.factor_graph[0])
    is_close = np.abs(np.linalg.qr(g[:, :, [*others, 0]], "r")[:, 3, 3]) ** 2 < distance
    for values, expected in ((weights, 1), (weights * is_close, -np.expm1(-distance))):
        error = np.std(values) / np.sqrt(count)
        assert abs(np.mean(values) - expected) < 4 * error < 0.3 * expected
