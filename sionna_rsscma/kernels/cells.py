"""The arithmetic of the MPA's and of ML's kernels. It works on cells, which hold a probability for `WIDTH` blocks.

``cells`` is the pair of arrays (exponents, mantissas), and a cell is an offset into both. There are three forms:

- `MAX_LOG` has the exponent alone, a base-2 logarithm.
- `WIDE` is ``mantissa·2^exponent``. It never underflows, so sum-product is exact at any SNR without an exp or a log.
- `PLAIN` has the mantissa alone, which takes a quarter of the work. `normalise` tells where its range was too short.

Each function computes both parts, and the compiler drops the one that a form does not store.
"""

import math
from typing import NamedTuple

import numpy as np

from . import lanes
from .lanes import BUNDLE, WIDTH, Vector, load, load_run, maximum, scaled, store
from .runtime import Cells, inlined

MAX_LOG, WIDE, PLAIN = range(3)
LOG2 = math.log(2)
_TO_BASE_2 = 1 / math.sqrt(LOG2)


class Inputs(NamedTuple):
    """The cells of a block's priors and likelihoods, which `fill_inputs` writes.

    Each resource has a table of likelihoods, with an axis for any common symbol and then for each of its users.
    """

    tables: np.ndarray  # [K, 5]: a resource's first cell and its end, log2 of its 1, its points' stride, its degree
    priors: int
    end_of_priors: int
    unit: int  # log2 of a prior's or a message's 1 in the plain form
    workspace: int  # room for one message, and then for a table with a gain for each stream while it is built
    has_gain_per_stream: bool


@inlined
def _put(cells: Cells, cell: int, power: Vector, factor: Vector, form: int) -> None:
    if form != PLAIN:
        store(cells[0], cell, power)
    if form != MAX_LOG:
        store(cells[1], cell, factor)


@inlined
def _aligned(factor: Vector, shift: Vector, form: int) -> Vector:
    """Return a term's mantissa for a sum whose exponent is larger than the term's by ``-shift``."""
    return scaled(factor, shift) if form == WIDE else factor


@inlined
def fill(cells: Cells, start: int, stop: int, unit: float, form: int) -> None:
    """Store the probability 1 in a range of cells. In the plain form, that is ``unit``."""
    for cell in range(start, stop, WIDTH):
        _put(cells, cell, 0.0, unit if form == PLAIN else 1.0, form)


@inlined
def _from_log2(cells: Cells, start: int, stop: int, log2_of_one: int, form: int) -> None:
    """Convert cells whose exponents hold base-2 logarithms to the form. It works on whole bundles of cells."""
    for cell in range(start, stop, len(BUNDLE) * WIDTH):
        log2 = load_run(cells[0], cell, BUNDLE)
        if form == PLAIN:
            store(cells[1], cell, lanes.exp2(log2, log2_of_one))
        elif form == WIDE:
            whole = lanes.nearest(log2)
            _put(cells, cell, whole, lanes.exp2_fraction(log2 - whole), form)


@inlined
def _pair(observed: np.ndarray, row: int, k: int, block: int) -> tuple[Vector, Vector]:
    """Load two consecutive rows, scaled so that their squares are base-2 logarithms."""
    stride = observed.shape[1] * observed.shape[2]
    start = row * stride + k * observed.shape[2] + block
    return load(observed, start) * _TO_BASE_2, load(observed, start + stride) * _TO_BASE_2


