"""A result folder.

``run.json`` says what runs, ``state.json`` holds the work, and all other files follow from those.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from ..._support.files import decoded, write_atomically
from ..._support.streams import say
from ..._support.values import shown
from ..._support.versions import package_versions
from ..config.config import Config
from ..config.reader import load_stored_config
from ..config.sources import FORMAT_VERSION, check_format
from ..errors import ConfigError, FolderError, OtherResultsError
from ..execution.failures import retry
from ..methods import PointJob, Record, method_of
from ..point.point import Point
from ..point.settings import FILE_KEYS
from .lock import Claim, claimed
from .migration import correction_of_plugins, decoders_of_format_1, from_format_1, from_format_2, outdated_in
from .table import PLOT_FILES, Results

RUN = "run.json"
STATE = "state.json"
CSV = "results.csv"
TARGETS = "targets.csv"
METHODS = "methods.txt"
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
        changes: The number of changes so far. Another thread watches it, and writes the files.
    """

    def __init__(self, config: Config, folder: Path | None) -> None:
        self.config = config
        self.folder = folder
        self.finished: dict[str, dict[str, Any]] = {}
        self.unfinished: dict[str, dict[str, Any]] = {}
        self.restarts: list[str] = []
        self.decoders: dict[str, str] = {}
        self.failed: dict[str, str] = {}
        self.killed: list[str] = []
        self.changes = 0
        self.format_version = FORMAT_VERSION
        self.claim: Claim | None = None
        self.versions = package_versions()

    def latest(self, point: Point) -> Record | None:
        """Return the record with the most work on a point, if there is any."""
        stored = self.unfinished.get(point.key) or self.finished.get(point.key)
        return None if stored is None else method_of(point).read(stored)

    def jobs(self) -> list[PointJob]:
        """Return the jobs that continue each point. A point that may have killed an earlier run comes last."""
        # Two names for one codebook make two rows, but one point.
        points = {point.key: point for point in self.config.points}
        place = {key: number for number, key in enumerate(self.killed)}
        return [self._job(points[key]) for key in sorted(points, key=lambda key: place.get(key, -1))]

    def _job(self, point: Point) -> PointJob:
        job = method_of(point).job(point, self.latest(point))
        if point.key in self.decoders and job.record.decoder is None:
            job.record = replace(job.record, decoder=self.decoders[point.key])
        return job

    def set_aside_if_outdated(self, point: Point, further_reason: str | None = None) -> str | None:
        """If a point's work is outdated, move it to a key that no point has, and return the reason."""
        reason = None
        for records in (self.finished, self.unfinished):
            if point.key in records and (found := records[point.key].get("outdated") or further_reason):
                reason = found
                records[f"{point.key}-outdated"] = {**records.pop(point.key), "outdated": reason}
        return reason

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
        """Return the table of the finished points, and of those that failed."""
        return Results(self.config, self.records(), self.folder, dict(self.failed), [self.versions])

    def write_run(self, elsewhere: Path | None = None) -> None:
        """Write ``run.json``."""
        config = self.config
        run = {"config": config.resolved(), "codebooks": config.stored_codebooks(), "ebno_convention": EBNO_CONVENTION}
        run |= {"plugins": [plugin.to_dict() for plugin in config.plugins], "versions": self.versions}
        run["channel_files"] = [{"name": name, **asdict(file)} for name, file in config.channel_files.items()]
        run["refinements"] = list(map(asdict, config.refinements))
        _write_json(self._path(RUN, elsewhere), run, indent=1)

    def write_state(self, elsewhere: Path | None = None) -> None:
        """Write ``state.json``."""
        # In this order, a record that finishes meanwhile is in at least one copy.
        state = {"unfinished": dict(self.unfinished), "finished": dict(self.finished), "failed": dict(self.failed)}
        _write_json(self._path(STATE, elsewhere), {**state, "killed": self.killed, "decoders": self.decoders}, None)

    def write_table(self) -> None:
        """Write ``results.csv``."""
        self.results().to_csv(self._path(CSV))

    def write_summaries(self) -> None:
        """Write ``methods.txt``, and ``targets.csv`` if there is a target."""
        if not (results := self.results()).curves():
            return
        write_atomically(self._path(METHODS), results.describe().encode())
        if results.targets is not None:
            results.targets.to_csv(self._path(TARGETS))

    def _path(self, name: str, elsewhere: Path | None = None) -> Path:
        assert self.folder is not None
        return (elsewhere or self.folder) / name


