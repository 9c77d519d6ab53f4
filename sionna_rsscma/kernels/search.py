"""The analysis's CPU kernel: an exact search for the symbols that are nearest to what a block receives.

The squared distance is a sum over the resources, and each term depends on a few streams. The search fixes one stream
after another. It leaves a branch once the least that each resource can still add takes it past the worst result so far.
"""

from typing import NamedTuple

import numpy as np

from .graph import padded_rows
from .runtime import inlined, kernel, read_only, run_in_threads

_DRAWS_A_THREAD = 16


class _Problem(NamedTuple):
    """The arguments of `nearest`, with the graph's tables, whose short rows end in -1."""

    alphabets: np.ndarray
    gains: np.ndarray
    sent: np.ndarray
    offsets: np.ndarray
    streams_on: np.ndarray  # [K, most]
    resources_of: np.ndarray  # [S, most]
    starts: np.ndarray  # where each level of a resource's tree begins


class _Scratch(NamedTuple):
    """The working memory for one draw."""

    steps: np.ndarray  # [K, antennas, S, M]: what each wrong symbol adds to the error
    spreads: np.ndarray  # [K]: the energy of those
    order: np.ndarray  # [S]: the stream that each depth fixes
    levels: np.ndarray  # [S, K]: how many of a resource's streams are fixed before this one, or -1 if it has no depth
    trees: np.ndarray  # [K, nodes]: the least cost of a resource, given the symbols of its first streams
    errors: np.ndarray  # [2, leaves]
    nodes: np.ndarray  # [K, levels]: the present place in each level of each tree
    bounds: np.ndarray  # [S, M]: the least total for each symbol that is still to be tried at a depth
    costs: np.ndarray  # [count]: a heap, with the worst result first
    rows: np.ndarray  # [count]: the row of `found` for each place in that heap
    found: np.ndarray  # [count + 1, S]: the results' symbols, and last those of the present branch


