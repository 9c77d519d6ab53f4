"""The CPU kernel of exact detection. It follows an elimination `Order` on `WIDTH` blocks at once."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from . import lanes
from .cells import LOG2, MAX_LOG, WIDE, Inputs, fill, fill_inputs, to_log2
from .graph import Graph, Variant
from .lanes import BUNDLE, FLUSH_SUBNORMALS, WIDTH, load, maximum, store, swap_float_mode
from .runtime import Cells, inlined, kernel, run_on_blocks


def numba_ml(
    graph: Graph,
    variant: Variant,
    sums: np.ndarray,
    common: np.ndarray,
    observed: np.ndarray,
    prior: np.ndarray | None = None,
) -> np.ndarray:
    """Return the exact logits [variables, M, blocks], or the max-log ones. It takes the arguments of `numba_mpa`."""
    plan = _make_plan(graph, variant)
    constants = ((0,) * graph.size, (0,) * (WIDE if variant.exact else MAX_LOG))
    points = (sums, common if variant.is_joint else np.zeros_like(common[:, :1]))
    shape = (len(plan.results), graph.size)
    return run_on_blocks(partial(_ml, plan, constants), points, observed, prior, [shape], plan.end)[0]


class _Plan(NamedTuple):
    """An `Order` with a place for each factor. A cell is named by its offset."""

    inputs: Inputs  # the constant 1 follows the priors
    steps: np.ndarray  # [steps, 4]: the target, and the columns of `offsets` where its entries and terms start and end
    offsets: np.ndarray  # [2, columns]: the cells of the two inputs, as in `Order.offsets`
    results: np.ndarray
    end: int


@lru_cache
def _make_plan(graph: Graph, variant: Variant) -> _Plan:
    order = graph.order(variant.is_joint)
    size = graph.size
    priors = range(graph.num_resources, graph.num_resources + len(order.results))
    cells: dict[int, int] = {}
    end = 0

    def allocate(*factors: int) -> int:
        """Place these factors one after another, and fill up the last bundle. Return the new end."""
        nonlocal end
        for factor in factors:
            cells[factor] = end
            end += WIDTH * size ** len(order.scopes[factor])
        end += -end % (len(BUNDLE) * WIDTH)
        return end

    tables = []
    for k, degree in enumerate(np.maximum(graph.degrees, 1).tolist()):
        tables.append((end, allocate(k), 0, size ** (graph.max_degree - degree), degree))
    end_of_priors = allocate(*priors)
    allocate(priors.stop)
    steps, offsets, column = [], [], 0
    for step in order.steps:
        allocate(step.target)
        entries, terms = order.offsets(step)
        offsets += [WIDTH * entries + [[cells[step.first]], [cells[step.second]]], WIDTH * terms]
        middle = column + entries.shape[1]
        steps.append((cells[step.target], column, middle, column := middle + terms.shape[1]))
    return _Plan(
        inputs=Inputs(np.array(tables), cells[priors.start], end_of_priors, 0, end, variant.has_gain_per_stream),
        steps=np.array(steps),
        offsets=np.concatenate(offsets, axis=1, dtype=np.int32),
        results=np.array([cells[result] for result in order.results]),
        end=end + WIDTH * (size + size ** (graph.max_degree - 1 + variant.is_joint)),
    )


@inlined
def _contract(cells: Cells, step: np.ndarray, offsets: np.ndarray, form: int) -> None:
    exponents, mantissas = cells
    target = step[0]
    firsts, seconds = offsets[0], offsets[1]
    terms = range(step[2] + 1, step[3])
    for entry in range(step[1], step[2]):
        first = firsts[entry]
        second = seconds[entry]
        # The offsets of the first term are zero.
        top = power = load(exponents, first) + load(exponents, second)
        for term in terms:
            top = maximum(top, load(exponents, first + firsts[term]) + load(exponents, second + seconds[term]))
        if form == WIDE:
            total = lanes.scaled(load(mantissas, first) * load(mantissas, second), power - top)
            for term in terms:
                a = first + firsts[term]
                b = second + seconds[term]
                power = load(exponents, a) + load(exponents, b)
                total = total + lanes.scaled(load(mantissas, a) * load(mantissas, b), power - top)
            top = top + lanes.exponent(total)
            store(mantissas, target, lanes.mantissa(total))
        store(exponents, target, top)
        target += WIDTH


@kernel
def _ml(
    plan: _Plan, constants: tuple[tuple, ...], arrays: tuple[np.ndarray, ...], cells: Cells, blocks: tuple[int, int]
) -> None:
    """Compute the logits of a range of blocks. ``arrays`` is (sums, common, observed, prior, logits).

    ``constants`` gives M and the form of arithmetic as the lengths of two tuples, so that the compiler knows them.
    """
    symbols = constants[0]
    form = len(constants[1])
    logits = arrays[4]
    num_blocks = logits.shape[2]
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    fill(cells, plan.inputs.priors, plan.inputs.end_of_priors + WIDTH, 1.0, form)
    for block in range(blocks[0], blocks[1], WIDTH):
        fill_inputs(cells, plan.inputs, block, arrays[:4], len(symbols), symbols, form)
        for step in range(len(plan.steps)):
            _contract(cells, plan.steps[step], plan.offsets, form)
        for variable in range(len(plan.results)):
            result = plan.results[variable]
            top = lanes.largest(lanes.load_run(cells[0], result, symbols))
            for m in range(len(symbols)):
                log2 = to_log2(load(cells[0], result + m * WIDTH) - top, load(cells[1], result + m * WIDTH), form)
                store(logits, (variable * len(symbols) + m) * num_blocks + block, log2 * LOG2)
    swap_float_mode(mode)
