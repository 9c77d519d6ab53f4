"""The steps that sum a block's likelihood over all its symbols, without listing all their combinations.

The posterior of a block is a product of factors: a table for each resource, and a prior for each symbol. To eliminate
a symbol, multiply the factors that depend on it, and sum it out. A second pass goes back through the same products.
For each factor it finds the sum of the product of all other factors, its *complement*. The complement of a symbol's
prior is that symbol's extrinsic likelihood.
"""

from functools import lru_cache
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

# The symbols on which a factor depends. In the index of its entries, the first symbol is the most significant digit.
Scope: TypeAlias = tuple[int, ...]
_MOST_STARTS = 8


class Step(NamedTuple):
    """``target = Σ first·second``, over the symbols that the target does not depend on. Each is a factor's number."""

    target: int
    first: int
    second: int


class Order(NamedTuple):
    """The steps for one factor graph.

    The factors are numbered: the K tables, then the priors, then a constant 1, and then the targets of the steps.

    Attributes:
        size: M, the number of values of each symbol.
        scopes: The scope of each factor.
        steps: The steps, in an order in which each finds its inputs ready.
        results: For each symbol, the factor that holds its extrinsic likelihood.
    """

    size: int
    scopes: list[Scope]
    steps: list[Step]
    results: list[int]

    def summed(self, step: Step) -> Scope:
        """Return the symbols over which a step sums."""
        inputs = {*self.scopes[step.first], *self.scopes[step.second]}
        return tuple(sorted(inputs - set(self.scopes[step.target])))

    @property
    def terms(self) -> list[int]:
        """The number of products in each step."""
        return [self.size ** (len(self.scopes[step.target]) + len(self.summed(step))) for step in self.steps]

    def offsets(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        """Return where a step reads its two inputs, as [2, entries of the target] and [2, terms of each sum].

        The index of an input's entry is the sum of one offset from each of the two arrays.
        """
        inputs = (self.scopes[step.first], self.scopes[step.second])
        return self._offsets(self.scopes[step.target], inputs), self._offsets(self.summed(step), inputs)

    def _offsets(self, symbols: Scope, inputs: tuple[Scope, Scope]) -> np.ndarray:
        offsets = np.zeros((2, 1), np.int32)
        for symbol in symbols:
            strides = [self.size ** scope[::-1].index(symbol) if symbol in scope else 0 for scope in inputs]
            offsets = (offsets[:, :, None] + np.outer(strides, np.arange(self.size))[:, None]).reshape(2, -1)
        return offsets.astype(np.int32)


def elimination_order(factor_graph: np.ndarray, size: int, is_joint: bool) -> Order:
    """Return a cheap order for a factor graph [K, J]. With ``is_joint``, the K common symbols follow the J private.

    Example:
        Ten users in a chain have 4¹⁰ combinations, but no step needs more than two users' symbols.

        >>> chain = np.eye(9, 10, dtype=bool) | np.eye(9, 10, 1, dtype=bool)
        >>> max(elimination_order(chain, 4, is_joint=False).terms)
        16
    """
    num_resources, num_users = factor_graph.shape
    num_symbols = num_users + num_resources * is_joint
    # The table of a resource without users has an axis for a silent user, which is a symbol without a prior.
    silent = count(num_symbols)
    tables = []
    for resource, row in enumerate(factor_graph):
        users = tuple(np.flatnonzero(row).tolist()) or (next(silent),)
        tables.append((num_users + resource, *users) if is_joint else users)
    return _cheapest(tuple(tables), num_users, num_symbols, size)


@lru_cache(maxsize=32)
def _cheapest(tables: tuple[Scope, ...], num_users: int, num_symbols: int, size: int) -> Order:
    """Finding the best order is NP-hard. So try a greedy rule, with several ways to break its ties."""
    starts = range(0, num_users, -(-num_users // _MOST_STARTS))
    return min((_greedy(tables, num_symbols, size, start) for start in starts), key=lambda order: sum(order.terms))


def _greedy(tables: tuple[Scope, ...], num_symbols: int, size: int, start: int) -> Order:
    """Always eliminate the symbol that leaves the smallest factor. Among equal ones, take the next from ``start``."""
    priors = range(len(tables), len(tables) + num_symbols)
    one = priors.stop
    scopes = [*tables, *((symbol,) for symbol in range(num_symbols)), ()]
    unused = set(range(one))
    forward: list[Step] = []

    def add(steps: list[Step], scope: Scope, first: int, second: int) -> int:
        steps.append(Step(len(scopes), first, second))
        scopes.append(scope)
        return len(scopes) - 1

    while neighbours := _neighbours([scopes[factor] for factor in unused]):
        symbol = min(neighbours, key=lambda symbol: (len(neighbours[symbol]), symbol < start, symbol))
        factors = sorted((f for f in unused if symbol in scopes[f]), key=lambda f: (len(scopes[f]), f))
        unused.difference_update(factors)
        product, *others = factors if len(factors) > 1 else [one, *factors]
        for factor in others:
            scope = {*scopes[product], *scopes[factor]} - ({symbol} if factor == others[-1] else set())
            product = add(forward, tuple(sorted(scope)), product, factor)
        unused.add(product)

    # What is left are constants, one for each part of the graph. They scale all likelihoods alike.
    complements = dict.fromkeys(unused, one)
    backward: list[Step] = []
    for target, first, second in reversed(forward):
        complements[first] = add(backward, scopes[first], complements[target], second)
        complements[second] = add(backward, scopes[second], complements[target], first)
    results = [complements[prior] for prior in priors]
    return Order(size, scopes, _needed(forward + backward, results), results)


def _neighbours(scopes: list[Scope]) -> dict[int, set[int]]:
    """Return for each symbol all symbols with which it shares a factor, including itself."""
    neighbours: dict[int, set[int]] = {}
    for scope in scopes:
        for symbol in scope:
            neighbours.setdefault(symbol, set()).update(scope)
    return neighbours


def _needed(steps: list[Step], results: list[int]) -> list[Step]:
    """Leave out the steps that no result depends on."""
    needed = set(results)
    for step in reversed(steps):
        if step.target in needed:
            needed.update(step)
    return [step for step in steps if step.target in needed]
