"""A result folder: what it holds, and how a run takes up that work.

``run.json`` says what runs, ``state.json`` holds the work, and all other files follow from those.
"""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..._support.environment import package_versions
from ..._support.files import read_text
from ..._support.messages import say, warn_user
from ..._support.spelling import shown
from ..config.config import Config
from ..config.counting import counted
from ..config.reader import load_stored_config
from ..config.sources import FORMAT_VERSION, check_format
from ..errors import ConfigError, FolderError, OtherResultsError
from ..execution.failures import retry
from ..methods import PointJob, Record, method_of
from ..methods.method import Stored
from ..point import Point
from ..settings import FILE_KEYS, RunSettings
from .migration import EarlierPoint, earlier_requests, migrate, stored_point, why_outdated
from .outputs import Claim, claimed, disown, keep_copy, record_as_ours, remove_if_ours, write_output
from .rows import Rows, csv_cell
from .table import PLOT_FILES, TEX_FILE, Results

RUN = "run.json"
STATE = "state.json"
CSV = "results.csv"
TARGETS = "targets.csv"
METHODS = "methods.txt"
PGFPLOTS = "pgfplots"
_SET_ASIDE = "-outdated"
EBNO_CONVENTION = (
    "no = 1 / (bits_per_re * coderate * Eb/N0) per complex sample, the same for the whole frame. bits_per_re is the "
    "frame's bits over its occupied data REs, whose mean energy is 1. Cyclic prefixes and pilots count only with "
    "ebno_overhead."
)


class Store:
    """The records of a run, by point. A finished record stays the result until further work on its point finishes too.

    Attributes:
        finished, unfinished: The records as plain data, by their points' keys. An outdated record is kept, but not
            used.
        restarts: The reasons why some of the folder's work cannot be added to.
        decoders: The LDPC back end of each point that an earlier release planned, and would have decoded with Sionna's.
        failed: The reason why each failed point failed, by its key.
        killed: The keys of the unfinished points at which a run was killed, with the latest last.
        format_version: The format in which the records were read.
        unedited: The files of a release up to 0.3.0 that the user has not edited. Those releases kept no digests.
        claim: The mark of the run that is using the folder.
        versions: The versions of Python and of the packages that did the work.
        changes: The number of changes so far. Another thread watches it, and writes the files.
        saved_changes: The number of changes that the folder's ``state.json`` holds.
    """

    def __init__(self, config: Config, folder: Path | None) -> None:
        self.config = config
        self.folder = folder
        self.finished: dict[str, Stored] = {}
        self.unfinished: dict[str, Stored] = {}
        self.restarts: list[str] = []
        self.decoders: dict[str, str] = {}
        self.failed: dict[str, str] = {}
        self.killed: list[str] = []
        self.changes = 0
        self.saved_changes = 0
        self.unedited: list[Path] = []
        self.format_version = FORMAT_VERSION
        self.claim: Claim | None = None
        self.versions = package_versions()
        self._table: tuple[int, Results] | None = None

    def latest(self, point: Point) -> Record | None:
        """Return the record with the most work on a point, if there is any."""
        stored = self.unfinished.get(point.key) or self.finished.get(point.key)
        return None if stored is None else method_of(point).read(stored)

    def jobs(self) -> list[PointJob]:
        """Return the jobs that continue each point. A point that may have killed an earlier run comes last."""
        # Two names for one codebook make two rows, but one point.
        points = {point.key: point for point in self.config.points}
        place = {key: number for number, key in enumerate(self.killed)}
        keys = sorted(points, key=lambda key: place.get(key, -1))
        return [self._job(points[key]) for key in counted(keys, len(keys), "Planning points")]

    def _job(self, point: Point) -> PointJob:
        job = method_of(point).job(point, self.latest(point))
        if point.key in self.decoders and job.record.decoder is None:
            job.record = replace(job.record, decoder=self.decoders[point.key])
        return job

    def update(self, job: PointJob) -> None:
        """Store a job's latest record."""
        key = job.point.key
        (self.finished if job.is_done else self.unfinished)[key] = job.record.to_dict()
        self.failed.pop(key, None)
        if job.is_done:
            self.unfinished.pop(key, None)
            self.killed = [other for other in self.killed if other != key]
        self.changes += 1

    def fail(self, point: Point, reason: str) -> None:
        """Note why a point failed. Its counts so far stay."""
        self.failed[point.key] = reason
        self.changes += 1

    def records(self) -> list[tuple[Point, Record]]:
        """Return the finished points with their records."""
        done = [point for point in self.config.points if point.key in self.finished]
        return [(point, method_of(point).read(self.finished[point.key])) for point in done]

    def results(self) -> Results:
        """Return the table of the finished points, and of those that failed. It is built once for each change."""
        changes, table = self.changes, self._table
        if table is None or table[0] != changes or table[1].config is not self.config:
            table = changes, Results(self.config, self.records(), self.folder, dict(self.failed), [self.versions])
            self._table = table
        return table[1]

    def write_run(self, elsewhere: Path | None = None) -> None:
        """Write ``run.json``."""
        config = self.config
        run = {"config": config.resolved(), "codebooks": config.stored_codebooks(), "ebno_convention": EBNO_CONVENTION}
        run |= {"plugins": [plugin.to_dict() for plugin in config.plugins], "versions": self.versions}
        run["channel_files"] = [{"name": name, **asdict(file)} for (name, *_), file in config.channel_files.items()]
        run["refinements"] = list(map(asdict, config.refinements))
        _write_json(self._path(RUN, elsewhere), run, indent=1)

    def write_state(self, elsewhere: Path | None = None) -> None:
        """Write ``state.json``."""
        changes = self.changes
        # In this order, a record that finishes meanwhile is in at least one copy.
        state = {"unfinished": dict(self.unfinished), "finished": dict(self.finished), "failed": dict(self.failed)}
        _write_json(self._path(STATE, elsewhere), {**state, "killed": self.killed, "decoders": self.decoders}, None)
        if elsewhere is None:
            self.saved_changes = changes

    def write_table(self) -> None:
        """Write ``results.csv``."""
        self.results().to_csv(self._path(CSV))

    def write_summaries(self) -> None:
        """Write ``methods.txt``, and ``targets.csv`` if there is a target. Remove those of earlier points."""
        results = self.results()
        if results.curves():
            write_output(self._path(METHODS), results.describe().encode())
        else:
            remove_if_ours(self._path(METHODS))
        if targets := results.targets:
            targets.to_csv(self._path(TARGETS))
        elif remove_if_ours(self._path(TARGETS)) and not self.config.target:
            warn_user(f"{self._path(TARGETS)} is removed, as this run has no target. --plot --target restores it.")

    def write_plots(self) -> None:
        """Write the plots, and the pgfplots figure if the folder has one. Remove those of earlier points."""
        results, tables = self.results(), self._path(PGFPLOTS)
        if not results.curves():
            for path in (*map(self._path, PLOT_FILES), *tables.glob("*")):
                remove_if_ours(path)
            return
        results.save_plots(tables.parent)
        if (tables / TEX_FILE).exists() or any(tables.glob("*.dat")):
            replace_pgfplots(results, tables)

    def _path(self, name: str, elsewhere: Path | None = None) -> Path:
        assert self.folder is not None
        return (elsewhere or self.folder) / name


