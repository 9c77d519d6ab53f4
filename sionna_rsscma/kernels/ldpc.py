"""The LDPC decoder's CPU kernel: layered sum-product, with a codeword in each of `WIDTH` lanes.

Inside the kernel, LLRs are ``log2 P(0)/P(1)``. A lane takes the next codeword as soon as its own is done, so no result
depends on the others.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from . import lanes
from .lanes import BUNDLE, WIDTH, Vector, load, load_run, maximum, minimum, store
from .runtime import aligned, inlined, kernel, read_only, run_in_threads

# The largest tanh below 1 in single precision. A check's message then ends at 17 nats, as Sionna's does.
LARGEST_TANH = 1 - 2.0**-24
# The tanh of an LLR of this many bits is 1, also in double precision.
SATURATED = 60.0
_LOG2 = math.log(2)
_IDLE = -1
_MIN_EDGES_A_THREAD = 2**16
_MOST_CHECKS_A_GROUP = 16


class Decoding(NamedTuple):
    """What both back ends of the layered decoder must know besides the code's checks.

    Attributes:
        num_variables: The number of bits that are sent or checked. The information bits come first.
        first_sent: The variable with which the input starts. The bits before it are punctured.
        first_wanted, num_wanted: The variable with which the output starts, and its length.
        num_iter: The most iterations.
        margin: A codeword is done once all its checks hold, with LLRs of at least this many nats.
        clip: The LLRs of the input and of the output are limited to this many nats.
        hard_out: Return bits. If False, return LLRs.
    """

    num_variables: int
    first_sent: int
    first_wanted: int
    num_wanted: int
    num_iter: int
    margin: float
    clip: float
    hard_out: bool


class TannerGraph(NamedTuple):
    """The edges of a code's checks. Each variable is named by its offset in the kernel's memory."""

    groups: np.ndarray  # the bounds of consecutive checks that share no variable
    checks: np.ndarray  # the bounds of each check's edges
    variables: np.ndarray  # each edge's

    @classmethod
    def of(cls, checks: csr_matrix, z: int) -> "TannerGraph":
        """Return the graph of a parity-check matrix whose layers have z checks each, which share no variable."""
        # Small groups of a layer's checks stay in the cache.
        starts = np.flatnonzero(np.arange(checks.shape[0]) % z % _MOST_CHECKS_A_GROUP == 0)
        groups = np.append(starts, checks.shape[0])
        return cls(groups, checks.indptr.astype(np.int64), checks.indices.astype(np.uint32) * WIDTH)


def numba_ldpc(code: TannerGraph, decoding: Decoding, llrs: np.ndarray) -> np.ndarray:
    """Return the bits or their posterior LLRs, [codewords, num_wanted], for LLRs ``log P(1)/P(0)`` [codewords, n].

    A codeword with a NaN among its LLRs gets NaN for all its bits.
    """
    llrs = read_only(llrs)
    results = aligned((len(llrs), decoding.num_wanted), llrs.dtype)
    room = np.diff(code.checks[code.groups]).max() + len(BUNDLE)

    def work(start: int, stop: int) -> None:
        lengths = (decoding.num_variables, len(code.variables), room, room, 1, 1)
        arrays = [aligned((length * WIDTH,), llrs.dtype) for length in lengths]
        for array in arrays:
            array.fill(0)
        scratch = _Scratch(*arrays, *np.zeros((2, WIDTH), np.int64))
        _ldpc(code, decoding, scratch, llrs[start:stop], results[start:stop])

    run_in_threads(work, len(llrs), min(len(llrs) // WIDTH, len(llrs) * len(code.variables) // _MIN_EDGES_A_THREAD))
    if decoding.hard_out:
        np.greater(results, 0, out=results)
    else:
        np.clip(results, -decoding.clip, decoding.clip, out=results)
    # No clipping may hide an invalid input.
    results[np.isnan(llrs).any(axis=1)] = np.nan
    return results


class _Scratch(NamedTuple):
    """The kernel's memory. Each array has `WIDTH` values for each of the items that its comment names."""

    posteriors: np.ndarray  # a variable
    messages: np.ndarray  # an edge, from its check
    tanhs: np.ndarray  # an edge of one group, and a bundle more
    others: np.ndarray  # as `tanhs`: the product of the check's other tanhs
    is_begun: np.ndarray  # one item: 0 where the messages are still those of the last codeword
    open_checks: np.ndarray  # one item
    codewords: np.ndarray  # one item, of integers
    iterations: np.ndarray  # one item, of integers


@inlined
def _clipped(x: Vector, limit: float) -> Vector:
    return minimum(maximum(x, -limit), limit)


