import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sionna_rsscma import system
from sionna_rsscma.system.fading import FadeSampler, fade_patterns, steering_matrix, uneven_fade_patterns
from sionna_rsscma.system.share_search import search_share
from tests.oracles import dense_phi, qpsk_rayleigh


@pytest.mark.parametrize(("alpha", "expected"), [(0, 1.5), (0.25, 1.9545), (0.5, 2.5), (1, 1)])
def test_overloading_has_the_papers_values(alpha, expected):
    assert system.overloading(alpha) == pytest.approx(expected, abs=5e-5)


@given(st.floats(1e-12, 1e4), st.floats(1, 3))
def test_the_fair_share_equates_the_two_ratios(no, load):
    share = system.mmf_share(no, load=load)
    assert (1 - share) / (share + no) == pytest.approx(share / load / no, rel=1e-6)


def test_the_fair_share_freezes_at_the_worst_users_leakage():
    assert system.mmf_share(1e-9, [0, -0.05, 0.02]) == pytest.approx(0.1011, abs=5e-5)


@given(st.floats(-2, 2), st.integers(1, 40))
def test_the_cfo_matrix_is_the_dense_product(cfo, size):
    phi = dense_phi(cfo, size)
    np.testing.assert_allclose(system.cfo_matrix(cfo, size), phi, atol=1e-10)
    assert system.ici_power(cfo, size) == pytest.approx(1 - abs(phi[0, 0]) ** 2, abs=1e-10)


@pytest.mark.parametrize("size", [2, 4, 8, 16, 64])
def test_qam_is_gray_with_unit_energy(size):
    points = system.qam_points(size)
    distances = np.abs(points[:, None] - points) + 9 * np.eye(size)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    assert {int(a ^ b).bit_count() for a, b in np.argwhere(np.isclose(distances, distances.min()))} == {1}
    assert len(np.unique(points.imag.round(9))) == 2 ** (int(np.log2(size)) // 2)


@given(st.floats(0, 1), st.integers(0, 2**32), st.sampled_from(["interleaved", "localized"]))
def test_blocks_take_distinct_data_res_of_one_symbol(alpha, seed, mapping):
    mask = np.random.default_rng(seed).random((3, 40)) < 0.7
    layout = system.FrameLayout(mask, "li2022", alpha, mapping)
    assert len(np.unique(layout.block_res)) == layout.block_res.size == 4 * np.sum(mask.sum(axis=1) // 4)
    assert mask.ravel()[layout.block_res].all()
    assert np.ptp(layout.block_res // 40, axis=1).max() == 0
    assert abs(layout.alpha - alpha) <= 0.5 / layout.num_blocks
    assert layout.is_common.sum() == 8 * layout.num_common_blocks


@pytest.mark.parametrize(("alpha", "bits_per_re"), [(0, 3), (0.5, 5), (1, 2)])
def test_bits_per_re(alpha, bits_per_re):
    assert system.FrameLayout(np.ones((1, 130), bool), alpha=alpha).bits_per_re == bits_per_re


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


@pytest.mark.parametrize("best", [0.004, 0.12, 0.33, 0.77])
def test_the_search_finds_a_known_minimum(best):
    assert search_share(lambda shares: np.log(shares / best) ** 2) == pytest.approx(best, rel=0.05)


def test_the_picture_shows_each_res_mode():
    [image] = system.FrameLayout(np.ones((2, 9), bool), alpha=0.2, mapping="localized").plot().images
    assert image.get_array().tolist() == [[3] * 4 + [2] * 4 + [0], [2] * 8 + [0]]
