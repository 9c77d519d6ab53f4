"""A config's ``[plot]`` table."""

import tomllib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ..._support.checks import Text, explain
from ..._support.messages import warn_user
from ..._support.spelling import choice, plain_name, plain_value, shown, suggestion, to_items, to_number
from ...system.settings import LEVEL_KEYS
from ..methods.method import CCDF, COST_COLUMNS, FAIRNESS_COLUMNS
from ..point import Point
from ..settings import MEASURES
from .target import Target

Limit = Annotated[float, BeforeValidator(to_number)]
Limits = tuple[Limit, Limit]
Inches = Annotated[float, BeforeValidator(to_number), Field(ge=1, le=100)]
INSIDE_PLACES = ("upper right", "upper left", "lower left", "lower right")
# As a plot's y, each of these names stands for the Eb/N0 or the SNR at which a curve crosses the target.
REQUIRED = {f"required_{key}": key for key in LEVEL_KEYS}
# This is a little more than an A0 poster. Its PNG has 64 million pixels.
_MOST_SQUARE_INCHES = 1600


def refuse(key: str, message: str) -> None:
    """Raise `ValueError` for a problem with an option of a plot."""
    raise ValueError(f"{key}: {message}")


def _legend(place: object) -> str:
    if isinstance(place, bool):
        return "auto" if place else "none"
    return choice("it", place, ("auto", "inside", "below", "none", *INSIDE_PLACES))


def _labels(labels: object) -> object:
    texts = list(labels.values()) if isinstance(labels, Mapping) else labels
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise ValueError(f'it must be a table of texts, such as {{ sic = "SIC" }}, or a list of them; got {labels!r}.')
    return {shown(name): text for name, text in labels.items()} if isinstance(labels, Mapping) else labels


def _level(level: object) -> float | dict[str, float] | None:
    """Return the target as a number or as a table. False gives 0, which stands for no line."""
    if isinstance(level, Mapping):
        return Target.read(level).to_table()
    return None if level is None else 0.0 if level is False else to_number(level)


def _column(name: object) -> object:
    return plain_name(name) if isinstance(name, str) else name


def _columns(names: object) -> object:
    return [_column(name) for name in to_items(names)]


def _tables(tables: object) -> object:
    return [
        {plain_name(key): item for key, item in table.items()} if isinstance(table, Mapping) else table
        for table in (tables if isinstance(tables, list | tuple) else [tables])
    ]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Panel(_Table):
    """One set of axes."""

    x: Annotated[
        Literal["ebno_db", "snr_db", "detector_ops", "detector_ns_per_bit"] | None, BeforeValidator(_column)
    ] = None
    y: Annotated[str, BeforeValidator(_column)] = "ber"
    ylim: Limits | None = None
    title: str | None = None


class Reference(_Table):
    """Published points from a CSV file. Once read, they are kept in ``points``, so a result folder needs no file."""

    file: Annotated[Text, BeforeValidator(plain_value)] = Field(validation_alias=AliasChoices("file", "csv", "path"))
    x: int | str | None = None
    y: int | str | None = None
    label: str | None = None
    where: dict[str, object] = {}
    on: Annotated[str | None, BeforeValidator(_column)] = None
    points: tuple[tuple[float, float], ...] = ()


class Line(_Table):
    """A horizontal line, such as a published error floor. ``on`` is its panel's column, by default the first one's."""

    y: Annotated[Limit, Field(allow_inf_nan=False)]
    label: str | None = None
    on: Annotated[str | None, BeforeValidator(_column)] = None


_INNER_TABLES: dict[str, type[_Table]] = {"panel": Panel, "reference": Reference, "line": Line}


