"""The MPA's CPU kernel.

It works on `WIDTH` blocks at once, in a scratch array of cells. A cell holds one probability a block, as
``mantissa·2^exponent`` with the exponent in a float of its own. That never underflows, so sum-product is exact at
any SNR, and the iterations need no exp or log. Max-log uses the exponent alone. ``cells`` is the pair of arrays
(exponents, mantissas).
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np

from .lanes import (
    FLUSH_SUBNORMALS,
    WIDTH,
    exp2_fraction,
    exponent,
    load,
    load_message,
    log_mantissa,
    mantissa,
    maximum,
    nearest,
    scaled,
    store,
    swap_float_mode,
)

_LOG2 = math.log(2)
# The kernel allocates nothing, so it does without Numba's reference counting.
_jit: Any = partial(numba.njit, _nrt=False)
_helper = _jit(forceinline=True)


# What a contraction sums over. A resource with one user has nothing to sum out.
FIRST_AXIS, LAST_AXIS, NO_AXIS = range(3)


class Plan(NamedTuple):
    """The work for one graph, with cells named by their offsets. `numba_mpa.make_plan` writes it."""

    tables: np.ndarray  # [K, 3]: a resource's first cell, the stride of its points in `sums`, and its degree
    setup: np.ndarray  # three lists of contractions: target, source, message, number of sums, axis
    iteration: np.ndarray
    finish: np.ndarray
    incoming: np.ndarray  # the messages from resources to users
    products: np.ndarray  # two lists of products: target, a, b
    posteriors: np.ndarray
    outputs: np.ndarray  # the messages to return
    priors: np.ndarray  # each variable's
    workspace: int  # room for one message, and then for an uplink's table in the making
    end_of_messages: int  # the cells before this one start as uniform messages
    end: int


@_helper
def _store_log2(cells: Any, cell: int, log2: Any, exact: bool) -> None:
    exponents, mantissas = cells
    if exact:
        whole = nearest(log2)
        store(mantissas, cell, exp2_fraction(log2 - whole))
        log2 = whole
    store(exponents, cell, log2)


@_helper
def _fill_table(
    cells: Any, cell: int, observed: Any, start: int, stride: int, sums: Any, common: Any, exact: bool
) -> None:
    """The likelihood of each common and private point on one resource."""
    scale = 1 / math.sqrt(_LOG2)
    u_real, u_imag = load(observed, start) * scale, load(observed, start + stride) * scale
    a, b = load(observed, start + 2 * stride) * scale, load(observed, start + 3 * stride) * scale
    for c in range(common.shape[1]):
        rest_real, rest_imag = u_real - b * common[0, c], u_imag - b * common[1, c]
        for s in range(sums.shape[1]):
            real, imag = rest_real - a * sums[0, s], rest_imag - a * sums[1, s]
            _store_log2(cells, cell, 0 - real * real - imag * imag, exact)
            cell += WIDTH


@_helper
def _fill_uplink_table(cells: Any, plan: Any, k: int, block: int, arrays: Any, alphabet: tuple, exact: bool) -> None:
    """The same with a gain for each user and antenna. The workspace's two arrays hold real and imaginary parts."""
    points, common, observed = arrays[:3]
    reals, imags = cells
    size, degree, scale = len(alphabet), plan.tables[k, 2], 1 / math.sqrt(_LOG2)
    stride, rows = observed.shape[1] * observed.shape[2], 4 + 2 * (points.shape[2] // size)
    faded, rest = plan.workspace, plan.workspace + size * WIDTH
    for row in range(0, len(observed), rows):
        start, count = row * stride + k * observed.shape[2] + block, 1
        store(reals, rest, load(observed, start) * scale)
        store(imags, rest, load(observed, start + stride) * scale)
        # Level 0 is the common symbol, and each further one a user. Each makes M errors of every one so far.
        for level in range(0 if common.shape[1] > 1 else 1, degree + 1):
            at = start + (2 + 2 * level) * stride
            g_real, g_imag = load(observed, at) * scale, load(observed, at + stride) * scale
            for m in range(size):
                a = points[0, k, (level - 1) * size + m] if level else common[0, m]
                b = points[1, k, (level - 1) * size + m] if level else common[1, m]
                store(reals, faded + m * WIDTH, g_real * a - g_imag * b)
                store(imags, faded + m * WIDTH, g_real * b + g_imag * a)
            x_real, x_imag = load_message(reals, faded, alphabet), load_message(imags, faded, alphabet)
            for index in range(count - 1, -1, -1):
                u_real, u_imag = load(reals, rest + index * WIDTH), load(imags, rest + index * WIDTH)
                for m in range(size):
                    real, imag, place = u_real - x_real[m], u_imag - x_imag[m], (index * size + m) * WIDTH
                    if level < degree:
                        store(reals, rest + place, real)
                        store(imags, rest + place, imag)
                        continue
                    log2 = 0 - real * real - imag * imag
                    if row:
                        log2 = log2 + load(reals, plan.tables[k, 0] + place)
                    _store_log2(cells, plan.tables[k, 0] + place, log2, exact and row + rows == len(observed))
            count *= size


@_helper
def _contract(cells: Any, steps: Any, alphabet: tuple, exact: bool) -> None:
    """For each step, ``target[i] = Σ_m source[i, m]·message[m]``, or the same over ``source[m, i]``."""
    exponents, mantissas = cells
    for step in range(len(steps)):
        target, source, message, count = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        advance = len(alphabet) * WIDTH if steps[step, 4] == LAST_AXIS else WIDTH
        stride = WIDTH if steps[step, 4] == LAST_AXIS else count * WIDTH if steps[step, 4] == FIRST_AXIS else 0
        # Loaded once, the message stays in registers.
        powers, factors = load_message(exponents, message, alphabet), load_message(mantissas, message, alphabet)
        for _ in range(count):
            top = load(exponents, source) + powers[0]
            for m in range(1, len(alphabet)):
                top = maximum(top, load(exponents, source + m * stride) + powers[m])
            if exact:
                total = _term(cells, source, powers[0], top) * factors[0]
                for m in range(1, len(alphabet)):
                    total = total + _term(cells, source + m * stride, powers[m], top) * factors[m]
                store(mantissas, target, total)
            store(exponents, target, top)
            target += WIDTH
            source += advance


@_helper
def _term(cells: Any, cell: int, power: Any, top: Any) -> Any:
    """A cell's value times 2^(power - top)."""
    exponents, mantissas = cells
    return scaled(load(mantissas, cell), load(exponents, cell) + power - top)


@_helper
def _normalise(cells: Any, messages: Any, size: int, exact: bool) -> None:
    """Bring each mantissa into [1, 2), and each message's largest exponent to about 0."""
    exponents, mantissas = cells
    for index in range(len(messages)):
        first = messages[index]
        top = load(exponents, first)
        for m in range(1, size):
            top = maximum(top, load(exponents, first + m * WIDTH))
        for m in range(size):
            cell = first + m * WIDTH
            lowered = load(exponents, cell) - top
            if exact:
                lowered = lowered + exponent(load(mantissas, cell))
                store(mantissas, cell, mantissa(load(mantissas, cell)))
            store(exponents, cell, lowered)


@_helper
def _multiply(cells: Any, products: Any, size: int, exact: bool) -> None:
    """For each row, ``target = a·b``."""
    exponents, mantissas = cells
    for row in range(len(products)):
        target, a, b = products[row, 0], products[row, 1], products[row, 2]
        for m in range(size):
            at = m * WIDTH
            store(exponents, target + at, load(exponents, a + at) + load(exponents, b + at))
            if exact:
                store(mantissas, target + at, load(mantissas, a + at) * load(mantissas, b + at))


@_helper
def _run_tile(plan: Plan, alphabet: tuple, exact: bool, num_iter: int, arrays: tuple, cells: tuple, block: int) -> None:
    size = len(alphabet)
    sums, common, observed, prior, logits = arrays
    exponents, mantissas = cells
    _, num_resources, num_blocks = observed.shape
    for cell in range(0, plan.end_of_messages, WIDTH):
        store(exponents, cell, 0)
        if exact:
            store(mantissas, cell, 1)
    if len(prior):
        for variable in range(len(prior)):
            for m in range(size):
                log2 = load(prior, (variable * size + m) * num_blocks + block) * (1 / _LOG2)
                _store_log2(cells, plan.priors[variable] + m * WIDTH, log2, exact)
        _multiply(cells, plan.products, size, exact)
    for k in range(num_resources):
        if len(observed) > 4:
            _fill_uplink_table(cells, plan, k, block, arrays, alphabet, exact)
            continue
        points, start = sums[:, k, :: plan.tables[k, 1]], k * num_blocks + block
        _fill_table(cells, plan.tables[k, 0], observed, start, num_resources * num_blocks, points, common, exact)
    _contract(cells, plan.setup, alphabet, exact)
    for _ in range(num_iter):
        _contract(cells, plan.iteration, alphabet, exact)
        _normalise(cells, plan.incoming, size, exact)
        _multiply(cells, plan.products, size, exact)
    _multiply(cells, plan.posteriors, size, exact)
    _contract(cells, plan.finish, alphabet, exact)
    _normalise(cells, plan.outputs, size, exact)
    for variable in range(len(plan.outputs)):
        for m in range(size):
            cell = plan.outputs[variable] + m * WIDTH
            logit = load(exponents, cell) * _LOG2
            if exact:
                logit = logit + log_mantissa(load(mantissas, cell))
            store(logits, (variable * size + m) * num_blocks + block, logit)


@_jit(nogil=True, cache=True)
def run(plan: Plan, alphabet: tuple, exact: bool, num_iter: int, arrays: tuple, cells: tuple, blocks: tuple) -> None:
    """Fill a range of blocks of the logits; ``arrays`` is (sums, common, observed, prior, logits).

    M comes as the length of ``alphabet``, and each rule has its own call, so that the compiler knows both.
    """
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    for block in range(blocks[0], blocks[1], WIDTH):
        if exact:
            _run_tile(plan, alphabet, True, num_iter, arrays, cells, block)
        else:
            _run_tile(plan, alphabet, False, num_iter, arrays, cells, block)
    swap_float_mode(mode)
