"""The CPU kernel of the message passing algorithm (MPA), on `WIDTH` blocks at once.

A plan lists the steps for one factor graph, and the kernel follows it with the arithmetic of `cells`.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .cells import (
    LOG2,
    MAX_LOG,
    PLAIN,
    WIDE,
    Inputs,
    fill,
    fill_inputs,
    multiply,
    normalise,
    renew,
    sum_first,
    sum_half,
    sum_last,
    to_log2,
    widen,
)
from .graph import Graph, Variant
from .lanes import BUNDLE, FLUSH_SUBNORMALS, WIDTH, falls_short, load, store, swap_float_mode
from .runtime import Cells, inlined, kernel, run_on_blocks

# Messages that change by fewer than this many rounding errors have converged. That is 1e-4 in single precision.
_SETTLED = 1000
_FIRST_MEASURED = 4
# The plain form pays if fewer than half of the blocks must be done again, which a sample of them shows.
_SAMPLE = 64
_MOST_UNSURE = 0.5
_STRAGGLERS = WIDTH // 8


def numba_mpa(
    graph: Graph,
    variant: Variant,
    sums: np.ndarray,
    common: np.ndarray,
    observed: np.ndarray,
    prior: np.ndarray | None = None,
) -> np.ndarray:
    """Return the logits [variables, M, blocks] of the MPA, or with ``variant.gives_llrs`` the LLRs of their bits.

    Sum-product first tries plain floats. It does a block again in the wide form if an underflow could have changed it.

    Args:
        graph, variant: The factor graph, and the form of the MPA.
        sums: With one shared gain, each resource's superimposed points, [2, K, num_points^max_degree]. With a gain for
            each stream, the points of one slot after another, [2, K, max_degree·num_points].
        common: The real and imaginary parts of the common points, [2, M].
        observed: The received values and their gains, [rows, K, blocks], as in the detector's `Blocks`.
        prior: Logits of at most 0, [variables, M, blocks]. Each variable's result leaves out its own prior.
    """
    plan = _make_plan(graph, variant, prior is not None, observed.dtype)
    points = (sums, common if variant.is_joint else np.zeros_like(common[:, :1]))
    shape = (graph.num_variables(variant.is_joint), graph.size.bit_length() - 1 if variant.gives_llrs else graph.size)

    def run(form: int, blocks: slice | np.ndarray = slice(None), stragglers: int = 0) -> list[np.ndarray]:
        """Return the logits, and a number for each block that is 0 if they are final."""
        constants = ((0,) * graph.size, (0,) * graph.num_points, (0,) * form)
        launch = partial(_mpa, plan, constants, variant.num_iter, stragglers)
        own_prior = None if prior is None else prior[..., blocks]
        return run_on_blocks(launch, points, observed[..., blocks], own_prior, [shape, ()], plan.end)

    if not variant.exact:
        return run(MAX_LOG)[0]
    # An odd step meets every place in a frame.
    step = observed.shape[-1] // _SAMPLE | 1
    is_wide = step > 1 and np.mean(run(PLAIN, slice(None, None, step))[1] > 0) > _MOST_UNSURE
    logits, unsure = run(WIDE, stragglers=_STRAGGLERS) if is_wide else run(PLAIN)
    if len(again := np.flatnonzero(unsure)):
        logits[..., again] = run(WIDE, again)[0]
    return logits


class _Plan(NamedTuple):
    """The kernel's steps. A cell is named by its offset, and each row is the input of a function in `cells`."""

    inputs: Inputs
    setup: np.ndarray  # contractions over the common symbol
    products: np.ndarray  # the messages from users to resources
    iteration: np.ndarray  # contractions
    incoming: np.ndarray  # their results, to normalise into the messages from resources to users
    finish: np.ndarray  # contractions for the common symbols
    common: np.ndarray  # their results, to normalise into the outputs
    posteriors: np.ndarray  # products
    users: np.ndarray  # their results, to normalise in place
    end_of_messages: int  # the cells before this one start as uniform messages
    outputs: int
    unsure: int  # the cell after the outputs
    end: int
    least: int  # log2 of the least plain sum that no underflow can have changed
    settled: float  # the sum of the squared changes of all messages' logarithms, at which they have converged
    gives_llrs: bool