class PlotSpec(_Table):
    """What to draw. Each combination of the other swept keys is a curve."""

    x: Annotated[str | None, BeforeValidator(_column)] = None
    y: Annotated[tuple[str, ...], BeforeValidator(_columns)] = ("ber",)
    xlim: Limits | None = None
    ylim: Limits | None = None
    title: str | None = None
    panel: tuple[Panel, ...] = ()
    split: Annotated[tuple[str, ...], BeforeValidator(_columns)] = ()
    layout: Literal["row", "column"] | None = None
    error_bars: bool = True
    reference: Annotated[tuple[Reference, ...], BeforeValidator(_tables)] = ()
    line: Annotated[tuple[Line, ...], BeforeValidator(_tables)] = ()
    style: Annotated[Literal["default", "ieee"], BeforeValidator(_column)] = "default"
    width: Inches | None = None
    height: Inches | None = None
    color: bool = Field(default=True, validation_alias=AliasChoices("color", "colour"))
    labels: Annotated[dict[str, str] | tuple[str, ...], BeforeValidator(_labels)] = {}
    xlabel: str | None = None
    ylabel: str | None = None
    legend: Annotated[str, BeforeValidator(_legend)] = "auto"
    math: bool = False
    target: Annotated[float | dict[str, float] | None, BeforeValidator(_level)] = None

    def with_options(self, options: Mapping[str, object]) -> "PlotSpec":
        """Return the specification with a caller's options. It drops what was chosen for another x or y."""
        options = {plain_name(name): value for name, value in options.items()}
        kept = self.model_dump(exclude_defaults=True, exclude={"panel", "ylim", "ylabel"} if "y" in options else set())
        chosen = _validated({name: options[name] for name in ("y", "panel") if name in options}, refuse)
        is_other_kind = chosen.model_fields_set and bool(chosen.required_key) != bool(self.required_key)
        if is_other_kind or ("x" in options and _column(options["x"]) != _column(self.x)):
            kept = {name: value for name, value in kept.items() if name not in ("x", "xlim", "xlabel", "reference")}
        if "y" in options:
            kept["line"] = [{"on": self.panels[0].y, **line} for line in kept.get("line", ())]
        if "ylim" in options:
            kept["panel"] = [{**panel, "ylim": None} for panel in kept.get("panel", ())]
        if "colour" in options:
            options["color"] = options.pop("colour")
        return _validated(kept | options, refuse)

    @property
    def panels(self) -> tuple[Panel, ...]:
        """The ``[[plot.panel]]`` tables, or else one panel for each ``y``. ``ylim`` serves those without their own."""
        panels = self.panel or tuple(Panel(y=column) for column in self.y or ("ber",))
        return tuple(panel.model_copy(update={"ylim": panel.ylim or self.ylim}) for panel in panels)

    @property
    def required_key(self) -> str | None:
        """``ebno_db`` or ``snr_db`` if the plot shows how much of it each curve needs, and else None."""
        return next((REQUIRED[panel.y] for panel in self.panels if panel.y in REQUIRED), None)

    def target_or(self, of_run: Target | None) -> Target | None:
        """Return the plot's own target, or else the run's. A bare number keeps the run's error rate."""
        if isinstance(self.target, dict):
            return Target.read(self.target)
        return Target(of_run.column if of_run else "ber", self.target) if self.target else of_run

    def check(self, points: list[Point], of_run: Target | None) -> None:
        """Raise `ValueError` if the figure is too large, or if it shows crossings that these points cannot give."""
        check_size(self.width or 1, self.height or 1)
        if len(self.panels) > 1 and any(panel.y == CCDF for panel in self.panels):
            raise ValueError(f"y = {CCDF} has another x axis than the other panels. Draw it as a plot of its own.")
        if not self.required_key:
            return
        name, swept = f"y = required_{self.required_key}", {key for key, _ in points[0].labels}
        if len(self.panels) > 1:
            raise ValueError(f"{name} has another x axis than the other panels. Draw it as a plot of its own.")
        if (target := self.target_or(of_run)) is None:
            raise ValueError(f"{name} needs a target, such as --target ber=1e-3, or the plot's option target=1e-3.")
        target.check_column(points)
        if swept.isdisjoint(LEVEL_KEYS) or swept <= set(LEVEL_KEYS) or self.x in LEVEL_KEYS:
            raise ValueError(f"{name} needs a sweep of {self.required_key}, and another swept key, such as cfo, as x.")


def check_size(width: float, height: float) -> None:
    """Raise `ValueError` for a figure of so many inches that its image would fill the memory."""
    if width * height > _MOST_SQUARE_INCHES:
        raise ValueError(
            f"a figure of {width:g} × {height:g} inches is above the limit of {_MOST_SQUARE_INCHES} square inches. "
            "Give a smaller plot.width and plot.height, in inches."
        )


