"""A run's results, with their curves, crossings, envelopes and figures.

Matplotlib would double the time that `load` takes, so the modules that use it are imported when a figure is made.
"""

import copy
import json
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..._support.checks import count, number
from ..._support.environment import package_versions
from ..._support.messages import collected, warn_user
from ..._support.spelling import Value, choice, plain_name
from ...system.settings import LEVEL_KEYS
from ..config.columns import is_logarithmic, panel_columns, plotted_columns, result_columns
from ..config.config import Config, searched_key, x_key
from ..config.plot_table import REQUIRED, PlotSpec, refuse
from ..config.published_curves import with_references
from ..config.target import Target, curve_name
from ..methods import Record
from ..methods.method import CCDF, COST_COLUMNS, ENDS, Row, point_columns
from ..point import CASE, Point
from .bler_table import mcs_entry, message_bits
from .description import describe
from .outputs import remove_if_ours, write_output
from .rows import Curve, Entry, Rows, split_curves
from .targets import CROSSES, Crossings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .chart import Chart

_Labels = tuple[tuple[str, Value], ...]
PLOT_FILES = ("ber.png", "ber.pdf", "papr.png", "papr.pdf")
TEX_FILE = "figure.tex"
OUTDATED = "outdated"
# The columns of text that only some tables have.
_REMARKS = ("failure", OUTDATED)


