"""Reads a file or a table, and the flags, into a `Config`. If anything is wrong, it reports all problems at once."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.checks import InvalidValueError
from ..._support.messages import collected, warn_user
from ..._support.plugins import PASS_THE_PLUGIN, Plugin
from ..._support.spelling import Value, plain_name, plain_value, shown, suggestion
from ...codebook import Codebook
from ...codebook.families import SIZE_KEYS
from ...system.frame import alpha_for
from ...system.rules import default_interpolation
from ...system.settings import ANALYSES, CFO_KEYS, DEFAULT_EBNO_SWEEP, LEVEL_KEYS
from ..errors import ConfigError
from ..point import CASE, Point
from ..settings import RunSettings
from . import rules
from .catalog import Catalog
from .columns import panel_columns, usual_panels
from .config import Cases, Config, overridden, searched_key, with_own_effort
from .counting import counted
from .files import ChannelFiles, CodebookCache, codebook_name
from .plot_table import plot_options, read_plot
from .published_curves import with_references
from .rules import frame_length_warnings, unused_key_warnings
from .sources import Document, locate, read_document
from .sweeps import MAX_POINTS, sweep_values
from .target import TARGET, Refinement, Target, check_searchable, curve_name

ConfigSource = str | os.PathLike[str] | Mapping[str, object]
Assignments = Iterable[tuple[str, object]]
_TABLES = ("sweep", "plot", CASE, TARGET)
# No rule and no warning of a point depends on these keys, so one of their values stands for all.
_UNRULED = (*LEVEL_KEYS, "seed")
_MOST_PROBLEMS = 500
# A flag with one of these takes the place of a config's other one.
_RATE_KEYS = ("alpha", "spectral_efficiency")


def load_config(
    source: ConfigSource, settings: Assignments = (), sweeps: Assignments = (), *, family_for_sizes: str | None = None
) -> Config:
    """Read and check a file, a shipped config or a table, with the keys of ``--set`` and ``--sweep`` on top.

    A setting such as ``plot.style`` or ``target.ber`` goes to that table. If the keys give a codebook's sizes but no
    codebook, then ``family_for_sizes`` takes the place of the default one.
    """
    document = Document(source) if isinstance(source, Mapping) else read_document(locate(Path(source))).to_repeat()
    with collected() as warnings:
        reader = _ConfigReader(document, to_run=True)
        reader.override(list(settings), list(sweeps))
        given = reader.origins.keys()
        if family_for_sizes and "codebook" not in given and any(key in given for key in SIZE_KEYS):
            reader.fixed["codebook"] = family_for_sizes
        return reader.finish(warnings)


def load_stored_config(path: Path) -> Config:
    """Return the config of a ``run.json`` as it ran. Its plugins are only described, so it cannot run again."""
    with collected() as warnings:
        return _ConfigReader(read_document(path), to_run=False).finish(warnings)


def _levels_in(keys: Mapping[str, object]) -> list[str]:
    return [name for name in LEVEL_KEYS if keys.get(name) is not None]


def _at_its_rate(point: Point, given: Mapping[str, object]) -> Point:
    """Return the point with the α of its ``spectral_efficiency``, so that both keys name the same work."""
    if (rate := point.settings.spectral_efficiency) is None:
        return point
    if given.get("alpha") is not None:
        raise ValueError("it takes the place of alpha, and both are given. Keep one.")
    alpha = alpha_for(rate, point.codebook, point.settings.coderate)
    return point.with_value("alpha", alpha).with_value("spectral_efficiency", None)


def _with_own_defaults(point: Point, given: Mapping[str, object]) -> Point:
    """Return the point with the defaults that depend on it: its power fraction, interpolation and normalisation."""
    settings = point.settings
    if settings.normalize_channel is None and point.file and point.file.needs_scaling:
        point = point.with_value("normalize_channel", "common")
    with suppress(ValueError):  # The rules of a point report a frame that cannot be built.
        if "power" not in given and point.codebook.private_share and point.layout.num_joint_blocks:
            point = point.with_value("power", point.codebook.private_share)
        if settings.interpolation is None and settings.csi == "ls":
            chosen = default_interpolation(settings.pilot_symbols, len(point.layout.data_mask))
            point = point.with_value("interpolation", "lmmse" if settings.has_stream_pilots else chosen)
    return point


class _ConfigReader:
    """Reads one config. It collects every problem, together with the place where the key was given."""

    def __init__(self, document: Document, to_run: bool) -> None:
        self.path = document.path
        self.to_run = to_run
        self.origin = str(self.path or "config")
        self.fixed: dict[str, Value] = {}
        self.cases: Cases = {}
        self.sweep: dict[str, list] = {}
        self.origins: dict[str, str] = {}
        self.problems: list[str] = []
        self.unswept: set[str] = set()
        self.replaced: dict[str, str] = {}
        self.has_default_sweep = False
        try:
            self.refinements = [Refinement(**one) for one in document.refinements]
            self.codebook_cache = CodebookCache(list(document.codebooks))
            self.channel_files = ChannelFiles(document.channel_files, to_run)
            plugins = [Plugin.from_dict(one) for one in document.plugins]
            self.catalog = Catalog(() if to_run else plugins)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ConfigError(
                f"{self.origin}: its codebooks, plugins or channel files are damaged ({error}). Restore the file, "
                "or run the original config."
            ) from None
        for plugin in plugins:
            if not any(plain_name(one.name) == plain_name(plugin.name) for one in self.catalog.plugins.values()):
                self.report_problem(
                    "", f"it needs the {plugin}, and a config never imports code. Pass that file with --plugin."
                )
        if self.problems:
            raise ConfigError(*self.problems)
        self._read(document.table, self.path.parent if self.path else Path())

    def report_problem(self, key: str, message: str, origin: str | None = None) -> None:
        self.problems.append(": ".join(filter(None, (origin or self.origins.get(key, self.origin), key, message))))

    def _read(self, document: Mapping[str, object], folder: Path) -> None:
        tables = {plain_name(key): value for key, value in document.items() if plain_name(key) in _TABLES}
        top = [(key, value) for key, value in document.items() if plain_name(key) not in tables]
        self.fixed = self._keys(top, self.origin, folder, swept=False)
        self.raw_plot = tables.get("plot", {})
        self.raw_target = tables.get(TARGET)
        sweep = tables.get("sweep", {})
        cases = tables.get(CASE, [])
        if isinstance(sweep, Mapping):
            self.sweep = self._keys(sweep.items(), self.origin, folder, swept=True)
        else:
            self.report_problem("sweep", "it must be a table, headed [sweep].")
        for key in self.sweep.keys() & self.fixed.keys():
            self.report_problem(key, "it is both fixed and in [sweep]. Keep one.")
        if not isinstance(cases, list) or not all(isinstance(case, Mapping) for case in cases):
            return self.report_problem(CASE, "each case must be a table, headed [[case]].")
        for number, case in enumerate(cases, 1):
            keys = {key: value for key, value in case.items() if plain_name(key) != "label"}
            label = str(next((case[key] for key in case if key not in keys), f"case {number}"))
            if label in self.cases:
                self.report_problem(CASE, f"two cases have the label {label!r}. Rename one.")
            self.cases[label] = self._keys(keys.items(), self.origin, folder, swept=False)
            for key in self.sweep.keys() & self.cases[label].keys():
                self.report_problem(key, f"it is both in the case {label!r} and in [sweep]. Keep one.")

    def override(self, settings: list[tuple[str, object]], sweeps: list[tuple[str, object]]) -> None:
        options, settings = plot_options(settings)
        if options and isinstance(self.raw_plot, Mapping):
            self.raw_plot = {**self.raw_plot, **options}
        prefix = f"{TARGET}."
        if target := {name.removeprefix(prefix): value for name, value in settings if name.startswith(prefix)}:
            self.origins[TARGET] = "--target"
            if target.keys() == {"tolerance"} and isinstance(self.raw_target, Mapping):
                target = {**self.raw_target, **target}
            self.raw_target = target
            settings = [setting for setting in settings if not setting[0].startswith(prefix)]
        fixed = self._keys(settings, "--set", Path(), swept=False)
        swept = self._keys(sweeps, "--sweep", Path(), swept=True)
        for key in fixed.keys() & swept.keys():
            self.report_problem(key, "it is given to both --set and --sweep. Keep one.")
        given = {name: [value] for name, value in fixed.items()} | swept
        for level, other in (LEVEL_KEYS, LEVEL_KEYS[::-1]):
            if level in given and other not in given:
                self._replace_level(other, level)
        for key, other in (_RATE_KEYS, _RATE_KEYS[::-1]):
            if key in given and other not in given:
                self.sweep.pop(other, None)
                for keys in (self.fixed, *self.cases.values()):
                    keys.pop(other, None)
        self.cases, warnings = overridden(self.cases, given, self._usual)
        for warning in warnings:
            warn_user(warning)
        self.unswept = {name for name in fixed if name in (*self.sweep, *self.replaced.values())}
        self.fixed = {name: value for name, value in self.fixed.items() if name not in given} | fixed
        self.sweep = {name: values for name, values in (self.sweep | swept).items() if name not in fixed}
        if _levels_in(self.fixed | self.sweep):
            return
        in_cases = [name for keys in self.cases.values() for name in _levels_in(keys)]
        if not in_cases and "ebno_db" not in self.origins:
            self.sweep["ebno_db"] = sweep_values(DEFAULT_EBNO_SWEEP)
            self.has_default_sweep = True
        for label, keys in self.cases.items():
            if in_cases and not _levels_in(keys):
                self.report_problem(
                    in_cases[0], f"other cases set it, but not {label!r}. Set it there, or for all at the top."
                )

    def _replace_level(self, old: str, new: str) -> None:
        """Let a flag's Eb/N0 take the place of a config's SNR, or the reverse."""
        if self.sweep.pop(old, None):
            self.replaced[old] = new
        self.fixed.pop(old, None)
        for keys in self.cases.values():
            if old in keys:
                # No flag equals this, so the case loses a label that may name its level.
                keys[new] = math.nan
                del keys[old]

    def _usual(self, name: str) -> Value:
        return self.fixed.get(name, self.catalog.defaults.get(name))

    def _flattened(self, items: Assignments) -> Iterator[tuple[str, object]]:
        """Yield the keys with dotted names. TOML reads ``mine.damping = 0.7`` as a table called ``mine``."""
        for name, value in items:
            inner = [(f"{name}.{key}", item) for key, item in value.items()] if isinstance(value, Mapping) else []
            is_table = inner and (not self.catalog.key(name) or self.catalog.key(inner[0][0]))
            yield from inner if is_table else [(name, value)]

    def _keys(self, items: Assignments, origin: str, folder: Path, swept: bool) -> dict[str, Any]:
        """Return the valid keys among these, under their standard names and with checked values."""
        table: dict[str, Any] = {}
        for given, value in self._flattened(items):
            if (key := self.catalog.key(given)) is None:
                hint = suggestion(plain_name(given), [*self.catalog.defaults, *_TABLES])
                if "." in str(given):
                    hint += f" {PASS_THE_PLUGIN}"
                self.report_problem(given, f"unknown key.{hint}", origin)
                continue
            self.origins[key] = origin
            if key in table and not origin.startswith("--"):
                self.report_problem(key, "it is given twice. Keep one.")
            if not swept:
                for valid in self._checked(key, value, folder, value):
                    if table.get(key, valid) != valid:
                        warn_user(f"--set gives {key} twice, and the last counts. To run both, use --sweep.")
                    table[key] = valid
            elif values := self._swept(key, value, folder):
                # A second --sweep of a key adds its values.
                table[key] = list(dict.fromkeys([*table.get(key, []), *values]))
        return table

    def _swept(self, key: str, given: object, folder: Path) -> list:
        takes_lists = isinstance(self.catalog.defaults[key], tuple)
        try:
            items = sweep_values(plain_value(given), takes_lists)
        except ValueError as error:
            self.report_problem(key, str(error))
            return []
        each = counted(items, len(items), f"Reading the values of {key}")
        values = [valid for item in each for valid in self._checked(key, item, folder, given)]
        is_flat = len(items) > 1 and not any(isinstance(item, list) or "[" in str(item) for item in items)
        if is_flat and (takes_lists or (key in (*CFO_KEYS, "timing_offset") and len(set(values)) < len(values))):
            warn_user(
                f"The sweep of {key} runs each of {shown(items)} by itself. For one run with that whole list, "
                "fix the key instead, or put the list in further brackets."
            )
        return values

    def _checked(self, key: str, value: object, folder: Path, given: object) -> list:
        """Return a list with the value as its key reads it. The list is empty if the value is invalid."""
        try:
            if key == "codebook" and isinstance(value, Codebook | list | np.ndarray):
                return [
                    self.codebook_cache.put(
                        value if isinstance(value, Codebook) else Codebook(value, direction="uplink")
                    )
                ]
            checked = self.catalog.read(key, value)
            if key == "codebook" and checked == "":
                raise ValueError('it is empty. Name a built-in codebook, such as "li2022", or a file.')
        except ValueError as error:
            message = error.reason if isinstance(error, InvalidValueError) else str(error)
            if isinstance(given, str) and given != value and f"0,{value}" in given:
                message += f" If 0,{value} has a decimal comma, write 0.{value}."
            self.report_problem(key, message)
            return []
        if key == "channel_file" and isinstance(checked, str):
            self.channel_files.note(checked, folder, is_flag=self.origins[key].startswith("--"))
        if key == "codebook":
            return [self.codebook_cache.note(str(checked), folder, is_flag=self.origins[key].startswith("--"))]
        return [checked]

    def _count(self, sweep: Mapping[str, list]) -> int:
        return max(1, len(self.cases)) * math.prod(map(len, sweep.values()))

    def _checked_points(self) -> tuple[list[Point], list[Point]]:
        """Return all points, and those that stand for all under the rules. After a problem, both are only samples.

        The rules come first, so that a refusal waits neither for a long sweep nor for a codebook's search.
        """
        if (count := self._count(self.sweep)) > MAX_POINTS:
            self.report_problem("sweep", f"it has {count:,} points, and the limit is {MAX_POINTS:,}. Use fewer values.")
            return [], []
        few = {key: values[:1] if key in _UNRULED else values for key, values in self.sweep.items()}
        samples = []
        # A folder that a release has written must open, even if today's rules would refuse its points.
        for point in self._points(few, self.codebook_cache.outline, "Checking points") if self.to_run else ():
            samples.append(point)
            for key, message in rules.problems(point):
                self.report_problem(key, message)
        if self.problems:
            return samples, samples
        # Naming each point as it comes keeps that work within the count that is shown.
        listed = [point for point in self._points(self.sweep, self.codebook_cache.get, "Listing points") if point.key]
        points = with_own_effort(listed)
        labels = {point.labels for point in samples}
        return points, [point for point in points if point.labels in labels]

    def _points(
        self, sweep: Mapping[str, list], codebook_of: Callable[[RunSettings], Codebook | Exception], doing: str
    ) -> Iterator[Point]:
        combinations = product((self.cases or {"": {}}).items(), *sweep.values())
        for (label, case), *values in counted(combinations, self._count(sweep), doing):
            if len(self.problems) > _MOST_PROBLEMS:
                return
            swept = dict(zip(self.sweep, values, strict=True))
            given = self.fixed | case | swept
            if len(_levels_in(given)) > 1:
                self.report_problem("snr_db", "it takes the place of ebno_db, and both are given. Keep one.")
            try:
                settings = self.catalog.settings(given)
                _ = settings.topology
            except ValueError as error:
                self.report_problem("", str(error))
                continue
            codebook = codebook_of(settings)
            if isinstance(codebook, Exception):
                self.report_problem("codebook", str(codebook))
                continue
            try:
                file = self.channel_files.summary(settings)
            except (ValueError, OSError) as error:
                self.report_problem("channel_file", str(error))
                continue
            case_label = {CASE: label} if self.cases else {}
            point = Point(settings, codebook, file, labels=tuple((case_label | swept).items()))
            try:
                yield _with_own_defaults(_at_its_rate(point, given), given)
            except ValueError as error:
                self.report_problem("spectral_efficiency", str(error))

    def _plugins(self, points: list[Point]) -> list[Plugin]:
        """Return the plugins that a point uses, or whose keys are given."""
        used = {plugin.name for point in points for plugin in point.plugins}
        given = self.origins.keys()
        return [one for one in self.catalog.plugins.values() if one.name in used or given & one.defaults.keys()]

    def finish(self, warnings: list[str]) -> Config:
        """Return the config, or raise `ConfigError`. ``warnings`` holds those that reading it has given."""
        target = self._target()
        points, samples = self._checked_points()
        names = {plain_name(name): name for name in (CASE, *self.catalog.defaults)}
        plot = read_plot(self.raw_plot, names, panel_columns(points) if points else None, self.report_problem)
        if not {"y", "panel"} & plot.model_fields_set:
            plot = plot.model_copy(update={"y": usual_panels(points)})
        swept_level = None if self.replaced else next(iter(_levels_in(self.sweep)), None)
        plot = with_references(plot, self.path.parent if self.path else Path(), self.report_problem, swept_level)
        if not _levels_in(self.sweep) and any(panel.x in LEVEL_KEYS for panel in plot.panel):
            plot = plot.model_copy(update={"panel": tuple(one.model_copy(update={"x": None}) for one in plot.panel)})
            if not self.unswept & set(LEVEL_KEYS):
                warn_user("The x of a [[plot.panel]] has no effect, because neither ebno_db nor snr_db is swept.")
        if plot.x in self.replaced:
            plot = plot.model_copy(update={"x": self.replaced[plot.x], "xlim": None})
        if plot.reference and self.replaced:
            warn_user(f"The plot leaves out [[plot.reference]], since a flag has replaced {', '.join(self.replaced)}.")
            plot = plot.model_copy(update={"reference": ()})
        along = list(self.sweep)
        if self.cases:
            along.append(CASE)
        if _levels_in(self.sweep):
            along += LEVEL_KEYS
        if plot.x in names and names[plot.x] not in along:
            if names[plot.x] not in self.unswept:
                warn_user(f"plot.x = {plot.x} has no effect, nor has xlim, because {plot.x} is not swept.")
            plot = plot.model_copy(update={"x": None, "xlim": None})
        for name in plot.split:
            if name in names and names[name] not in (*along, *self.unswept):
                warn_user(f"plot.split has no effect for {name}, because that key is not swept.")
        if self.to_run and points and not self.problems:
            try:
                plot.check(points, target)
            except ValueError as error:
                self.report_problem("plot", str(error))
        if self.problems:
            raise ConfigError(*self.problems)
        codebooks = {codebook_name(point.settings): point.codebook for point in samples or points}
        if self.to_run:
            each = counted(samples, len(samples), "Looking for warnings")
            warnings += [warning for point in each for warning in rules.warnings(point)]
            warnings += [
                *unused_key_warnings(points),
                *frame_length_warnings(samples),
                *self.codebook_cache.changed_files(codebooks),
            ]
        plugins = self._plugins(points)
        defaults = RunSettings.defaults() | {key: value for one in plugins for key, value in one.defaults.items()}
        if any(codebook.private_share for codebook in codebooks.values()):
            # A run.json spells out the defaults, and "mmf" there would win over the codebook's fraction.
            del defaults["power"]
        if _RATE_KEYS[1] in self.sweep or any(keys.get(_RATE_KEYS[1]) for keys in (self.fixed, *self.cases.values())):
            del defaults["alpha"]
        config = Config(
            name=self.path.stem if self.path else "sweep",
            fixed=self.fixed,
            cases=self.cases,
            sweep=self.sweep,
            plot=plot,
            codebooks=codebooks,
            channel_files=self.channel_files.in_use,
            points=points,
            warnings=list(dict.fromkeys(warnings)),
            defaults=defaults,
            plugins=plugins,
        )
        return (config if target is None else self._with_target(config, target)).refined(self.refinements)

    def _target(self) -> Target | None:
        """Read the target. Unless the config says otherwise, its simulations then stop on the target's error rate."""
        if self.raw_target is None:
            return None
        try:
            target = Target.read(self.raw_target)
        except ValueError as error:
            self.report_problem(TARGET, str(error))
            return None
        if target.goal not in (None, self._usual("stop_on")) and "stop_on" not in self.origins and self._simulates():
            self.fixed["stop_on"] = target.goal
        return target

    def _simulates(self) -> bool:
        of_cases = [keys.get("method", self._usual("method")) for keys in self.cases.values() or [{}]]
        return any(method not in ANALYSES for method in self.sweep.get("method") or of_cases)

    def _with_target(self, config: Config, target: Target) -> Config:
        key = searched_key(config)
        try:
            target.check_column(config.points)
            check_searchable(key, config.sweep)
        except ValueError as error:
            self.report_problem(TARGET, str(error))
            raise ConfigError(*self.problems) from None
        # Nobody has asked for the points of the default sweep, so they need only show where the crossing lies.
        scouts = (
            Refinement(curve_name(point.labels, key), key, point.settings.ebno_db, None, target.scouting_bits(point))
            for point in config.points
            if self.has_default_sweep and key == "ebno_db"
        )
        return replace(config, target=target).refined(scouts)
