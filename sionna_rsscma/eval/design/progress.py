"""What a design shows while it lasts, and its training curve."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import groupby
from time import monotonic
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ..results.progress import tell

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@contextmanager
def design_progress(seconds: float, visible: bool) -> Iterator[Callable[[dict[str, Any]], None]]:
    """Yield a function to call with each row of the history. It prints the scores, and moves the bar on a terminal."""
    console = Console(stderr=True)
    is_live = visible and console.is_terminal and not console.is_jupyter
    status = TextColumn("{task.description}", markup=False)
    bar = Progress(BarColumn(16), status, console=console, transient=True, disable=not is_live)
    task = bar.add_task("compiling", total=seconds)

    def say(line: str) -> None:
        if visible:
            tell(line)

    def report(row: dict[str, Any]) -> None:
        when = f"{row['seconds']:{len(f'{seconds:.0f}')}.0f}/{seconds:.0f} s"
        bar.update(task, completed=row["seconds"], description=f"{when}, step {row['steps']}")
        if not math.isnan(row["score"]):
            say(f"{when}  stage {row['round']}  {row['score']:.2e}, best {row['best_score']:.2e}  {row['start']}")

    say(
        "Compiling. Each score below is the upper end of the error rate's 95% confidence interval, on draws that "
        "training never uses."
    )
    if is_live:
        bar.start()
    try:
        yield report
    finally:
        if is_live:
            bar.stop()


def draw_history(new_figure: Callable[..., "Figure"], history: list[dict[str, Any]]) -> "Figure":
    """Draw the BER of the training batches and the scores over time, with a colour for each start."""
    figure = new_figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    colours: dict[str, str] = {}
    for (name, _), group in groupby(history, lambda row: (row["start"], row["round"])):
        rows = list(group)
        colour = colours.setdefault(name, f"C{len(colours) - 1}" if colours else "black")
        seconds = [row["seconds"] for row in rows]
        axes.plot(seconds, [row["training_ber"] or math.nan for row in rows], color=colour, linewidth=0.8)
        axes.plot(seconds, [row["score"] for row in rows], "o", color=colour, markersize=4)
    axes.plot([], [], color="0.4", linewidth=0.8, label="training BER (one colour per start)")
    axes.plot([], [], "o", color="0.4", markersize=4, label="score on validation draws")
    best = [[row[column] for row in history] for column in ("seconds", "best_score")]
    axes.step(*best, "--", where="post", color="black", linewidth=1, label="best score so far")
    axes.set(xlabel="Seconds", ylabel="Error rate", yscale="log", xlim=(0, None))
    axes.grid(alpha=0.3, which="both")
    figure.legend(loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    return figure


class Clock:
    """Measures the time since it was made, against a budget of ``seconds``."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._began = monotonic()

    @property
    def now(self) -> float:
        """The seconds so far."""
        return monotonic() - self._began

    @property
    def left(self) -> float:
        """The seconds that remain."""
        return self.seconds - self.now
