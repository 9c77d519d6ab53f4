"""The message passing algorithm (MPA): its detector, and its back end in TensorFlow, which is differentiable.

Messages are base-2 log-probabilities. While a resource sums over its users, sum-product holds each probability as
``mantissa·2^exponent``, as the CPU kernel does: that never underflows, and needs no exp for each term.
"""

import copy
import math
from functools import partial, reduce
from typing import NamedTuple, Self

import numpy as np
import tensorflow as tf

from ...kernels.graph import Graph, Variant
from ...kernels.mpa import numba_mpa, plain_range
from ...system.settings import DetectorSettings
from ..core.compiling import recomputed_for_gradient, stored
from ..core.logits import log_sum
from .block_detector import BlockDetector
from .blocks import Blocks
from .front_end import FrontEnd

_LOG2 = math.log(2)
# The passes of ICI cancellation before the last run this part of the iterations, and at least this many of them.
_EARLIER_PART, _EARLIER_LEAST = 0.4, 4


class TableDetector(BlockDetector):
    """Base class of the detectors that list the likelihood of every combination of points on each resource.

    With one shared gain, the private point s and the common point c on a resource have the log-likelihood
    ``-|u - a·s - b·c|²``. With a gain for each stream, it is ``-Σ_antennas |u - b·c - Σ_j g_j·s_j|²``.
    """

    def __init__(self, front_end: FrontEnd, settings: DetectorSettings, backend: str) -> None:
        super().__init__(front_end, settings, backend)
        self.exact = settings.mpa == "sum-product"
        self.graph = front_end.graph
        self._variant = Variant(self.exact, 1, self.frame.topology.has_gain_per_stream)

    def _points(self, blocks: Blocks) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the private and the common points, which are ``sums`` and ``common`` of `numba_mpa`."""
        graph = self.graph
        by_slot = self.front_end.points_by_slot()
        if graph.num_points < graph.size:
            symbols = graph.symbols_of[..., 0].reshape(graph.num_resources, graph.max_degree, -1)
            by_slot = tf.gather(by_slot, symbols, batch_dims=2)
        if self._variant.has_gain_per_stream:
            points = tf.reshape(by_slot, [graph.num_resources, -1, 2])
        else:
            points = by_slot[:, 0]
            for slot in range(1, graph.max_degree):
                points = tf.reshape(points[:, :, None] + by_slot[:, slot, None], [graph.num_resources, -1, 2])
        return tf.cast(tf.transpose(points, [2, 0, 1]), blocks.points.dtype), blocks.points

    def _table_entries(self, is_joint: bool) -> int:
        graph = self.graph
        return graph.num_resources * graph.num_points**graph.max_degree * graph.size**is_joint

    def _table_operations(self, num_antennas: int, is_joint: bool) -> int:
        points = self.graph.num_points
        common = self.graph.size if is_joint else 0
        total = 0
        for degree in self.graph.degrees.tolist():
            combinations = points**degree * max(common, 1)
            # Each point is multiplied by its gain. Each combination needs a difference, its squared length and a sum.
            total += 6 * num_antennas * (degree * points + common + combinations) + combinations
        return total


class MPADetector(TableDetector):
    """Runs the sum-product or the max-log MPA on the codebook's factor graph, with a flooding schedule."""

    def __init__(self, front_end: FrontEnd, settings: DetectorSettings, backend: str) -> None:
        super().__init__(front_end, settings, backend)
        book = self.frame.codebook
        if front_end.encoder.has_fixed_codewords:
            self.graph = Graph(book.factor_graph, book.size, book.codewords)
        if book.needs_iterations:
            self._variant = self._variant._replace(num_iter=settings.num_iter)

    def briefer(self) -> Self:
        twin, full = copy.copy(self), self._variant.num_iter
        # A larger codebook converges later. With M = 16, four iterations would raise the BER by a tenth.
        least = _EARLIER_LEAST + max(0, self.frame.codebook.bits_per_symbol - 2)
        twin._variant = self._variant._replace(num_iter=min(full, max(least, round(_EARLIER_PART * full))))
        return twin

    def _run(self, variant: Variant, blocks: Blocks, observed: tf.Tensor, prior: tf.Tensor | None) -> tf.Tensor:
        graph = self.graph
        function = partial(numba_mpa if self.has_kernel else tensorflow_mpa, graph, variant)
        width = self.frame.codebook.bits_per_symbol if variant.gives_llrs else graph.size
        shape = (graph.num_variables(variant.is_joint), width)
        entries = self._table_entries(variant.is_joint)
        # Training needs the gradient that only the wide form has.
        may_be_plain = variant.exact and variant.num_iter and self.front_end.encoder.has_fixed_codewords
        rough = partial(function, is_plain=True) if may_be_plain else None
        return self._on_blocks(function, self._points(blocks), observed, prior, shape, entries, rough)

    def logits(self, blocks: Blocks, is_joint: bool) -> tf.Tensor:
        return self._run(self._variant._replace(is_joint=is_joint), blocks, blocks.observed, blocks.prior(is_joint))

    def private_llrs(self, blocks: Blocks) -> tf.Tensor | None:
        # With priors, a bit's LLR also depends on the priors of the other bits of its symbol, which the kernel lacks.
        if not self.has_kernel or blocks.private_prior is not None:
            return None
        return self._run(self._variant._replace(gives_llrs=True), blocks, blocks.observed, None)

    def logits_for_soft_sic(self, blocks: Blocks) -> tf.Tensor:
        # Without iterations, each resource sums over its private points by itself.
        num_joint = self.frame.num_joint_blocks
        variant = self._variant._replace(is_joint=True, num_iter=0)
        return self._run(variant, blocks, blocks.observed[..., :num_joint], blocks.joint_prior(num_joint))

    def operations(self, num_antennas: int, is_joint: bool) -> float:
        # A resource sums out one user at a time, with 2 operations a term. The manual has the formulas.
        graph = self.graph
        at_resources = sum(
            2 * (degree - rank + 2) * graph.num_points**rank
            for degree in graph.degrees.tolist()
            for rank in range(2, degree + 1)
        )
        user_degrees = (graph.edges_of_user < graph.num_edges).sum(axis=1).tolist()
        at_users = sum(graph.size * degree * (degree - 1) for degree in user_degrees)
        once = self.operations_for_soft_sic(num_antennas) if is_joint else self._table_operations(num_antennas, False)
        return once + self._variant.num_iter * (at_resources + at_users)

    def operations_for_soft_sic(self, num_antennas: int) -> float:
        # The common symbol is summed out once before any iterations, and gets its own message after them.
        graph = self.graph
        for_common = sum(4 * graph.size * graph.num_points**degree for degree in graph.degrees.tolist())
        return self._table_operations(num_antennas, True) + for_common