def plain_range(size: int, rank: int, limits: np.finfo) -> tuple[int, int, int]:
    """Return the base-2 logarithms of a product of ones, of a message's 1, and of the least sum that is exact.

    A term of a table with ``rank`` axes has that many factors, which share the range above 1. A factor that underflows
    is off by less than the smallest normal number times the other factors. So a sum is exact if that error, for all its
    terms together, is below its last digit.
    """
    terms = math.ceil(math.log2(size**rank * rank))
    top = limits.maxexp - 1 - terms
    unit = top // max(rank, 2)
    return top, unit, limits.minexp + top - unit + terms + limits.nmant


@lru_cache
def _make_plan(graph: Graph, variant: Variant, has_prior: bool, dtype: np.dtype) -> _Plan:
    """Lay out the cells, and list the steps that give each message."""
    size = graph.size
    num_points = graph.num_points
    num_users = graph.num_users
    joint = variant.is_joint
    num_variables = graph.num_variables(joint)
    num_common = size if joint else 1
    end = 0
    top, unit, least = plain_range(size, graph.max_degree + joint, np.finfo(dtype))

    def allocate(*shape: int) -> np.ndarray:
        nonlocal end
        cells = end + WIDTH * np.arange(math.prod(shape)).reshape(shape)
        end += WIDTH * (cells.size + -cells.size % len(BUNDLE))
        return cells

    uniform = allocate(size)
    to_user = allocate(graph.num_edges, num_points)
    end_of_messages = end
    priors = allocate(num_variables, size)
    outputs = allocate(num_variables, size)
    unsure = allocate()
    running = allocate()
    largest = num_common * num_points ** (graph.max_degree - 1)
    # Partial sums, by the axes that were summed out. All resources share these, which keeps them in the cache.
    kept, spare = ([allocate(largest // num_points**depth) for depth in range(graph.max_degree)] for _ in range(2))
    tables, setup, products, iteration, incoming, finish, common, posteriors = (list[tuple]() for _ in range(8))

    def room(shared: np.ndarray, count: int, is_message: bool) -> np.ndarray:
        return allocate(count) if is_message else shared[:count]

    def messages_from(table: np.ndarray, arriving: list[np.ndarray], depth: int = 0) -> list[np.ndarray]:
        """Return the message to each user of a table. One pass gives the last user's, and the table without it."""
        if len(arriving) == 1:
            return [table]
        without_last = room(kept[depth], len(table) // num_points, len(arriving) == 2)
        second = (without_last[0], arriving[-1][0])
        for index, message in enumerate(arriving[:-1]):
            rest = room(spare[depth + index], len(table) // num_points, len(table) == num_points**2)
            iteration.append((table[0], len(rest) // num_points, rest[0], message[0], *second))
            table = rest
            second = (0, 0)
        return [*messages_from(without_last, arriving[:-1], depth + 1), table]

    def common_from(table: np.ndarray, arriving: list[np.ndarray]) -> np.ndarray:
        for depth, message in enumerate(reversed(arriving)):
            rest = room(kept[depth], len(table) // num_points, depth == len(arriving) - 1)
            finish.append((table[0], len(rest), rest[0], message[0]))
            table = rest
        return table

    def by_symbol(edges: np.ndarray) -> list[np.ndarray]:
        return [to_user[edge][graph.point_of[edge]] for edge in edges if edge < graph.num_edges]

    def add_products(rows: list, targets: np.ndarray, factors: list[np.ndarray]) -> None:
        """List the steps that give each symbol's product. Products that share a target are added up."""
        factors = factors + [uniform] * (2 - len(factors))
        for symbol, (first, *between, last) in enumerate(zip(*factors, strict=True)):
            for factor in between:
                rows.append((running, first, factor, False))
                first = running
            rows.append((targets[symbol], first, last, targets[symbol] in targets[:symbol]))

    def to_resource(edge: int) -> np.ndarray:
        user = graph.user_of_edge.flat[edge]
        factors = by_symbol(graph.other_edges[edge])
        if has_prior and user < num_users:
            factors.append(priors[user])
        if len(factors) < 2 and num_points == size:
            return (factors or [uniform])[0]
        message = allocate(num_points)
        add_products(products, message[graph.point_of[edge]], factors)
        return message

    # A resource without users has the silent one.
    for resource, degree in enumerate(np.maximum(graph.degrees, 1).tolist()):
        edges = range(resource * graph.max_degree, resource * graph.max_degree + degree)
        arriving = list(map(to_resource, edges))
        table = allocate(num_common * num_points**degree)
        one = top - (degree + joint - 1) * unit
        tables.append((table[0], end, one, num_points ** (graph.max_degree - degree), degree))
        if joint:
            common.append((outputs[num_users + resource, 0], common_from(table, arriving)[0]))
            weights = priors[num_users + resource] if has_prior else uniform
            private = allocate(num_points**degree)
            setup.append((table[0], len(private) // num_points, private[0], weights[0], 0, 0))
            table = private
        incoming += zip(to_user[edges, 0], [message[0] for message in messages_from(table, arriving)], strict=True)
    for user, own in enumerate(graph.edges_of_user):
        add_products(posteriors, outputs[user], by_symbol(own))
    workspace = int(allocate(num_points + largest)[0])

    def rows(items: list, width: int) -> np.ndarray:
        return np.array(items, np.int64).reshape(-1, width)

    return _Plan(
        inputs=Inputs(
            rows(tables, 5), int(priors[0, 0]), int(outputs[0, 0]), unit, workspace, variant.has_gain_per_stream
        ),
        setup=rows(setup, 6),
        products=rows(products, 4),
        iteration=rows(iteration, 6),
        incoming=rows(incoming, 2),
        finish=rows(finish, 4),
        common=rows(common, 2),
        posteriors=rows(posteriors, 4),
        users=rows(outputs[:num_users, [0, 0]].tolist(), 2),
        end_of_messages=end_of_messages,
        outputs=int(outputs[0, 0]),
        unsure=int(unsure),
        end=end,
        least=least,
        settled=(_SETTLED * float(np.finfo(dtype).eps)) ** 2,
        gives_llrs=variant.gives_llrs,
    )


@inlined
def _write_llrs(cells: Cells, plan: _Plan, symbols: tuple, llrs: np.ndarray, block: int, form: int) -> None:
    size = len(symbols)
    num_users, num_bits, num_blocks = llrs.shape
    for bit in range(num_bits):
        mask = size >> (bit + 1)
        for user in range(num_users):
            message = plan.outputs + user * size * WIDTH
            one = sum_half(cells, message, size, mask, mask, form)
            zero = sum_half(cells, message, size, mask, 0, form)
            log2 = to_log2(one[0] - zero[0], one[1] / zero[1], form)
            store(llrs, (user * num_bits + bit) * num_blocks + block, log2 * LOG2)


@inlined
def _count(flags: np.ndarray, block: int) -> int:
    count = 0
    for lane in range(WIDTH):
        count += flags[block + lane] != 0
    return count


@kernel
def _mpa(
    plan: _Plan,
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
    whose result is not final gets a number above 0 in ``unsure``: it was one of those stragglers, or an underflow in
    the plain form may have changed it.
    """
    symbols = constants[0]
    points = constants[1]
    form = len(constants[2])
    logits, unsure = arrays[4:]
    num_blocks = len(unsure)
    unit = 2.0**plan.inputs.unit
    output_form = WIDE if form == PLAIN else form
    limits = (unit, 2.0**plan.least, plan.unsure)
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    for block in range(blocks[0], blocks[1], WIDTH):
        fill(cells, 0, plan.end_of_messages, unit, form)
        store(cells[0], plan.unsure, 0)
        store(unsure, block, 0)
        fill_inputs(cells, plan.inputs, block, arrays[:4], len(symbols), points, form)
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
                store(logits, row * num_blocks + block, log2 * LOG2)
    swap_float_mode(mode)
