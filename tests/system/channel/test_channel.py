import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sionna_rsscma import system
from sionna_rsscma.system.channel.deep_fades import FadeSampler, fade_patterns, uneven_fade_patterns
from sionna_rsscma.system.channel.taps import steering_matrix
from tests.oracles import dense_phi, qpsk_rayleigh


@given(st.floats(-2, 2), st.integers(1, 40))
def test_the_cfo_matrix_is_the_dense_product(cfo, size):
    phi = dense_phi(cfo, size)
    np.testing.assert_allclose(system.cfo_matrix(cfo, size), phi, atol=1e-10)
    assert system.ici_power(cfo, size) == pytest.approx(1 - abs(phi[0, 0]) ** 2, abs=1e-10)


@pytest.mark.parametrize("num_ant", [1, 2])
@pytest.mark.parametrize("num_taps", [1, 8])
def test_weighted_fades_give_the_closed_form(num_ant, num_taps):
    from scipy.special import ndtr

    # Subcarriers without any symmetry, which would hide a fade in the wrong place.
    steering, blocks = steering_matrix(np.arange(num_taps), 16), np.array([[1, 2, 5, 9], [3, 4, 10, 14]])
    patterns = np.vstack([make(system.Codebook.load("li2022")) for make in (fade_patterns, uneven_fade_patterns)])
    sampler = FadeSampler(system.exponential_profile(num_taps), steering, blocks, patterns, 1e-6)
    taps, weights = sampler.draw(np.random.default_rng(1), 40_000, num_ant)
    errors = ndtr(-np.sqrt(2e5 * np.sum(np.abs(taps @ steering[:, blocks.ravel()]) ** 2, axis=1))).mean(axis=1)
    for samples, expected in ((weights, 1), (weights * errors, qpsk_rayleigh(50, num_ant))):
        assert abs(samples.mean() - expected) < 4 * samples.std() / 200 < 0.3 * expected
    assert weights.max() <= 5
