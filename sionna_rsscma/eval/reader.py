"""From a file or a table, and the flags, to a `Config`; or to every problem at once."""

import math
import os
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ..system.builtin_codebooks import BUILTIN_CODEBOOKS
from ..system.checks import suggestion
from ..system.codebook import Codebook
from . import rules
from .columns import plotted_columns
from .config import CASE, Config
from .errors import ConfigError
from .plot_spec import Panel, PlotSpec
from .point import CODEBOOK_KEYS, Point
from .settings import DEFAULTS, Settings, explain
from .sources import locate, read_document
from .sweeps import MAX_POINTS, sweep_values

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]
_DEFAULT_EBNO_SWEEP = "10:40:5"


def load_config(
    source: ConfigSource, settings: Iterable[tuple[str, Any]] = (), sweeps: Iterable[tuple[str, Any]] = ()
) -> Config:
    """Read and check a file, a shipped config or a table, with the keys of ``--set`` and ``--sweep`` on top."""
    if isinstance(source, Mapping):
        draft = _Draft("sweep", "config")
        draft.read(source, Path())
    else:
        path = locate(Path(source))
        document, stored = read_document(path)
        draft = _Draft(path.stem, str(path))
        draft.restore_codebooks(stored)
        draft.read(document, path.parent)
    draft.override(list(settings), list(sweeps))
    return draft.finish()


def _spelled(key: Any) -> str:
    return str(key).strip().lower().replace("-", "_")


