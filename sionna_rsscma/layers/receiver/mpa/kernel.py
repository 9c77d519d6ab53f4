"""The MPA's CPU kernel. It follows a `Plan`, on `WIDTH` blocks at once."""

import math

import numpy as np

from ...core.lanes import FLUSH_SUBNORMALS, WIDTH, falls_short, inlined, kernel, load, store, swap_float_mode
from ...core.types import Cells
from .cells import (
    PLAIN,
    WIDE,
    fill,
    from_log2,
    multiply,
    normalise,
    renew,
    sum_first,
    sum_half,
    sum_last,
    to_log2,
    widen,
)
from .plan import Plan
from .tables import fill_per_stream_table, fill_table

_LOG2 = math.log(2)
_FIRST_MEASURED = 4


@inlined
def _write_llrs(cells: Cells, plan: Plan, symbols: tuple, llrs: np.ndarray, block: int, form: int) -> None:
    size = len(symbols)
    num_users, num_bits, num_blocks = llrs.shape
    for bit in range(num_bits):
        mask = size >> (bit + 1)
        for user in range(num_users):
            message = plan.outputs + user * size * WIDTH
            one = sum_half(cells, message, size, mask, mask, form)
            zero = sum_half(cells, message, size, mask, 0, form)
            log2 = to_log2(one[0] - zero[0], one[1] / zero[1], form)
            store(llrs, (user * num_bits + bit) * num_blocks + block, log2 * _LOG2)


@inlined
def _count(flags: np.ndarray, block: int) -> int:
    count = 0
    for lane in range(WIDTH):
        count += flags[block + lane] != 0
    return count


@kernel(fill, fill_table, Plan)
def run(
    plan: Plan,
    constants: tuple[tuple, ...],
    num_iter: int,
    stragglers: int,
    arrays: tuple[np.ndarray, ...],
    cells: Cells,
    blocks: tuple[int, int],
) -> None:
    """Compute the results for a range of blocks. ``arrays`` is (sums, common, observed, prior, logits, unsure).

    ``constants`` gives M, the number of a user's points and the form of arithmetic as the lengths of three tuples, so
    that the compiler knows them.

    The wide form stops iterating once the messages have converged in all but ``stragglers`` of its lanes. A block
    whose result is not final gets a number above 0 in ``unsure``.
    """
    symbols = constants[0]
    points = constants[1]
    form = len(constants[2])
    observed, prior, logits, unsure = arrays[2:]
    num_blocks = observed.shape[2]
    unit = 2.0**plan.unit
    output_form = WIDE if form == PLAIN else form
    limits = (unit, 2.0**plan.least, plan.unsure)
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    for block in range(blocks[0], blocks[1], WIDTH):
        fill(cells, 0, plan.end_of_messages, unit, form)
        store(cells[0], plan.unsure, 0)
        store(unsure, block, 0)
        if len(prior):
            for row in range(len(prior) * len(symbols)):
                store(cells[0], plan.priors + row * WIDTH, load(prior, row * num_blocks + block) * (1 / _LOG2))
            from_log2(cells, plan.priors, plan.outputs, plan.unit, form)
        for k in range(observed.shape[1]):
            if plan.has_gain_per_stream:
                fill_per_stream_table(cells, plan, k, block, arrays, points)
            else:
                fill_table(cells, plan, k, block, arrays, points)
            from_log2(cells, plan.tables[k, 0], plan.tables[k, 1], plan.tables[k, 2], form)
        sum_first(cells, plan.setup, symbols, points, form)
        for done in range(1, num_iter + 1):
            multiply(cells, plan.products, unit, form)
            sum_first(cells, plan.iteration, points, points, form)
            # Measuring the change pays neither in the cheap forms, nor before the messages have gone round the graph.
            if form != WIDE or done < _FIRST_MEASURED:
                normalise(cells, plan.incoming, points, limits, form)
                continue
            renew(cells, plan.incoming, points, plan.unsure)
            is_moving = falls_short(plan.settled, load(cells[0], plan.unsure))
            store(unsure, block, is_moving * (num_iter - done))
            # Those few blocks start again with others like them, which costs less than going on for their sake.
            if _count(unsure, block) <= min(stragglers, (num_iter - done) * WIDTH // (num_iter + 2)):
                break
        if len(plan.finish):
            multiply(cells, plan.products, unit, form)
            sum_last(cells, plan.finish, points, form)
            normalise(cells, plan.common, symbols, limits, form)
        if form == PLAIN:
            store(unsure, block, load(cells[0], plan.unsure))
            # A product of sure messages may still leave the plain range.
            widen(cells, 0, plan.end_of_messages)
            widen(cells, plan.outputs + len(plan.users) * len(symbols) * WIDTH, plan.unsure)
        multiply(cells, plan.posteriors, unit, output_form)
        if plan.gives_llrs:
            _write_llrs(cells, plan, symbols, logits, block, output_form)
        else:
            normalise(cells, plan.users, symbols, limits, output_form)
            for row in range(len(logits) * len(symbols)):
                cell = plan.outputs + row * WIDTH
                log2 = to_log2(load(cells[0], cell), load(cells[1], cell), output_form)
                store(logits, row * num_blocks + block, log2 * _LOG2)
    swap_float_mode(mode)
