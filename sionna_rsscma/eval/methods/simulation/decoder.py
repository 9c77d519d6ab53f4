"""Chooses one LDPC back end for all points of a run that leave it to ``backend = "auto"``.

The two back ends have different schedules, whose curves lie 0.2 to 0.3 dB apart. Left to itself, each worker would
choose by its own hardware.
"""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace

from ...execution.dispatch import run_jobs
from ...execution.work import Executor, Job, Task, TaskSize
from ..method import PointJob
from .job import SimulationJob


class _AskForBackend(Task):
    def run(self, threads: int) -> str:
        from ....layers.core.devices import fastest_backend

        return fastest_backend()


class _Choice(Job):
    """Asks one of the processes that will simulate for its fastest back end."""

    def __init__(self) -> None:
        self.backend: str | None = None
        self._tasks = [_AskForBackend()]

    @property
    def group(self) -> Hashable:
        return None

    @property
    def is_done(self) -> bool:
        return self.backend is not None

    def next_task(self, task_size: TaskSize) -> Task | None:
        return self._tasks.pop() if self._tasks else None

    def accept(self, task: Task, answer: str) -> None:
        self.backend = answer


def choose_one_decoder(jobs: list[PointJob], executor: Executor) -> list[str]:
    """Give each such job the back end that the folder's points have, or else the fastest one. Return any warnings."""
    automatic = [
        job
        for job in jobs
        if isinstance(job, SimulationJob)
        and job.point.code.is_coded
        and job.point.receiver.requested_backend in (None, "auto")
    ]
    used = Counter(job.record.decoder for job in automatic if job.record.decoder)
    if undecided := [job for job in automatic if job.record.decoder is None]:
        choice = _Choice()
        if used:
            choice.backend = used.most_common(1)[0][0]
        else:
            list(run_jobs([choice], executor, begin=lambda job: None))
        for job in undecided:
            job.record = replace(job.record, decoder=choice.backend or "numba")
    if len(used) < 2:
        return []
    return [
        "The points of this folder were decoded with different LDPC back ends, whose curves lie 0.2 to 0.3 dB apart. "
        "The column ldpc_backend names each point's. For one curve, run them again into a new folder."
    ]
