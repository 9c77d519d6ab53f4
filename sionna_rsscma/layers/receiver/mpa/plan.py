"""The kernel's work for one factor graph, as lists of steps on cells."""

import math
from typing import NamedTuple

import numpy as np

from ...core.lanes import BUNDLE, WIDTH
from ..factor_graph import Graph
from .variant import Variant

# Messages that change by fewer than this many rounding errors have converged. That is 1e-4 in single precision.
_SETTLED = 1000


class Plan(NamedTuple):
    """The kernel's steps. A cell is named by its offset, and each row is the input of a function in `cells`."""

    tables: np.ndarray  # [K, 5]: a resource's first cell and its end, log2 of its 1, its points' stride, its degree
    setup: np.ndarray  # contractions over the common symbol
    products: np.ndarray  # the messages from users to resources
    iteration: np.ndarray  # contractions
    incoming: np.ndarray  # their results, to normalise into the messages from resources to users
    finish: np.ndarray  # contractions for the common symbols
    common: np.ndarray  # their results, to normalise into the outputs
    posteriors: np.ndarray  # products
    users: np.ndarray  # their results, to normalise in place
    end_of_messages: int  # the cells before this one start as uniform messages
    priors: int
    outputs: int
    unsure: int  # the cell after the outputs
    workspace: int  # room for one message, and then for a table with a gain for each stream while it is built
    end: int
    unit: int  # log2 of a message's 1 in the plain form
    least: int  # log2 of the least plain sum that no underflow can have changed
    settled: float  # the sum of the squared changes of all messages' logarithms, at which they have converged
    has_gain_per_stream: bool
    gives_llrs: bool


def _plain_range(size: int, rank: int, limits: np.finfo) -> tuple[int, int, int]:
    """Return the base-2 logarithms of a product of ones, of a message's 1, and of the least sum that is exact.

    A term of a table with ``rank`` axes has that many factors, which share the range above 1. A factor that underflows
    is off by less than the smallest normal number times the other factors. So a sum is exact if that error, for all its
    terms together, is below its last digit.
    """
    terms = math.ceil(math.log2(size**rank * rank))
    top = limits.maxexp - 1 - terms
    unit = top // max(rank, 2)
    return top, unit, limits.minexp + top - unit + terms + limits.nmant


def make_plan(graph: Graph, variant: Variant, has_prior: bool, dtype: np.dtype) -> Plan:
    """Lay out the cells, and list the steps that give each message."""
    size = graph.size
    num_points = graph.num_points
    num_users = graph.num_users
    joint = variant.is_joint
    num_variables = num_users + (graph.num_resources if joint else 0)
    num_common = size if joint else 1
    end = 0
    top, unit, least = _plain_range(size, graph.max_degree + joint, np.finfo(dtype))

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

    def multiply(rows: list, targets: np.ndarray, factors: list[np.ndarray]) -> None:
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
        multiply(products, message[graph.point_of[edge]], factors)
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
        multiply(posteriors, outputs[user], by_symbol(own))
    workspace = int(allocate(num_points + largest)[0])

    def rows(items: list, width: int) -> np.ndarray:
        return np.array(items, np.int64).reshape(-1, width)

    return Plan(
        tables=rows(tables, 5),
        setup=rows(setup, 6),
        products=rows(products, 4),
        iteration=rows(iteration, 6),
        incoming=rows(incoming, 2),
        finish=rows(finish, 4),
        common=rows(common, 2),
        posteriors=rows(posteriors, 4),
        users=rows(outputs[:num_users, [0, 0]].tolist(), 2),
        end_of_messages=end_of_messages,
        priors=int(priors[0, 0]),
        outputs=int(outputs[0, 0]),
        unsure=int(unsure),
        workspace=workspace,
        end=end,
        unit=unit,
        least=least,
        settled=(_SETTLED * float(np.finfo(dtype).eps)) ** 2,
        has_gain_per_stream=variant.has_gain_per_stream,
        gives_llrs=variant.gives_llrs,
    )
