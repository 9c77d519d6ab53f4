"""The vectors' arithmetic against NumPy's."""

import platform

import numba
import numpy as np
import pytest

from sionna_rsscma.kernels import lanes
from sionna_rsscma.kernels.lanes import BUNDLE, WIDTH


@numba.njit
def exp2_and_log2(x, powers, logarithms):
    run = lanes.load_run(x, 0, BUNDLE)
    lanes.store(powers, 0, lanes.exp2(0 - run, 3))
    lanes.store(logarithms, 0, lanes.log2(run))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_exp2_and_log2_are_right_to_a_few_rounding_errors(dtype):
    x = np.geomspace(1e-3, 100, len(BUNDLE) * WIDTH).astype(dtype)
    powers, logarithms = np.empty((2, len(x)), dtype)
    exp2_and_log2(x, powers, logarithms)
    tolerance = 8 * np.finfo(dtype).eps
    np.testing.assert_allclose(powers, 8 * np.exp2(-x.astype(float)), rtol=tolerance)
    np.testing.assert_allclose(logarithms, np.log2(x.astype(float)), rtol=tolerance, atol=tolerance)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="only x86 flushes subnormal numbers")
def test_subnormal_numbers_are_zero_until_the_old_mode_is_back():
    swap = numba.njit(lambda mode: lanes.swap_float_mode(mode))
    tiny = np.finfo(np.float32).tiny
    old = swap(lanes.FLUSH_SUBNORMALS)
    flushed = tiny / np.float32(4)
    swap(old)
    assert flushed == 0 < tiny / np.float32(4)
