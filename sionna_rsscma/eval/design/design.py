"""Runs a codebook design, from its config to the final comparison."""

import os
import tempfile
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._support import checks
from ..._support.files import write_atomically
from ..._support.messages import say, warn_user
from ...codebook import Codebook
from ..api import Folder, check_runnable, complete
from ..config.config import Config
from ..config.reader import ConfigSource, load_config
from ..errors import ConfigError
from ..execution.failures import retry, run_then_save
from ..execution.signals import guarded, interruptible
from ..point import CASE
from ..results.progress import announce_files
from ..results.table import Results
from .comparison import DESIGNED, START, START_AT_BEST, Gain, comparison_config, judge, link_keys
from .progress import DesignProgress, HistoryRow, draw_history
from .requirements import check_config, check_outputs, picture_paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .search import Choice, Search

DEFAULT_SECONDS = 300
# The start of a design whose config gives sizes, such as num_users, but no codebook.
START_FOR_SIZES = "generated"
# The fraction of the time that goes to the final comparison, and the most seconds that it may take.
_COMPARING = 0.08
_LONGEST_COMPARING = 60.0
# The seconds that drawing the pictures takes.
_DRAWING = 2.0


@dataclass(frozen=True)
class Design:
    """The result of `design_codebook`: the trained codebook, its training history, and its gain over the start.

    Attributes:
        codebook: The `Codebook`. Its attribute ``designed_for`` records the link.
        private_share: The private power fraction that was found with it, which the codebook carries too. It is None
            if the link has no joint blocks, or if the start is kept with the config's own ``power``.
        history: Dicts with the keys ``seconds``, ``steps``, ``round``, ``start``, ``training_ber``, ``score``,
            ``best_score`` and ``private_share``. A score is the upper end of the error rate's 95% confidence interval,
            on draws that training never uses.
        results: The `Results` of the final simulation on fresh draws, with the start and the designed codebook as
            cases.
        gain: The start's error rate divided by the result's, as ``(ratio, low, high)`` with its 95% confidence
            interval.
        verdict: That gain in words.

    Example:
        >>> link = {"codebook": "huawei", "alpha": 0, "channel": "awgn", "ebno_db": 10}
        >>> design = design_codebook(link, seconds=150, progress=False)
        >>> design.codebook.num_users, design.private_share
        (6, None)
    """

    codebook: Codebook
    private_share: float | None
    history: list[HistoryRow] = field(repr=False)
    results: Results
    gain: Gain
    verdict: str

    def plot(self) -> "Figure":
        """Draw the training curve with pyplot, and return the figure."""
        return draw_history(self.history)


def design_codebook(
    config: ConfigSource | Config,
    seconds: float = DEFAULT_SECONDS,
    seed: int | None = None,
    *,
    file: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    out: Folder | None = None,
    progress: bool = True,
) -> Design:
    """Train a codebook and its power allocation for a config's link, and return a `Design`.

    The training minimises ``Σ_points log BER``. It starts from the config's codebook, and keeps its factor graph and
    its mean energy of 1. A config with sizes such as ``num_users``, but without a codebook, starts from a
    ``"generated"`` one. With ``stop_on = "worst-user"``, the BER is that of the worst user. A final simulation on fresh
    draws compares the result with the start. The function warns unless that shows a gain, and returns the start if it
    shows a loss.

    Args:
        config: A TOML file, the name of a shipped config, or a dict of keys. With a sweep, the codebook is trained for
            all its points together.
        seconds: The total time, including compilation and the final simulation.
        seed: Replaces the config's seed. It fixes the draws and the random starts, but the clock decides the number of
            steps.
        file: A ``.mat``, ``.npz`` or ``.cb`` file that always holds the best codebook so far. Two pictures are written
            beside it.
        overwrite: Replace those files if they exist.
        out: A new result folder for the final simulation.
        progress: Show each score as it comes.

    Example:
        >>> link = {"codebook": "huawei", "alpha": 0, "channel": "awgn", "ebno_db": 10}
        >>> design_codebook(link, seconds=150, file="mine.mat", progress=False).gain[0] > 1
        True
    """
    try:
        clock = DesignProgress(checks.number("seconds", seconds, 1, 1e7), progress)
    except ValueError as error:
        raise ConfigError(str(error)) from None
    if isinstance(config, Config) and seed is not None:
        raise ConfigError("seed: a Config object has its own seed. Set the key seed in that config instead.")
    if not isinstance(config, Config):
        config = load_config(config, [] if seed is None else [("seed", seed)], family_for_sizes=START_FOR_SIZES)
    path, folder = (None if place is None else Path(place).expanduser() for place in (file, out))
    check_config(config)
    check_outputs(path, folder, checks.flag("overwrite", overwrite))
    check_runnable(config)
    if progress:
        announce_files(config)
    return guarded(partial(_Run(config, clock, path).design, folder))


