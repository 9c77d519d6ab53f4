"""Small operations, against NumPy."""

import numpy as np
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st

from sionna_rsscma.layers.core.tensors import gather_columns


@given(st.lists(st.integers(0, 4), min_size=1, max_size=60))
def test_gathering_by_slices_is_indexing(indices):
    matrix = np.arange(1.0, 9).reshape(2, 4)
    expected = np.pad(matrix, [(0, 0), (0, 1)])[:, indices]
    np.testing.assert_array_equal(gather_columns(tf.constant(matrix), np.array(indices)), expected)
