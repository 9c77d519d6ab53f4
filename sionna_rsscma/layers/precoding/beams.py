"""The arithmetic of linear beams, on many resource elements (REs) at once.

The REs are the last axis of every tensor, so that each operation runs over long rows. Sionna's `rzf_precoding_matrix`
gives the same beams, but it factorises one small matrix at a time, and fails on a singular one.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf

from ..core.tensors import squared_magnitude, sum_by_halves

# Each user's own energy is raised by this many rounding errors, which keeps the inverse of a singular channel finite.
_LEAST_LOADING = 16


class CSIT(NamedTuple):
    """What the base station knows on n REs that have U users each: its channel state information (CSIT).

    Attributes:
        rows: The users' channels Ĥ, [batch, U, num_tx_ant, n].
        err_var: The variance of the error in each entry of a user's channel, [U, n].
        no: The noise variance, or None if the caller has not given it.
    """

    rows: tf.Tensor
    err_var: tf.Tensor
    no: tf.Tensor | None

    @property
    def noise(self) -> tf.Tensor:
        """The noise variance. It raises `ValueError` if that was not given."""
        if self.no is None:
            raise ValueError('This precoder needs the noise variance. Pass no= to the call, or use precoder="zf".')
        return self.no


class Directions(NamedTuple):
    """Beams of any length: the ``private`` ones [batch, U, num_tx_ant, n], and maybe a ``common`` one with U = 1."""

    private: tf.Tensor
    common: tf.Tensor | None = None


BeamRule: TypeAlias = Callable[[CSIT], Directions]


def _scaled(values: tf.Tensor, factor: tf.Tensor) -> tf.Tensor:
    return tf.complex(tf.math.real(values) * factor, tf.math.imag(values) * factor)


def unit_norm(beams: tf.Tensor) -> tf.Tensor:
    """Scale beams [batch, streams, num_tx_ant, n] to the norm 1. A beam of zeros stays so."""
    tiny = np.finfo(beams.dtype.as_numpy_dtype).tiny
    return _scaled(beams, tf.math.rsqrt(tf.maximum(sum_by_halves(squared_magnitude(beams), 2), tiny))[:, :, None])


def matched(csit: CSIT) -> tf.Tensor:
    """Return the columns of ``Ĥᴴ``, [batch, U, num_tx_ant, n]."""
    return tf.math.conj(csit.rows)


def common_direction(csit: CSIT) -> tf.Tensor:
    """Return the sum of the users' matched beams of unit norm, [batch, 1, num_tx_ant, n]."""
    return sum_by_halves(unit_norm(matched(csit)), 1)[:, None]


def regularization(csit: CSIT) -> tf.Tensor:
    """Return ``λ = U·no + Σ_users err_var``, [n]."""
    return csit.rows.shape[1] * csit.noise + tf.reduce_sum(csit.err_var, axis=0)


def inverse(csit: CSIT, loading: tf.Tensor | float) -> tf.Tensor:
    """Return the columns of ``Ĥᴴ·(Ĥ·Ĥᴴ + λ·I)⁻¹`` for λ = ``loading``, [batch, U, num_tx_ant, n], each at some scale.

    They are the conjugates of the rows of X in ``(Ĥ·Ĥᴴ + λ·I)·X = Ĥ``. That matrix is positive definite, so
    Gauss-Jordan elimination needs no pivoting. It leaves out the last division of each row, which only scales a beam.
    """
    rows = tf.unstack(csit.rows, axis=1)
    users = range(len(rows))
    limits = np.finfo(csit.rows.dtype.as_numpy_dtype)
    gram: dict[tuple[int, int], tf.Tensor] = {}
    for i in users:
        energy = sum_by_halves(squared_magnitude(rows[i]), 1)
        floor = _LEAST_LOADING * limits.eps * energy + limits.tiny / limits.eps
        gram[i, i] = tf.cast(energy + tf.maximum(tf.cast(loading, energy.dtype), floor), csit.rows.dtype)
        for j in range(i):
            gram[i, j] = sum_by_halves(rows[i] * tf.math.conj(rows[j]), 1)
            gram[j, i] = tf.math.conj(gram[i, j])
    for pivot in users:
        reciprocal = 1 / tf.maximum(tf.math.real(gram[pivot, pivot]), limits.tiny / limits.eps)
        for i in (user for user in users if user != pivot):
            factor = _scaled(gram[i, pivot], reciprocal)
            rows[i] -= factor[:, None] * rows[pivot]
            for j in users[pivot + 1 :]:
                gram[i, j] -= factor * gram[pivot, j]
    return tf.math.conj(tf.stack(rows, axis=1))
