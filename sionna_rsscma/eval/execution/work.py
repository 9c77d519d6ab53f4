"""The interfaces of tasks, of the jobs that hand them out, and of the executors that run them."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple


class TaskSize(NamedTuple):
    """The size of task that an executor wants: the threads that a task gets, and the seconds that it should take."""

    threads: int
    seconds: float


class Task(ABC):
    """A piece of work. It depends only on its fields, so it may run anywhere, and again after a failure."""

    @abstractmethod
    def run(self, threads: int) -> object:
        """Do the work, and return the answer for the job that gave the task."""

    @property
    def is_timed(self) -> bool:
        """Whether it measures a time, so that no other task may run in its process meanwhile."""
        return False

    def with_files(self) -> "Task":
        """Return the same work together with the content of the files that it reads, for a worker that lacks them."""
        return self


class Job(ABC):
    """The work toward one result. It says which task it wants next, and takes each answer."""

    @property
    @abstractmethod
    def group(self) -> Hashable:
        """A value that is equal for jobs which share compiled code. Such jobs run one after another."""

    @property
    @abstractmethod
    def is_done(self) -> bool:
        """Whether it needs no more answers."""

    @abstractmethod
    def next_task(self, task_size: TaskSize) -> Task | None:
        """Return the next task, or None while the tasks under way may be enough."""

    @abstractmethod
    def accept(self, task: Any, answer: Any) -> None:
        """Take the answer to one of its tasks, in whichever order they finish. Each kind of job has its types."""


class Executor(ABC):
    """Runs tasks, which it tells apart by their identity."""

    task_size: TaskSize

    @property
    @abstractmethod
    def has_room(self) -> bool:
        """Whether it wants another task."""

    @abstractmethod
    def start(self, task: Task) -> None:
        """Take a task."""

    @abstractmethod
    def forget(self, task: Task) -> None:
        """Drop a task whose answer is no longer needed."""

    @abstractmethod
    def outcomes(self) -> Iterator[tuple[Task, object]]:
        """Work or wait for a while, and yield each task that has ended, with its answer or its `Failure`."""