class Results(Rows):
    """The results of a run, with one row for each finished or failed point. `run` and `load` return it.

    ``results["ber"]`` gives a column as an array, and ``len(results)`` the number of rows.

    Attributes:
        rows: A dict for each point, with every column. A value that does not apply is NaN.
        columns: The names of the swept keys, and then of the results. ``docs/result-files.md`` explains each.
        config: The run's `Config`.
        folder: The folder in which the run is stored, or None.
        points: The `Point` of each row.
        versions: The versions of Python and of the packages, for each run that the rows come from.
        includes_outdated: Whether plots, crossings and envelopes use the rows that an earlier release had wrong. The
            table always has those rows, and its column ``outdated`` says what was wrong.

    Example:
        >>> from sionna_rsscma.eval import run
        >>> results = run({"method": "analysis", "alpha": 1, "sweep": {"ebno_db": [10, 20]}}, progress=False)
        >>> results["ebno_db"].tolist(), len(results.to_pandas())
        ([10.0, 20.0], 2)
    """

    includes_outdated = False

    def __init__(
        self,
        config: Config,
        records: list[tuple[Point, Record]],
        folder: Path | None,
        failures: dict[str, str] | None = None,
        versions: Sequence[dict[str, str]] = (),
    ) -> None:
        self.config = config
        self.folder = folder
        self.versions = list(versions) or [package_versions()]
        failures = failures or {}
        by_key = {point.key: record for point, record in records}
        self.points = [point for point in config.points if point.key in by_key or point.key in failures]
        rows = []
        for point in self.points:
            record = by_key.get(point.key)
            row = point_columns(point) if record is None else record.row(point)
            if record and record.outdated:
                row[OUTDATED] = record.outdated
            if point.key in failures:
                row |= {"stopped_by": "failed", "failure": failures[point.key]}
            rows.append(row)
        self._fill(rows, [name for name in _REMARKS if any(name in row for row in rows)])

    def _fill(self, rows: list[Row], further_columns: list[str]) -> None:
        columns = [*self.config.swept_keys, *result_columns(self.config.points), *further_columns]
        self.columns = list(dict.fromkeys(columns))
        blank = {name: "" if name in _REMARKS else math.nan for name in self.columns}
        self.rows = [blank | row for row in rows]

    def _in_use(self) -> list[Entry]:
        """Return the points that have a result which may be used, each with its row."""
        return [
            (point, row)
            for point, row in zip(self.points, self.rows, strict=True)
            if not math.isnan(row["ber"]) and (self.includes_outdated or not row.get(OUTDATED))
        ]

    def __repr__(self) -> str:
        return f"<Results of {len(self)} of {len(self.config.points)} points>"

    def with_rows(self, config: Config, rows: list[Row]) -> "Results":
        """Return results that belong to no folder, with one of these rows for each point of the config."""
        other = copy.copy(self)
        other.config = config
        other.folder = None
        other.points = config.points
        other._fill(rows, [name for row in rows for name in row if name != CCDF])
        return other

    def curves(self, x: str | None = None) -> list[Curve]:
        """Return the rows that have a result as curves along the swept key ``x``, one for each value of the other keys.

        Each curve has the attributes ``labels``, ``is_analysis``, ``x`` and ``rows``. By default, x is the plot's x
        axis. Outdated rows are left out, unless `load` was asked to include them.
        """
        if x_key(self.config, x) in set(COST_COLUMNS) - set(self.columns):
            raise ValueError(f'This run has no column {x!r}. Simulate it with measures = ["time"].')
        if x is not None and plain_name(x) != plain_name(x_key(self.config, x)):
            raise ValueError(f"x must be a swept key: {', '.join(self.config.swept_keys)}; got {x!r}.")
        return split_curves(self._in_use(), x_key(self.config, x))

    def crossing(self, column: str, level: float, x: str | None = None) -> Crossings:
        """Return where each curve first crosses a level of an error rate, from the points that are there.

        It interpolates the logarithm of the error rate, and never extrapolates. A config's ``target`` adds points until
        the crossing is precise.

        Args:
            column: An error rate with a confidence interval, such as ``"ber"``, ``"ber_private"`` or ``"bler"``.
            level: The target, such as 1e-3.
            x: The swept key to solve for. The default is the plot's x axis.

        Example:
            >>> from sionna_rsscma.eval import run
            >>> keys = {"method": "analysis", "alpha": 1, "channel": "awgn", "sweep": {"ebno_db": "4:10:1"}}
            >>> run(keys, progress=False).crossing("ber", 1e-3)["ebno_db"].round(1).tolist()
            [6.8]
        """
        return self._crossings(Target.read({column: level}), x)

    @property
    def targets(self) -> Crossings | None:
        """The `crossing` of the config's ``target``, which a result folder holds as ``targets.csv``, or None."""
        return self.config.target and self._crossings(self.config.target, None)

    def _crossings(self, target: Target, x: str | None) -> Crossings:
        target.check_column(self.config.points)
        curves, along = self.curves(x), x_key(self.config, x)
        if any(isinstance(curve.x[0], str) for curve in curves):
            raise ValueError(f"The values of {along} are names, so nothing lies between them. Pass another x.")
        return Crossings(curves, along, target)

    def best(self, column: str, over: str | Sequence[str], max_bler: float | None = None) -> "Results":
        """Return the envelope: for each value of the other swept keys, the row whose ``over`` keys do best.

        The best row has the lowest error rate or cost, and the highest of any other column. It keeps all its columns,
        so those of ``over`` say which values reach the envelope. A place on the plot's x axis where some of the
        competing curves have no point is left out, with a warning.

        Args:
            column: A result column, such as ``"goodput"`` or ``"ber"``.
            over: The swept keys to choose, such as ``["alpha", "coderate"]`` or ``"case"``.
            max_bler: Let only the rows compete whose ``bler`` is at most this, as in a link that adapts its rate. A
                place where none is that good is left out.

        Example:
            >>> from sionna_rsscma.eval import run
            >>> keys = {"method": "analysis", "sweep": {"alpha": [0, 1], "ebno_db": [30]}}
            >>> run(keys, progress=False).best("ber", over="alpha")["alpha"].tolist()
            [0.0]
        """
        column = choice("column", column, plotted_columns(self.config.points))
        chosen = {choice("over", key, self.config.swept_keys) for key in ([over] if isinstance(over, str) else over)}
        if max_bler is not None and not any(point.code.is_coded for point in self.config.points):
            raise ValueError("max_bler needs a BLER, and this run has none. Simulate it with a coderate below 1.")
        limit = None if max_bler is None else number("max_bler", max_bler, 0, 1)
        winners = _envelope(self._in_use(), column, chosen, x_key(self.config), limit)
        config = replace(
            self.config,
            points=[point for point, _ in winners],
            sweep={key: values for key, values in self.config.sweep.items() if key not in chosen},
            cases={} if CASE in chosen else self.config.cases,
            plot=self.config.plot.with_options({"y": column}),
            target=None,
        )
        return self.with_rows(config, [row for _, row in winners])

    def to_bler_table(
        self, path: str | os.PathLike[str], column: str, category: int = 0, table_index: int = 1
    ) -> list[Row]:
        """Write one message's BLER against ``snr_db`` as a JSON file for ``sionna.sys.PHYAbstraction``.

        Each curve becomes one modulation and coding scheme (MCS), numbered from 0 by the message's bits per resource
        element. So sweep what a link may adapt, such as ``coderate`` and ``alpha``. The BLER is that of the whole
        message, and is the same at each code block size. Below a curve's lowest SNR it is 1. A BLER of 0 or 1 is
        written as the middle of its confidence interval.

        Args:
            path: The file, which ``PHYAbstraction(load_bler_tables_from=path)`` loads.
            column: The message, such as ``"bler_private_user_0"`` or ``"bler_common_user_3"``.
            category, table_index: Sionna's ``mcs_category`` and ``mcs_table_index``, under which the table stands.

        Returns:
            For each MCS, the swept keys of its curve and the message's information ``bits``. Use those for a
            throughput, since Sionna's ``num_decoded_bits`` are those of 5G's MCS with the same number.
        """
        level = next((key for key in LEVEL_KEYS if key in self.config.swept_keys), None)
        if level is None:
            raise ValueError("A BLER table needs a sweep of snr_db.")
        point_of = {id(row): point for point, row in self._in_use()}
        curves = [(curve, point_of[id(curve.rows[0])]) for curve in self.curves(level)]
        curves = [(curve, point) for curve, point in curves if message_bits(point, column)]
        if not curves or any(math.isnan(row[column]) for curve, _ in curves for row in curve.rows):
            raise ValueError(f"This run has no {column}. Simulate it with a coderate below 1, and with that stream.")
        curves.sort(key=lambda one: message_bits(one[1], column) / one[1].layout.block_res.size)
        schemes: list[Row] = [{**curve.labels, "bits": message_bits(point, column)} for curve, point in curves]
        table = {mcs: mcs_entry(curve.rows, column, schemes[mcs]["bits"]) for mcs, (curve, _) in enumerate(curves)}
        place = count("category", category, 0), count("table_index", table_index)
        content = {"category": {place[0]: {"index": {place[1]: {"MCS": table}}}}}
        write_output(Path(path).expanduser(), json.dumps(content).encode())
        return schemes

    def describe(self) -> str:
        """Return a paragraph and a table of parameters that say what was simulated, for a paper's methods section.

        They name only the keys that had an effect. A result folder holds the same text as ``methods.txt``.
        """
        return describe(self.config, self._in_use(), self.versions)

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None, **options: object) -> "Figure":
        """Draw the results with pyplot, and return the figure.

        Args:
            ax: The Matplotlib axes to draw on, or a sequence with one for each panel. The default is a new figure.
            options: The keys of a config's ``[plot]`` table, such as ``y="ber_common"``, ``style="ieee"``,
                ``color=False`` or ``labels={"sic": "SIC"}``. They replace the config's own.
        """
        import matplotlib.pyplot as plt

        from .plots import draw

        return draw(self._chart(options), plt.figure, ax)

    def save_plots(self, folder: str | os.PathLike[str], **options: object) -> None:
        """Draw the results, and write them to ``ber.png`` and ``ber.pdf`` in this folder.

        The options are the keys of a config's ``[plot]`` table, such as ``y="ber_common"``, and replace the config's
        own. Results with the measure ``papr`` also get its CCDF, as ``papr.png`` and ``papr.pdf``.
        """
        from matplotlib.figure import Figure

        from .plots import draw, file_content

        figures = {"ber": draw(self._chart(options), Figure)}
        if any(row.get(CCDF) for _, row in self._in_use()):
            look = {name: value for name, value in options.items() if name in ("style", "color", "width")}
            with collected():  # Most of the config's labels are meant for the other figure.
                figures["papr"] = draw(self._chart({"y": CCDF, **look}), Figure)
        for path in (Path(folder, name).expanduser() for name in PLOT_FILES):
            if path.stem in figures:
                write_output(path, file_content(figures[path.stem], path.suffix[1:]))
            else:
                remove_if_ours(path)

    def _chart(self, options: dict[str, object]) -> "Chart":
        from .chart import chart_of

        return chart_of(*self._to_draw(options), self.config.target)

    def _to_draw(self, options: dict[str, object]) -> tuple[PlotSpec, str, list[Curve]]:
        """Return the plot's specification with these options, the key on its x axis, and its curves."""
        config = self.config
        spec = config.plot if config.plot.required_key else config.plot.model_copy(update={"x": x_key(config)})
        spec = spec.with_options(options)
        if "reference" in options:
            spec = with_references(spec, Path(), refuse)
        for panel in spec.panels:
            if panel.y not in (columns := [*panel_columns(config.points), *REQUIRED]):
                raise ValueError(f"y must be among {', '.join(columns)}; got {panel.y!r}.")
        for key in spec.split if "split" in options else ():
            choice("split", key, config.swept_keys)
        spec.check(config.points, config.target)
        if spec.panels[0].y == CCDF:
            if config.plot.y != (CCDF,):  # The config's options for its own axes and curves do not fit these.
                names = {"xlim", "xlabel", "reference", "target"} | (
                    {"labels"} if type(spec.labels) is tuple else set()
                )
                spec = spec.model_copy(update={name: getattr(PlotSpec(), name) for name in names - options.keys()})
            return spec, "papr_db", self._ccdf_curves()
        drawn = self._without_search_points(x_key(config, spec.required_key or spec.x))
        if spec.required_key and (target := spec.target_or(config.target)):
            drawn = drawn._required(spec.required_key, target)
        return spec, x_key(drawn.config, spec.x), drawn.curves(spec.x)

    def _ccdf_curves(self) -> list[Curve]:
        """Return the CCDF of the PAPR for each link. Of its points at several noise levels, the last one counts."""
        curves = split_curves([entry for entry in self._in_use() if entry[1].get(CCDF)], LEVEL_KEYS[0])
        levels = [[curve.rows[-1] | level for level in curve.rows[-1][CCDF]] for curve in curves]
        return [
            curve._replace(x=[row["papr_db"] for row in rows], rows=rows)
            for curve, rows in zip(curves, levels, strict=True)
        ]

    def _without_search_points(self, x: str) -> "Results":
        """Return the results to draw along x. Each point of a search along another key would be a curve of its own."""
        key = searched_key(self.config)
        if not self.config.target or x == key or {x, key} <= set(LEVEL_KEYS):
            return self
        values: dict[_Labels, set[Value]] = {}
        for point in self.config.points:
            values.setdefault(_without(point.labels, {key}), set()).add(dict(point.labels).get(key, ""))
        shared = set.intersection(*values.values())
        kept = [(point, row) for point, row in self._in_use() if dict(point.labels).get(key, "") in shared]
        advice = f" For the {key} that the target needs, set plot.y=required_{key}." * (key in LEVEL_KEYS)
        if not kept:
            raise ValueError(f"No value of {key} has a point at every {x}.{advice}")
        if len(kept) < len(self._in_use()):
            warn_user(f"The plot leaves out the values of {key} that a search has added to some curves.{advice}")
        return self.with_rows(replace(self.config, points=[point for point, _ in kept]), [row for _, row in kept])

    def _required(self, key: str, target: Target) -> "Results":
        """Return one row for each curve along ``key``, with its crossing in columns such as ``required_ebno_db``."""
        point_of = {id(row): point for point, row in self._in_use()}
        points, rows, gaps = [], [], []
        for curve, found in zip(self.curves(key), self._crossings(target, key), strict=True):
            points.append(replace(point_of[id(curve.rows[0])], labels=tuple(curve.labels.items())))
            rows.append(curve.rows[0] | {f"required_{key}{end}": found[key + end] for end in ENDS})
            if not math.isfinite(sum(found[key + end] for end in ENDS)):
                why = "too few errors" if found["outcome"] == CROSSES else found["outcome"]
                gaps.append(f"{curve_name(curve.labels.items(), key)} ({why})")
        if gaps:
            listed = "; ".join(gaps[:5]) + f"; and {len(gaps) - 5} more" * (len(gaps) > 5)
            warn_user(f"The plot lacks the required {key}, or its interval, at {listed}.")
        sweep = {name: values for name, values in self.config.sweep.items() if name not in LEVEL_KEYS}
        # The method is the x axis only if no other key is left.
        plot = PlotSpec(x=None if self.config.cases or len(sweep) > 1 else "method")
        return self.with_rows(replace(self.config, points=points, sweep=sweep, plot=plot), rows)

    def to_pgfplots(self, folder: str | os.PathLike[str], x: str | None = None, **options: object) -> list[Path]:
        """Write a plain table for each curve and the whole figure as ``figure.tex``, and return the tables' paths.

        The tables are for ``\\addplot table[x=ebno_db, y=ber]``. The figure holds its own numbers. LaTeX compiles it by
        itself, and a paper that loads the package pgfplots can ``\\input`` it. The options are those of `plot`.
        """
        from .chart import chart_of
        from .pgfplots import figure_source, write_tables

        spec, along, curves = self._to_draw(options | ({} if x is None else {"x": x}))
        figure = figure_source(chart_of(spec, along, curves, self.config.target))
        write_output(Path(folder, TEX_FILE).expanduser(), figure.encode())
        columns = [column for column in plotted_columns(self.config.points) if column != along]
        if spec.required_key or spec.panels[0].y == CCDF:
            columns = [spec.panels[0].y + end for end in ENDS]
        return write_tables(Path(folder).expanduser(), curves, along, columns)