@inlined
def _fill_table(cells: Cells, inputs: Inputs, k: int, block: int, arrays: tuple, points: tuple) -> None:
    """Fill the table of resource k with the log-likelihood of each common and private point, for one shared gain."""
    sums, common, observed = arrays[:3]
    cell = inputs.tables[k, 0]
    stride = inputs.tables[k, 3]
    size = len(points)
    u_real, u_imag = _pair(observed, 0, k, block)
    a, b = _pair(observed, 2, k, block)
    reals = sums[0, k, ::stride]
    imags = sums[1, k, ::stride]
    # The last user takes the same steps from each sum of the others.
    for m in range(size):
        store(cells[0], inputs.workspace + m * WIDTH, a * (reals[m] - reals[0]))
        store(cells[1], inputs.workspace + m * WIDTH, a * (imags[m] - imags[0]))
    x_real = load_run(cells[0], inputs.workspace, points)
    x_imag = load_run(cells[1], inputs.workspace, points)
    for c in range(common.shape[1]):
        rest_real = u_real - b * common[0, c]
        rest_imag = u_imag - b * common[1, c]
        for index in range(len(reals) // size):
            real = rest_real - a * reals[index * size] - x_real
            imag = rest_imag - a * imags[index * size] - x_imag
            store(cells[0], cell, 0 - real * real - imag * imag)
            cell += size * WIDTH


@inlined
def _fill_per_stream_table(cells: Cells, inputs: Inputs, k: int, block: int, arrays: tuple, points: tuple) -> None:
    """Fill the table of resource k for a gain on each stream and antenna.

    In the workspace, the two arrays of the cells hold real and imaginary parts.
    """
    slots, common, observed = arrays[:3]
    reals, imags = cells
    size = len(points)
    table = inputs.tables[k, 0]
    degree = inputs.tables[k, 4]
    faded = inputs.workspace
    rest = inputs.workspace + size * WIDTH
    for row in range(0, len(observed), 4 + 2 * (slots.shape[2] // size)):
        u_real, u_imag = _pair(observed, row, k, block)
        g_real, g_imag = _pair(observed, row + 2, k, block)
        count = common.shape[1]
        for c in range(count):
            store(reals, rest + c * WIDTH, u_real - (g_real * common[0, c] - g_imag * common[1, c]))
            store(imags, rest + c * WIDTH, u_imag - (g_real * common[1, c] + g_imag * common[0, c]))
        # Each error so far becomes one error for each point of the next user.
        for slot in range(degree):
            g_real, g_imag = _pair(observed, row + 4 + 2 * slot, k, block)
            for m in range(size):
                a = slots[0, k, slot * size + m]
                b = slots[1, k, slot * size + m]
                store(reals, faded + m * WIDTH, g_real * a - g_imag * b)
                store(imags, faded + m * WIDTH, g_real * b + g_imag * a)
            x_real = load_run(reals, faded, points)
            x_imag = load_run(imags, faded, points)
            for index in range(count - 1, -1, -1):
                real = load(reals, rest + index * WIDTH) - x_real
                imag = load(imags, rest + index * WIDTH) - x_imag
                place = index * size * WIDTH
                if slot + 1 < degree:
                    store(reals, rest + place, real)
                    store(imags, rest + place, imag)
                else:
                    log2 = 0 - real * real - imag * imag
                    store(reals, table + place, log2 + load_run(reals, table + place, points) if row else log2)
            count *= size


@inlined
def fill_inputs(cells: Cells, inputs: Inputs, block: int, arrays: tuple, size: int, points: tuple, form: int) -> None:
    """Store any priors, and the likelihoods of all resources, for `WIDTH` blocks from this one on.

    ``arrays`` is (sums, common, observed, prior). ``size`` is M, and ``points`` has an item for each point of a user.
    """
    observed, prior = arrays[2:]
    if len(prior):
        for row in range(len(prior) * size):
            store(cells[0], inputs.priors + row * WIDTH, load(prior, row * observed.shape[2] + block) * (1 / LOG2))
        _from_log2(cells, inputs.priors, inputs.end_of_priors, inputs.unit, form)
    for k in range(observed.shape[1]):
        if inputs.has_gain_per_stream:
            _fill_per_stream_table(cells, inputs, k, block, arrays, points)
        else:
            _fill_table(cells, inputs, k, block, arrays, points)
        _from_log2(cells, inputs.tables[k, 0], inputs.tables[k, 1], inputs.tables[k, 2], form)


@inlined
def widen(cells: Cells, start: int, stop: int) -> None:
    """Turn plain cells into wide ones."""
    for cell in range(start, stop, WIDTH):
        value = load(cells[1], cell)
        _put(cells, cell, lanes.exponent(value), lanes.mantissa(value), WIDE)


@inlined
def _put_dot(
    cells: Cells, cell: int, powers: Vector, factors: Vector, message: tuple[Vector, Vector], form: int
) -> None:
    powers = powers + message[0]
    top = lanes.largest(powers)
    _put(cells, cell, top, lanes.total(_aligned(factors, powers - top, form) * message[1]), form)


@inlined
def sum_last(cells: Cells, steps: np.ndarray, points: tuple, form: int) -> None:
    """For each step, ``target[i] = Σ_p source[i, p]·message[p]``."""
    exponents, mantissas = cells
    for step in range(len(steps)):
        source = steps[step, 0]
        count = steps[step, 1]
        target = steps[step, 2]
        at = steps[step, 3]
        message = load_run(exponents, at, points), load_run(mantissas, at, points)
        for index in range(count):
            row = source + index * len(points) * WIDTH
            powers = load_run(exponents, row, points)
            factors = load_run(mantissas, row, points)
            _put_dot(cells, target + index * WIDTH, powers, factors, message, form)


@inlined
def _sum_step(cells: Cells, step: np.ndarray, first: tuple, points: tuple, has_second: bool, form: int) -> None:
    exponents, mantissas = cells
    source = step[0]
    count = step[1]
    target = step[2]
    message = step[3]
    second = step[4]
    at = step[5]
    other = (load_run(exponents, at, points), load_run(mantissas, at, points))
    width = len(points) * WIDTH
    for index in range(count):
        top = total = load_run(exponents, source + index * width, points) + load(exponents, message)
        for m in range(1, len(first) if form == WIDE else 0):
            powers = load_run(exponents, source + (m * count + index) * width, points)
            top = maximum(top, powers + load(exponents, message + m * WIDTH))
        for m in range(len(first)):
            row = m * count + index
            powers = load_run(exponents, source + row * width, points)
            factors = load_run(mantissas, source + row * width, points)
            power = powers + load(exponents, message + m * WIDTH)
            if form == MAX_LOG and m:
                top = maximum(top, power)
            term = _aligned(factors, power - top, form) * load(mantissas, message + m * WIDTH)
            total = total + term if m else term
            if has_second:
                _put_dot(cells, second + row * WIDTH, powers, factors, other, form)
        _put(cells, target + index * width, top, total, form)


@inlined
def sum_first(cells: Cells, steps: np.ndarray, first: tuple, points: tuple, form: int) -> None:
    """For each step, ``target[i, p] = Σ_m source[m, i, p]·message[m]``.

    A step with a second target does `sum_last` too, while the source is in the registers.
    """
    for step in range(len(steps)):
        # Two calls make two loops, neither of which has a branch.
        if steps[step, 4]:
            _sum_step(cells, steps[step], first, points, True, form)
        else:
            _sum_step(cells, steps[step], first, points, False, form)


@inlined
def multiply(cells: Cells, products: np.ndarray, unit: float, form: int) -> None:
    """For each row, ``target = a·b``, or ``target += a·b``."""
    exponents, mantissas = cells
    for row in range(len(products)):
        target = products[row, 0]
        a = products[row, 1]
        b = products[row, 2]
        power = load(exponents, a) + load(exponents, b)
        factor = load(mantissas, a) * load(mantissas, b)
        if form == PLAIN:
            factor = factor * (1 / unit)
        if products[row, 3]:
            top = maximum(power, load(exponents, target))
            before = _aligned(load(mantissas, target), load(exponents, target) - top, form)
            power, factor = top, before + _aligned(factor, power - top, form)
        _put(cells, target, power, factor, form)


@inlined
def normalise(cells: Cells, messages: np.ndarray, length: tuple, limits: tuple[float, float, int], form: int) -> None:
    """Copy each message to its target, scaled so that its largest entry is near 1 and wide mantissas are in [1, 2).

    ``limits`` holds the plain form's unit, its least exact sum, and the cell that counts the messages below that sum.
    """
    exponents, mantissas = cells
    unit, least, unsure = limits
    for row in range(len(messages)):
        target = messages[row, 0]
        source = messages[row, 1]
        powers = load_run(exponents, source, length)
        factors = load_run(mantissas, source, length)
        powers = powers - lanes.largest(powers)
        if form == WIDE:
            powers = powers + lanes.exponent(factors)
            factors = lanes.mantissa(factors)
        elif form == PLAIN:
            total = lanes.total(factors)
            # A NaN reaches the total, and then falls short too.
            short = lanes.falls_short(lanes.minimum(lanes.smallest(factors), total), least)
            store(exponents, unsure, load(exponents, unsure) + short)
            factors = factors * (unit / total)
        _put(cells, target, powers, factors, form)


@inlined
def renew(cells: Cells, messages: np.ndarray, length: tuple, change: int) -> None:
    """Do what `normalise` does in the wide form, and store the messages' squared change in the cell ``change``.

    Each message is scaled so that its first mantissa is 1.5 and its largest exponent is 0. Equal messages then have
    equal cells, and an exponent plus its mantissa follows the base-2 logarithm closely enough to measure a change.
    With a first mantissa of 1, rounding would move it to the exponent below now and then.
    """
    exponents, mantissas = cells
    store(exponents, change, 0)
    for row in range(len(messages)):
        target = messages[row, 0]
        source = messages[row, 1]
        factors = load_run(mantissas, source, length) * (1.5 / load(mantissas, source))
        powers = load_run(exponents, source, length)
        powers = powers - lanes.largest(powers) + lanes.exponent(factors)
        powers = powers - lanes.largest(powers)
        factors = lanes.mantissa(factors)
        step = (powers - load_run(exponents, target, length)) + (factors - load_run(mantissas, target, length))
        store(exponents, change, load(exponents, change) + lanes.total(step * step))
        _put(cells, target, powers, factors, WIDE)


@inlined
def to_log2(power: Vector, factor: Vector, form: int) -> Vector:
    """Return the base-2 logarithm of a value in the wide or the max-log form."""
    return power + lanes.log2(factor) if form == WIDE else power


@inlined
def sum_half(cells: Cells, message: int, size: int, mask: int, value: int, form: int) -> tuple[Vector, Vector]:
    """Return the exponent and the mantissa of the sum over those symbols whose bit ``mask`` equals ``value``."""
    exponents, mantissas = cells
    top = load(exponents, message + value * WIDTH)
    for index in range(1, size // 2):
        top = maximum(top, load(exponents, message + (index + (index & -mask) + value) * WIDTH))
    total = top
    for index in range(size // 2):
        cell = message + (index + (index & -mask) + value) * WIDTH
        term = _aligned(load(mantissas, cell), load(exponents, cell) - top, form)
        total = total + term if index else term
    return top, total
