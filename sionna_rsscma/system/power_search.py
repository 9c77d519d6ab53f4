"""The search for the private share with the least BER."""

from collections.abc import Callable

import numpy as np

# The BER has several valleys, where the layers' points interlock, so the first grid is dense at large shares.
_FIRST_GRID = np.concatenate([np.geomspace(1e-3, 0.1, 9)[:-1], np.arange(0.1, 0.41, 0.05), np.arange(0.5, 0.91, 0.1)])
_REFINEMENTS = 2


def search_power_fraction(measure: Callable[[np.ndarray], np.ndarray]) -> float:
    """The share that minimises ``measure``, which gives the BER of each of several shares on the same draws.

    Each refinement spans the best share's two neighbours with a grid three times as fine.
    """
    shares = _FIRST_GRID
    for _ in range(_REFINEMENTS):
        best = _best(measure(shares))
        below, above = shares[max(best - 1, 0)], shares[min(best + 1, len(shares) - 1)]
        shares = np.unique(np.round([np.linspace(end, shares[best], 4) for end in (below, above)], 6))
    return float(shares[_best(measure(shares))])


def _best(bers: np.ndarray) -> int:
    # Shares that showed no error tie, and the middle one has the most margin.
    tied = np.flatnonzero(bers == bers.min())
    return int(tied[len(tied) // 2])
