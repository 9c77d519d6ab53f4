"""A run's results, and the forms that they export to."""

import csv
import io
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._support.files import write_atomically
from ..._support.spelling import plain_name
from ..._support.values import shown
from ..config.columns import panel_columns, plotted_columns, result_columns
from ..config.config import Config
from ..config.plot_table import PlotSpec
from ..config.published_curves import with_references
from ..methods import Record
from ..methods.method import point_columns
from ..methods.simulation.keys import COST_COLUMNS
from ..point.point import Point
from .curves import Curve, split_curves, x_key
from .exports import csv_cell, distinct, matlab_names, word

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

PLOT_FILES = ("ber.png", "ber.pdf")


def _refuse(key: str, message: str) -> None:
    raise ValueError(f"{key}: {message}")


class Results:
    """The results of a run, with one row for each finished or failed point. `run` and `load` return it.

    ``results["ber"]`` gives a column as an array, and ``len(results)`` the number of rows.

    Attributes:
        rows: A dict for each point, with every column. A value that does not apply is NaN.
        columns: The names of the swept keys, and then of the results. ``docs/results.md`` explains each.
        config: The run's `Config`.
        folder: The folder in which the run is stored, or None.

    Example:
        >>> from sionna_rsscma.eval import run
        >>> results = run({"method": "analysis", "alpha": 1, "sweep": {"ebno_db": [10, 20]}}, progress=False)
        >>> results["ebno_db"].tolist(), len(results.to_pandas())
        ([10.0, 20.0], 2)
    """

    def __init__(
        self,
        config: Config,
        records: list[tuple[Point, Record]],
        folder: Path | None,
        failures: dict[str, str] | None = None,
    ) -> None:
        self.config = config
        self.folder = folder
        self.columns = list(dict.fromkeys(config.swept_keys + result_columns(config.points)))
        blank: dict[str, Any] = dict.fromkeys(self.columns, math.nan)
        failures = failures or {}
        by_key = {point.key: record for point, record in records}
        self._points = [point for point in config.points if point.key in by_key or point.key in failures]
        if any(point.key in failures for point in self._points):
            self.columns.append("failure")
            blank["failure"] = ""
        self.rows: list[dict[str, Any]] = []
        for point in self._points:
            row = blank | (by_key[point.key].row(point) if point.key in by_key else point_columns(point))
            reason = failures.get(point.key)
            self.rows.append(row if reason is None else row | {"stopped_by": "failed", "failure": reason})

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.columns:
            raise KeyError(f"There is no column {column!r}; there are {', '.join(self.columns)}.")
        values = [row[column] for row in self.rows]
        is_numeric = all(isinstance(value, int | float) for value in values)
        return np.array(values if is_numeric else [shown(value) for value in values])

    def __repr__(self) -> str:
        return f"<Results of {len(self)} of {len(self.config.points)} points>"

    def curves(self, x: str | None = None) -> list[Curve]:
        """Return the rows that have a result as curves along the swept key ``x``, one for each value of the other keys.

        Each curve has the attributes ``labels``, ``is_analysis``, ``x`` and ``rows``. By default, x is the plot's x
        axis.
        """
        if x_key(self.config, x) in set(COST_COLUMNS) - set(self.columns):
            raise ValueError(f'This run has no column {x!r}. Simulate it with measures = ["time"].')
        if x is not None and plain_name(x) != plain_name(x_key(self.config, x)):
            raise ValueError(f"x must be a swept key: {', '.join(self.config.swept_keys)}; got {x!r}.")
        known = [place for place, row in enumerate(self.rows) if not math.isnan(row["ber"])]
        return split_curves([self._points[n] for n in known], [self.rows[n] for n in known], x_key(self.config, x))

    def plot(self, **options: Any) -> "Figure":
        """Draw the results with pyplot, and return the figure.

        The options are the keys of a config's ``[plot]`` table, such as ``y="ber_common"``, and replace the config's
        own.
        """
        import matplotlib.pyplot as plt

        return self._draw(plt.figure, options)

    def save_plots(self, folder: str | os.PathLike[str], **options: Any) -> None:
        """Draw the results, and write them to ``ber.png`` and ``ber.pdf`` in this folder.

        The options are the keys of a config's ``[plot]`` table, such as ``y="ber_common"``, and replace the config's
        own.
        """
        from matplotlib.figure import Figure

        from .plots import file_content

        figure = self._draw(Figure, options)
        for name in PLOT_FILES:
            write_atomically(Path(folder, name).expanduser(), file_content(figure, Path(name).suffix[1:]))

    def _draw(self, new_figure: Callable[..., "Figure"], options: dict[str, Any]) -> "Figure":
        from .plots import draw

        kept = self.config.plot.model_dump(exclude={"panel", "ylim"} if "y" in options else set())
        if "x" in options and options["x"] != x_key(self.config):
            del kept["xlim"], kept["reference"]
        if "ylim" in options:
            kept["panel"] = [{**panel, "ylim": None} for panel in kept.get("panel", ())]
        spec = PlotSpec.model_validate(kept | options)
        if "reference" in options:
            spec = with_references(spec, Path(), _refuse)
        for panel in spec.panels:
            if panel.y not in (columns := panel_columns(self.config.points)):
                raise ValueError(f"y must be among {', '.join(columns)}; got {panel.y!r}.")
        return draw(new_figure, spec, x_key(self.config, spec.x), self.curves(spec.x))

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the results as a pandas data frame, with one row for each point."""
        import pandas

        return pandas.DataFrame(self.rows, columns=self.columns)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the results to a CSV file, in the format of a run's ``results.csv``."""
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerows([self.columns, *([csv_cell(row[column]) for column in self.columns] for row in self.rows)])
        write_atomically(Path(path).expanduser(), text.getvalue().encode())

    def to_mat(self, path: str | os.PathLike[str]) -> None:
        """Write the results to a MATLAB file, with one column vector for each column. Text goes in cell arrays.

        The column ``case`` is named ``case_label``, and the dot in a plugin's key becomes ``_``.
        """
        from scipy.io import savemat

        arrays = dict(zip(matlab_names(self.columns), map(self.__getitem__, self.columns), strict=True))
        variables = {name: array.astype(object if array.dtype.kind == "U" else float) for name, array in arrays.items()}
        savemat(content := io.BytesIO(), variables, oned_as="column")
        write_atomically(Path(path).expanduser(), content.getvalue())

    def to_pgfplots(self, folder: str | os.PathLike[str], x: str | None = None) -> list[Path]:
        """Write a plain table for each curve, for ``\\addplot table[x=ebno_db, y=ber]``, and return their paths."""
        along = x_key(self.config, x)
        curves = self.curves(x)
        columns = [column for column in plotted_columns(self.config.points) if column != along]
        names = ("_".join(f"{key}-{shown(value)}" for key, value in curve.labels.items()) for curve in curves)
        paths = [Path(folder, f"{name}.dat").expanduser() for name in distinct(word(name) or "curve" for name in names)]
        positions = list(dict.fromkeys(shown(position) for curve in curves for position in curve.x))
        cells = dict(zip(positions, distinct(map(word, positions)), strict=True))
        for curve, path in zip(curves, paths, strict=True):
            lines = [[along, *columns]]
            for position, row in zip(curve.x, curve.rows, strict=True):
                lines.append([cells[shown(position)], *(shown(row[column]) for column in columns)])
            write_atomically(path, "".join(" ".join(line) + "\n" for line in lines).encode())
        return paths
