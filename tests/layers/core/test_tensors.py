"""Small operations, against NumPy."""

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st

from sionna_rsscma.layers.core.compiling import with_xla
from sionna_rsscma.layers.core.tensors import gather_columns, phasor


@given(st.lists(st.integers(0, 4), min_size=1, max_size=60))
def test_gathering_by_slices_is_indexing(indices):
    matrix = np.arange(1.0, 9).reshape(2, 4)
    expected = np.pad(matrix, [(0, 0), (0, 1)])[:, indices]
    np.testing.assert_array_equal(gather_columns(tf.constant(matrix), np.array(indices)), expected)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-7), (np.float64, 2e-15)])
def test_the_phasor_under_xla_is_exact_to_rounding(dtype, tolerance):
    angles = np.linspace(-1000, 1000, 100_001).astype(dtype)
    np.testing.assert_allclose(with_xla(phasor)(angles), np.exp(1j * angles.astype(float)), rtol=0, atol=tolerance)
