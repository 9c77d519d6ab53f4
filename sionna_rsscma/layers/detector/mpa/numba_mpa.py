"""The CPU back end: plans the kernel's work for a graph, and spreads the blocks over threads."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from ...._support.cores import num_cores
from . import kernel
from .graph import Graph
from .lanes import WIDTH

_MIN_BLOCKS_A_THREAD = 1024
_MAX_SCRATCH_BYTES, _ALIGNMENT = 2**29, 64
_calls_under_way: list[None] = []


def make_plan(graph: Graph, joint: bool) -> kernel.Plan:
    """Lay out the scratch array, and list the contractions and products that give each message."""
    size, end = graph.size, 0

    def allocate(num_cells: int) -> int:
        nonlocal end
        end += num_cells * WIDTH
        return end - num_cells * WIDTH

    uniform = allocate(size)
    to_resource, to_user = ([allocate(size) for _ in range(graph.num_edges)] for _ in range(2))
    priors = [allocate(size) for _ in range(graph.num_users + joint * graph.num_resources)]
    end_of_messages = end
    outputs, workspace = [allocate(size) for _ in priors], allocate(size + size ** (graph.max_degree + joint - 1))
    # Partial sums with n users left in them; all resources share these, which keeps them in the cache.
    kept, spare = ([allocate(size**left) for left in range(graph.max_degree + joint)] for _ in range(2))

    def sum_out(steps: list, source: int, rank: int, messages: list, axis: int, target: int) -> None:
        """Contract an axis of a table with each message in turn; what has one axis left goes to the target."""
        for message in messages:
            rank -= 1
            result = target if rank == 1 else (kept if axis == kernel.LAST_AXIS else spare)[rank]
            steps.append((result, source, message, size**rank, axis))
            source = result
        if not messages:
            steps.append((target, source, uniform, size, kernel.NO_AXIS))

    def product(target: int, edges: np.ndarray, *more: int) -> list:
        factors = [*(to_user[edge] for edge in edges if edge < graph.num_edges), *more]
        first, second, *rest = factors + [uniform] * (2 - len(factors))
        return [(target, first, second), *((target, target, factor) for factor in rest)]

    tables, setup, iteration, finish, incoming, products = (list[Any]() for _ in range(6))
    for resource, degree in enumerate(graph.degrees.tolist()):
        edges = range(resource * graph.max_degree, resource * graph.max_degree + degree)
        arriving = [to_resource[edge] for edge in edges]
        incoming += [to_user[edge] for edge in edges]
        for edge, user in zip(edges, graph.user_of_edge[resource], strict=False):
            products += product(to_resource[edge], graph.other_edges[edge], priors[user])
        table = allocate(size ** (degree + joint))
        tables.append((table, size ** (graph.max_degree - degree), degree))
        if joint:
            sum_out(finish, table, degree + 1, arriving[::-1], kernel.LAST_AXIS, outputs[graph.num_users + resource])
            prior = priors[graph.num_users + resource]
            setup.append((allocate(size**degree), table, prior, size**degree, kernel.FIRST_AXIS))
            table = setup[-1][0]
        for slot in reversed(range(degree)):
            # Here `table` spans the users up to this slot; those after it are summed out.
            if slot or degree == 1:
                sum_out(iteration, table, slot + 1, arriving[:slot], kernel.FIRST_AXIS, to_user[edges[slot]])
            if slot:
                sum_out(iteration, table, slot + 1, [arriving[slot]], kernel.LAST_AXIS, to_user[edges[0]])
                table = kept[slot]
    posteriors = [row for user, edges in enumerate(graph.edges_of_user) for row in product(outputs[user], edges)]

    def rows(items: list, *width: int) -> np.ndarray:
        return np.array(items, np.int64).reshape(-1, *width)

    return kernel.Plan(
        tables=rows(tables, 3),
        setup=rows(setup, 5),
        iteration=rows(iteration, 5),
        finish=rows(finish, 5),
        incoming=rows(incoming),
        products=rows(products, 3),
        posteriors=rows(posteriors, 3),
        outputs=rows(outputs),
        priors=rows(priors),
        workspace=workspace,
        end_of_messages=end_of_messages,
        end=end,
    )


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(num_cores(), thread_name_prefix="rsscma-mpa")


def numba_mpa(
    plan: kernel.Plan,
    size: int,
    exact: bool,
    num_iter: int,
    sums: np.ndarray,
    common: np.ndarray,
    observed: np.ndarray,
    prior: np.ndarray | None = None,
) -> np.ndarray:
    """Logits [variables, M, blocks], from the arguments of `MessagePassing` with one axis of blocks."""
    num_blocks = observed.shape[-1]
    prior = np.empty((0, size, num_blocks), observed.dtype) if prior is None else prior
    if num_blocks % WIDTH:
        observed, prior = (np.pad(array, [(0, 0), (0, 0), (0, -num_blocks % WIDTH)]) for array in (observed, prior))
    # Numba compiles once for writable arrays, and once more for read-only ones.
    inputs = [np.ascontiguousarray(array).view() for array in (sums, common, observed, prior)]
    for array in inputs:
        array.flags.writeable = False
    logits = np.empty((len(plan.outputs), size, observed.shape[-1]), observed.dtype)
    scratch_size = 2 * plan.end + _ALIGNMENT // observed.itemsize

    def work(first_tile: int, end_tile: int) -> None:
        scratch = np.empty(scratch_size, observed.dtype)
        aligned = scratch[-scratch.ctypes.data % _ALIGNMENT // scratch.itemsize :]
        cells, blocks = (aligned[: plan.end], aligned[plan.end :]), (first_tile * WIDTH, end_tile * WIDTH)
        kernel.run(plan, (0,) * size, exact, num_iter, (*inputs, logits), cells, blocks)

    affordable = _MAX_SCRATCH_BYTES // (scratch_size * observed.itemsize)
    # Callers that already run side by side share the cores.
    cores = num_cores() // (len(_calls_under_way) + 1)
    num_threads = max(1, min(cores, num_blocks // _MIN_BLOCKS_A_THREAD, affordable))
    bounds = np.linspace(0, observed.shape[-1] // WIDTH, num_threads + 1).astype(int).tolist()
    _calls_under_way.append(None)
    try:
        list((map if num_threads == 1 else _threads().map)(work, bounds[:-1], bounds[1:]))
    finally:
        _calls_under_way.pop()
    return logits[..., :num_blocks]
