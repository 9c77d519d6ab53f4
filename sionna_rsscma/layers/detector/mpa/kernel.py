"""The MPA's CPU kernel. It follows a `Plan`, on `WIDTH` blocks at once."""

import math
from typing import Any

from ...core.lanes import FLUSH_SUBNORMALS, WIDTH, kernel, load, log_mantissa, store, swap_float_mode
from .cells import PLAIN, WIDE, fill, from_log2, multiply, normalise, sum_first, sum_last, widen
from .plan import Plan
from .tables import fill_table, fill_uplink_table

_LOG2 = math.log(2)


@kernel(fill, fill_table, Plan)
def run(plan: Plan, constants: Any, num_iter: int, arrays: Any, cells: Any, blocks: Any) -> None:
    """Fill a range of blocks of the results; ``arrays`` is (sums, common, observed, prior, logits, unsure).

    M, the points a user has and the form come as the lengths of three tuples, so that the compiler knows them.
    """
    symbols, points, form = constants[0], constants[1], len(constants[2])
    observed, prior, logits, unsure = arrays[2:]
    num_blocks, unit, output_form = observed.shape[2], 2.0**plan.unit, WIDE if form == PLAIN else form
    limits, mode = (unit, 2.0**plan.least, plan.unsure), swap_float_mode(FLUSH_SUBNORMALS)
    for block in range(blocks[0], blocks[1], WIDTH):
        fill(cells, 0, plan.end_of_messages, unit, form)
        store(cells[0], plan.unsure, 0)
        if len(prior):
            for row in range(len(prior) * len(symbols)):
                store(cells[0], plan.priors + row * WIDTH, load(prior, row * num_blocks + block) * (1 / _LOG2))
            from_log2(cells, plan.priors, plan.outputs, plan.unit, form)
        for k in range(observed.shape[1]):
            if len(observed) > 4:
                fill_uplink_table(cells, plan, k, block, arrays, points)
            else:
                fill_table(cells[0], plan, k, block, arrays)
            from_log2(cells, plan.tables[k, 0], plan.tables[k, 1], plan.tables[k, 2], form)
        sum_first(cells, plan.setup, symbols, points, form)
        for _ in range(num_iter):
            multiply(cells, plan.products, unit, form)
            sum_first(cells, plan.iteration, points, points, form)
            normalise(cells, plan.incoming, points, limits, form)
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
        normalise(cells, plan.users, symbols, limits, output_form)
        for row in range(len(logits) * len(symbols)):
            logit = load(cells[0], plan.outputs + row * WIDTH) * _LOG2
            if output_form == WIDE:
                logit = logit + log_mantissa(load(cells[1], plan.outputs + row * WIDTH))
            store(logits, row * num_blocks + block, logit)
    swap_float_mode(mode)