def replace_pgfplots(results: Results, folder: Path, **options: Any) -> None:
    """Write the pgfplots figure with its tables, and remove the tables of the curves that it no longer has."""
    tables = results.to_pgfplots(folder, **options)
    for path in set(folder.glob("*.dat")) - set(tables):
        remove_if_ours(path)


def read_store(folder: Path) -> Store:
    """Return what a folder holds, or raise `FolderError`."""
    if not (folder / RUN).is_file():
        raise FolderError(f"{folder} has no {RUN}, so it is not a result folder.")
    try:
        store = Store(load_stored_config(folder / RUN), folder)
        store.versions = dict(json.loads(read_text(folder / RUN)).get("versions", {}))
        if (folder / STATE).exists():
            check_format(state := json.loads((folder / STATE).read_bytes()))
            store.config = migrate(state, store.config)
            store.format_version = state["format_version"]
            store.finished = state["finished"]
            store.unfinished = state["unfinished"]
            store.decoders = dict(state.get("decoders", {}))
            store.failed = dict(state.get("failed", {}))
            store.killed = list(map(str, state.get("killed", [])))
            # A damaged record must show here, and not in the middle of a run.
            store.results()
            for point in store.config.points:
                store.latest(point)
        elif (folder / CSV).exists():
            raise ValueError(f"it is missing, and {CSV} alone cannot be resumed")
    except ConfigError as error:
        raise FolderError(f"Cannot read the results in {folder}. Use another folder. {error}") from None
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise FolderError(
            f"Cannot read {folder / STATE}: {error}. Restore it, or delete the folder, or choose another --out."
        ) from None
    return store


@contextmanager
def open_store(config: Config, folder: Path | None) -> Iterator[Store]:
    """Yield a store for this config, with the work that the folder already has. No other run may use it meanwhile."""
    if folder is None:
        yield Store(config, None)
        return
    with claimed(folder) as claim:
        store = check_folder(config, folder)
        store.claim = claim
        has_state = (folder / STATE).exists()
        if not (folder / RUN).exists():
            # A figure that --plot drew here shows other runs.
            disown(folder)
        for path in store.unedited:
            record_as_ours(path, path.read_bytes())
        if store.restarts and (folder / CSV).exists():
            copy = retry(partial(keep_copy, folder / CSV))
            store.restarts = [f"{restart} The earlier table is kept as {copy.name}." for restart in store.restarts]
        if point := next((point for point in config.points if point.key == claim.earlier.get("point")), None):
            say(f"The last run was killed at {point}. In case that point took too much memory, it now goes last.")
            store.killed = [*(key for key in store.killed if key != point.key), point.key]
        # An old state is written first, because it is migrated under the config that it ran with.
        if has_state:
            retry(store.write_state)
        retry(store.write_run)
        if store.killed:
            retry(store.write_state)
        yield store


