import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sionna_rsscma import system


@pytest.mark.parametrize(("alpha", "expected"), [(0, 1.5), (0.25, 1.9545), (0.5, 2.5), (1, 1)])
def test_overloading_has_the_papers_values(alpha, expected):
    assert system.overloading(alpha) == pytest.approx(expected, abs=5e-5)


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


def test_the_picture_shows_each_res_mode():
    [image] = system.FrameLayout(np.ones((2, 9), bool), alpha=0.2, mapping="localized").plot().images
    assert image.get_array().tolist() == [[3] * 4 + [2] * 4 + [0], [2] * 8 + [0]]
