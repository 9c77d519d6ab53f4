"""The CPU kernel of expectation propagation (EP) on `WIDTH` blocks at once, and the edges that both back ends use.

The kernel's values lie in one array of cells. A message or a likelihood takes six: its vector, and then its matrix. The
joint likelihood of a resource's streams has such an entry for each pair (i, j) with i ≥ j, and its vector z is in the
entries (i, i).
"""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from . import gaussians, lanes
from .gaussians import Gaussian, Matrix, Rule, Value, Vector
from .graph import Graph
from .lanes import FLUSH_SUBNORMALS, WIDTH, load, maximum, store, swap_float_mode
from .runtime import Cells, inlined, kernel, run_on_blocks

_ENTRY = 6 * WIDTH
_TO_BASE_2 = 1 / math.log(2)


class Edges:
    """The streams of each resource, on which EP passes its messages: any common stream, and then the users.

    Attributes:
        stream_of: The stream in each slot of each resource, [K, slots]. A spare slot has the index ``num_streams``.
        degrees: The number of streams on each resource, [K].
        first_gain: The place of the first slot's gain among the complex values that each antenna has in ``observed``.
    """

    def __init__(self, graph: Graph, is_joint: bool) -> None:
        self.size = graph.size
        self.num_streams = graph.num_variables(is_joint)
        self.stream_of = np.where(graph.user_of_edge < graph.num_users, graph.user_of_edge, self.num_streams)
        if is_joint:
            self.stream_of = np.column_stack([graph.num_users + np.arange(graph.num_resources), self.stream_of])
        self.degrees = graph.degrees + is_joint
        self.first_gain = 1 if is_joint else 2


def numba_ep(
    edges: Edges, rule: Rule, features: np.ndarray, observed: np.ndarray, prior: np.ndarray | None = None
) -> np.ndarray:
    """Return the logits [streams, M, blocks] of EP.

    Args:
        edges, rule: The streams of each resource, and the form of EP.
        features: a, b, a², a·b and b² for each point a + i·b of each slot, [K, slots, M, 5].
        observed: The received values and their gains, [rows, K, blocks], as in the detector's `PerStreamBlocks`.
        prior: Logits in the shape of the result. Each stream's result leaves out its own prior.
    """
    plan = _make_plan(edges, observed.dtype)
    energies = np.mean(features[..., 2] + features[..., 4], axis=-1)
    shape = (edges.num_streams, edges.size)
    return run_on_blocks(partial(_ep, plan, rule), (features, energies), observed, prior, [shape], plan.end)[0]


class Elimination(NamedTuple):
    """Sums the stream ``pivot`` out of a joint Gaussian, which leaves the streams from ``low`` to ``high - 1``.

    The Gaussians are numbered by their depth in the recursion. Depth 0 is the resource's whole likelihood.
    """

    source: int
    target: int
    pivot: int
    low: int
    high: int


def eliminations(low: int, high: int, depth: int = 0) -> Iterator[Elimination]:
    """Yield the steps that leave each of these streams alone in turn.

    Each half of the streams is summed out once for the whole other half. So d streams cost d³ operations, and not d⁴.
    """
    if high - low < 2:
        return
    middle = (low + high) // 2
    for pivot in reversed(range(middle, high)):
        yield Elimination(depth + (pivot < high - 1), depth + 1, pivot, low, pivot)
    yield from eliminations(low, middle, depth + 1)
    for pivot in range(low, middle):
        yield Elimination(depth + (pivot > low), depth + 1, pivot, pivot + 1, high)
    yield from eliminations(middle, high, depth + 1)


class _Plan(NamedTuple):
    """The places of the kernel's values, and its steps. A cell is named by its offset."""

    stream_of: np.ndarray
    degrees: np.ndarray
    first_gain: int
    steps: np.ndarray  # [steps, 6]: the source, the target, the pivot, its message, and the range of what is left
    joint: np.ndarray  # [K]: each resource's joint likelihood
    answers: np.ndarray  # [K]: a joint likelihood whose diagonal holds the answer to each stream
    messages: int  # an entry for each edge
    on_edges: int  # M logits for each edge
    by_stream: int  # M logits for each stream
    end: int
    snr_limit: float


