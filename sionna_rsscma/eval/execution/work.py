"""What an executor runs, and what hands it out."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple


class TaskSize(NamedTuple):
    """How an executor likes its tasks: the threads that one gets, and the seconds that it should take."""

    threads: int
    seconds: float


class Task(ABC):
    """A piece of work. It depends on its fields alone, so it may run anywhere, and again after a failure."""

    @abstractmethod
    def run(self, threads: int) -> Any:
        """The answer, for the job that gave the task."""


class Job(ABC):
    """Something on its way to a result: which task it wants next, and what to make of each answer."""

    @property
    @abstractmethod
    def group(self) -> Hashable:
        """Jobs of one group share what a process has compiled, so they run one after another."""

    @property
    @abstractmethod
    def is_done(self) -> bool:
        """Whether it needs no more answers."""

    @abstractmethod
    def next_task(self, task_size: TaskSize) -> Task | None:
        """A task, or None while the answers under way may be enough."""

    @abstractmethod
    def accept(self, task: Any, answer: Any) -> None:
        """Take the answer to one of its tasks, in whichever order they finish."""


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
        """Drop one whose answer is no longer needed."""

    @abstractmethod
    def outcomes(self) -> Iterator[tuple[Task, Any]]:
        """Work or wait a while, and give each task that has ended with its answer or its `Failure`."""
