"""What a terminal or a notebook shows while a run lasts."""

import math
import threading
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Column
from rich.text import Text

from ..._support.streams import say
from ...system.codebook.builtin import BUILTIN_CODEBOOKS
from ..config.config import Config
from ..methods import PointJob

_TICK_SECONDS, _QUIET_SECONDS, _MOST_NAMED = 0.5, 60.0, 3


def tell(line: str) -> None:
    """Say what is no trouble. A notebook would show the error stream in red."""
    (print if Console().is_jupyter else say)(line)


def announce_codebooks(config: Config) -> None:
    """Say what was read from each file, and the share that a designed codebook was trained with."""
    for (name, *_), codebook in config.codebooks.items():
        share = (codebook.designed_for or {}).get("private_share")
        if share or name not in BUILTIN_CODEBOOKS:
            line = "Codebook from {}: J = {}, M = {}, K = {}".format(codebook.source, *codebook.codewords.shape)
            tell(f"{line}, designed with power = {share}" if share else line)


class RunProgress:
    """A bar on a terminal, a line that changes in a notebook, and elsewhere a line for each result.

    After a minute without an answer it names what is under way, and again each time that the wait has doubled.
    """

    def __init__(self, num_points: int, visible: bool) -> None:
        self._num_points, self._visible, self._console = num_points, visible, Console(stderr=True, quiet=not visible)
        self._is_live = visible and self._console.is_terminal and not self._console.is_jupyter
        latest = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1))
        self._bar = Progress(
            BarColumn(16), latest, console=self._console, transient=True, expand=True, disable=not self._is_live
        )
        self._status = f"0/{num_points} points, compiling"
        self._task = self._bar.add_task(self._status, total=num_points)
        self._under_way: dict[PointJob, float] = {}
        self._num_ended, self._last_result = 0, ""
        self._first: tuple[float, float] | None = None
        self._answered, self._quiet_seconds = time.monotonic(), _QUIET_SECONDS
        self._ended, self._ticker = threading.Event(), threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Self:
        if self._is_live:
            self._bar.start()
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

    def begin(self, job: PointJob) -> None:
        """A job gets its first task."""
        self._under_way[job] = job.fraction_done

    def advance(self, job: PointJob, failure: str | None = None) -> None:
        """A job has taken an answer, or has failed. That is said even where nothing else is."""
        self._answered, self._quiet_seconds = time.monotonic(), _QUIET_SECONDS
        self._under_way[job] = job.fraction_done
        if failure or job.is_done:
            del self._under_way[job]
            self._num_ended += 1
        if failure:
            say(f"Failed at {job.point}: {failure}")
        elif job.is_done:
            self._last_result = f"{job.point}: BER {shown_rate(job.record.row(job.point), 'ber')}"
        done, left = self._num_ended + sum(self._under_way.values()), "?"
        # The pace counts from the first answer, which also waited for the imports and the compiler.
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
                named = "; ".join(points[:_MOST_NAMED]) + "; ..." * (len(points) > _MOST_NAMED)
                say(f"No answer for {timedelta(seconds=round(quiet))}. Waiting for {named}.")


def _notebook_line(text: str) -> Callable[[str], None]:
    from IPython.display import display

    line = display({"text/plain": text}, raw=True, display_id=True)
    return lambda text: line.update({"text/plain": text}, raw=True)


def shown_rate(row: dict[str, Any], column: str) -> str:
    """A rate, or its upper limit if it had no errors."""
    if column in ("rate", "private_share") and not math.isnan(row[column]):
        return f"{row[column]:.3f}"
    if row[column] == 0 and row.get(f"{column}_high", 0) > 0:
        return f"< {row[f'{column}_high']:.1e}"
    return "" if math.isnan(row[column]) else f"{row[column]:.2e}"