@lru_cache
def _make_plan(edges: Edges, dtype: np.dtype) -> _Plan:
    num_resources, num_slots = edges.stream_of.shape
    # After each resource's own two joint likelihoods come those of the recursion, which all resources share.
    places = np.arange(2 * num_resources + num_slots.bit_length() + 2) * (num_slots * (num_slots + 1) // 2 * _ENTRY)
    joint, answers, by_depth = np.split(places, [num_resources, 2 * num_resources])
    messages = int(by_depth[-1])
    steps = []
    for k, degree in enumerate(edges.degrees.tolist()):
        for source, target, pivot, low, high in eliminations(0, degree):
            source = by_depth[source] if source else joint[k]
            target = by_depth[target] if high - low > 1 else answers[k]
            steps.append((source, target, pivot, messages + (k * num_slots + pivot) * _ENTRY, low, high))
    on_edges = messages + edges.stream_of.size * _ENTRY
    by_stream = on_edges + edges.stream_of.size * edges.size * WIDTH
    return _Plan(
        stream_of=np.ascontiguousarray(edges.stream_of),
        degrees=edges.degrees,
        first_gain=edges.first_gain,
        steps=np.array(steps, np.int64).reshape(-1, 6),
        joint=joint,
        answers=np.where(edges.degrees > 1, answers, joint),
        messages=messages,
        on_edges=on_edges,
        by_stream=by_stream,
        end=by_stream + edges.num_streams * edges.size * WIDTH,
        snr_limit=gaussians.SNR_LIMIT / float(np.finfo(dtype).eps),
    )


@inlined
def _vector(cells: np.ndarray, at: int) -> Vector:
    return load(cells, at), load(cells, at + WIDTH)


@inlined
def _matrix(cells: np.ndarray, at: int, is_transposed: bool) -> Matrix:
    upper, lower = (4, 3) if is_transposed else (3, 4)
    first, last = load(cells, at + 2 * WIDTH), load(cells, at + 5 * WIDTH)
    return first, load(cells, at + upper * WIDTH), load(cells, at + lower * WIDTH), last


@inlined
def _gaussian(cells: np.ndarray, at: int) -> Gaussian:
    return _vector(cells, at), _matrix(cells, at, False)


@inlined
def _put_vector(cells: np.ndarray, at: int, vector: Vector) -> None:
    store(cells, at, vector[0])
    store(cells, at + WIDTH, vector[1])


@inlined
def _put_matrix(cells: np.ndarray, at: int, matrix: Matrix) -> None:
    _put_vector(cells, at + 2 * WIDTH, (matrix[0], matrix[1]))
    _put_vector(cells, at + 4 * WIDTH, (matrix[2], matrix[3]))


@inlined
def _pair(i: int, j: int) -> int:
    """Return the offset of the entry (i, j), or of (j, i) if that is the one below the diagonal."""
    row = max(i, j)
    return (row * (row + 1) // 2 + min(i, j)) * _ENTRY


@inlined
def _inner_product(observed: np.ndarray, first: int, second: int, start: int, width: int) -> Vector:
    """Return ``Σ_antennas conj(a)·b`` for two of the ``width`` complex rows that each antenna has."""
    stride = observed.shape[1] * observed.shape[2]
    real = imag = load(observed, start) * 0
    for row in range(0, len(observed), 2 * width):
        a, b = start + (row + 2 * first) * stride, start + (row + 2 * second) * stride
        real = real + load(observed, a) * load(observed, b) + load(observed, a + stride) * load(observed, b + stride)
        imag = imag + load(observed, a) * load(observed, b + stride) - load(observed, a + stride) * load(observed, b)
    return real, imag


@inlined
def _fill_joint(cells: np.ndarray, plan: _Plan, k: int, start: int, observed: np.ndarray, energies: np.ndarray) -> None:
    gain, width = plan.first_gain, plan.first_gain + plan.stream_of.shape[1]
    snr = load(observed, start) * 0
    for i in range(plan.degrees[k]):
        snr = snr + _inner_product(observed, gain + i, gain + i, start, width)[0] * energies[k, i]
    scale = 2 / maximum(snr * (1 / plan.snr_limit), 1)
    for i in range(plan.degrees[k]):
        real, imag = _inner_product(observed, gain + i, 0, start, width)
        _put_vector(cells, plan.joint[k] + _pair(i, i), (real * scale, imag * scale))
        for j in range(i + 1):
            real, imag = _inner_product(observed, gain + i, gain + j, start, width)
            real, imag = real * scale, imag * scale
            _put_matrix(cells, plan.joint[k] + _pair(i, j), (real, 0 - imag, imag, real))


@inlined
def _eliminate(cells: np.ndarray, step: np.ndarray) -> None:
    source, target, pivot = step[0], step[1], step[2]
    mean, weight = gaussians.posterior(_gaussian(cells, step[3]), _gaussian(cells, source + _pair(pivot, pivot)))
    for i in range(step[4], step[5]):
        column = _matrix(cells, source + _pair(i, pivot), i < pivot)
        z = gaussians.minus_applied(_vector(cells, source + _pair(i, i)), column, mean)
        _put_vector(cells, target + _pair(i, i), z)
        weighted = gaussians.product(column, weight)
        for j in range(step[4], i + 1):
            other = _matrix(cells, source + _pair(j, pivot), j < pivot)
            gram = gaussians.minus_product(_matrix(cells, source + _pair(i, j), False), weighted, other)
            _put_matrix(cells, target + _pair(i, j), gram)


@inlined
def _belief(cells: np.ndarray, of_stream: int, of_edge: int, features: np.ndarray, rule: Rule) -> Gaussian:
    """Return the moments of a stream's belief on one edge. This overwrites the logits of that edge."""
    top = load(cells, of_stream) + load(cells, of_edge) * (rule.fraction - 1)
    for m in range(len(features)):
        logit = load(cells, of_stream + m * WIDTH) + load(cells, of_edge + m * WIDTH) * (rule.fraction - 1)
        store(cells, of_edge + m * WIDTH, logit)
        top = maximum(top, logit) if m else logit
    total = a = b = aa = ab = bb = top * 0
    for m in range(len(features)):
        weight = lanes.exp2((load(cells, of_edge + m * WIDTH) - top) * _TO_BASE_2, 0)
        total = total + weight
        a = a + weight * features[m, 0]
        b = b + weight * features[m, 1]
        aa = aa + weight * features[m, 2]
        ab = ab + weight * features[m, 3]
        bb = bb + weight * features[m, 4]
    return gaussians.belief(total, (a, b, aa, ab, bb), rule)


@inlined
def _add_logits(
    cells: np.ndarray, of_stream: int, of_edge: int, features: np.ndarray, factors: tuple[Value, ...]
) -> None:
    for m in range(len(features)):
        logit = factors[0] * features[m, 0] + factors[1] * features[m, 1]
        logit = logit + factors[2] * features[m, 2] + factors[3] * features[m, 3] + factors[4] * features[m, 4]
        store(cells, of_edge + m * WIDTH, logit)
        store(cells, of_stream + m * WIDTH, load(cells, of_stream + m * WIDTH) + logit)


@inlined
def _start_logits(cells: np.ndarray, plan: _Plan, prior: np.ndarray, block: int, rows: int, with_prior: bool) -> None:
    for row in range(rows):
        if with_prior:
            store(cells, plan.by_stream + row * WIDTH, load(prior, row * prior.shape[2] + block))
        else:
            store(cells, plan.by_stream + row * WIDTH, 0)


@inlined
def _iterate(cells: np.ndarray, plan: _Plan, rule: Rule, arrays: tuple, block: int, number: int) -> None:
    features, _, _, prior, logits = arrays
    num_resources, num_slots, size, _ = features.shape
    for k in range(num_resources):
        for slot in range(plan.degrees[k]):
            edge = k * num_slots + slot
            of_stream = plan.by_stream + plan.stream_of[k, slot] * size * WIDTH
            message = _belief(cells, of_stream, plan.on_edges + edge * size * WIDTH, features[k, slot], rule)
            at = plan.messages + edge * _ENTRY
            if number:
                answer = _gaussian(cells, plan.answers[k] + _pair(slot, slot))
                message = gaussians.next_message(_gaussian(cells, at), message, answer, rule)
            _put_vector(cells, at, message[0])
            _put_matrix(cells, at, message[1])
    for step in range(len(plan.steps)):
        _eliminate(cells, plan.steps[step])
    # The result is extrinsic, so the last sums start without the prior.
    _start_logits(cells, plan, prior, block, len(logits) * size, len(prior) > 0 and number + 1 < rule.num_iter)
    for k in range(num_resources):
        for slot in range(plan.degrees[k]):
            factors = gaussians.coefficients(_gaussian(cells, plan.answers[k] + _pair(slot, slot)))
            of_stream = plan.by_stream + plan.stream_of[k, slot] * size * WIDTH
            of_edge = plan.on_edges + (k * num_slots + slot) * size * WIDTH
            _add_logits(cells, of_stream, of_edge, features[k, slot], factors)


@kernel
def _ep(plan: _Plan, rule: Rule, arrays: tuple[np.ndarray, ...], both_arrays: Cells, blocks: tuple[int, int]) -> None:
    """Compute the logits of a range of blocks. ``arrays`` is (features, energies, observed, prior, logits)."""
    _, energies, observed, prior, logits = arrays
    num_streams, size, num_blocks = logits.shape
    cells = both_arrays[0]
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    for block in range(blocks[0], blocks[1], WIDTH):
        for k in range(len(plan.degrees)):
            _fill_joint(cells, plan, k, k * num_blocks + block, observed, energies)
        for cell in range(plan.on_edges, plan.by_stream, WIDTH):
            store(cells, cell, 0)
        _start_logits(cells, plan, prior, block, num_streams * size, len(prior) > 0)
        for number in range(rule.num_iter):
            _iterate(cells, plan, rule, arrays, block, number)
        for row in range(0, num_streams * size, size):
            top = load(cells, plan.by_stream + row * WIDTH)
            for m in range(row, row + size):
                top = maximum(top, load(cells, plan.by_stream + m * WIDTH))
            for m in range(row, row + size):
                store(logits, m * num_blocks + block, load(cells, plan.by_stream + m * WIDTH) - top)
    swap_float_mode(mode)