class _Run:
    """One design under way. Its file holds the best codebook so far."""

    def __init__(self, config: Config, progress: DesignProgress, path: Path | None) -> None:
        self._config = config
        self._progress = progress
        self._path = path
        self._points = [point for point in dict.fromkeys(config.points) if point.layout.num_private_blocks]
        self._has_share = any(point.layout.num_joint_blocks for point in self._points)
        self._start = self._points[0].codebook
        self._best: Codebook | None = None
        self._is_file_behind = False
        self._found: Design | None = None

    def design(self, folder: Path | None) -> Design:
        """Train and compare. However that ends, the best codebook so far is saved."""
        for warning in self._config.warnings:
            warn_user(warning)
        if any(point.settings.outer_iter > 1 and point.code.is_coded for point in self._points):
            warn_user(
                "A design trains on the LLRs of the first outer iteration. All outer_iter iterations run only when it "
                "compares codebooks."
            )
        error = run_then_save(
            partial(interruptible, lambda: self._compare(*self._search(), folder)),
            partial(retry, self._write_file),
            partial(retry, self._write_pictures),
            *(plugin.ignore_own_changes for plugin in self._config.plugins),
        )
        if error is None:
            assert self._found is not None
            return self._found
        if self._best is not None:
            error.add_note(self._where_is(self._best))
        elif isinstance(error, KeyboardInterrupt):
            error.add_note("Nothing was trained.")
        raise error

    def _search(self) -> tuple["Search", float]:
        """Return the finished search, and the bits that each point can simulate in the remaining time."""
        progress = self._progress
        parts = np.stack([self._start.codewords.real, self._start.codewords.imag])
        with progress.shown():
            from .search import Search, TrainingLinks  # An error in the config must not wait for TensorFlow.

            links = TrainingLinks(self._points, parts, progress)
            for warning in dict.fromkeys(links.warnings):
                warn_user(warning)
            search = Search(links, parts, progress, self._keep)
            deadline = progress.seconds - (2 * links.simulator_seconds + _DRAWING)
            comparing = min(_COMPARING * progress.seconds, _LONGEST_COMPARING)
            search.run(deadline - comparing, np.random.default_rng(self._points[0].random_seed))
        bits_a_second = min(map(links.batch_bits, self._points)) / links.batch_seconds
        return search, max(deadline - progress.now, comparing / 2) * bits_a_second

    def _compare(self, search: "Search", bits: float, folder: Path | None) -> None:
        """Simulate the start and the result on fresh draws, and keep the one that the verdict names."""
        sides: dict[str, dict[str, object]] = {}
        if not any(point.searches_power for point in self._config.points):
            sides[START] = {"codebook": self._start}
        if self._has_share:
            sides[START_AT_BEST] = {"codebook": self._start, "power": search.start.share}
        if search.best is not search.start:
            sides[DESIGNED] = {"codebook": self._best} | ({"power": search.best.share} if self._has_share else {})
        comparison = comparison_config(self._config, sides, max(1, round(bits / len(sides))))
        store, error = guarded(partial(complete, comparison, folder))
        if error is not None:
            raise error
        verdict = judge(self._config, list(sides), results := store.results())
        choice = search.best if verdict.side == DESIGNED else search.start
        codebook = self._keep(choice, with_share=verdict.side != START)
        for warning in verdict.warnings:
            warn_user(warning)
        share = choice.share if self._has_share and verdict.side != START else None
        self._found = Design(codebook, share, self._progress.history, results, verdict.gain, verdict.text)

    def _keep(self, choice: "Choice", with_share: bool = True) -> Codebook:
        """Make a choice the best codebook so far, with a record of its link, and write it to the file."""
        config = self._config
        cases = [{"label": label, **link_keys(keys)} for label, keys in config.cases.items()]
        tables = {name: table for name, table in ((CASE, cases), ("sweep", config.sweep)) if table}
        record = {
            "config": link_keys(config.fixed) | tables,
            "private_share": choice.share if self._has_share and with_share else None,
            "start": self._start.source,
            "seed": self._points[0].settings.seed,
            "seconds": self._progress.seconds,
        }
        codewords = choice.parts[0] + 1j * choice.parts[1]
        # A start that is kept as the config has it keeps its own fraction.
        share = None if with_share else self._start.private_share
        self._best = Codebook(
            codewords, "a design", "JMK", direction="uplink", designed_for=record, private_share=share
        )
        was_behind, self._is_file_behind = self._is_file_behind, True
        try:
            self._write_file()
        except OSError as error:
            if not was_behind:
                say(f"Cannot write {self._path}: {error}. The design goes on, and tries again.")
        return self._best

    def _write_file(self) -> None:
        if self._path and self._best and self._is_file_behind:
            self._best.save(self._path)
            self._is_file_behind = False

    def _write_pictures(self) -> None:
        if not (self._path and self._found):
            return
        # Matplotlib is slow to import.
        import matplotlib.pyplot as plt

        from ..results.plots import file_content

        figures = self._found.codebook.plot(), self._found.plot()
        for place, figure in zip(picture_paths(self._path), figures, strict=True):
            write_atomically(place, file_content(figure, "png"))
            plt.close(figure)

    def _where_is(self, best: Codebook) -> str:
        """Return a note that says where the best codebook so far is. If no file has it, a temporary one gets it."""
        path = self._path
        if self._is_file_behind:
            try:
                best.save(path := Path(tempfile.mkdtemp(prefix="sionna-rsscma-"), "design.mat"))
            except OSError:
                return "The best so far could not be written anywhere."
        verdict = self._found.verdict if self._found else "No fresh simulation has checked it."
        return f"The best so far is in {path}. {verdict} To go on from it, design again with codebook={path}."