class _Draft:
    """A config being read. It gathers every problem, with the place where each key was given."""

    def __init__(self, name: str, origin: str) -> None:
        self.name, self.origin = name, origin
        self.fixed: dict[str, Any] = {}
        self.cases: dict[str, dict[str, Any]] = {}
        self.sweep: dict[str, list] = {}
        self.plot, self.raw_plot = PlotSpec(), {}  # type: PlotSpec, Any
        self.codebooks: dict[tuple, Codebook] = {}
        self.unreadable: set[tuple] = set()
        self.paths: dict[str, Path] = {}
        self.origins: dict[str, str] = {}
        self.problems: list[str] = []

    def complain(self, key: str, message: str, origin: str | None = None) -> None:
        self.problems.append(": ".join(filter(None, (origin or self.origins.get(key, self.origin), key, message))))

    def restore_codebooks(self, stored: list[dict[str, Any]]) -> None:
        try:
            self.codebooks = {tuple(book[key] for key in CODEBOOK_KEYS): Codebook.from_dict(book) for book in stored}
        except (KeyError, TypeError, ValueError) as error:
            raise ConfigError(f"{self.origin}: codebooks: they are damaged ({error}).") from None

    def read(self, document: Mapping[str, Any], folder: Path) -> None:
        tables = {_spelled(key): value for key, value in document.items() if _spelled(key) in ("sweep", "plot", CASE)}
        top = [(key, value) for key, value in document.items() if _spelled(key) not in tables]
        self.fixed = self._keys(top, self.origin, folder, swept=False)
        self.raw_plot, sweep, cases = tables.get("plot", {}), tables.get("sweep", {}), tables.get(CASE, [])
        if isinstance(sweep, Mapping):
            self.sweep = self._keys(sweep.items(), self.origin, folder, swept=True)
        else:
            self.complain("sweep", "must be a table, headed [sweep].")
        for key in self.sweep.keys() & self.fixed.keys():
            self.complain(key, "it is both fixed and in [sweep]. Keep one.")
        if not isinstance(cases, list) or not all(isinstance(case, Mapping) for case in cases):
            return self.complain(CASE, "each case must be a table, headed [[case]].")
        for number, case in enumerate(cases, 1):
            keys = {key: value for key, value in case.items() if _spelled(key) != "label"}
            label = str(next((case[key] for key in case if key not in keys), f"case {number}"))
            if label in self.cases:
                self.complain(CASE, f"two cases have the label {label!r}. Rename one.")
            self.cases[label] = self._keys(keys.items(), self.origin, folder, swept=False)
            for key in self.sweep.keys() & self.cases[label].keys():
                self.complain(key, f"it is both in the case {label!r} and in [sweep]. Keep one.")

    def override(self, settings: list[tuple[str, Any]], sweeps: list[tuple[str, Any]]) -> None:
        fixed, swept = self._keys(settings, "--set", Path(), False), self._keys(sweeps, "--sweep", Path(), True)
        for key in fixed.keys() & swept.keys():
            self.complain(key, "it is given to both --set and --sweep. Keep one.")
        for table in (self.fixed, *self.cases.values()):
            for key in (*fixed, *swept):
                table.pop(key, None)
        self.fixed |= fixed
        self.sweep = {key: values for key, values in (self.sweep | swept).items() if key not in fixed}
        if not any("ebno_db" in table for table in (self.fixed, self.sweep, *self.cases.values())):
            self.sweep["ebno_db"] = sweep_values(_DEFAULT_EBNO_SWEEP)

    def _keys(self, items: Iterable[tuple[str, Any]], origin: str, folder: Path, swept: bool) -> dict[str, Any]:
        """The valid keys among these, under their plain names and with checked values."""
        table: dict[str, Any] = {}
        for given, value in items:
            key = _spelled(given)
            if key not in DEFAULTS:
                self.complain(given, f"unknown key.{suggestion(key, [*DEFAULTS, 'sweep', 'plot', CASE])}", origin)
                continue
            self.origins[key] = origin
            if key in table and not origin.startswith("--"):
                self.complain(key, "it is given twice. Keep one.")
            try:
                raw = sweep_values(_plain(value)) if swept else [_plain(value)]
            except ValueError as error:
                self.complain(key, str(error))
                continue
            values = [valid for item in raw for valid in self._checked(key, item, folder, value)]
            if values:
                table[key] = list(dict.fromkeys(values)) if swept else values[0]
        return table

    def _checked(self, key: str, value: Any, folder: Path, given: Any) -> list:
        """The value as `Settings` reads it, in a list that is empty if it is not valid."""
        if key == "codebook" and isinstance(value, Codebook):
            value, book = f"codebook {value.fingerprint[:6]}", value
            self.codebooks[value, None, None] = book
        try:
            checked = getattr(Settings.model_validate({key: value}), key)
        except ValidationError as invalid:
            comma = isinstance(given, str) and given != value and f"0,{value}" in given
            self.complain(
                key, explain(invalid.errors()[0]) + f" If 0,{value} has a decimal comma, write 0.{value}." * comma
            )
            return []
        if key == "codebook" and checked.lower() in BUILTIN_CODEBOOKS:
            return [checked.lower()]
        if key == "codebook":
            self.paths[checked] = _find_file(folder, checked)
        return [checked]

    def _codebook(self, settings: Settings) -> Codebook | None:
        name = tuple(getattr(settings, key) for key in CODEBOOK_KEYS)
        if name not in self.codebooks and name not in self.unreadable:
            try:
                self.codebooks[name] = Codebook.load(self.paths.get(name[0], name[0]), *name[1:])
            except (ValueError, OSError) as error:
                self.unreadable.add(name)
                self.complain("codebook", str(error))
        return self.codebooks.get(name)

    def _points(self) -> list[Point]:
        count = max(1, len(self.cases)) * math.prod(map(len, self.sweep.values()))
        if count > MAX_POINTS:
            self.complain("sweep", f"it has {count:,} points, and the limit is {MAX_POINTS:,}. Use fewer values.")
            return []
        points, base = [], Settings()
        for label, case in (self.cases or {"": {}}).items():
            for values in product(*self.sweep.values()):
                swept = dict(zip(self.sweep, values, strict=True))
                settings = base.model_copy(update=self.fixed | case | swept)
                if (codebook := self._codebook(settings)) is not None:
                    points.append(Point(settings, codebook, (*[(CASE, label)] * bool(self.cases), *swept.items())))
        return points

    def _read_plot(self, points: list[Point]) -> None:
        try:
            raw = self.raw_plot
            self.plot = PlotSpec.model_validate(
                {_spelled(key): raw[key] for key in raw} if isinstance(raw, Mapping) else raw
            )
        except ValidationError as invalid:
            for error in invalid.errors():
                place, known = error["loc"], [*PlotSpec.model_fields, *Panel.model_fields]
                message = explain(error)
                if error["type"] == "extra_forbidden":
                    message = f"unknown key.{suggestion(str(place[-1]), known)}"
                self.complain(".".join(map(str, ("plot", *place))), message)
        if self.plot.x is not None and self.plot.x not in (*DEFAULTS, CASE):
            self.complain("plot.x", f"{self.plot.x!r} is no config key.{suggestion(self.plot.x, DEFAULTS)}")
        columns = plotted_columns(points)
        for panel in self.plot.panels if points else ():
            if panel.y not in columns:
                self.complain("plot.y", f"this run has no column {panel.y!r}; it has {', '.join(columns)}.")

    def finish(self) -> Config:
        points = self._points()
        self._read_plot(points)
        # Eb/N0 and the effort keys break no rule, so the points that differ in them alone are checked once.
        ignored = ("ebno_db", "seed", "rel_error", "max_bits")
        distinct = list({(point.settings.reset(ignored), point.codebook): point for point in points}.values())
        for point in distinct:
            for key, message in rules.problems(point):
                self.complain(key, message)
        if self.problems:
            raise ConfigError(*self.problems)
        cautions = [*(caution for point in distinct for caution in rules.cautions(point)), *rules.unused_keys(distinct)]
        used = {tuple(getattr(point.settings, key) for key in CODEBOOK_KEYS): point.codebook for point in distinct}
        return Config(
            self.name, self.fixed, self.cases, self.sweep, self.plot, used, points, list(dict.fromkeys(cautions))
        )


def _plain(value: Any) -> Any:
    """What a Python caller may pass, as a TOML file would hold it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _find_file(folder: Path, name: str) -> Path:
    # A config written on Windows has backslashes between folders.
    paths = [folder / os.path.expanduser(spelling) for spelling in (name, name.replace("\\", "/"))]
    return next((path for path in paths if os.path.isfile(path)), paths[0])
