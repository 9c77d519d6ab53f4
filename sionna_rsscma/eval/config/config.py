"""The config of a whole run: its fixed keys, its cases, its sweep and its plot."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from ..._support.plugins import Plugin
from ..._support.spelling import Value, plain_name, shown
from ...codebook import Codebook
from ...system.channel.file import FileSummary, Source
from ...system.settings import CODEBOOK_KEYS, LEVEL_KEYS
from ..methods.method import COST_COLUMNS
from ..point import CASE, Point
from .plot_table import PlotSpec
from .target import TARGET, Refinement, Target, as_number, refined_points

# The keys of each case, by its label.
Cases = dict[str, dict[str, Value]]


@dataclass(frozen=True)
class Config:
    """A valid config, with its points in the order of the result rows.

    Attributes:
        defaults: The default of each key that it could have set. One that depends on the codebook is left out.
        refinements: What a search for a target has changed in ``points``.
        sweep_points: The points before those changes, if there are any.
    """

    name: str
    fixed: dict[str, Value]
    cases: Cases
    sweep: dict[str, list]
    plot: PlotSpec
    codebooks: dict[tuple, Codebook]
    channel_files: dict[Source, FileSummary]
    points: list[Point]
    warnings: list[str]
    defaults: dict[str, Value]
    plugins: list[Plugin]
    target: Target | None = None
    refinements: tuple[Refinement, ...] = ()
    sweep_points: list[Point] = field(default_factory=list)

    def refined(self, more: Iterable[Refinement]) -> "Config":
        """Return the config with further refinements. Each replaces an earlier one at the same place."""
        by_place = {(one.curve, one.key, one.value): one for one in (*self.refinements, *more)}
        if not by_place:
            return self
        base = self.sweep_points or self.points
        points = refined_points(base, by_place.values())
        return replace(self, points=points, refinements=tuple(by_place.values()), sweep_points=base)

    @property
    def swept_keys(self) -> list[str]:
        """The columns that tell the rows apart."""
        return [CASE, *self.sweep] if self.cases else list(self.sweep)

    def resolved(self) -> dict[str, object]:
        """Return the config as a table in which the defaults are spelled out too."""
        fixed: dict[str, object] = {
            name: value for name, value in (self.defaults | self.fixed).items() if name not in self.sweep
        }
        if "ebno_db" not in self.fixed and any(point.settings.snr_db is not None for point in self.points):
            fixed.pop("ebno_db", None)
        cases = [{"label": label, **keys} for label, keys in self.cases.items()]
        if self.target:
            fixed[TARGET] = self.target.to_table()
        return {**fixed, CASE: cases, "sweep": self.sweep, "plot": self.plot.model_dump(exclude_defaults=True)}

    def stored_codebooks(self) -> list[dict[str, object]]:
        """Return each codebook's numbers, together with the values of the keys that name it."""
        return [
            {**dict(zip(CODEBOOK_KEYS, name, strict=True)), **book.to_dict()} for name, book in self.codebooks.items()
        ]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def x_key(config: Config, wanted: str | None = None) -> str:
    """Return the key for the x axis.

    That is the wanted key if it is swept, else Eb/N0 or the SNR, and else the longest numeric sweep. If the plot shows
    the required Eb/N0 or SNR, the curves run along that key, whatever the plot's x is.
    """
    swept = {plain_name(key): key for key in config.swept_keys}
    if (name := plain_name(wanted or config.plot.required_key or config.plot.x)) in swept:
        return swept[name]
    if name in COST_COLUMNS:
        return name
    levels = [key for key in LEVEL_KEYS if key in swept]
    if name in LEVEL_KEYS and (levels or not swept):
        return name
    if levels and len(config.sweep[levels[0]]) > 1:
        return levels[0]
    level = LEVEL_KEYS[config.fixed.get("snr_db") is not None]
    numeric = [key for key, values in config.sweep.items() if all(is_number(as_number(value)) for value in values)]
    others = [key for key in config.swept_keys if key != "method"]
    return max(numeric, key=lambda key: len(config.sweep[key])) if numeric else others[-1] if others else level


def searched_key(config: Config) -> str:
    """Return the swept key along which a search for the target adds points. It is the plot's x, or the other level."""
    x = x_key(config)
    return next((key for key in LEVEL_KEYS if key in config.sweep and x in LEVEL_KEYS), x)


def overridden(cases: Cases, given: dict[str, list], usual: Callable[[str], Value]) -> tuple[Cases, list[str]]:
    """Return the cases without the keys that flags set, and a warning if that has renamed any case.

    A label describes the keys that tell the cases apart. If a flag changes one of those, the case is named by its other
    keys instead. ``usual`` gives the value of a key in a case that does not set it.
    """
    telling = [name for name in given if any(name in keys for keys in cases.values())]
    left = {label: {name: value for name, value in keys.items() if name not in given} for label, keys in cases.items()}
    stale = [
        label for label, keys in cases.items() if any(given[name] != [keys.get(name, usual(name))] for name in telling)
    ]
    kept: Cases = {}
    for label, keys in left.items():
        if label not in stale:
            kept[label] = keys
        elif all(keys != left[other] for other in left if other not in stale):
            kept[", ".join(f"{name} = {shown(value)}" for name, value in keys.items()) or "no further keys"] = keys
    warning = (
        f"A flag changes {' and '.join(telling)} in the cases {', '.join(map(repr, stale))}, so those labels no longer "
        "hold. These cases are now named by their other keys, and any that equal another are left out."
    )
    return kept, [warning] if stale else []


def with_own_effort(points: list[Point]) -> list[Point]:
    """Return the points. Those that differ only in effort keys are marked, so that each gets its own work."""
    alike = defaultdict(list)
    for point in points:
        alike[point.key].append(point)
    differing = {}
    for name, group in alike.items():
        changed = [point.settings.changed for point in group]
        keys = {
            key
            for point, own in zip(group, changed, strict=True)
            for key in own
            if point.settings.about(key).effort and not point.why_unused(key)
        }
        differing[name] = frozenset(key for key in keys if len({own.get(key) for own in changed}) > 1)
    return [replace(point, own_effort=differing[point.key]) if differing[point.key] else point for point in points]
