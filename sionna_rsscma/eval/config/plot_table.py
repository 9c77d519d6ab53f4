"""A config's ``[plot]`` table."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from pydantic import AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ..._support.spelling import plain_name, suggestion
from ..._support.user_warnings import warn_user
from ..._support.values import explain, plain_value, to_number, to_text
from ..methods.simulation.keys import COST_COLUMNS, MEASURES
from ..methods.user_columns import FAIRNESS_COLUMNS

Limit = Annotated[float, BeforeValidator(to_number)]
Limits = tuple[Limit, Limit]


def _column(name: Any) -> Any:
    return plain_name(name) if isinstance(name, str) else name


def _columns(names: Any) -> Any:
    return [_column(name) for name in (names if isinstance(names, list | tuple) else [names])]


def _tables(tables: Any) -> Any:
    return [
        {plain_name(key): item for key, item in table.items()} if isinstance(table, Mapping) else table
        for table in (tables if isinstance(tables, list | tuple) else [tables])
    ]


class Panel(BaseModel):
    """One set of axes."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    x: Annotated[
        Literal["ebno_db", "snr_db", "detector_ops", "detector_ns_per_bit"] | None, BeforeValidator(_column)
    ] = None
    y: Annotated[str, BeforeValidator(_column)] = "ber"
    ylim: Limits | None = None
    title: str | None = None


class Reference(BaseModel):
    """Published points from a CSV file. Once read, they are kept in ``points``, so a result folder needs no file."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    file: Annotated[str, BeforeValidator(lambda path: to_text(plain_value(path)))] = Field(
        validation_alias=AliasChoices("file", "csv", "path")
    )
    x: int | str | None = None
    y: int | str | None = None
    label: str | None = None
    where: dict[str, Any] = {}
    on: Annotated[str | None, BeforeValidator(_column)] = None
    points: tuple[tuple[float, float], ...] = ()


class PlotSpec(BaseModel):
    """What to draw. Each combination of the other swept keys is a curve."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    x: Annotated[str | None, BeforeValidator(_column)] = None
    y: Annotated[tuple[str, ...], BeforeValidator(_columns)] = ("ber",)
    xlim: Limits | None = None
    ylim: Limits | None = None
    title: str | None = None
    panel: tuple[Panel, ...] = ()
    split: Annotated[tuple[str, ...], BeforeValidator(_columns)] = ()
    layout: Literal["row", "column"] = "row"
    error_bars: bool = True
    reference: Annotated[tuple[Reference, ...], BeforeValidator(_tables)] = ()

    @property
    def panels(self) -> tuple[Panel, ...]:
        """The ``[[plot.panel]]`` tables, or else one panel for each ``y``. ``ylim`` serves those without their own."""
        panels = self.panel or tuple(Panel(y=column) for column in self.y or ("ber",))
        return tuple(panel.model_copy(update={"ylim": panel.ylim or self.ylim}) for panel in panels)


def _asking(column: str) -> str:
    measure = "rate" if column in FAIRNESS_COLUMNS else column.split("_")[0]
    measure = next((name for name, own in MEASURES.items() if column in own), measure)
    return f' Ask for it with measures = ["{measure}"].' if measure in MEASURES else ""


def read_plot(
    table: Any, keys: dict[str, str], columns: list[str] | None, report_problem: Callable[[str, str], None]
) -> PlotSpec:
    """Return the plot's specification, and report each mistake in it.

    ``keys`` maps plain names to the config's keys.
    """
    spec = PlotSpec()
    try:
        spec = PlotSpec.model_validate(
            {plain_name(key): table[key] for key in table} if isinstance(table, Mapping) else table
        )
    except ValidationError as invalid:
        for error in invalid.errors():
            place = error["loc"]
            message = explain(error)
            if error["type"] == "extra_forbidden":
                known = [*PlotSpec.model_fields, *Panel.model_fields, *Reference.model_fields]
                message = f"unknown key.{suggestion(str(place[-1]), known)}"
            elif error["type"] == "missing":
                message = "it is missing."
            report_problem(".".join(map(str, ("plot", *place))), message)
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
    for panel in spec.panels:
        if columns is not None and panel.y not in columns:
            report_problem(
                "plot.y", f"this run has no column {panel.y!r}; it has {', '.join(columns)}.{_asking(panel.y)}"
            )
    return spec