def _envelope(entries: list[Entry], column: str, chosen: set[str], x: str, max_bler: float | None) -> list[Entry]:
    """Return the best entry for each value of the swept keys that are not ``chosen``, with only those as its labels.

    A place on the axis ``x`` counts only if every competing curve has a point there. Otherwise the envelope would jump
    to whichever curve has one, as after a search for a target, or in runs with different sweeps.
    """
    along = set(LEVEL_KEYS) if x in LEVEL_KEYS else {x}
    groups: dict[_Labels, list[Entry]] = {}
    rivals: dict[_Labels, set[_Labels]] = {}
    for point, row in entries:
        if not math.isnan(row[column]):
            groups.setdefault(_without(point.labels, chosen), []).append((point, row))
            rivals.setdefault(_without(point.labels, chosen | along), set()).add(_without(point.labels, along))

    def is_complete(labels: _Labels) -> bool:
        return {_without(point.labels, along) for point, _ in groups[labels]} == rivals[_without(labels, along)]

    places = list(filter(is_complete, groups))
    if len(places) < len(groups):
        warn_user(
            f"The envelope leaves out {len(groups) - len(places)} of {len(groups)} places, where some of the competing "
            f"curves have no point. To keep them, run all curves at the same values of {x}."
        )
    sign = 1 if is_logarithmic(column) or column in (*COST_COLUMNS, "seconds", "papr_db", "transmissions") else -1

    def rank(entry: Entry) -> tuple[float, float]:
        # Of the rows without any error, the one with the most bits is known to be the best.
        return sign * entry[1][column], entry[1].get(f"{column}_high", 0)

    def allowed(labels: _Labels) -> list[Entry]:
        return [entry for entry in groups[labels] if max_bler is None or entry[1].get("bler", math.nan) <= max_bler]

    winners = {labels: min(allowed(labels), key=rank) for labels in places if allowed(labels)}
    if places and not winners:
        raise ValueError(f"No row has a BLER of at most {max_bler:g}. Raise max_bler, or add a lower coderate.")
    return [(replace(point, labels=labels), row) for labels, (point, row) in winners.items()]


def _without(labels: _Labels, keys: set[str]) -> _Labels:
    return tuple(label for label in labels if label[0] not in keys)
