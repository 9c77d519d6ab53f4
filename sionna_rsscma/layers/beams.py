"""The rules for linear beams, built-in or a user's, on many resource elements (REs) at once.

The REs are the last axis of every tensor, so that each operation runs over long rows. Sionna's `rzf_precoding_matrix`
gives the same beams, but it factorises one small matrix at a time, and fails on a singular one.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import keras
import numpy as np
import tensorflow as tf

from .._support.plugins import Plugin, PluginError
from .._support.spelling import Value
from ..system.settings import PrecodingSettings
from .core.layer import PhyLayer
from .core.plugin import build_repeatably, checked_output
from .core.tensors import lengths_of, scaled, squared_magnitude, sum_by_halves
from .core.tiles import map_frames

# Each user's own energy is raised by this many rounding errors, which keeps the inverse of a singular channel finite.
_LEAST_LOADING = 16


class CSIT(NamedTuple):
    """What the base station knows on n REs that have U users each: its channel state information (CSIT).

    Attributes:
        rows: The users' channels Ĥ, [batch, U, num_tx_ant, n].
        err_var: The variance of the error in each entry of a user's channel, [U, n].
        no: The noise variance, a scalar or [batch]. It is None if the caller has not given it.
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


# From what the base station knows to beams of any length, [batch, U + 1, num_tx_ant, n]. The common one is the last.
BeamRule: TypeAlias = Callable[[CSIT], tf.Tensor]


def unit_norm(beams: tf.Tensor) -> tf.Tensor:
    """Scale beams [batch, streams, num_tx_ant, n] to the norm 1. A beam of zeros stays so."""
    tiny = np.finfo(beams.dtype.as_numpy_dtype).tiny
    return scaled(beams, tf.math.rsqrt(tf.maximum(sum_by_halves(squared_magnitude(beams), 2), tiny))[:, :, None])


def matched(csit: CSIT) -> tf.Tensor:
    """Return the columns of ``Ĥᴴ``, [batch, U, num_tx_ant, n]."""
    return tf.math.conj(csit.rows)


def with_common(private: tf.Tensor, csit: CSIT) -> tf.Tensor:
    """Append the common beam to the private ones. It is the sum of the users' matched beams of unit norm."""
    return tf.concat([private, sum_by_halves(unit_norm(matched(csit)), 1)[:, None]], axis=1)


def regularization(csit: CSIT) -> tf.Tensor:
    """Return ``λ = U·no + Σ_users err_var``, [n] or [batch, n]."""
    return csit.rows.shape[1] * csit.noise[..., None] + tf.reduce_sum(csit.err_var, axis=0)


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
            factor = scaled(gram[i, pivot], reciprocal)
            rows[i] -= factor[:, None] * rows[pivot]
            for j in users[pivot + 1 :]:
                gram[i, j] -= factor * gram[pivot, j]
    return tf.math.conj(tf.stack(rows, axis=1))


class PluginBeams(PhyLayer):
    """Calls the function that a plugin's factory returns, with one matrix for each resource element.

    It is a Keras layer so that the weights of a learnt precoder are the model's.
    """

    def __init__(self, plugin: Plugin, values: Mapping[str, Value], precision: str) -> None:
        super().__init__({}, precision)
        self.plugin = plugin
        self.function = function = build_repeatably(plugin, (), values, precision=precision)
        with plugin.wrap_errors("to show its signature"):
            named = inspect.signature(function.call if isinstance(function, keras.Layer) else function).parameters
        self._reads_err_var = "err_var" in named

    def call(self, csit: CSIT) -> tf.Tensor:
        """Return the user's beams on the axes of the built-in ones."""
        if csit.noise.shape.rank:
            raise ValueError(f"The {self.plugin} gets one noise variance for a whole batch. Pass one Eb/N0.")
        if self.plugin.piece_size is None:
            return self._beams(csit)
        row = tf.TensorSpec([csit.rows.shape[1] + 1, *csit.rows.shape[2:]], self.cdtype)
        frames = {"rows": csit.rows}
        return map_frames(
            lambda rows: self._beams(csit._replace(rows=rows)), frames, csit.rows, self.plugin.piece_size, row
        )

    def _beams(self, csit: CSIT) -> tf.Tensor:
        batch, num_users, num_ant, num_res = lengths_of(csit.rows)
        h = tf.reshape(tf.transpose(csit.rows, [0, 3, 1, 2]), [-1, num_users, num_ant])
        optional = {"err_var": tf.tile(tf.transpose(csit.err_var), [batch, 1])} if self._reads_err_var else {}
        no = csit.noise
        with self.plugin.wrap_errors("when called with (h, no)"):
            result = self.function(h, no, **optional)
        private, *others = result if isinstance(result, tuple | list) else [result]
        if len(others) > 1:
            raise PluginError(f"The {self.plugin} must return the private beams, or the pair (private, common).")

        def on_our_axes(name: str, beams: tf.Tensor, last_axis: dict[str, int]) -> tf.Tensor:
            axes = {"n": h.shape[0], "num_tx_ant": num_ant, **last_axis}
            checked = checked_output(self.plugin, name, beams, axes, self.cdtype, finite=True)
            return tf.transpose(tf.reshape(checked, [batch, num_res, num_ant, last_axis.get("U", 1)]), [0, 3, 2, 1])

        private = on_our_axes("private beams", private, {"U": num_users})
        return (
            tf.concat([private, on_our_axes("common beams", others[0], {})], 1)
            if others
            else with_common(private, csit)
        )


_BUILT_IN: dict[str, BeamRule] = {
    "mrt": lambda csit: with_common(matched(csit), csit),
    "rzf": lambda csit: with_common(inverse(csit, regularization(csit)), csit),
    "zf": lambda csit: with_common(inverse(csit, 0.0), csit),
}


def beam_rule(settings: PrecodingSettings, precision: str) -> BeamRule:
    """Return the rule that the key ``precoder`` names."""
    plugin = settings.plugin("precoder")
    return PluginBeams(plugin, settings.plugin_keys, precision) if plugin else _BUILT_IN[settings.precoder]
