"""What the terminal shows while a run lasts."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Column
from rich.text import Text

from ...system.codebook.builtin import BUILTIN_CODEBOOKS
from ..config.config import Config
from ..methods import PointJob


def announce_codebooks(config: Config) -> None:
    """Say what was read from each file, and the share that a designed codebook was trained with."""
    # A notebook shows the error stream in red.
    stream = sys.stdout if Console().is_jupyter else sys.stderr
    for (name, *_), codebook in config.codebooks.items():
        share = (codebook.designed_for or {}).get("private_share")
        if share or name not in BUILTIN_CODEBOOKS:
            line = "Codebook from {}: J = {}, M = {}, K = {}".format(codebook.source, *codebook.codewords.shape)
            print(f"{line}, designed with power = {share}" if share else line, file=stream)


@contextmanager
def progress_bar(num_points: int, visible: bool) -> Iterator[Callable[[PointJob], None]]:
    """A function to call with each job that has advanced. Without a terminal, it prints a line for each result."""
    console = Console(stderr=True, quiet=not visible)
    is_live = visible and console.is_terminal and not console.is_jupyter
    latest = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1))
    bar = Progress(BarColumn(16), latest, console=console, transient=True, expand=True, disable=not is_live)
    task = bar.add_task(f"0/{num_points} points, compiling", total=num_points)
    under_way: dict[int, float] = {}
    num_done, last_result, first = 0, "", None

    def advance(job: PointJob) -> None:
        nonlocal num_done, last_result, first
        under_way[id(job)] = job.fraction_done
        if job.is_done:
            del under_way[id(job)]
            num_done += 1
            last_result = f"{job.point}: BER {shown_rate(job.record.row(job.point), 'ber')}"
        done = num_done + sum(under_way.values())
        # The pace counts from the first answer, which also waited for the imports and the compiler.
        first = first or (time.monotonic(), done)
        left = "?"
        if done > first[1]:
            left = str(
                timedelta(seconds=round((time.monotonic() - first[0]) * (num_points - done) / (done - first[1])))
            )
        status = f"{num_done}/{num_points} points, {left} left  {last_result}"
        bar.update(task, completed=done, description=status)
        if job.is_done and not is_live and not console.is_jupyter:
            console.print(Text(status), soft_wrap=True)

    if is_live:
        bar.start()
    try:
        yield advance
    finally:
        if is_live:
            bar.stop()


def shown_rate(row: dict[str, Any], column: str) -> str:
    """A rate, or its upper limit if it had no errors."""
    if column in ("rate", "private_share") and not math.isnan(row[column]):
        return f"{row[column]:.3f}"
    if row[column] == 0 and row.get(f"{column}_high", 0) > 0:
        return f"< {row[f'{column}_high']:.1e}"
    return "" if math.isnan(row[column]) else f"{row[column]:.2e}"
