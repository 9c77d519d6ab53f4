"""The search within the time budget.

It trains several starts, then the better ones at a lower temperature, and then the best.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial, reduce
from itertools import count, cycle
from operator import add
from typing import NamedTuple

import numpy as np

from ..._support.environment import num_cores
from ...system.power import search_power_fraction
from ..errors import ConfigError
from ..execution.signals import guarded
from ..methods.simulation.batches import CHOOSE, TRAIN
from ..methods.simulation.counts import Counts
from ..methods.simulation.tally import Tally
from ..methods.simulation.tasks import map_batches
from ..point import Point
from .candidate import Candidate
from .progress import DesignProgress, HistoryRow
from .trainer import BatchGradient, Trainer

# The largest fraction of a design's time that compiling may take.
_COMPILING = 0.8
# Each stage's fraction of the training time, and its temperature relative to the first stage's.
_STAGES = ((0.6, 1.0), (0.2, 0.25), (0.2, 0.08))
# Whether each start is random, and its temperature. The given codewords mostly win, in another local minimum each time.
# The coldest start is for links with rare errors, whose noisy gradient would ruin the codewords at a higher
# temperature.
_STARTS = ((False, 0.6), (False, 0.3), (False, 0.08), (True, 0.6), (False, 0.6), (True, 0.8))
_LAST_TEMPERATURE = 0.02
_STEPS_A_START = 450
_MOST_STARTS = 16
# One in this many candidates goes on to the second stage.
_ONE_IN = 3
# The fraction of a design's time that one score takes, and the most seconds that it may take.
_SCORING = 0.007
_LONGEST_SCORING = 6.0
_LAST_STAGES_SCORES = 3
_CLOSE_SHARES = 3
_HISTORY_ROWS = 200
_MOST_FAILURES = 20


class TrainingLinks:
    """Compiles the link of each structure among the points, and measures its speed.

    Attributes:
        has_share: Whether a point has joint blocks, so that there is a private power fraction to train.
        simulator_seconds: The time that compiling the simulators took. The final comparison needs it again for each
            codebook.
        batch_seconds: The time for one batch of each point, when all cores are in use.
    """

    def __init__(self, points: list[Point], start: np.ndarray, clock: DesignProgress) -> None:
        self.points = points
        self.has_share = any(point.layout.num_joint_blocks for point in points)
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


class Choice(NamedTuple):
    """Codewords [2, J, M, K] and their private power fraction, with their score on the validation draws."""

    score: float
    parts: np.ndarray
    share: float


class Search:
    """Trains codebooks until a deadline. On the validation draws, ``best`` is never worse than ``start``.

    ``keep`` is called with the start, and then with each new best choice.
    """

    def __init__(
        self, links: TrainingLinks, parts: np.ndarray, progress: DesignProgress, keep: Callable[[Choice], object]
    ) -> None:
        self._links = links
        self._progress = progress
        self._keep = keep
        self._batches = max(1, round(min(_SCORING * progress.seconds, _LONGEST_SCORING) / links.batch_seconds))
        self.steps = 0
        self._stage = 0
        self._failures = 0
        self._bers: list[float] = []
        share = self._best_share(parts)
        counts = links.counts(parts, share, self._batches)
        if not any(one.tally.bit_errors[0] for one in counts):
            bits = self._batches * sum(map(links.batch_bits, links.points))
            raise ConfigError(
                f"The starting codebook makes no error in {bits:.1e} bits, so there is nothing to learn from. Lower "
                'ebno_db, or draw deep fades on purpose with method = "importance-sampling".'
            )
        self.start = self.best = Choice(links.score(counts), parts, share)
        self._note("the start", share, self.start.score)
        keep(self.start)

    def _best_share(self, parts: np.ndarray) -> float:
        links = self._links

        @cache
        def score(share: float, one_in: int) -> float:
            return links.score(links.counts(parts, share, math.ceil(self._batches / one_in)))

        def measure(shares: np.ndarray) -> np.ndarray:
            # A start at a poor power allocation would exaggerate the gain, so the best few get a closer look.
            close = sorted(shares, key=lambda share: score(share, 12))[:_CLOSE_SHARES]
            return np.array([score(share, 2) if share in close else math.inf for share in shares])

        return float(f"{search_power_fraction(measure):.4g}") if links.has_share else 0.5

    def run(self, end: float, rng: np.random.Generator) -> None:
        """Run the three stages, so that they finish at the time ``end``."""
        clock = self._progress
        candidates = self._starts(end, rng)
        for index, (part, factor) in enumerate(_STAGES):
            self._stage = index + 1
            later = sum(fraction for fraction, _ in _STAGES[index:])
            ends = np.linspace(clock.now, clock.now + (end - clock.now) * part / later, len(candidates) + 1)[1:]
            is_last = self._stage == len(_STAGES)
            scores = [
                self._train(one, until, factor * one.temperature, _LAST_STAGES_SCORES if is_last else 1)
                for one, until in zip(candidates, ends, strict=True)
            ]
            kept = 1 if self._stage == len(_STAGES) - 1 else math.ceil(len(candidates) / _ONE_IN)
            candidates = [candidates[place] for place in np.argsort(scores)[:kept]]

    def _starts(self, end: float, rng: np.random.Generator) -> list[Candidate]:
        """Return candidates from the given codewords and from random antipodal ones, as many as the time allows."""
        _, parts, share = self.start
        began = self._progress.now
        candidates = []
        for number, (is_random, temperature) in zip(range(1, _MOST_STARTS + 1), cycle(_STARTS)):
            drawn = rng.normal(size=parts.shape) * parts.any(axis=(0, 2), keepdims=True)
            name = f"try {number}, from {'random codewords' if is_random else 'the start'}"
            candidates.append(Candidate(name, drawn - drawn[:, :, ::-1] if is_random else parts, share, temperature))
        for _ in range(timed := 4):
            self._step(candidates[0], candidates[0].temperature)
        steps = _STAGES[0][0] * (end - began) * timed / (self._progress.now - began)
        return candidates[: max(1, int(steps // _STEPS_A_START))]

    def _train(self, candidate: Candidate, until: float, temperature: float, num_scores: int) -> float:
        """Train a candidate while its temperature falls along a cosine.

        It is scored at even times, and the result is its last score.
        """
        clock = self._progress
        began = clock.now
        score = math.inf
        scoring = self._batches * self._links.batch_seconds
        for end in np.linspace(began, until, num_scores + 1)[1:] - scoring:
            try:
                while (now := clock.now) < end:
                    fall = (1 + math.cos(math.pi * (now - began) / (until - scoring - began))) / 2
                    self._step(candidate, temperature * (_LAST_TEMPERATURE + (1 - _LAST_TEMPERATURE) * fall))
            except KeyboardInterrupt:
                guarded(partial(self._score, candidate))
                raise
            score = self._score(candidate)
        return score

    def _step(self, candidate: Candidate, temperature: float) -> None:
        batch_gradients = self._links.batch_gradients(candidate)
        self._failures = 0 if candidate.learn(batch_gradients, temperature) else self._failures + 1
        if self._failures == _MOST_FAILURES:
            raise ConfigError("This link's gradients are not finite, so it cannot be trained. Try a lower ebno_db.")
        self.steps += 1
        self._bers += [batch_gradient.ber for _, batch_gradient in batch_gradients]
        progress = self._progress
        is_due = progress.now - progress.history[-1]["seconds"] > progress.seconds / _HISTORY_ROWS
        if is_due and len(self._bers) >= len(self._links.points):
            self._note(candidate.name, candidate.share)

    def _score(self, candidate: Candidate) -> float:
        score = self._links.score(self._links.counts(candidate.parts, candidate.share, self._batches))
        if score < self.best.score:
            self.best = Choice(score, candidate.parts, candidate.share)
            self._keep(self.best)
        self._note(candidate.name, candidate.share, score)
        return score

    def _note(self, name: str, share: float, score: float = math.nan) -> None:
        row = HistoryRow(
            seconds=self._progress.now,
            steps=self.steps,
            round=self._stage,
            start=name,
            training_ber=float(np.mean(self._bers)) if self._bers else math.nan,
            score=score,
            best_score=self.best.score,
            private_share=share if self._links.has_share else math.nan,
        )
        self._progress.add(row)
        self._bers = []