def log_likelihoods(
    graph: Graph, variant: Variant, sums: tf.Tensor, common: tf.Tensor, observed: tf.Tensor
) -> tf.Tensor:
    """Return ``-|y - Σ_s h_s·x_s|²`` as [K, combinations, blocks], for the arguments of `numba_mpa` as tensors.

    The index of a combination has a digit for each slot of the resource. Any common symbol is its first digit.
    """
    common = common if variant.is_joint else None
    if variant.has_gain_per_stream:
        table = _with_gain_per_stream(graph.num_points, sums, common, observed)
    else:
        table = _with_one_gain(sums, common, observed)
    return tf.reshape(table, [graph.num_resources, -1, observed.shape[-1]])


def _with_one_gain(sums: tf.Tensor, common: tf.Tensor | None, observed: tf.Tensor) -> tf.Tensor:
    *received, private_gain, common_gain = tf.unstack(observed[:, :, None])
    errors = [part - private_gain * points for part, points in zip(received, tf.unstack(sums[..., None]), strict=True)]
    if common is not None:
        steps = (common_gain * points for points in tf.unstack(common[..., None]))
        errors = [error[:, None] - step[:, :, None] for error, step in zip(errors, steps, strict=True)]
    return -(errors[0] ** 2 + errors[1] ** 2)


