"""Solves Hermitian systems whose matrices are cyclic bands, in a time that grows with their size and not its cube.

Many systems are solved at once. They lie along the last axis, and each complex value is a pair of real ones, because
XLA vectorises only that.
"""

from typing import TypeAlias

import numpy as np
import tensorflow as tf

from ..core.compiling import stored
from ..core.tensors import sum_by_halves

Pair: TypeAlias = tuple[tf.Tensor, tf.Tensor]


def times_conjugate(a: Pair, b: Pair) -> Pair:
    """Return ``a·conj(b)``."""
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


def _folded(size: int, reach: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the order 0, N - 1, 1, N - 2, ..., in which a cyclic band is a plain one of twice the width.

    Also return where the entries below each diagonal entry are among the flattened bands, and the sign of their
    imaginary parts, which is 0 outside the band. Row i has the slot ``i % width``, so that no window is ever shifted.
    """
    width = 2 * reach + 1
    order = np.column_stack([np.arange(size), np.arange(size)[::-1]]).ravel()[:size]
    columns = np.arange(size)[:, None]
    rows = columns + (np.arange(width) - columns) % width
    of_row = order[np.minimum(rows, size - 1)]
    ahead, behind = (of_row - order[:, None]) % size, (order[:, None] - of_row) % size
    signs = (columns < rows) * (rows < size) * (1 * (behind <= reach) - (ahead <= reach))
    return order, np.where(signs > 0, behind * size + of_row, (signs < 0) * ahead * size + order[:, None]), signs


def solve_band(bands: Pair, loading: tf.Tensor, right: Pair) -> tuple[Pair, tf.Tensor]:
    """Return the solutions of ``(G + loading·I)·x = right``, and the mean diagonal entries of those inverses.

    It factors each matrix as ``L·D·Lᴴ``. The inverse's entries within the band then follow from the last to the first,
    by the recurrence of Takahashi, Fagan and Chen (1973).

    Args:
        bands: ``G[m, m + d]`` for d from 0 to the reach, as [reach + 1, N, systems]. N is above twice the reach.
        loading: [systems].
        right: [N, systems].
    """
    size, dtype = bands[0].shape[1], loading.dtype
    order, places, signs = _folded(size, bands[0].shape[0] - 1)
    width = places.shape[1]
    flat = [tf.reshape(part, [part.shape[0] * size, -1]) for part in bands]
    slots = np.arange(size, dtype=np.int32) % width
    nothing = tf.zeros_like(tf.gather(flat[0], places[0]))
    empty = (nothing[:, None] * nothing,) * 2, (nothing,) * 2

    def factor(step: tf.Tensor, window: Pair, known: Pair, found: list[tf.TensorArray]) -> tuple:
        """Take one column. ``window`` and ``known`` hold what the earlier ones take from the matrix and the right."""
        slot, at, sign = (tf.gather(one, step) for one in (slots, order, tf.constant(signs[..., None], dtype)))
        keep = 1 - tf.one_hot(slot, width, dtype=dtype)[:, None]
        keep, both, sign = stored(keep, keep * keep[:, None], sign)
        taken = stored(*(tf.gather(part, slot) for part in window))
        [pivot] = stored(loading + tf.nn.relu(tf.gather(flat[0], at) - tf.gather(taken[0], slot)))
        real, imag = stored(*(tf.gather(part, tf.gather(places, step)) for part in flat))
        column = stored(real * sign**2 - taken[0] * keep, imag * sign - taken[1] * keep)
        lower = stored(column[0] / pivot, column[1] / pivot)
        rest = stored(*(tf.gather(part, at) - tf.gather(own, slot) for part, own in zip(right, known, strict=True)))
        update = times_conjugate((column[0], column[1]), (lower[0][:, None], lower[1][:, None]))
        added = times_conjugate((lower[0], lower[1]), (rest[0], -rest[1]))
        values = (*lower, rest[0] / pivot, rest[1] / pivot, 1 / pivot)
        return (
            step + 1,
            tuple(old * both + new for old, new in zip(window, update, strict=True)),
            tuple(old * keep + new for old, new in zip(known, added, strict=True)),
            [array.write(step, value) for array, value in zip(found, values, strict=True)],
        )

    def substitute(step: tf.Tensor, inverse: Pair, later: Pair, found: list[tf.TensorArray]) -> tuple:
        """Take one column, given the ``inverse`` and the solution at the rows after it."""
        slot = tf.one_hot(tf.gather(slots, step), width, dtype=dtype)[:, None]
        real, imag, *scaled, of_pivot = stored(*(tf.gather(one, step) for one in factors))
        slot, keep, both = stored(slot, 1 - slot, (1 - slot) * (1 - slot[:, None]))
        lower = real, imag
        products = times_conjugate(inverse, (real[:, None], -imag[:, None]))
        column = stored(*(-sum_by_halves(part, 0) * keep for part in products))
        [diagonal] = stored(of_pivot - sum_by_halves(column[0] * real + column[1] * imag, 0))
        x = [own - sum_by_halves(part, 0) for own, part in zip(scaled, times_conjugate(later, lower), strict=True)]
        with_diagonal, *x = stored(column[0] + slot * diagonal, *x)
        return (
            step - 1,
            (
                inverse[0] * both + slot[:, None] * with_diagonal + column[0][:, None] * slot,
                inverse[1] * both + slot[:, None] * column[1] - column[1][:, None] * slot,
            ),
            tuple(old * keep + slot * new for old, new in zip(later, x, strict=True)),
            [array.write(step, value) for array, value in zip(found, (*x, diagonal), strict=True)],
        )

    def over_columns(body: object, first: int, likes: list[tf.Tensor]) -> list[tf.Tensor]:
        arrays = [tf.TensorArray(dtype, size, element_shape=like.shape) for like in likes]
        *_, found = tf.while_loop(lambda *_: True, body, (first, *empty, arrays), maximum_iterations=size)
        return [array.stack() for array in found]

    factors = over_columns(factor, 0, [nothing] * 2 + [loading] * 3)
    real, imag, diagonal = over_columns(substitute, size - 1, [loading] * 3)
    return (tf.gather(real, order.argsort()), tf.gather(imag, order.argsort())), tf.reduce_mean(diagonal, axis=0)
