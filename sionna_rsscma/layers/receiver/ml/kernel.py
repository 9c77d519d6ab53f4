"""The CPU kernel of exact detection. It follows an `Order` on `WIDTH` blocks at once, in the MPA's kinds of cells."""

import math
from typing import NamedTuple

import numpy as np

from ....codebook.elimination import Order
from ...core import lanes
from ...core.block_kernels import run_on_blocks
from ...core.lanes import BUNDLE, FLUSH_SUBNORMALS, WIDTH, inlined, kernel, load, maximum, store, swap_float_mode
from ...core.types import Cells
from ..factor_graph import Graph
from ..mpa import Variant
from ..mpa.cells import MAX_LOG, WIDE, fill, from_log2, to_log2
from ..mpa.tables import fill_per_stream_table, fill_table

_LOG2 = math.log(2)


class _Plan(NamedTuple):
    """An `Order` with a place for each factor. A cell is named by its offset."""

    tables: np.ndarray  # as in the MPA's plan
    steps: np.ndarray  # [steps, 4]: the target, and the columns of `offsets` where its entries and terms start and end
    offsets: np.ndarray  # [2, columns]: the cells of the two inputs, as in `Order.offsets`
    results: np.ndarray
    priors: int
    one: int  # the cell after the priors
    workspace: int
    has_gain_per_stream: bool


@inlined
def _contract(cells: Cells, step: np.ndarray, offsets: np.ndarray, form: int) -> None:
    exponents, mantissas = cells
    target = step[0]
    terms = range(step[2] + 1, step[3])
    for entry in range(step[1], step[2]):
        first = offsets[0, entry]
        second = offsets[1, entry]
        # The offsets of the first term are zero.
        top = power = load(exponents, first) + load(exponents, second)
        for term in terms:
            top = maximum(top, load(exponents, first + offsets[0, term]) + load(exponents, second + offsets[1, term]))
        if form == WIDE:
            total = lanes.scaled(load(mantissas, first) * load(mantissas, second), power - top)
            for term in range(step[2] + 1, step[3]):
                a = first + offsets[0, term]
                b = second + offsets[1, term]
                power = load(exponents, a) + load(exponents, b)
                total = total + lanes.scaled(load(mantissas, a) * load(mantissas, b), power - top)
            top = top + lanes.exponent(total)
            store(mantissas, target, lanes.mantissa(total))
        store(exponents, target, top)
        target += WIDTH


@kernel(fill, fill_table)
def _run(
    plan: _Plan, constants: tuple[tuple, ...], arrays: tuple[np.ndarray, ...], cells: Cells, blocks: tuple[int, int]
) -> None:
    """Compute the logits of a range of blocks. ``arrays`` is (sums, common, observed, prior, logits).

    ``constants`` gives M and the form of arithmetic as the lengths of two tuples, so that the compiler knows them.
    """
    symbols = constants[0]
    form = len(constants[1])
    observed, prior, logits = arrays[2:]
    num_blocks = observed.shape[2]
    mode = swap_float_mode(FLUSH_SUBNORMALS)
    fill(cells, plan.priors, plan.one + WIDTH, 1.0, form)
    for block in range(blocks[0], blocks[1], WIDTH):
        if len(prior):
            for row in range(len(prior) * len(symbols)):
                store(cells[0], plan.priors + row * WIDTH, load(prior, row * num_blocks + block) * (1 / _LOG2))
            from_log2(cells, plan.priors, plan.one, 0, form)
        for k in range(observed.shape[1]):
            if plan.has_gain_per_stream:
                fill_per_stream_table(cells, plan, k, block, arrays, symbols)
            else:
                fill_table(cells, plan, k, block, arrays, symbols)
            from_log2(cells, plan.tables[k, 0], plan.tables[k, 1], 0, form)
        for step in range(len(plan.steps)):
            _contract(cells, plan.steps[step], plan.offsets, form)
        for variable in range(len(plan.results)):
            result = plan.results[variable]
            top = lanes.largest(lanes.load_run(cells[0], result, symbols))
            for m in range(len(symbols)):
                log2 = to_log2(load(cells[0], result + m * WIDTH) - top, load(cells[1], result + m * WIDTH), form)
                store(logits, (variable * len(symbols) + m) * num_blocks + block, log2 * _LOG2)
    swap_float_mode(mode)


class NumbaML:
    """Runs the kernel on the arguments of `MessagePassing`, as arrays with one axis of blocks."""

    def __init__(self, graph: Graph, order: Order, variant: Variant) -> None:
        size, num_tables, num_variables = graph.size, graph.num_resources, len(order.results)
        self._is_joint = variant.is_joint
        self._constants = ((0,) * size, (0,) * (WIDE if variant.exact else MAX_LOG))
        self._shape = (num_variables, size)
        cells: dict[int, int] = {}
        self._end = 0

        def allocate(factors: range) -> int:
            """Place these factors one after another, and fill up the last bundle. Return the new end."""
            for factor in factors:
                cells[factor] = self._end
                self._end += WIDTH * size ** len(order.scopes[factor])
            self._end += -self._end % (len(BUNDLE) * WIDTH)
            return self._end

        tables = []
        for k, degree in enumerate(np.maximum(graph.degrees, 1).tolist()):
            tables.append((self._end, allocate(range(k, k + 1)), 0, size ** (graph.max_degree - degree), degree))
        one = allocate(range(num_tables, num_tables + num_variables))
        allocate(range(num_tables + num_variables, num_tables + num_variables + 1))
        steps, offsets, column = [], [], 0
        for step in order.steps:
            allocate(range(step.target, step.target + 1))
            entries, terms = order.offsets(step)
            offsets += [WIDTH * entries + [[cells[step.first]], [cells[step.second]]], WIDTH * terms]
            middle = column + entries.shape[1]
            steps.append((cells[step.target], column, middle, column := middle + terms.shape[1]))
        self._plan = _Plan(
            tables=np.array(tables),
            steps=np.array(steps),
            offsets=np.concatenate(offsets, axis=1, dtype=np.int32),
            results=np.array([cells[result] for result in order.results]),
            priors=cells[num_tables],
            one=one,
            workspace=self._end,
            has_gain_per_stream=variant.has_gain_per_stream,
        )
        self._end += WIDTH * (size + size ** (graph.max_degree - 1 + variant.is_joint))

    def __call__(
        self, sums: np.ndarray, common: np.ndarray, observed: np.ndarray, prior: np.ndarray | None = None
    ) -> np.ndarray:
        def launch(*arguments: tuple) -> None:
            _run(self._plan, self._constants, *arguments)

        points = (sums, common if self._is_joint else np.zeros_like(common[:, :1]))
        return run_on_blocks(launch, points, observed, prior, [self._shape], self._end)[0]