@inlined
def _multiply_others(scratch: _Scratch, start: int, stop: int, one: Vector) -> None:
    before = after = one
    for slot in range(start, stop, WIDTH):
        store(scratch.others, slot, before)
        before = before * load(scratch.tanhs, slot)
    for slot in range(stop - WIDTH, start - WIDTH, -WIDTH):
        store(scratch.others, slot, load(scratch.others, slot) * after)
        after = after * load(scratch.tanhs, slot)


@inlined
def _update_group(code: TannerGraph, scratch: _Scratch, bounds: np.ndarray) -> None:
    """Compute ``tanh(L_out/2) = Π tanh(L_in/2)`` over each check's other edges, and update the posteriors at once."""
    first = bounds[0]
    is_begun = load(scratch.is_begun, 0)
    variables = code.variables[first : bounds[-1]]
    messages = scratch.messages[first * WIDTH :]
    for edge in range(len(variables)):
        arriving = load(scratch.posteriors, variables[edge]) - is_begun * load(messages, edge * WIDTH)
        store(scratch.posteriors, variables[edge], arriving)
        store(scratch.tanhs, edge * WIDTH, arriving)
    for slot in range(0, len(variables) * WIDTH, len(BUNDLE) * WIDTH):
        ratio = lanes.exp2(minimum(load_run(scratch.tanhs, slot, BUNDLE), SATURATED), 0)
        store(scratch.tanhs, slot, (ratio - 1) / (ratio + 1))
    for check in range(len(bounds) - 1):
        _multiply_others(
            scratch, (bounds[check] - first) * WIDTH, (bounds[check + 1] - first) * WIDTH, is_begun * 0 + 1
        )
    for slot in range(0, len(variables) * WIDTH, len(BUNDLE) * WIDTH):
        tanh = _clipped(load_run(scratch.others, slot, BUNDLE), LARGEST_TANH)
        store(scratch.others, slot, lanes.log2((1 + tanh) / (1 - tanh)))
    for edge in range(len(variables)):
        leaving = load(scratch.others, edge * WIDTH)
        store(messages, edge * WIDTH, leaving)
        store(scratch.posteriors, variables[edge], load(scratch.posteriors, variables[edge]) + leaving)


@inlined
def _count_open_checks(code: TannerGraph, scratch: _Scratch, margin: float) -> None:
    """Count the checks that fail, or that have a bit whose LLR is below the margin."""
    open_checks = zero = load(scratch.is_begun, 0) * 0
    for check in range(len(code.checks) - 1):
        agreement = zero + 1
        for variable in code.variables[code.checks[check] : code.checks[check + 1]]:
            agreement = agreement * _clipped(load(scratch.posteriors, variable) * (_LOG2 / margin), 1)
        open_checks = open_checks + lanes.falls_short(agreement, 1)
    store(scratch.open_checks, 0, open_checks)


@inlined
def _begin(decoding: Decoding, scratch: _Scratch, lane: int, llrs: np.ndarray) -> None:
    for variable in range(lane, len(scratch.posteriors), WIDTH):
        scratch.posteriors[variable] = 0
    for bit in range(len(llrs)):
        llr = min(llrs[bit], decoding.clip) if llrs[bit] > -decoding.clip else -decoding.clip
        scratch.posteriors[(decoding.first_sent + bit) * WIDTH + lane] = llr * (-1 / _LOG2)
    scratch.is_begun[lane] = 0
    scratch.iterations[lane] = 0


@kernel
def _ldpc(code: TannerGraph, decoding: Decoding, scratch: _Scratch, llrs: np.ndarray, results: np.ndarray) -> None:
    """Write the posteriors of these codewords. The scratch arrays must start as zeros."""
    mode = lanes.swap_float_mode(lanes.FLUSH_SUBNORMALS)
    begun = 0
    done = 0
    for lane in range(WIDTH):
        scratch.codewords[lane] = _IDLE
    while done < len(llrs):
        for lane in range(WIDTH):
            if scratch.codewords[lane] == _IDLE and begun < len(llrs):
                _begin(decoding, scratch, lane, llrs[begun])
                scratch.codewords[lane] = begun
                begun = begun + 1
        for group in range(len(code.groups) - 1):
            _update_group(code, scratch, code.checks[code.groups[group] : code.groups[group + 1] + 1])
        store(scratch.is_begun, 0, 1)
        _count_open_checks(code, scratch, decoding.margin)
        for lane in range(WIDTH):
            scratch.iterations[lane] += 1
            codeword = scratch.codewords[lane]
            if codeword != _IDLE and (not scratch.open_checks[lane] or scratch.iterations[lane] == decoding.num_iter):
                for bit in range(results.shape[1]):
                    results[codeword, bit] = scratch.posteriors[(decoding.first_wanted + bit) * WIDTH + lane] * -_LOG2
                scratch.codewords[lane] = _IDLE
                done = done + 1
    lanes.swap_float_mode(mode)