def _with_gain_per_stream(size: int, points: tf.Tensor, common: tf.Tensor | None, observed: tf.Tensor) -> tf.Tensor:
    alphabets = [None if common is None else common[:, None], *tf.split(points, points.shape[-1] // size, axis=-1)]
    num_resources, num_blocks = observed.shape[1:]
    terms = []
    for rows in tf.unstack(tf.reshape(observed, [-1, len(alphabets) + 1, 2, num_resources, 1, num_blocks])):
        real = rows[0, 0]
        imag = rows[0, 1]
        for gain, alphabet in zip(tf.unstack(rows[1:]), alphabets, strict=True):
            if alphabet is not None:
                a = alphabet[0, ..., None]
                b = alphabet[1, ..., None]
                real, imag = (
                    tf.reshape(rest[:, :, None] - faded[:, None], [num_resources, -1, num_blocks])
                    for rest, faded in ((real, gain[0] * a - gain[1] * b), (imag, gain[0] * b + gain[1] * a))
                )
        terms.append(real**2 + imag**2)
    return -tf.add_n(terms)


class _Scaled(NamedTuple):
    """Probabilities [K, combinations, blocks].

    Max-log has no mantissa, and its exponents are not whole. The plain form has no exponent.
    """

    exponent: tf.Tensor | None
    mantissa: tf.Tensor | None

    @classmethod
    def of(cls, log2: tf.Tensor, exact: bool) -> "_Scaled":
        if not exact:
            return cls(log2, None)
        # XLA may compute log2 twice, with other rounding. Without noise the sent point has log2 ≈ 0, where a plain
        # floor would then give the exponent and the mantissa different whole parts.
        whole = tf.stop_gradient(tf.floor(log2 + 0.5))
        return cls(whole, tf.exp((log2 - whole) * _LOG2))

    @classmethod
    def plain(cls, log2: tf.Tensor) -> "_Scaled":
        # The floor keeps exp clear of subnormal results, which are slow. It lets a NaN pass.
        floor = tf.constant(np.finfo(log2.dtype.as_numpy_dtype).minexp + 0.5, log2.dtype)
        return cls(None, tf.exp(_larger(floor, log2) * _LOG2))

    def log2(self) -> tf.Tensor:
        if self.exponent is None:
            return tf.math.log(self.mantissa) / _LOG2
        return self.exponent if self.mantissa is None else self.exponent + tf.math.log(self.mantissa) / _LOG2

    def contract(self, message: "_Scaled", last: bool) -> "_Scaled":
        """Sum out the last or the first symbol, weighted by a message [K, M, blocks]."""
        num_resources, size, num_blocks = next(part for part in message if part is not None).shape
        shape = [num_resources, -1, size, num_blocks] if last else [num_resources, size, -1, num_blocks]

        # XLA fuses operations on these slices far better than a reduction.
        def terms(table: tf.Tensor, weights: tf.Tensor) -> zip:
            slices = tf.unstack(tf.reshape(table, shape), size, axis=2 if last else 1)
            return zip(slices, tf.split(weights, size, axis=1), strict=True)

        if self.exponent is None:
            return _Scaled(None, *stored(tf.add_n([a * b for a, b in terms(self.mantissa, message.mantissa)])))
        exponents = [a + b for a, b in terms(self.exponent, message.exponent)]
        top = reduce(_larger, exponents)
        if self.mantissa is None:
            return _Scaled(top, None)
        mantissas = [a * b for a, b in terms(self.mantissa, message.mantissa)]
        total = tf.add_n([m * _exp2_whole(e - top) for m, e in zip(mantissas, exponents, strict=True)])
        return _Scaled(*stored(top, total))


def _larger(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """Return the maximum. XLA's own takes several more instructions, to pass on a NaN from either side."""
    return tf.where(a > b, a, b)


def _exp2_whole(x: tf.Tensor) -> tf.Tensor:
    """Return 2^x for whole x ≤ 0, by writing x into a float's exponent. Its lower bound on x changes no sum."""
    info = np.finfo(x.dtype.as_numpy_dtype)
    low_bits = _larger(x, tf.constant(-(info.maxexp // 2), x.dtype)) + float(2**info.nmant + info.maxexp - 1)
    integers = tf.bitcast(low_bits, tf.as_dtype(f"int{info.bits}"))
    return tf.bitcast(tf.bitwise.left_shift(integers, info.nmant), x.dtype)


def _largest(message: tf.Tensor) -> tf.Tensor:
    """Return the largest entry of messages [K, M, blocks], as [K, 1, blocks]."""
    return reduce(_larger, tf.split(message, message.shape[1], axis=1))


def _by_point(graph: Graph, slot: int, log2: tf.Tensor, exact: bool) -> tf.Tensor:
    """Sum the probabilities [K, M, blocks] of a slot's symbols that share a point."""
    if graph.num_points == graph.size:
        return log2
    logs = tf.pad(log2 * _LOG2, [[0, 0], [0, 1], [0, 0]], constant_values=log2.dtype.min / 4)
    members = np.moveaxis(graph.symbols_of[slot :: graph.max_degree], -1, 0)
    return log_sum([tf.gather(logs, symbols, batch_dims=1) for symbols in members], exact) / _LOG2


def tensorflow_mpa(
    graph: Graph,
    variant: Variant,
    sums: tf.Tensor,
    common: tf.Tensor,
    observed: tf.Tensor,
    prior: tf.Tensor | None = None,
    is_plain: bool = False,
) -> tf.Tensor:
    """Return the logits [variables, M, blocks], for the arguments of `numba_mpa` as tensors.

    With ``is_plain``, sum-product works on plain floats. A block that an underflow could have changed then gets NaN.
    """
    size = graph.size
    degree = graph.max_degree
    num_resources = graph.num_resources
    exact, num_iter = variant.exact, variant.num_iter
    num_blocks = observed.shape[-1]

    rank = degree + variant.is_joint
    top, unit, least = plain_range(size, rank, np.finfo(observed.dtype.as_numpy_dtype))

    def scaled(log2: tf.Tensor, log2_of_one: int = unit) -> _Scaled:
        return _Scaled.plain(log2 + log2_of_one) if is_plain else _Scaled.of(log2, exact)

    def log2_of(message: _Scaled) -> tf.Tensor:
        log2 = message.log2()
        return tf.where(log2 > least, log2 - top, np.nan) if is_plain else log2

    def multiply(to_users: tf.Tensor, factors: np.ndarray) -> tf.Tensor:
        if graph.num_points < size:
            to_users = tf.gather(to_users, graph.point_of, batch_dims=1)
        padded = tf.pad(to_users, [[0, 1], [0, 0], [0, 0]])
        return tf.add_n([tf.gather(padded, column) for column in factors.T])

    def to_resources(to_users: tf.Tensor, prior: tf.Tensor | None) -> list[_Scaled]:
        others = graph.other_edges.reshape(num_resources, degree, -1)
        messages = [multiply(to_users, others[:, slot]) for slot in range(degree)]
        if prior is not None:
            own = tf.gather(tf.pad(prior[: graph.num_users], [[0, 1], [0, 0], [0, 0]]), graph.user_of_edge.T)
            messages = [message + more / _LOG2 for message, more in zip(messages, tf.unstack(own), strict=True)]
        return [scaled(_by_point(graph, slot, message, exact)) for slot, message in enumerate(messages)]

    @recomputed_for_gradient
    def iterate(to_users: tf.Tensor, table: _Scaled, prior: tf.Tensor | None) -> tf.Tensor:
        arriving = to_resources(to_users, prior)
        leaving: list[tf.Tensor] = []
        rest = table
        for slot in reversed(range(degree)):
            # Here `rest` spans the users up to this slot; those after it are summed out.
            message = rest
            for earlier in arriving[:slot]:
                message = message.contract(earlier, last=False)
            leaving.insert(0, log2_of(message))
            if slot:
                rest = rest.contract(arriving[slot], last=True)
        messages = stored(*(one - tf.stop_gradient(_largest(one)) for one in stored(*leaving)))
        return tf.reshape(tf.stack(messages, axis=1), to_users.shape)

    log2 = log_likelihoods(graph, variant, sums, common, *stored(observed / math.sqrt(_LOG2)))
    table = full_table = scaled(stored(log2)[0], top - (rank - 1) * unit)
    if variant.is_joint:
        weights = tf.zeros([num_resources, size, num_blocks], sums.dtype) if prior is None else prior[graph.num_users :]
        table = full_table.contract(scaled(weights / _LOG2), last=False)
    to_users = tf.zeros([graph.num_edges, graph.num_points, num_blocks], observed.dtype)

    def step(old: tf.Tensor, total: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        # A maximum may drop a NaN, but a sum keeps it.
        return iterate(old, table, prior), total + old if is_plain else total

    total = to_users if is_plain else tf.zeros([], to_users.dtype)
    if num_iter:
        to_users, total = tf.while_loop(lambda *_: True, step, (to_users, total), maximum_iterations=num_iter)
    logits = multiply(to_users, graph.edges_of_user)
    if variant.is_joint:
        for message in reversed(to_resources(to_users, prior)):
            full_table = full_table.contract(message, last=True)
        logits = tf.concat([logits, log2_of(full_table)], axis=0)
    if is_plain:
        logits += 0 * tf.reduce_sum(total + to_users, axis=(0, 1))
    return logits * _LOG2
