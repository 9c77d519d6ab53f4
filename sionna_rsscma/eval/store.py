"""A result folder: ``run.json`` says what runs, ``state.json`` holds the work, and the rest is drawn from those."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..system.files import write_atomically
from ..versions import package_versions
from .config import Config
from .errors import ConfigError, FolderError
from .job import Job
from .point import CODEBOOK_KEYS, Point, shown
from .reader import load_config
from .record import Record
from .results import PLOT_FILES, Results
from .settings import EFFORT_KEYS
from .sources import FORMAT_VERSION, check_format

RUN, STATE, CSV = "run.json", "state.json", "results.csv"
EBNO_CONVENTION = (
    "no = 1 / (bits_per_re * coderate * Eb/N0) per complex sample, the same for the whole frame. bits_per_re is the "
    "frame's bits over its occupied data REs, whose mean energy is 1. Only ebno_overhead charges prefixes and pilots."
)
_CHECKPOINT_SECONDS = 1.0
_MOST_TIME_WRITING = 0.05


class Store:
    """A run's records by point. A finished record stays the result until further work on its point finishes too."""

    def __init__(self, config: Config, folder: Path | None) -> None:
        self.config, self.folder = config, folder
        self.finished: dict[str, Record] = {}
        self.unfinished: dict[str, Record] = {}
        self._due = 0.0

    def latest(self, point: Point) -> Record | None:
        """The most work there is on a point."""
        return self.unfinished.get(point.key) or self.finished.get(point.key)

    def update(self, job: Job) -> None:
        """Take a job's record, and write the files if it is time."""
        if job.is_done:
            self.finished[job.point.key] = job.record
            self.unfinished.pop(job.point.key, None)
        else:
            self.unfinished[job.point.key] = job.record
        if time.monotonic() >= self._due:
            self.write()

    def results(self) -> Results:
        """The finished points."""
        done = [point for point in self.config.points if point.key in self.finished]
        return Results(self.config, [(point, self.finished[point.key]) for point in done], self.folder)

    def write(self) -> None:
        """Bring the state and the CSV up to date."""
        began = time.monotonic()
        if self.folder is not None:
            records = {"finished": self.finished, "unfinished": self.unfinished}
            plain = {name: {key: record.to_dict() for key, record in part.items()} for name, part in records.items()}
            _write_json(self.folder / STATE, plain, indent=None)
            self.results().to_csv(self.folder / CSV)
        self._due = began + max(_CHECKPOINT_SECONDS, (time.monotonic() - began) / _MOST_TIME_WRITING)


def read_store(folder: Path) -> Store:
    """What a folder holds."""
    if not (folder / RUN).is_file():
        raise FolderError(f"{folder} has no {RUN}, so it is not a result folder.")
    try:
        store = Store(load_config(folder / RUN), folder)
        if (folder / STATE).exists():
            check_format(state := json.loads((folder / STATE).read_bytes()))
            store.finished = {key: Record.from_dict(record) for key, record in state["finished"].items()}
            store.unfinished = {key: Record.from_dict(record) for key, record in state["unfinished"].items()}
        elif (folder / CSV).exists():
            raise ValueError(f"it is missing, and {CSV} alone cannot be resumed")
    except ConfigError as error:
        raise FolderError(f"Cannot read the results in {folder}. Use another folder. {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise FolderError(f"Cannot read {folder / STATE}: {error}. Restore it, or use another folder.") from None
    return store


@contextmanager
def open_store(config: Config, folder: Path | None) -> Iterator[Store]:
    """A store for this config, with the work that the folder already has. The folder is ours until the block ends."""
    if folder is None:
        yield Store(config, None)
        return
    # The system frees this lock when the process ends, however it ends.
    lock = FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise FolderError(f"Another run is using {folder}. Wait for it to end, or choose another --out.") from None
    except OSError as error:
        raise FolderError(f"Cannot write to {folder}: {error.strerror}. Choose another --out.") from None
    try:
        store = check_folder(config, folder)
        run = {"config": config.resolved(), "codebooks": config.stored_codebooks(), "ebno_convention": EBNO_CONVENTION}
        _write_json(folder / RUN, {**run, "versions": package_versions()}, indent=1)
        yield store
    finally:
        lock.release()


def check_folder(config: Config, folder: Path) -> Store:
    """A store with the folder's work, which must all belong to this config's points."""
    if not (folder / RUN).exists():
        if foreign := [name for name in (STATE, CSV, *PLOT_FILES) if (folder / name).exists()]:
            raise FolderError(f"{folder} has a {foreign[0]} that is not from a run of ours. Choose another --out.")
        return Store(config, folder)
    store, keys = read_store(folder), {point.key for point in config.points}
    for point in store.config.points:
        if store.latest(point) and point.key not in keys:
            raise FolderError(
                f"{folder} holds results that this config does not cover: {_difference(point, config.points)}. "
                "Choose another --out, or add those values to the sweep."
            )
    store.config = config
    return store


def _difference(old: Point, points: list[Point]) -> str:
    def differing(new: Point) -> list[str]:
        changed = [(key, value) for key, value in old.settings if value != getattr(new.settings, key)]
        found = [f"{key} = {shown(value)}" for key, value in changed if key not in (*CODEBOOK_KEYS, *EFFORT_KEYS)]
        return found + [f"the codebook from {old.codebook.source}, as it was then"] * (old.codebook != new.codebook)

    nearest: list[str] = min(map(differing, points), key=len)
    return ", ".join(nearest) or str(old)


def _write_json(path: Path, content: dict[str, Any], indent: int | None) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=indent, allow_nan=False)
    write_atomically(path, f"{text}\n".encode())
