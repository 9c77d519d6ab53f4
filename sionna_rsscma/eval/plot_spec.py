"""A config's ``[plot]`` table."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict

from .settings import Number

Limits = tuple[Number, Number]


def _column(name: Any) -> Any:
    return name.lower().replace("-", "_") if isinstance(name, str) else name


def _columns(names: Any) -> Any:
    return [_column(name) for name in (names if isinstance(names, list | tuple) else [names])]


class Panel(BaseModel):
    """One set of axes."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    y: Annotated[str, BeforeValidator(_column)] = "ber"
    ylim: Limits | None = None
    title: str | None = None


class PlotSpec(BaseModel):
    """What to draw. Each combination of the other swept keys is a curve."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    x: Annotated[str | None, BeforeValidator(_column)] = None
    y: Annotated[tuple[str, ...], BeforeValidator(_columns)] = ("ber",)
    xlim: Limits | None = None
    ylim: Limits | None = None
    title: str | None = None
    panel: tuple[Panel, ...] = ()
    layout: Literal["row", "column"] = "row"
    error_bars: bool = True

    @property
    def panels(self) -> tuple[Panel, ...]:
        """The ``[[plot.panel]]`` tables, or else one panel for each ``y``."""
        return self.panel or tuple(Panel(y=column, ylim=self.ylim) for column in self.y or ("ber",))
