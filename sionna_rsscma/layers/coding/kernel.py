"""The LDPC decoder's CPU kernel: layered sum-product, with a codeword in each of `WIDTH` lanes.

Its LLRs are ``log2 P(0)/P(1)``. A lane takes the next codeword as soon as its own is done, so no result depends on
the others.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core import lanes
from ..core.lanes import BUNDLE, WIDTH, Vector, inlined, kernel, load, load_run, maximum, minimum, store

_LOG2 = math.log(2)
# The largest tanh below 1 in single precision. A check's message then ends at 17 nats, as Sionna's does.
_LARGEST_TANH = 1 - 2.0**-24
_SATURATED = 60.0
_IDLE = -1


class CodeGraph(NamedTuple):
    """The code's Tanner graph.

    Its variables are the information bits and then the parity bits, each named by its offset.
    """

    groups: np.ndarray  # the bounds of consecutive checks that share no variable
    checks: np.ndarray  # the bounds of each check's edges
    variables: np.ndarray  # each edge's
    first_sent: int  # the number of punctured information bits
    first_wanted: int  # the variable with which the output starts
    clip: float  # of the input, in nats


class Scratch(NamedTuple):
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
def _multiply_others(scratch: Scratch, start: int, stop: int, one: Vector) -> None:
    before = after = one
    for slot in range(start, stop, WIDTH):
        store(scratch.others, slot, before)
        before = before * load(scratch.tanhs, slot)
    for slot in range(stop - WIDTH, start - WIDTH, -WIDTH):
        store(scratch.others, slot, load(scratch.others, slot) * after)
        after = after * load(scratch.tanhs, slot)


@inlined
def _update_group(code: CodeGraph, scratch: Scratch, bounds: np.ndarray) -> None:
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
        ratio = lanes.exp2(minimum(load_run(scratch.tanhs, slot, BUNDLE), _SATURATED), 0)
        store(scratch.tanhs, slot, (ratio - 1) / (ratio + 1))
    for check in range(len(bounds) - 1):
        _multiply_others(
            scratch, (bounds[check] - first) * WIDTH, (bounds[check + 1] - first) * WIDTH, is_begun * 0 + 1
        )
    for slot in range(0, len(variables) * WIDTH, len(BUNDLE) * WIDTH):
        tanh = _clipped(load_run(scratch.others, slot, BUNDLE), _LARGEST_TANH)
        store(scratch.others, slot, lanes.log2((1 + tanh) / (1 - tanh)))
    for edge in range(len(variables)):
        leaving = load(scratch.others, edge * WIDTH)
        store(messages, edge * WIDTH, leaving)
        store(scratch.posteriors, variables[edge], load(scratch.posteriors, variables[edge]) + leaving)


@inlined
def _count_open_checks(code: CodeGraph, scratch: Scratch, margin: float) -> None:
    """Count the checks that fail, or that have a bit whose LLR is below the margin."""
    open_checks = zero = load(scratch.is_begun, 0) * 0
    for check in range(len(code.checks) - 1):
        agreement = zero + 1
        for variable in code.variables[code.checks[check] : code.checks[check + 1]]:
            agreement = agreement * _clipped(load(scratch.posteriors, variable) * (_LOG2 / margin), 1)
        open_checks = open_checks + lanes.falls_short(agreement, 1)
    store(scratch.open_checks, 0, open_checks)


@inlined
def _begin(code: CodeGraph, scratch: Scratch, lane: int, llrs: np.ndarray) -> None:
    for variable in range(lane, len(scratch.posteriors), WIDTH):
        scratch.posteriors[variable] = 0
    for bit in range(len(llrs)):
        llr = min(llrs[bit], code.clip) if llrs[bit] > -code.clip else -code.clip
        scratch.posteriors[(code.first_sent + bit) * WIDTH + lane] = llr * (-1 / _LOG2)
    scratch.is_begun[lane] = 0
    scratch.iterations[lane] = 0


@kernel()
def decode(
    code: CodeGraph, scratch: Scratch, num_iter: int, margin: float, llrs: np.ndarray, results: np.ndarray
) -> None:
    """Write the posteriors [codewords, wanted] for LLRs [codewords, n]. Both are in nats, and positive for 1.

    The scratch arrays must start as zeros.
    """
    mode = lanes.swap_float_mode(lanes.FLUSH_SUBNORMALS)
    begun = 0
    done = 0
    for lane in range(WIDTH):
        scratch.codewords[lane] = _IDLE
    while done < len(llrs):
        for lane in range(WIDTH):
            if scratch.codewords[lane] == _IDLE and begun < len(llrs):
                _begin(code, scratch, lane, llrs[begun])
                scratch.codewords[lane] = begun
                begun = begun + 1
        for group in range(len(code.groups) - 1):
            _update_group(code, scratch, code.checks[code.groups[group] : code.groups[group + 1] + 1])
        store(scratch.is_begun, 0, 1)
        _count_open_checks(code, scratch, margin)
        for lane in range(WIDTH):
            scratch.iterations[lane] += 1
            codeword = scratch.codewords[lane]
            if codeword != _IDLE and (not scratch.open_checks[lane] or scratch.iterations[lane] == num_iter):
                for bit in range(results.shape[1]):
                    results[codeword, bit] = scratch.posteriors[(code.first_wanted + bit) * WIDTH + lane] * -_LOG2
                scratch.codewords[lane] = _IDLE
                done = done + 1
    lanes.swap_float_mode(mode)