def check_folder(config: Config, folder: Path) -> Store:
    """Return a store with the folder's work. Raise `FolderError` unless all of it belongs to this config's points."""
    if not (folder / RUN).exists():
        if foreign := [name for name in (STATE, CSV) if (folder / name).exists()]:
            raise FolderError(f"{folder} has a {foreign[0]} that sionna-rsscma did not write. Choose another --out.")
        return Store(config, folder)
    stored = read_store(folder)
    config = config.refined(stored.config.refinements)
    is_earlier = stored.format_version < FORMAT_VERSION
    store = _successor(stored, config, folder) if is_earlier else stored
    requests = earlier_requests(config) if is_earlier else {point.request: point for point in config.points}
    for old in list(filter(stored.latest, stored.config.points)):
        if (new := requests.get(old.request)) is None:
            raise OtherResultsError(
                f"{folder} holds results that this config does not cover: {_difference(old, config.points)}. "
                "Choose another --out, or add those values to the sweep."
            )
        reason = _carry_over(stored, store, old, new) if isinstance(old, EarlierPoint) else None
        if not reason and (record := store.latest(new)):
            reason = method_of(new).restart_reason(new, record)
        if reason:
            store.restarts.append(f"Some points in {folder} start afresh, because {reason}.")
        digests = [{plugin.name: plugin.digest for plugin in point.plugins} for point in (old, new)]
        for plugin in {plugin.name: plugin for plugin in (*old.plugins, *new.plugins)}.values():
            before, now = (one.get(plugin.name) for one in digests)
            if before != now:
                what = "has changed" if before and now else "has been added" if now else "has been left out"
                how = "go on from the counts of this very version" if store.latest(new) else "start afresh"
                store.restarts.append(f"The {plugin} {what} since the last run in {folder}, so its points {how}.")
    store.config = config
    store.versions = package_versions()
    return store


def _successor(earlier: Store, config: Config, folder: Path) -> Store:
    """Return the store that follows one of an earlier format. It does not hold the work of its points yet."""
    store = Store(config, folder)
    store.decoders = earlier.decoders
    store.killed = earlier.killed
    store.unedited = _unedited(earlier.results(), folder)
    # No rule can judge the records of a plugin's other versions. So they are kept, but no point may take them up.
    keys = {point.key for point in earlier.config.points}
    for source, records in ((earlier.finished, store.finished), (earlier.unfinished, store.unfinished)):
        records |= {key.removesuffix(_SET_ASIDE) + _SET_ASIDE: source[key] for key in source if key not in keys}
    return store


def _carry_over(earlier: Store, store: Store, old: EarlierPoint, new: Point) -> str | None:
    """Take a point's work from a store of an earlier format, and return why it is outdated, if it is.

    Outdated work goes to a key that no point has. The work of a plugin that has been edited since keeps its key.
    """
    key = new.key if stored_point(new, store.config).key == old.key else old.key
    reason = None
    for source, records in ((earlier.finished, store.finished), (earlier.unfinished, store.unfinished)):
        if record := source.get(old.key):
            reason = reason or why_outdated(record, old, new, store.config, earlier.format_version)
            records[old.key + _SET_ASIDE if reason else key] = {**record, "outdated": reason}
    return reason


def _unedited(results: Results, folder: Path) -> list[Path]:
    """Return the files of a release up to 0.3.0 that hold nothing but what follows from its records."""

    def follows_from(path: Path, table: Rows | None) -> bool:
        if table is None or not path.is_file():
            return False
        header, *lines = list(csv.reader(path.read_text("utf-8", "replace").splitlines())) or [[]]
        return lines == [[csv_cell(row[name]) for name in header if name in row] for row in table]

    results.includes_outdated = True
    tables = {folder / CSV: results, folder / TARGETS: results.targets}
    paths = [folder / STATE, *(path for path, table in tables.items() if follows_from(path, table))]
    run = json.loads(text := read_text(folder / RUN))
    known = {"format_version", "config", "ebno_convention", "versions"}
    known |= {"codebooks", "plugins", "channel_files", "refinements"}
    if run.keys() <= known and text == f"{json.dumps(run, indent=1)}\n":
        paths.append(folder / RUN)
    return paths


def _difference(old: Point, points: list[Point]) -> str:
    def differing(new: Point) -> list[str]:
        before, now = old.settings.changed, new.settings.changed
        keys = [key for key in {**before, **now} if not old.settings.about(key).effort and key not in FILE_KEYS]
        then = {**new.settings.in_use, **RunSettings.defaults(), **old.settings.in_use, **before}
        found = [f"{key} = {shown(then.get(key))}" for key in keys if before.get(key) != now.get(key)]
        if old.codebook != new.codebook:
            found.append(f"the codebook from {old.codebook.source}, as it was then")
        if old.file and old.file.digest != (new.file and new.file.digest):
            found.append(f"the channels from {old.file.name}, as they were then")
        return found

    nearest: list[str] = min(map(differing, points), key=len)
    return ", ".join(nearest) or str(old)


def _write_json(path: Path, content: Stored, indent: int | None) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=indent, allow_nan=False)
    write_output(path, f"{text}\n".encode())
