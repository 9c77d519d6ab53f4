"""The tasks of a simulation: a range of a point's frames, and the search for its best private power fraction."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ....system.channel.file import ImpulseResponses, content_of, keep
from ....system.power import search_power_fraction
from ...execution.work import Task
from ...point import Point
from .batches import MEASURE, SEARCH, Outcome, batch_frames, most_batches_at_once
from .counts import Counts
from .measures import Measure
from .packets import take_measures, tally_of
from .tally import Tally

if TYPE_CHECKING:
    from .simulator import Simulator


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="rsscma-batch")


def map_batches(function: Callable, items: Iterable, point: Point, threads: int) -> list:
    """Apply the function to the items in parallel, with as many threads as the memory of the point's batches allows."""
    threads = min(threads, most_batches_at_once(point))
    return list((map if threads == 1 else _pool(threads).map)(function, items))


class Batches(NamedTuple):
    """The answer of `SimulateFrames`: a tally and the measures for each batch, from the frame ``start`` on."""

    start: int
    tallies: list[tuple[Tally, dict[str, Measure]]]
    seconds_each: float
    share: float
    warnings: tuple[str, ...]
    speed_warnings: list[str]
    decoder: str | None = None
    detector_ops: float = math.nan


@dataclass(frozen=True)
class PointTask(Task):
    """Base class of the tasks that simulate one point."""

    point: Point

    def _simulator(self, decoder: str | None) -> "Simulator":
        from .staged import simulator_for  # Only a process that runs a task waits for TensorFlow.

        return simulator_for(self.point, decoder)

    def with_files(self) -> Task:
        file = self.point.file
        return self if file is None else _WithChannelFile(self, content_of(file))


@dataclass(frozen=True)
class _WithChannelFile(Task):
    task: Task
    content: ImpulseResponses

    @property
    def is_timed(self) -> bool:
        return self.task.is_timed

    def run(self, threads: int) -> object:
        keep(self.content)
        return self.task.run(threads)


@dataclass(frozen=True)
class SimulateFrames(PointTask):
    """Simulates the frames from ``start`` to ``stop``. If ``share`` or ``decoder`` is None, the link chooses it."""

    share: float | None
    random_seed: int
    start: int
    stop: int
    decoder: str | None = None

    @property
    def is_timed(self) -> bool:
        return "time" in self.point.settings.measures

    def run(self, threads: int) -> Batches:
        simulator = self._simulator(self.decoder)
        size = batch_frames(self.point)
        share = simulator.share(self.point) if self.share is None else self.share
        simulator.prepare(self.point, share)
        simulator.take_frames(self.point, range(self.start, self.stop))

        def tally(outcome: Outcome) -> tuple[Tally, dict[str, Measure]]:
            return tally_of(self.point, outcome), take_measures(self.point, outcome)

        def one_call(first: int) -> list[tuple[Tally, dict[str, Measure]]]:
            wanted = {
                (self.random_seed, MEASURE, batch): slice(max(0, self.start - batch * size), self.stop - batch * size)
                for batch in range(first, min(first + simulator.batches_a_call, end))
            }
            return list(map(tally, simulator.errors_of(self.point, share, wanted)))

        began = time.perf_counter()
        end = -(-self.stop // size)
        calls = range(self.start // size, end, simulator.batches_a_call)
        tallies = list(chain.from_iterable(map_batches(one_call, calls, self.point, simulator.most_threads(threads))))
        seconds = (time.perf_counter() - began) / len(tallies)
        return Batches(
            self.start,
            tallies,
            seconds,
            share,
            simulator.warnings(self.point),
            simulator.speed_warnings,
            simulator.decoder,
            simulator.detector_ops,
        )


_PRECISION = 0.1
_MOST_BITS = 2 * 10**7


def search_bits(point: Point) -> int:
    """Return the most bits that the point's search spends on one fraction, or 0 if the point has no search."""
    return min(point.settings.max_bits, _MOST_BITS) if point.searches_power else 0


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
        point = self.point
        simulator = self._simulator(self.decoder)
        most_batches = -(-search_bits(point) // int(batch_frames(point) * point.frames_a_sample * point.frame_bits[0]))

        def tallies(share: float) -> Iterator[Tally]:
            for first in range(0, most_batches, count := simulator.batches_a_call):
                batches = {(point.random_seed, SEARCH, first + number): slice(None) for number in range(count)}
                yield from (tally_of(point, outcome) for outcome in simulator.errors_of(point, share, batches))

        def race(shares: np.ndarray) -> np.ndarray:
            """Return each fraction's error rate.

            All fractions see the same draws, and one drops out when it is clearly worse than the best.
            """
            running = {share: Tally.empty(point.codebook.num_users) for share in shares}
            sources = {share: tallies(share) for share in shares}
            for _ in range(most_batches):
                new = map_batches(next, map(sources.get, running), point, simulator.most_threads(threads))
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