def nearest(
    alphabets: np.ndarray, gains: np.ndarray, sent: np.ndarray, offsets: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ``count`` combinations of symbols m with the least ``‖d + offset‖``, in no particular order.

    Here ``d = Σ_s gain_s·(x_s[sent_s] - x_s[m_s])``, over the antennas and the resources.

    Args:
        alphabets: x, [S, M, K]. A stream is zero on the resources where it is silent.
        gains: [n, antennas, S, K], or an array that broadcasts to that.
        sent: [n, S].
        offsets: [n, antennas, K].
        count: The number of results. If there are fewer combinations, it returns all.

    Returns:
        The symbols [n, count, S], and their d [n, count, antennas, K].
    """
    num_streams, size, num_resources = alphabets.shape
    num_draws, num_ant, _ = offsets.shape
    count = min(count, size**num_streams)
    is_on = np.asarray(alphabets.any(axis=1))
    streams_on, resources_of = (padded_rows(list(map(np.flatnonzero, rows)), -1) for rows in (is_on.T, is_on))
    starts = np.cumsum([0, *size ** np.arange(streams_on.shape[1] + 1)])
    gains = np.broadcast_to(gains, (num_draws, num_ant, num_streams, num_resources))
    arrays = (alphabets.astype(complex), gains.astype(complex), sent.astype(np.int64), offsets.astype(complex))
    problem = _Problem._make((*map(read_only, arrays), streams_on, resources_of, starts))
    symbols = np.empty((num_draws, count, num_streams), np.uint16)
    d = np.empty((num_draws, count, num_ant, num_resources), complex)

    def work(start: int, stop: int) -> None:
        scratch = _Scratch(
            steps=np.empty((num_resources, num_ant, num_streams, size), complex),
            spreads=np.empty(num_resources),
            order=np.empty(num_streams, np.int64),
            levels=np.empty((num_streams, num_resources), np.int64),
            trees=np.empty((num_resources, starts[-1])),
            errors=np.empty((2, starts[-1] - starts[-2])),
            nodes=np.zeros((num_resources, len(starts)), np.int64),
            bounds=np.empty((num_streams, size)),
            costs=np.empty(count),
            rows=np.arange(count),
            found=np.zeros((count + 1, num_streams), np.uint16),
        )
        _nearest(problem, scratch, symbols, d, start, stop)

    run_in_threads(work, num_draws, num_draws // _DRAWS_A_THREAD)
    return symbols, d


@inlined
def _fill_steps(problem: _Problem, scratch: _Scratch, draw: int) -> None:
    num_resources, num_ant, num_streams, size = scratch.steps.shape
    for k in range(num_resources):
        spread = 1e-300
        for antenna in range(num_ant):
            for stream in range(num_streams):
                own = problem.alphabets[stream, problem.sent[draw, stream], k]
                for m in range(size):
                    step = problem.gains[draw, antenna, stream, k] * (own - problem.alphabets[stream, m, k])
                    scratch.steps[k, antenna, stream, m] = step
                    spread += step.real * step.real + step.imag * step.imag
        scratch.spreads[k] = spread


@inlined
def _choose_order(problem: _Problem, scratch: _Scratch) -> None:
    """Take the streams of one resource after another. A strong resource with few open streams rules the most out."""
    num_streams, size = scratch.bounds.shape
    for stream in range(num_streams):
        scratch.levels[stream, 0] = -1
    depth = 0
    while depth < num_streams:
        best, most = 0, -1.0
        for k in range(len(scratch.spreads)):
            share = 1.0
            for stream in problem.streams_on[k]:
                share /= size if stream >= 0 and scratch.levels[stream, 0] < 0 else 1
            if share < 1 and not scratch.spreads[k] * share <= most:
                best, most = k, scratch.spreads[k] * share
        for stream in problem.streams_on[best]:
            if stream >= 0 and scratch.levels[stream, 0] < 0:
                scratch.order[depth] = stream
                scratch.levels[stream, 0] = 0
                depth += 1


@inlined
def _fill_tree(problem: _Problem, scratch: _Scratch, draw: int, k: int) -> None:
    """Store the cost of each combination on resource k as the leaves of its tree, and each node's least leaf."""
    size = scratch.bounds.shape[1]
    real, imag, tree = scratch.errors[0], scratch.errors[1], scratch.trees[k]
    level = 0
    for antenna in range(problem.offsets.shape[1]):
        real[0], imag[0] = problem.offsets[draw, antenna, k].real, problem.offsets[draw, antenna, k].imag
        level, count = 0, 1
        for stream in scratch.order:
            for resource in problem.resources_of[stream]:
                if resource == k:
                    steps = scratch.steps[k, antenna, stream]
                    for index in range(count - 1, -1, -1):
                        a, b = real[index], imag[index]
                        new_real, new_imag = real[index * size :], imag[index * size :]
                        for m in range(size):
                            new_real[m], new_imag[m] = a + steps[m].real, b + steps[m].imag
                    scratch.levels[stream, k] = level
                    level, count = level + 1, count * size
        leaves = tree[problem.starts[level] :]
        for index in range(count):
            leaves[index] = real[index] * real[index] + imag[index] * imag[index] + (leaves[index] if antenna else 0.0)
    for above in range(level - 1, -1, -1):
        for index in range(problem.starts[above + 1] - problem.starts[above]):
            children = tree[problem.starts[above + 1] + index * size :]
            least = children[0]
            for m in range(1, size):
                least = children[m] if children[m] < least else least
            tree[problem.starts[above] + index] = least


@inlined
def _open(problem: _Problem, scratch: _Scratch, depth: int, bound: float) -> None:
    """Store the least total for each symbol of this depth's stream, given the ``bound`` of the depth before."""
    stream, bounds = scratch.order[depth], scratch.bounds[depth]
    for m in range(len(bounds)):
        bounds[m] = bound
    for k in problem.resources_of[stream]:
        if k >= 0:
            level = scratch.levels[stream, k]
            node = scratch.nodes[k, level]
            least = scratch.trees[k, problem.starts[level] + node]
            children = scratch.trees[k, problem.starts[level + 1] + node * len(bounds) :]
            for m in range(len(bounds)):
                bounds[m] += children[m] - least


@inlined
def _replace_worst(scratch: _Scratch, cost: float) -> None:
    costs, rows, found = scratch.costs, scratch.rows, scratch.found
    place, child, row = 0, 1, rows[0]
    for stream in range(found.shape[1]):
        found[row, stream] = found[len(rows), stream]
    while child < len(costs):
        child += costs[min(child + 1, len(costs) - 1)] > costs[child]
        if costs[child] <= cost:
            break
        costs[place], rows[place] = costs[child], rows[child]
        place, child = child, 2 * child + 1
    costs[place], rows[place] = cost, row


@inlined
def _search(problem: _Problem, scratch: _Scratch) -> None:
    """Walk the depths, with the best symbol first. That finds near results early, and those cut the other branches."""
    size = scratch.bounds.shape[1]
    for place in range(len(scratch.costs)):
        scratch.costs[place] = np.inf
    _open(problem, scratch, 0, 0.0)
    depth = 0
    while depth >= 0:
        stream, bounds = scratch.order[depth], scratch.bounds[depth]
        best, bound = 0, bounds[0]
        for m in range(1, size):
            best, bound = (m, bounds[m]) if bounds[m] < bound else (best, bound)
        if not bound < scratch.costs[0]:
            depth -= 1
            continue
        bounds[best] = np.inf
        scratch.found[len(scratch.rows), stream] = best
        if depth + 1 == len(scratch.order):
            _replace_worst(scratch, bound)
            continue
        for k in problem.resources_of[stream]:
            if k >= 0:
                level = scratch.levels[stream, k]
                scratch.nodes[k, level + 1] = scratch.nodes[k, level] * size + best
        depth += 1
        _open(problem, scratch, depth, bound)


@kernel
def _nearest(problem: _Problem, scratch: _Scratch, symbols: np.ndarray, d: np.ndarray, start: int, stop: int) -> None:
    """Write the results of a range of draws."""
    num_resources, num_ant, num_streams, _ = scratch.steps.shape
    for draw in range(start, stop):
        _fill_steps(problem, scratch, draw)
        _choose_order(problem, scratch)
        for k in range(num_resources):
            _fill_tree(problem, scratch, draw, k)
        _search(problem, scratch)
        for place in range(len(scratch.rows)):
            own = symbols[draw, place]
            for stream in range(num_streams):
                own[stream] = scratch.found[scratch.rows[place], stream]
            for antenna in range(num_ant):
                for k in range(num_resources):
                    total = 0j
                    for stream in problem.streams_on[k]:
                        if stream >= 0:
                            total += scratch.steps[k, antenna, stream, own[stream]]
                    d[draw, place, antenna, k] = total
