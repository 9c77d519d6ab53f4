"""Simulation as a method, and the job of a simulated point."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....system.code import LDPC
from ....system.detectors import check_blind_detection
from ....system.rules import check_stream_pilots, matrix_problem
from ...execution.work import Task, TaskSize
from ...point import Point
from ...settings import columns_of
from ..method import Method, PointJob, Stored
from .batches import batch_frames, check_batch, goal_of, max_frames
from .counts import Counts
from .importance_sampling import sampling_problems
from .tasks import Batches, SearchPower, SearchResult, SimulateFrames, search_bits

_MOST_BATCHES_A_TASK = 1024
# An early estimate of the frames needed is unreliable, so the work may grow only by this factor at a time.
_MOST_GROWTH = 8


class SimulationJob(PointJob[Counts]):
    """Hands out a point's frames in order, and counts them in order, however their tasks finish.

    The stopping rule is tried after each batch, and later batches are dropped. So the counts are the same for any
    number of workers, and after any interruption.
    """

    def __init__(self, point: Point, record: Counts | None) -> None:
        if record is None:
            record = Counts(
                random_seed=point.random_seed,
                search_bits=search_bits(point),
                search_goal=goal_of(point),
            )
        super().__init__(point, replace(record, stopped_by=record.stop_reason(point)))
        self._handed_out = record.tally.frames
        self._under_way = 0
        self._early: dict[int, Batches] = {}
        self._batch_seconds: float | None = None

    @property
    def fraction_done(self) -> float:
        frames = self.record.tally.frames
        return frames / max(frames, self.record.frames_needed(self.point), 1)

    def next_task(self, task_size: TaskSize) -> Task | None:
        task: Task | None
        if self.record.share is None and self.point.searches_power:
            task = None if self._under_way else SearchPower(self.point, self.record.decoder)
        else:
            task = self._more_frames(task_size)
        self._under_way += task is not None
        return task

    def _more_frames(self, task_size: TaskSize) -> SimulateFrames | None:
        point = self.point
        start = self._handed_out
        size = batch_frames(point)
        most = max_frames(point)
        missing = min(self.record.frames_needed(point), _MOST_GROWTH * self.record.tally.frames) - start
        if start >= most or (self._under_way and missing <= 0):
            return None
        batches = 1
        if self._batch_seconds:
            wanted = max(1, min(missing / size, task_size.seconds / self._batch_seconds, _MOST_BATCHES_A_TASK))
            batches = math.ceil(wanted / task_size.threads) * task_size.threads
        self._handed_out = min(most, (start // size + batches) * size)
        return SimulateFrames(
            point, self.record.share, self.record.random_seed, start, self._handed_out, self.record.decoder
        )

    def accept(self, task: SimulateFrames | SearchPower, answer: Batches | SearchResult) -> None:
        self._under_way -= 1
        # The first task runs alone, and every later one is told its decoder.
        self.speed_warnings = answer.speed_warnings
        self.record = replace(self.record, decoder=answer.decoder)
        if isinstance(answer, SearchResult):
            self.record = replace(self.record, share=answer.share, seconds=answer.seconds)
            return
        # A warning about a rare draw comes with only some of the answers.
        warnings = tuple(dict.fromkeys((*self.record.warnings, *answer.warnings)))
        ops = None if math.isnan(answer.detector_ops) else answer.detector_ops
        self.record = replace(self.record, share=answer.share, warnings=warnings, detector_ops=ops)
        self._early[answer.start] = answer
        self._batch_seconds = answer.seconds_each
        while not self.is_done and self.record.tally.frames in self._early:
            self._count(self._early.pop(self.record.tally.frames))

    def _count(self, batches: Batches) -> None:
        for tally, measures in batches.tallies:
            record = self.record.plus(tally, measures, batches.seconds_each)
            self.record = replace(record, stopped_by=record.stop_reason(self.point))
            if self.is_done:
                return


class Simulation(Method):
    """Monte Carlo simulation through the layers, plain or with importance sampling."""

    def columns(self, point: Point) -> tuple[str, ...]:
        of_measures = (column for name in point.settings.measures for column in columns_of(name))
        return *["effective_sample_size"] * point.settings.is_weighted, *of_measures

    def problems(self, point: Point) -> Iterator[tuple[str, str]]:
        settings = point.settings
        if settings.is_weighted:
            yield from sampling_problems(point)
        if settings.activity < 1 and (names := [name for name in ("ser", "rate", "cfo") if name in settings.measures]):
            yield "measures", f"{names[0]} would count the silent users too. Take it at activity = 1."

    def check_sizes(self, point: Point) -> None:
        if problem := point.code.length_problem(point.layout):
            raise ValueError(problem)
        if not point.settings.plugin("receiver"):
            point.detector.check()
        if point.settings.detects_activity:
            check_blind_detection(point.layout)
        if point.settings.has_stream_pilots:
            check_stream_pilots(point.layout)
        if point.settings.equalizes and point.moves and (problem := _matrix_problem(point)):
            raise ValueError(problem)
        check_batch(point)

    def read(self, stored: Stored) -> Counts:
        return Counts.from_dict(stored)

    def restart_reason(self, point: Point, record: Counts) -> str | None:
        if record.search_bits < search_bits(point):
            return "a larger max_bits gives more bits to the search for the optimal power allocation"
        if point.searches_power and record.search_goal != goal_of(point):
            return f"their power allocation was optimal for stop_on = {record.search_goal}"
        asked = point.settings.taken_measures
        missing = [name for name in asked if record.measured_frames(name) < record.tally.frames]
        return f"their frames ran without the measure {' and '.join(missing)}" if missing else None

    def job(self, point: Point, record: Counts | None) -> PointJob:
        return SimulationJob(point, None if record is None or self.restart_reason(point, record) else record)


def _matrix_problem(point: Point) -> str | None:
    settings = point.settings
    [offset, *_] = np.atleast_1d(settings.timing_offset)
    has_whole_delays = point.channel.is_in_samples and offset >= 0 and not settings.preamble_symbols
    num_lags = int(point.last_delay + offset + 1) * has_whole_delays
    return matrix_problem(settings.waveform, num_lags, (settings.num_rx_ant, *point.layout.data_mask.shape))


def choose_one_decoder(jobs: list[PointJob]) -> list[str]:
    """Give each such job the back end that the folder's points have, or else the layered one. Return any warnings.

    This concerns the points that leave the choice to ``backend = "auto"``. The curves of the two decoders lie 0.2 to
    0.3 dB apart, so the choice never depends on the machine.
    """
    automatic = [
        job
        for job in jobs
        if isinstance(job, SimulationJob)
        and isinstance(job.point.code, LDPC)
        and job.point.settings.decoder_backend is None
    ]
    used = Counter(job.record.decoder for job in automatic if job.record.decoder)
    for job in automatic:
        if job.record.decoder is None:
            job.record = replace(job.record, decoder=max(used, key=used.__getitem__, default="numba"))
    if len(used) < 2:
        return []
    return [
        "The points of this folder were decoded with different LDPC back ends, whose curves lie 0.2 to 0.3 dB apart. "
        "The column ldpc_backend names each point's. For one curve, run them again into a new folder."
    ]
