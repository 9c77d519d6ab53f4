"""Joins the results of several runs, and names their curves by the keys in which the runs differ."""

from dataclasses import replace

from ..._support.spelling import Value, shown
from ...system.settings import LEVEL_KEYS
from ..config.config import Config
from ..config.plot_table import PlotSpec
from ..methods.method import Row
from ..point import CASE, Point
from .rows import Entry
from .table import OUTDATED, Results

# The label that tells runs apart whose keys are the same, but whose codebook files or plugins are not.
RUN = "run"


def combined(runs: list[Results]) -> Results:
    """Return one table for these runs. Of a point that several runs have, it keeps the most precise row.

    An outdated row is kept only if no run has a newer one.
    """
    keys = _telling_keys(runs)
    names = _folder_names(runs)
    entries = _labelled(runs, names, keys)
    links: dict[tuple, set[tuple]] = {}
    for point, _ in (entry for group in entries for entry in group):
        curve = tuple(label for label in point.labels if label[0] not in LEVEL_KEYS)
        links.setdefault(curve, set()).add(_contents(point))
    if any(len(contents) > 1 for contents in links.values()):
        entries = _labelled(runs, names, keys := [RUN, *keys])
    kept = [min(group, key=lambda entry: (bool(entry[1].get(OUTDATED)), _width(entry[1]))) for group in entries]
    points = [point for point, _ in kept]
    values = {key: list(dict.fromkeys(dict(point.labels)[key] for point in points)) for key in keys}
    first = runs[0].config
    config = replace(
        first,
        points=points,
        cases={str(label): {} for label in values.pop(CASE, ())},
        sweep=values,
        fixed={key: value for key, value in first.fixed.items() if key not in keys},
        plot=_shared_plot([run.config for run in runs]),
        target=first.target if all(run.config.target == first.target for run in runs) else None,
        refinements=(),
        sweep_points=[],
    )
    results = runs[0].with_rows(config, [row for _, row in kept])
    results.versions = [versions for run in runs for versions in run.versions]
    return results


def _value(config: Config, point: Point, key: str) -> Value:
    """Return a point's value of any key, also of one that none of its parts reads."""
    own = dict(point.labels) | point.levels
    if key in own:
        return own[key]
    return point.settings.in_use.get(key, config.fixed.get(key, config.defaults.get(key, "")))


def _names_the_link(point: Point, key: str) -> bool:
    """Return whether the key has an effect, and sets neither the noise nor the effort."""
    return not (point.settings.about(key).effort or key in LEVEL_KEYS or point.why_unused(key))


def _telling_keys(runs: list[Results]) -> list[str]:
    """Return the keys that any run sweeps, and those that have an effect and whose values differ between the runs."""
    swept = [key for run in runs for key in run.config.swept_keys]
    level = next((key for key in swept if key in LEVEL_KEYS), None)
    found: dict[str, set[frozenset[str]]] = {}
    for run in runs:
        own: dict[str, set[str]] = {}
        for point in run.config.points:
            for key in point.settings.in_use:
                # The cases of a run have their own labels for the keys that they set.
                is_in_case = any(key in case for case in run.config.cases.values())
                if _names_the_link(point, key) and not is_in_case:
                    own.setdefault(key, set()).add(shown(_value(run.config, point, key)))
        for name, values in own.items():
            found.setdefault(name, set()).add(frozenset(values))
    differing = [name for name, sets in found.items() if len(sets) > 1]
    if level is None:
        level = LEVEL_KEYS[runs[0].config.points[0].settings.snr_db is not None]
        differing += [level] * (len({point.levels[level] for run in runs for point in run.config.points}) > 1)
    keys = [level if key in LEVEL_KEYS else key for key in (*swept, *differing)]
    return sorted(dict.fromkeys(keys), key=lambda key: key != CASE)


def _folder_names(runs: list[Results]) -> list[str]:
    names = [str(run.folder and run.folder.resolve().name) for run in runs]
    return names if len(set(names)) == len(names) else [str(run.folder) for run in runs]


def _labelled(runs: list[Results], names: list[str], keys: list[str]) -> list[list[Entry]]:
    """Return the rows with their new labels, in groups whose labels are equal."""
    groups: dict[tuple, list[Entry]] = {}
    for run, name in zip(runs, names, strict=True):
        for point, row in zip(run.points, run.rows, strict=True):
            own = {RUN: name, CASE: dict(point.labels).get(CASE, name)}
            labels = {key: own[key] if key in own else _value(run.config, point, key) for key in keys}
            groups.setdefault(tuple(labels.items()), []).append(
                (replace(point, labels=tuple(labels.items())), row | labels)
            )
    return list(groups.values())


def _contents(point: Point) -> tuple:
    """Return what a point's labels may leave open: the contents of its files, and the keys of its case."""
    values = frozenset(item for item in point.settings.changed.items() if _names_the_link(point, item[0]))
    file = point.file and point.file.digest
    return values, point.codebook.fingerprint, file, *(plugin.digest for plugin in point.plugins)


def _width(row: Row) -> float:
    width = row["ber_high"] - row["ber_low"]
    return width if width >= 0 else float("inf")


def _shared_plot(configs: list[Config]) -> PlotSpec:
    """Return the options of the first run's plot that all runs share, with every run's published curves."""
    first, *others = (config.plot for config in configs)
    shared = {name: value for name, value in first if all(getattr(other, name) == value for other in others)}
    references = [reference for config in configs for reference in config.plot.reference]
    shared["reference"] = tuple(one for place, one in enumerate(references) if one not in references[:place])
    return PlotSpec().model_copy(update=shared)
