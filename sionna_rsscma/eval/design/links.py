"""The compiled links of a design's points. They give gradients from one set of draws, and scores from another."""

import math
from collections.abc import Iterator
from functools import partial, reduce
from itertools import count
from operator import add

import numpy as np

from ..._support.cores import num_cores
from ..errors import ConfigError
from ..methods.simulation.counts import Counts
from ..methods.simulation.simulator import CHOOSE, TRAIN
from ..methods.simulation.tally import Tally
from ..methods.simulation.tasks import map_batches
from ..point.point import Point
from .candidate import Candidate
from .clock import Clock
from .trainer import BatchGradient, Trainer

# The largest fraction of a design's time that compiling may take.
_COMPILING = 0.8


class TrainingLinks:
    """Compiles the link of each structure among the points, and measures its speed.

    Attributes:
        simulator_seconds: The time that compiling the simulators took. The final comparison needs it again for each
            codebook.
        batch_seconds: The time for one batch of each point, when all cores are in use.
    """

    def __init__(self, points: list[Point], start: np.ndarray, clock: Clock) -> None:
        self.points = points
        self._threads = num_cores()
        self._numbers = count()
        self._trainers: dict[tuple, Trainer] = {}
        self.simulator_seconds = 0.0
        began = clock.now
        firsts = {point.structure: point for point in points}
        for structure, point in firsts.items():
            before = clock.now
            trainer = self._trainers[structure] = Trainer(point)
            self.simulator_seconds += clock.now - before
            trainer.batch_gradient(point, 0.2, np.ones(2), (point.random_seed, TRAIN, next(self._numbers)))
            needed = began + (clock.now - began + 2 * self.simulator_seconds) * len(firsts) / len(self._trainers)
            if needed > _COMPILING * clock.seconds:
                advice = f"Give it {math.ceil(needed / 30) * 60} seconds or more"
                if len(firsts) > 1:
                    advice += f", or sweep fewer keys that change the link: it has {len(firsts)} forms"
                raise ConfigError(
                    f"Compiling for this design takes about {needed:.0f} s here, which leaves too little of "
                    f"{clock.seconds:g} s to train in. {advice}."
                )
        began = clock.now
        self.counts(start, 0.2, 2 * self._threads)
        self.batch_seconds = (clock.now - began) / (2 * self._threads)

    @property
    def warnings(self) -> Iterator[str]:
        """The warnings of the links, and those about plugins that cannot be compiled."""
        for point in self.points:
            simulator = self._trainers[point.structure].simulator
            yield from (*simulator.warnings(point), *simulator.speed_warnings)

    def batch_bits(self, point: Point) -> int:
        """Return the number of information bits in one batch of this point."""
        return self._trainers[point.structure].frames * int(point.frame_bits[0])

    def _load(self, parts: np.ndarray) -> None:
        for trainer in self._trainers.values():
            trainer.load(parts)

    def batch_gradients(self, candidate: Candidate) -> list[tuple[int, BatchGradient]]:
        """Return the gradient of a new batch for each core, with the index of its point. The points take turns."""

        def batch_gradient(number: int) -> tuple[int, BatchGradient]:
            point = self.points[index := number % len(self.points)]
            batch = (point.random_seed, TRAIN, number)
            tracker, trainer = candidate.trackers[index], self._trainers[point.structure]
            return index, trainer.batch_gradient(point, candidate.share, tracker.scales, batch, tracker.user_losses)

        self._load(candidate.parts)
        numbers = [next(self._numbers) for _ in range(self._threads)]
        return map_batches(batch_gradient, numbers, self.points[0], self._threads)

    def counts(self, parts: np.ndarray, share: float, batches: int) -> list[Counts]:
        """Return each point's errors on draws that training never uses. Every call uses the same draws."""

        def tally(point: Point, number: int) -> Tally:
            simulator = self._trainers[point.structure].simulator
            return Tally.of(*simulator.errors(point, share, (point.random_seed, CHOOSE, number))[:2])

        self._load(parts)
        tallies = (map_batches(partial(tally, one), range(batches), one, self._threads + 1) for one in self.points)
        return [Counts(tally=reduce(add, each)) for each in tallies]

    def score(self, counts: list[Counts]) -> float:
        """Return the geometric mean of the upper ends of the points' 95% confidence intervals.

        Unlike the error rates themselves, that also ranks codebooks which made no error.
        """
        # Where every block is lost, the BER still tells codebooks apart.
        limits = [
            one.goal(point)[2] + 1e-9 * one.interval(point, 0)[2]
            for one, point in zip(counts, self.points, strict=True)
        ]
        return float(np.exp(np.mean(np.log(limits))))
