"""Runs a codebook design, from its config to the final comparison."""

import os
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._support import checks
from ..._support.files import write_atomically
from ..._support.messages import say, warn_user
from ..._support.versions import require_sionna_1
from ...codebook import Codebook
from ...system.settings import CODEBOOK_KEYS
from ..api import run
from ..config.config import Config
from ..config.reader import ConfigSource, load_config
from ..errors import ConfigError
from ..execution.failures import retry, run_then_save
from ..execution.signals import guarded, interruptible
from ..point import CASE
from ..results.progress import announce_files
from ..results.table import Results
from .comparison import DESIGNED, START, Gain, comparison_config, judge, sides_of
from .progress import Clock, design_progress, draw_history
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
        ``design.codebook.plot(), design.plot(), design.results.to_pandas()``
    """

    codebook: Codebook
    private_share: float | None
    history: list[dict[str, Any]] = field(repr=False)
    results: Results
    gain: Gain
    verdict: str

    def plot(self) -> "Figure":
        """Draw the training curve with pyplot, and return the figure."""
        import matplotlib.pyplot as plt

        return draw_history(plt.figure, self.history)


def design_codebook(
    config: ConfigSource | Config,
    seconds: float = DEFAULT_SECONDS,
    seed: int | None = None,
    *,
    file: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    out: str | os.PathLike[str] | None = None,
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
        ``design_codebook({"receiver": "joint", "cfo": 0.05, "ebno_db": 40}, seconds=300, file="mine.mat").verdict``
    """
    try:
        clock = Clock(checks.number("seconds", seconds, 1, 1e7))
    except ValueError as error:
        raise ConfigError(str(error)) from None
    if isinstance(config, Config) and seed is not None:
        raise ConfigError("seed: a Config object has its own seed. Set the key seed in that config instead.")
    if not isinstance(config, Config):
        config = load_config(config, [] if seed is None else [("seed", seed)], family_for_sizes=START_FOR_SIZES)
    path, folder = (None if place is None else Path(place).expanduser() for place in (file, out))
    check_config(config)
    check_outputs(path, folder, checks.flag("overwrite", overwrite))
    require_sionna_1()
    for plugin in config.plugins:
        plugin.check_runnable(on_workers=False)
    if progress:
        announce_files(config)
    return guarded(partial(_Run(config, clock, path).design, folder, progress))


