"""What a terminal or a notebook shows while a run lasts."""

import math
import threading
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Column
from rich.text import Text

from ..._support.messages import say
from ...codebook.codebook import is_built_in
from ..config.config import Config
from ..methods import PointJob
from ..methods.method import Row

_TICK_SECONDS = 0.5
_QUIET_SECONDS = 60.0
_MOST_NAMED = 3
# With this many points, putting them in order delays the first result noticeably.
_MANY_POINTS = 10_000


def tell(line: str) -> None:
    """Print a line of information.

    A notebook gets it on the standard output, since it shows the error stream in red.
    """
    (print if Console().is_jupyter else say)(line)


def announce_files(config: Config) -> None:
    """Say what was read from each file, and with which private power fraction a designed codebook was trained."""
    for (name, *_), codebook in config.codebooks.items():
        share = codebook.private_share
        if share or not is_built_in(name):
            line = "Codebook from {}: J = {}, M = {}, K = {}".format(codebook.source, *codebook.codewords.shape)
            tell(f"{line}, designed with power = {share}" if share else line)
    for file in config.channel_files.values():
        tell(f"Channels from {file}. The confidence intervals cover these channels only.")


class RunProgress:
    """Shows a run's progress: a bar on a terminal, a changing line in a notebook, and elsewhere a line for each result.

    After a minute without an answer, it names the points that are under way. It does so again whenever the wait has
    doubled.
    """

    def __init__(self, num_points: int, visible: bool) -> None:
        self._num_points = num_points
        self._visible = visible
        self._console = Console(stderr=True, quiet=not visible)
        self._is_live = visible and self._console.is_terminal and not self._console.is_jupyter
        latest = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1))
        self._bar = Progress(
            BarColumn(16), latest, console=self._console, transient=True, expand=True, disable=not self._is_live
        )
        self._status = f"0/{num_points} points, compiling"
        self._task = self._bar.add_task(self._status, total=num_points)
        self._under_way: dict[PointJob, float] = {}
        self._num_ended = 0
        self._last_result = ""
        self._first: tuple[float, float] | None = None
        self._answered = time.monotonic()
        self._quiet_seconds = _QUIET_SECONDS
        self._ended = threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Self:
        if self._is_live:
            self._bar.start()
        elif self._num_points >= _MANY_POINTS and not self._console.is_jupyter:
            self._console.print(Text(self._status))
        if self._visible:
            self._show = _notebook_line(self._status) if self._console.is_jupyter else lambda _: None
            self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._is_live:
            self._bar.stop()
        if self._visible:
            self._ticker.join()
            self._show(f"{self._num_ended}/{self._num_points} points")

    def add_points(self, number: int) -> None:
        """Note that a search for a target has asked for further points."""
        self._num_points += number
        self._bar.update(self._task, total=self._num_points)

    def begin(self, job: PointJob) -> None:
        """Note that a job has got its first task."""
        self._under_way[job] = job.fraction_done

    def advance(self, job: PointJob, failure: str | None = None) -> None:
        """Note that a job has taken an answer, or has failed. A failure is printed even if the progress is hidden."""
        self._answered = time.monotonic()
        self._quiet_seconds = _QUIET_SECONDS
        self._under_way[job] = job.fraction_done
        if failure or job.is_done:
            del self._under_way[job]
            self._num_ended += 1
        if failure:
            say(f"Failed at {job.point}: {failure}")
        elif job.is_done:
            self._last_result = f"{job.point}: BER {shown_rate(job.record.row(job.point), 'ber')}"
        done = self._num_ended + sum(self._under_way.values())
        left = "?"
        # The speed is measured from the first answer, which also waited for the imports and the compiler.
        began, before = self._first = self._first or (self._answered, done)
        if done > before:
            left = str(timedelta(seconds=round((self._answered - began) * (self._num_points - done) / (done - before))))
        self._status = f"{self._num_ended}/{self._num_points} points, {left} left  {self._last_result}"
        self._bar.update(self._task, completed=done, description=self._status)
        if job.is_done and not self._is_live and not self._console.is_jupyter:
            self._console.print(Text(self._status), soft_wrap=True)

    def _tick(self) -> None:
        shown = self._status
        while not self._ended.wait(_TICK_SECONDS):
            if shown != self._status:
                self._show(shown := self._status)
            if (quiet := time.monotonic() - self._answered) > self._quiet_seconds:
                self._quiet_seconds = 2 * quiet
                points = [str(job.point) for job in list(self._under_way)]
                named = "; ".join(points[:_MOST_NAMED]) + ("; ..." if len(points) > _MOST_NAMED else "")
                say(f"No answer for {timedelta(seconds=round(quiet))}. Waiting for {named}.")


def _notebook_line(text: str) -> Callable[[str], None]:
    from IPython.display import display  # Only a notebook has IPython.

    line = display({"text/plain": text}, raw=True, display_id=True)
    return lambda text: line.update({"text/plain": text}, raw=True)


def shown_rate(row: Row, column: str) -> str:
    """Format a rate. For one without any error, show the upper end of its confidence interval."""
    if column in ("rate", "rate_min", "private_share") and not math.isnan(row[column]):
        return f"{row[column]:.3f}"
    if row[column] == 0 and row.get(f"{column}_high", 0) > 0:
        return f"< {row[f'{column}_high']:.1e}"
    return "" if math.isnan(row[column]) else f"{row[column]:.2e}"