def read_store(folder: Path) -> Store:
    """Return what a folder holds, or raise `FolderError`."""
    if not (folder / RUN).is_file():
        raise FolderError(f"{folder} has no {RUN}, so it is not a result folder.")
    try:
        store = Store(load_stored_config(folder / RUN), folder)
        store.versions = dict(json.loads(decoded((folder / RUN).read_bytes())[0]).get("versions", {}))
        if (folder / STATE).exists():
            check_format(state := json.loads((folder / STATE).read_bytes()))
            store.finished = dict(state["finished"])
            store.unfinished = dict(state["unfinished"])
            store.decoders = dict(state.get("decoders", {}))
            store.failed = dict(state.get("failed", {}))
            store.killed = list(map(str, state.get("killed", [])))
            if state["format_version"] == 1:
                store.decoders = decoders_of_format_1(store.config.points)
                store.finished, store.unfinished = (
                    from_format_1(part, store.config.points) for part in (store.finished, store.unfinished)
                )
            if state["format_version"] <= 2:
                store.format_version = state["format_version"]
                store.finished, store.unfinished = (
                    from_format_2(part, store.config.points) for part in (store.finished, store.unfinished)
                )
            # A damaged record must show here, and not in the middle of a run.
            store.results()
            for point in store.config.points:
                store.latest(point)
        elif (folder / CSV).exists():
            raise ValueError(f"it is missing, and {CSV} alone cannot be resumed")
    except ConfigError as error:
        raise FolderError(f"Cannot read the results in {folder}. Use another folder. {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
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
        if store.restarts:
            retry(partial(_keep_old_table, store, folder))
        if point := next((point for point in config.points if point.key == claim.earlier.get("point")), None):
            say(f"The last run was killed at {point}. In case that point took too much memory, it now goes last.")
            store.killed = [*(key for key in store.killed if key != point.key), point.key]
        # An old state is written first, because that of format 1 is migrated under the config that it ran with.
        if has_state:
            retry(store.write_state)
        retry(store.write_run)
        if store.killed:
            retry(store.write_state)
        yield store


def check_folder(config: Config, folder: Path) -> Store:
    """Return a store with the folder's work. Raise `FolderError` unless all of it belongs to this config's points."""
    if not (folder / RUN).exists():
        if foreign := [name for name in (STATE, CSV, *PLOT_FILES) if (folder / name).exists()]:
            raise FolderError(f"{folder} has a {foreign[0]} that sionna-rsscma did not write. Choose another --out.")
        return Store(config, folder)
    store = read_store(folder)
    config = config.refined(store.config.refinements)
    requests = {point.request: point for point in config.points}
    for old in list(filter(store.latest, store.config.points)):
        if (new := requests.get(old.request)) is None:
            raise OtherResultsError(
                f"{folder} holds results that this config does not cover: {_difference(old, config.points)}. "
                "Choose another --out, or add those values to the sweep."
            )
        # Only the plugins' code shows these faults, and a folder does not hold it.
        of_plugins = correction_of_plugins(new) if store.format_version <= 2 else None
        if reason := store.set_aside_if_outdated(old, of_plugins):
            store.restarts.append(f"Some points in {folder} start afresh, because {outdated_in(reason)}.")
        elif (record := store.latest(new)) and (reason := method_of(new).restart_reason(new, record)):
            store.restarts.append(f"Some points in {folder} start afresh, because {reason}.")
        for before, now in zip(old.plugins, new.plugins, strict=False):
            if before.digest != now.digest:
                how = "go on from the counts of this very version" if store.latest(new) else "start afresh"
                store.restarts.append(f"The {now} has changed since the last run in {folder}, so its points {how}.")
    store.config = config
    store.versions = package_versions()
    return store


def _keep_old_table(store: Store, folder: Path) -> None:
    """Copy the table, some of whose rows are about to be replaced."""
    if (folder / CSV).exists():
        copy = next(path for number in count(1) if not (path := folder / f"results-before-{number}.csv").exists())
        write_atomically(copy, (folder / CSV).read_bytes())
        store.restarts = [f"{restart} The earlier table is kept as {copy.name}." for restart in store.restarts]


def _difference(old: Point, points: list[Point]) -> str:
    def differing(new: Point) -> list[str]:
        before, now = old.settings.chosen, new.settings.chosen
        keys = [key for key in {**before, **now} if not key.effort and key.name not in FILE_KEYS]
        found = [
            f"{key.name} = {shown(before.get(key, key.default))}" for key in keys if before.get(key) != now.get(key)
        ]
        if old.codebook != new.codebook:
            found.append(f"the codebook from {old.codebook.source}, as it was then")
        if old.channel.file and old.channel.file.digest != (new.channel.file and new.channel.file.digest):
            found.append(f"the channels from {old.channel.file.name}, as they were then")
        return found

    nearest: list[str] = min(map(differing, points), key=len)
    return ", ".join(nearest) or str(old)


def _write_json(path: Path, content: dict[str, Any], indent: int | None) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=indent, allow_nan=False)
    write_atomically(path, f"{text}\n".encode())