class _Run:
    """One design under way. Its file holds the best so far."""

    def __init__(self, config: Config, clock: Clock, path: Path | None) -> None:
        self._config = config
        self._clock = clock
        self._path = path
        self._points = [point for point in dict.fromkeys(config.points) if point.layout.num_private_blocks]
        self._has_share = any(point.layout.num_joint_blocks for point in self._points)
        self._start = self._points[0].codebook
        self._kept: Codebook | None = None
        self._is_failing = False

    def design(self, folder: Path | None, progress: bool) -> Design:
        warnings = list(self._config.warnings)
        if any(point.settings.outer_iter > 1 and point.code.is_coded for point in self._points):
            warnings.append(
                "A design trains on the LLRs of the first outer iteration. All outer_iter iterations run only when it "
                "compares codebooks."
            )
        for warning in warnings:
            warn_user(warning)
        found: list[Design] = []
        error = run_then_save(
            partial(interruptible, lambda: found.append(self._compare(*self._search(progress), folder))),
            lambda: self._path and self._kept and retry(partial(self._kept.save, self._path)),
            lambda: self._path and found and retry(partial(self._save_pictures, self._path, found[0])),
            *(plugin.ignore_own_changes for plugin in self._config.plugins),
        )
        if error is None:
            return found[0]
        # The comparison's advice to resume does not hold for a design.
        notes = getattr(error, "__notes__", [])
        error.__notes__ = [note for note in notes if "resume" not in note]
        if self._kept is not None:
            error.add_note(
                self._rescued(self._kept, found[0].verdict if found else "No fresh simulation has checked it.")
            )
        elif isinstance(error, KeyboardInterrupt):
            error.add_note("Nothing was trained.")
        raise error

    def _rescued(self, best: Codebook, verdict: str) -> str:
        """Save the best codebook so far, and return a note that says where.

        It goes to the design's file, or else to a temporary one.
        """
        for place in (self._path, None):
            with suppress(OSError):
                best.save(path := place or Path(tempfile.mkdtemp(prefix="sionna-rsscma-"), "design.mat"))
                return f"The best so far is in {path}. {verdict} To go on from it, design again with codebook={path}."
        return "The best so far could not be written anywhere."

    def _search(self, progress: bool) -> tuple["Search", float]:
        """Return the finished search, and the bits that each side of each point can simulate in the remaining time."""
        clock, codewords = self._clock, self._start.codewords
        with design_progress(clock.seconds, progress) as report:
            from .search import Search, TrainingLinks

            links = TrainingLinks(self._points, parts := np.stack([codewords.real, codewords.imag]), clock)
            for warning in dict.fromkeys(links.warnings):
                warn_user(warning)
            search = Search(links, parts, clock, report, self._keep)
            self._keep(search.start)
            fixed = 2 * links.simulator_seconds + _DRAWING
            comparing = min(_COMPARING * clock.seconds, _LONGEST_COMPARING)
            search.run(clock.seconds - fixed - comparing, np.random.default_rng(self._points[0].random_seed))
        bits_a_second = min(map(links.batch_bits, self._points)) / links.batch_seconds
        return search, max(clock.left - fixed, comparing / 2) * bits_a_second

    def _keep(self, choice: "Choice", with_share: bool = True) -> Codebook:
        config = self._config

        def named(keys: dict[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in keys.items() if name not in CODEBOOK_KEYS}

        cases = [{"label": label, **named(keys)} for label, keys in config.cases.items()]
        link = named(config.fixed) | {name: table for name, table in ((CASE, cases), ("sweep", config.sweep)) if table}
        record = {
            "config": link,
            "private_share": choice.share if self._has_share and with_share else None,
            "start": self._start.source,
            "seed": self._points[0].settings.seed,
            "seconds": self._clock.seconds,
        }
        codewords = choice.parts[0] + 1j * choice.parts[1]
        # A start that is kept as the config has it keeps its own fraction.
        share = None if with_share else self._start.private_share
        self._kept = Codebook(
            codewords, "a design", "JMK", direction="uplink", designed_for=record, private_share=share
        )
        try:
            if self._path:
                self._kept.save(self._path)
        except OSError as error:
            if not self._is_failing:
                say(f"Cannot write {self._path}: {error}. The design goes on, and tries again.")
            self._is_failing = True
        return self._kept

    def _compare(self, search: "Search", bits: float, folder: Path | None) -> Design:
        config, result = self._config, None
        if search.best is not search.start:
            result = {"codebook": self._kept} | ({"power": search.best.share} if self._has_share else {})
        sides = sides_of(config, search.start.share if self._has_share else None, result)
        comparison = comparison_config(config, sides, self._start, max(1, round(bits / len(sides))))
        results = run(comparison, folder, progress=False)
        verdict = judge(config, list(sides), results)
        codebook = self._keep(search.best if verdict.side == DESIGNED else search.start, verdict.side != START)
        for warning in verdict.warnings:
            warn_user(warning)
        assert codebook.designed_for is not None
        share = codebook.designed_for["private_share"]
        return Design(codebook, share, search.history, results, verdict.gain, verdict.text)

    def _save_pictures(self, path: Path, design: Design) -> None:
        import matplotlib.pyplot as plt

        from ..results.plots import file_content

        figures = design.codebook.plot(), design.plot()
        for place, figure in zip(picture_paths(path), figures, strict=True):
            write_atomically(place, file_content(figure, "png"))
            plt.close(figure)
