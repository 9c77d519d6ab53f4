"""A whole run's config: fixed keys, cases, the sweep and the plot."""

from dataclasses import dataclass
from typing import Any

from ..._support.keys import Key
from ..._support.plugins import Plugin
from ...system.codebook import Codebook
from ..point.point import Point
from ..point.settings import CODEBOOK_KEYS
from .plot_table import PlotSpec

CASE = "case"


@dataclass(frozen=True)
class Config:
    """A valid config, and its points in the order of the result rows. ``keys`` are all that it could have set."""

    name: str
    fixed: dict[str, Any]
    cases: dict[str, dict[str, Any]]
    sweep: dict[str, list]
    plot: PlotSpec
    codebooks: dict[tuple, Codebook]
    points: list[Point]
    warnings: list[str]
    keys: dict[str, Key]
    plugins: list[Plugin]

    @property
    def swept_keys(self) -> list[str]:
        """The columns that tell the rows apart."""
        return [CASE] * bool(self.cases) + list(self.sweep)

    def resolved(self) -> dict[str, Any]:
        """The config as a table with every key spelled out."""
        fixed = {name: self.fixed.get(name, key.default) for name, key in self.keys.items() if name not in self.sweep}
        if "ebno_db" not in self.fixed and any(point.settings.snr_db is not None for point in self.points):
            fixed.pop("ebno_db", None)
        cases = [{"label": label, **keys} for label, keys in self.cases.items()]
        return {**fixed, CASE: cases, "sweep": self.sweep, "plot": self.plot.model_dump(exclude_defaults=True)}

    def stored_codebooks(self) -> list[dict[str, Any]]:
        """The codebooks' numbers, under the keys that name them."""
        return [
            {**dict(zip(CODEBOOK_KEYS, name, strict=True)), **book.to_dict()} for name, book in self.codebooks.items()
        ]
