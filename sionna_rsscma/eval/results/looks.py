"""The sizes, fonts and colours of each value of a plot's ``style``, with the user's own Matplotlib settings on top."""

from typing import Any, NamedTuple

import matplotlib as mpl

from ..config.plot_table import PlotSpec

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_GRID = {"grid.color": "0.8", "grid.linewidth": 0.5}
_DEFAULT = {
    "font.family": ["serif"],
    "mathtext.fontset": "dejavuserif",
    "font.size": 9,
    "legend.fontsize": 8,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "lines.linewidth": 1.2,
    "lines.markersize": 5.5,
    **_GRID,
}
_TEXT_SIZES = ("font.size", "legend.fontsize", "axes.titlesize", "figure.titlesize")
_IEEE_TEXT = dict.fromkeys((*_TEXT_SIZES, "axes.labelsize", "xtick.labelsize", "ytick.labelsize"), 8)
_IEEE = {
    # STIX is a font like Times that comes with Matplotlib.
    "font.family": ["STIXGeneral"],
    "mathtext.fontset": "stix",
    "lines.linewidth": 0.9,
    "lines.markersize": 4.2,
    "axes.linewidth": 0.6,
    **_GRID,
}
_COLUMN_INCHES = 3.5


class Look(NamedTuple):
    """What a style decides.

    Attributes:
        rc: The Matplotlib settings to draw with.
        width, height: The figure's size in inches, where it is fixed.
        is_compact: Whether the figure is made for a journal, and has its legend inside where that fits.
    """

    rc: dict[str, Any]
    colours: tuple[str, ...]
    has_colour: bool
    width: float | None
    height: float | None
    is_compact: bool

    @property
    def linewidth(self) -> float:
        """The width of a curve's line in points."""
        return float(self.rc["lines.linewidth"])

    @property
    def markersize(self) -> float:
        """The size of a hollow marker in points."""
        return float(self.rc["lines.markersize"])

    @property
    def marker_edge(self) -> dict[str, float]:
        """The part of a style that makes a marker's edge as thin as the lines of a compact figure."""
        return {"markeredgewidth": 0.7} if self.is_compact else {}

    @property
    def must_differ_in_grey(self) -> bool:
        """Whether a reader may see the figure without colour."""
        return self.is_compact or not self.has_colour

    @property
    def layout(self) -> str:
        """How several panels lie, unless the plot says so."""
        return "column" if self.is_compact and self.width is not None and self.width < 1.5 * _COLUMN_INCHES else "row"


def _is_users(name: str) -> bool:
    return mpl.rcParams[name] != mpl.rcParamsDefault[name]  # type: ignore[index]


def look_of(spec: PlotSpec) -> Look:
    """Return the look of a plot. A setting that the user has changed stays, except for a journal's size of text."""
    is_ieee = spec.style == "ieee"
    users: Any = mpl.rcParams
    rc = {name: users[name] if _is_users(name) else value for name, value in (_IEEE if is_ieee else _DEFAULT).items()}
    if _is_users("font.size"):
        rc |= {name: users[name] for name in _TEXT_SIZES}
    if not _is_users("font.family"):
        changed = [name for name in ("serif", "sans-serif") if _is_users(f"font.{name}")]
        rc["font.family"] = changed[:1] or rc["font.family"]
    colours: Any = _COLOURS
    if _is_users("axes.prop_cycle"):
        colours = tuple(map(mpl.colors.to_hex, users["axes.prop_cycle"].by_key().get("color", colours)))
    width, height = (
        (_COLUMN_INCHES, None) if is_ieee else users["figure.figsize"] if _is_users("figure.figsize") else (None, None)
    )
    return Look(
        rc=rc | _IEEE_TEXT if is_ieee else rc,
        colours=colours if spec.color else ("#000000",),
        has_colour=spec.color,
        width=spec.width or width,
        height=spec.height or height,
        is_compact=is_ieee,
    )
