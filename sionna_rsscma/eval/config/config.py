"""The config of a whole run: its fixed keys, its cases, its sweep and its plot."""

from dataclasses import dataclass
from typing import Any

from ..._support.keys import Key
from ..._support.plugins import Plugin
from ...system.channel.file import FileSummary
from ...system.codebook import Codebook
from ..point.point import Point
from ..point.settings import CODEBOOK_KEYS
from .plot_table import PlotSpec

CASE = "case"


@dataclass(frozen=True)
class Config:
    """A valid config, with its points in the order of the result rows.

    Attributes:
        keys: All keys that it could have set, by name.
        defaults: The default of each of these keys. A key whose default depends on the chosen part is left out.
    """

    name: str
    fixed: dict[str, Any]
    cases: dict[str, dict[str, Any]]
    sweep: dict[str, list]
    plot: PlotSpec
    codebooks: dict[tuple, Codebook]
    channel_files: dict[str, FileSummary]
    points: list[Point]
    warnings: list[str]
    keys: dict[str, Key]
    defaults: dict[str, Any]
    plugins: list[Plugin]

    @property
    def swept_keys(self) -> list[str]:
        """The columns that tell the rows apart."""
        return [CASE, *self.sweep] if self.cases else list(self.sweep)

    def resolved(self) -> dict[str, Any]:
        """Return the config as a table in which the defaults are spelled out too."""
        fixed = {name: value for name, value in (self.defaults | self.fixed).items() if name not in self.sweep}
        if "ebno_db" not in self.fixed and any(point.settings.snr_db is not None for point in self.points):
            fixed.pop("ebno_db", None)
        cases = [{"label": label, **keys} for label, keys in self.cases.items()]
        return {**fixed, CASE: cases, "sweep": self.sweep, "plot": self.plot.model_dump(exclude_defaults=True)}

    def stored_codebooks(self) -> list[dict[str, Any]]:
        """Return each codebook's numbers, together with the values of the keys that name it."""
        return [
            {**dict(zip(CODEBOOK_KEYS, name, strict=True)), **book.to_dict()} for name, book in self.codebooks.items()
        ]
