"""A simulated point on its way to a result."""

import math
from dataclasses import replace

from ...execution.work import Pace, Task
from ...point.point import Point
from ..method import PointJob
from .counts import Counts
from .monte_carlo import simulation_of
from .share_search import FindShare, FoundShare, search_bits
from .tasks import Batches, SimulateFrames

_MOST_BATCHES_A_TASK = 1024
# A young estimate of the frames needed is trusted only so far.
_MOST_GROWTH = 8


class SimulationJob(PointJob[Counts]):
    """Hands out a point's frames in order, and counts them in order, however their tasks finish.

    The stopping rule is tried after each batch, and later batches are dropped. So the counts are the same for any
    number of workers, and after any interruption.
    """

    def __init__(self, point: Point, record: Counts | None) -> None:
        if record is None or point.method.restart_reason(point, record):
            record = Counts(
                stream=point.stream, search_bits=search_bits(point), search_goal=simulation_of(point).goal(point)
            )
        super().__init__(point, replace(record, stopped_by=record.stop_reason(point)))
        self._handed_out, self._under_way = record.tally.frames, 0
        self._early: dict[int, Batches] = {}
        self._batch_seconds: float | None = None

    @property
    def fraction_done(self) -> float:
        frames = self.record.tally.frames
        return frames / max(frames, self.record.frames_needed(self.point), 1)

    def next_task(self, pace: Pace) -> Task | None:
        task: Task | None
        if self.record.share is None and self.point.searches_share:
            task = None if self._under_way else FindShare(self.point, self.record.decoder)
        else:
            task = self._more_frames(pace)
        self._under_way += task is not None
        return task

    def _more_frames(self, pace: Pace) -> SimulateFrames | None:
        point, method, start = self.point, simulation_of(self.point), self._handed_out
        size, most = method.batch_frames(point), method.max_frames(point)
        missing = min(self.record.frames_needed(point), _MOST_GROWTH * self.record.tally.frames) - start
        if start >= most or (self._under_way and missing <= 0):
            return None
        batches = 1
        if self._batch_seconds:
            wanted = max(1, min(missing / size, pace.seconds / self._batch_seconds, _MOST_BATCHES_A_TASK))
            batches = math.ceil(wanted / pace.threads) * pace.threads
        self._handed_out = min(most, (start // size + batches) * size)
        return SimulateFrames(
            point, self.record.share, self.record.stream, start, self._handed_out, self.record.decoder
        )

    def accept(self, task: SimulateFrames | FindShare, answer: Batches | FoundShare) -> None:
        self._under_way -= 1
        # The first task runs alone, and every later one is told its decoder.
        self.notices, self.record = answer.notices, replace(self.record, decoder=answer.decoder)
        if isinstance(answer, FoundShare):
            self.record = replace(self.record, share=answer.share, seconds=answer.seconds)
            return
        self.record = replace(self.record, share=answer.share, cautions=answer.cautions)
        self._early[answer.start], self._batch_seconds = answer, answer.seconds_each
        while not self.is_done and self.record.tally.frames in self._early:
            self._count(self._early.pop(self.record.tally.frames))

    def _count(self, batches: Batches) -> None:
        for tally, measures in batches.tallies:
            record = self.record.plus(tally, measures, batches.seconds_each)
            self.record = replace(record, stopped_by=record.stop_reason(self.point))
            if self.is_done:
                return
