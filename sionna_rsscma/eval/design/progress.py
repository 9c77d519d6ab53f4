"""A design's progress: its clock, the history of its training, and what the user sees of them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import groupby
from time import monotonic
from typing import TYPE_CHECKING, TypedDict

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ..results.progress import tell

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class HistoryRow(TypedDict):
    """The state of a design at one time. A value that is unknown, or that does not apply, is NaN."""

    seconds: float
    steps: int
    round: int  # the stage of the search
    start: str  # the name of the candidate
    training_ber: float
    score: float
    best_score: float
    private_share: float


class DesignProgress:
    """Measures the time since it was made, against a budget of ``seconds``, and keeps and shows the ``history``."""

    def __init__(self, seconds: float, visible: bool) -> None:
        self.seconds = seconds
        self.history: list[HistoryRow] = []
        self._began = monotonic()
        self._visible = visible
        status = TextColumn("{task.description}", markup=False)
        self._bar = Progress(BarColumn(16), status, console=Console(stderr=True), transient=True)
        self._task = self._bar.add_task("compiling", total=seconds)

    @property
    def now(self) -> float:
        """The seconds so far."""
        return monotonic() - self._began

    @contextmanager
    def shown(self) -> Iterator[None]:
        """Within this context, a terminal shows a bar."""
        if self._visible:
            tell(
                "Compiling. Each score below is the upper end of the error rate's 95% confidence interval, on draws "
                "that training never uses."
            )
        console = self._bar.console
        with self._bar if self._visible and console.is_terminal and not console.is_jupyter else nullcontext():
            yield

    def add(self, row: HistoryRow) -> None:
        """Add a row to the history, and print its score if it has one."""
        self.history.append(row)
        total = f"{self.seconds:.0f}"
        when = f"{row['seconds']:{len(total)}.0f}/{total} s"
        self._bar.update(self._task, completed=row["seconds"], description=f"{when}, step {row['steps']}")
        if self._visible and not math.isnan(row["score"]):
            tell(f"{when}  stage {row['round']}  {row['score']:.2e}, best {row['best_score']:.2e}  {row['start']}")


def draw_history(history: list[HistoryRow]) -> "Figure":
    """Draw the BER of the training batches and the scores over time, with a colour for each start."""
    import matplotlib.pyplot as plt  # It is slow to import.

    figure, axes = plt.subplots(figsize=(7, 3.4), layout="constrained")
    colours: dict[str, str] = {}
    for (name, _), group in groupby(history, lambda row: (row["start"], row["round"])):
        rows = list(group)
        colour = colours.setdefault(name, f"C{len(colours) - 1}" if colours else "black")
        seconds = [row["seconds"] for row in rows]
        axes.plot(seconds, [row["training_ber"] or math.nan for row in rows], color=colour, linewidth=0.8)
        axes.plot(seconds, [row["score"] for row in rows], "o", color=colour, markersize=4)
    axes.plot([], [], color="0.4", linewidth=0.8, label="training BER (one colour per start)")
    axes.plot([], [], "o", color="0.4", markersize=4, label="score on validation draws")
    best = [row["seconds"] for row in history], [row["best_score"] for row in history]
    axes.step(*best, "--", where="post", color="black", linewidth=1, label="best score so far")
    axes.set(xlabel="Seconds", ylabel="Error rate", yscale="log", xlim=(0, None))
    axes.grid(alpha=0.3, which="both")
    figure.legend(loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    return figure
