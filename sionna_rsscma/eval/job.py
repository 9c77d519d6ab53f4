"""One point on its way to a result: which task it wants next, and what to make of each answer."""

import math
from dataclasses import replace
from typing import Any

from . import tasks
from .point import Point
from .record import Record, frames_needed, frames_worth_starting, stop_reason
from .tally import Tally

_MOST_BATCHES_A_TASK = 1024


class Job:
    """Hands out a point's frames in order, and counts them in order, however their tasks finish.

    The stopping rule is tried after each batch, and later batches are dropped. So the counts are the same for any
    number of workers, and after any interruption.
    """

    def __init__(self, point: Point, record: Record | None) -> None:
        self.point = point
        self.record = record or Record(None if point.settings.is_analysis else point.private_share)
        self.record = replace(self.record, stopped_by=stop_reason(point, self.record))
        self._handed_out, self._under_way = self.record.frames, 0
        self._early: dict[int, list[tuple[Tally, float]]] = {}
        self._batch_seconds: float | None = None

    @property
    def is_done(self) -> bool:
        """Whether the record is the result."""
        return self.record.stopped_by is not None

    @property
    def fraction_done(self) -> float:
        """An estimate, for the progress bar."""
        return self.record.frames / max(self.record.frames, frames_needed(self.point, self.record), 1)

    def next_task(self, threads: int, task_seconds: float) -> tuple | None:
        """A function and its arguments, or None while the answers under way may be enough."""
        task = self._whole_task() if self._is_whole() else self._frames_task(threads, task_seconds)
        self._under_way += task is not None
        return task

    def _is_whole(self) -> bool:
        return self.point.settings.is_analysis or self.record.share is None

    def _whole_task(self) -> tuple | None:
        return (
            None
            if self._under_way
            else (tasks.analyse if self.point.settings.is_analysis else tasks.find_share, self.point)
        )

    def _frames_task(self, threads: int, task_seconds: float) -> tuple | None:
        point, start, size = self.point, self._handed_out, self.point.batch_frames
        missing = frames_worth_starting(point, self.record) - start
        if start >= point.max_frames or (self._under_way and missing <= 0):
            return None
        batches = 1
        if self._batch_seconds:
            wanted = max(1, min(missing / size, task_seconds / self._batch_seconds, _MOST_BATCHES_A_TASK))
            batches = math.ceil(wanted / threads) * threads
        self._handed_out = min(point.max_frames, (start // size + batches) * size)
        return tasks.simulate, point, self.record.share, start, self._handed_out

    def accept(self, task: tuple, answer: Any) -> None:
        """Take the answer to a task."""
        self._under_way -= 1
        if isinstance(answer, Record):
            self.record = answer
            return
        self._early[task[3]], self._batch_seconds = answer, answer[0][1]
        while not self.is_done and self.record.frames in self._early:
            for tally, seconds in self._early.pop(self.record.frames):
                total = tally if self.record.tally is None else self.record.tally + tally
                record = replace(self.record, tally=total, seconds=self.record.seconds + seconds)
                self.record = replace(record, stopped_by=stop_reason(self.point, record))
                if self.is_done:
                    break
