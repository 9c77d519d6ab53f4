"""The task that finds the private power fraction with the lowest simulated BER, or whichever rate ``stop_on`` names."""

import time
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ....system.power_search import search_power_fraction
from ...point.point import Point
from .counts import Counts
from .keys import simulation_of
from .tally import Tally
from .tasks import PointTask, map_batches

_PRECISION = 0.1
_MOST_BITS = 2 * 10**7


def search_bits(point: Point) -> int:
    """Return the most bits that the point's search spends on one fraction, or 0 if the point has no search."""
    return min(simulation_of(point).max_bits, _MOST_BITS) if point.searches_power else 0


class SearchResult(NamedTuple):
    """The answer of `SearchPower`."""

    share: float
    seconds: float
    speed_warnings: list[str]
    decoder: str | None


@dataclass(frozen=True)
class SearchPower(PointTask):
    """The search for the best private power fraction, on draws that the point's result does not use."""

    decoder: str | None

    def run(self, threads: int) -> SearchResult:
        from .simulator import SEARCH
        from .simulators import simulator_for

        point = self.point
        method = simulation_of(point)
        simulator = simulator_for(point, self.decoder)
        most_batches = -(-search_bits(point) // int(method.batch_frames(point) * point.frame_bits[0]))

        def tally(batch: int, share: float) -> Tally:
            return Tally.of(*simulator.errors(point, share, (point.random_seed, SEARCH, batch))[:2])

        def race(shares: np.ndarray) -> np.ndarray:
            """Return each fraction's error rate.

            All fractions see the same draws, and one drops out when it is clearly worse than the best.
            """
            running = {share: Tally.empty(point.codebook.num_users) for share in shares}
            for batch in range(most_batches):
                new = map_batches(partial(tally, batch), running, point, threads)
                running = {share: running[share] + more for share, more in zip(running, new, strict=True)}
                intervals = {share: Counts(tally=total).goal(point) for share, total in running.items()}
                best, low, high = min(intervals.values())
                running = {share: total for share, total in running.items() if intervals[share][1] <= high}
                if len(running) == 1 or high - low <= 2 * _PRECISION * best:
                    break
            # Where every block is lost, the BER still tells the fractions apart.
            bers = {share: Counts(tally=total).interval(point, 0)[0] for share, total in running.items()}
            return np.array(
                [intervals[share][0] + 1e-9 * bers[share] if share in running else np.inf for share in shares]
            )

        began = time.perf_counter()
        return SearchResult(
            search_power_fraction(race), time.perf_counter() - began, simulator.speed_warnings, simulator.decoder
        )
