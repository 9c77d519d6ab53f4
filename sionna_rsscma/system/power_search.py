"""The search for the private power fraction with the lowest BER."""

from collections.abc import Callable

import numpy as np

# The BER has several local minima, where the streams' points interlock. So the first grid is dense at large fractions.
_FIRST_GRID = np.concatenate([np.geomspace(1e-3, 0.1, 9)[:-1], np.arange(0.1, 0.41, 0.05), np.arange(0.5, 0.91, 0.1)])
_REFINEMENTS = 2


def search_power_fraction(measure: Callable[[np.ndarray], np.ndarray]) -> float:
    """Return the fraction that minimises ``measure``, which gives the BER of several fractions on the same draws.

    Each refinement covers the interval between the best fraction's two neighbours, with a grid three times as fine.
    """
    fractions = _FIRST_GRID
    for _ in range(_REFINEMENTS):
        best = _best(measure(fractions))
        below = fractions[max(best - 1, 0)]
        above = fractions[min(best + 1, len(fractions) - 1)]
        fractions = np.unique(np.round([np.linspace(end, fractions[best], 4) for end in (below, above)], 6))
    return float(fractions[_best(measure(fractions))])


def _best(bers: np.ndarray) -> int:
    # Fractions that showed no error are tied, and the middle one of them has the largest margin.
    tied = np.flatnonzero(bers == bers.min())
    return int(tied[len(tied) // 2])