def _validated(table: object, report_problem: Callable[[str, str], None]) -> PlotSpec:
    try:
        return PlotSpec.model_validate(
            {plain_name(key): table[key] for key in table} if isinstance(table, Mapping) else table
        )
    except ValidationError as invalid:
        errors = invalid.errors()
    for error in errors:
        place = error["loc"]
        message = explain(error)
        if error["type"] == "extra_forbidden":
            holder = _INNER_TABLES.get(str(place[0]), PlotSpec)
            known = [name for name in holder.model_fields if name != "points"]
            message = f"unknown key.{suggestion(str(place[-1]), known)} The keys are {', '.join(known)}."
        elif error["type"] == "missing":
            message = "it is missing."
        report_problem(".".join(map(str, ("plot", *place))), message)
    return PlotSpec()


def plot_options(settings: Iterable[tuple[str, Any]]) -> tuple[dict[str, Any], list[tuple[str, Any]]]:
    """Separate the settings such as ``plot.style=ieee`` from the others. Lists and tables are read as TOML."""
    options: dict[str, Any] = {}
    others = []
    for name, value in settings:
        table, _, key = str(name).partition(".")
        if plain_name(table) != "plot" or not key:
            others.append((name, value))
        elif key.startswith("labels."):
            options.setdefault("labels", {})[key.partition(".")[2]] = value
        else:
            with suppress(tomllib.TOMLDecodeError):
                if isinstance(value, str) and value.startswith(("[", "{", "true", "false")):
                    value = tomllib.loads(f"value = {value}")["value"]
            options[plain_name(key)] = value
    return options, others


def _check_math(spec: PlotSpec, report_problem: Callable[[str, str], None]) -> None:
    from matplotlib.mathtext import MathTextParser  # Matplotlib would slow down each config error.

    labels = spec.labels.values() if isinstance(spec.labels, dict) else spec.labels
    inner = (*(one.title for one in spec.panel), *(one.label for one in spec.line))
    for text in filter(None, (spec.title, spec.xlabel, spec.ylabel, *labels, *inner)):
        try:
            MathTextParser("path").parse(text)
        except ValueError as error:
            report_problem("plot.math", f"Matplotlib cannot set {text!r}: {str(error).strip().splitlines()[-1]}")


def _asking(column: str) -> str:
    measure = "rate" if column in FAIRNESS_COLUMNS else column.split("_")[0]
    measure = next((name for name, own in MEASURES.items() if column in own), measure)
    return f' Ask for it with measures = ["{measure}"].' if measure in MEASURES else ""


def read_plot(
    table: object, keys: dict[str, str], columns: list[str] | None, report_problem: Callable[[str, str], None]
) -> PlotSpec:
    """Return the plot's specification, and report each mistake in it.

    ``keys`` maps plain names to the config's keys.
    """
    spec = _validated(table, report_problem)
    if spec.math:
        _check_math(spec, report_problem)
    given = [x for x in (spec.x, *(panel.x for panel in spec.panel)) if x]
    if costs := [x for x in given if x in COST_COLUMNS]:
        spec = spec.model_copy(update={"x": given[0]})
        if costs != given:
            report_problem("plot.x", "a detector's cost and a key cannot both be the x of one plot. Draw two plots.")
    for cost in costs:
        if columns is not None and cost not in columns:
            report_problem("plot.x", f"this run has no column {cost!r}.{_asking(cost)}")
    if spec.x is not None and spec.x not in (*keys, *COST_COLUMNS):
        report_problem("plot.x", f"{spec.x!r} is not a config key.{suggestion(spec.x, keys.values())}")
    for name in spec.split:
        if name not in keys:
            report_problem("plot.split", f"{name!r} is not a config key.{suggestion(name, keys.values())}")
    if spec.panel and "y" in spec.model_fields_set:
        warn_user("plot.y has no effect beside [[plot.panel]] tables, which each have their own.")
    named = [("plot.y", one.y) for one in spec.panels] + [("plot.line.on", one.on) for one in spec.line if one.on]
    for key, column in named:
        if columns is not None and column not in (*columns, *REQUIRED):
            report_problem(key, f"this run has no column {column!r}; it has {', '.join(columns)}.{_asking(column)}")
    return spec
