"""Writes a run's files: in a thread while the work lasts, and once more at its end."""

import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from ..._support.messages import say
from ..errors import FolderError
from ..execution.failures import described, retry
from .folder import CSV, STATE, Store, read_store

_SHORTEST_GAP = 1.0
_LONGEST_GAP = 5.0
# Between those two gaps, in seconds, writing may take this fraction of the time.
_MOST_TIME_WRITING = 0.05


@contextmanager
def checkpoints(store: Store) -> Iterator[None]:
    """Within this context, a thread saves each change. So a long task and a slow disk never hold up each other."""
    if store.folder is None:
        yield
        return
    ended = threading.Event()
    writer = threading.Thread(target=_keep_writing, args=(store, ended), daemon=True)
    writer.start()
    try:
        yield
    finally:
        ended.set()
        writer.join(_LONGEST_GAP)
        if writer.is_alive():
            say(f"Waiting for a write to {store.folder}.")
            writer.join()


def _keep_writing(store: Store, ended: threading.Event) -> None:
    writes = {STATE: store.write_state, CSV: store.write_table}
    gap = _SHORTEST_GAP
    written = dict.fromkeys(writes, 0)
    failing: set[str] = set()
    while not ended.wait(gap):
        began = time.monotonic()
        changes = store.changes
        for name in [name for name in writes if written[name] != changes]:
            try:
                writes[name]()
            except Exception as error:
                if name not in failing:
                    say(f"Cannot write {name} in {store.folder}: {described(error)}. The run goes on, and tries again.")
                failing.add(name)
            else:
                if name in failing:
                    say(f"{name} is up to date again.")
                written[name] = changes
                failing.discard(name)
        gap = min(max(_SHORTEST_GAP, (time.monotonic() - began) / _MOST_TIME_WRITING), _LONGEST_GAP)


def last_writes(store: Store) -> list[Callable[[], None]]:
    """Return the steps that write the counts, the tables, the text and the plot. Each may fail without the others."""
    if (folder := store.folder) is None:
        return []

    def state() -> None:
        try:
            retry(store.write_state)
        except OSError as error:
            with suppress(OSError):
                rescue = _rescue(store)
                error.add_note(f"The latest counts are in {rescue}. Copy its {STATE} into {folder} to keep them.")
            raise

    return [state, *(partial(retry, write) for write in (store.write_table, store.write_summaries, store.write_plots))]


def _rescue(store: Store) -> Path:
    """Write the config and the counts to a new temporary folder, and return it. If that fails, leave no folder."""
    folder = Path(tempfile.mkdtemp(prefix="sionna-rsscma-"))
    try:
        store.write_run(folder)
        store.write_state(folder)
    except OSError:
        shutil.rmtree(folder)
        raise
    return folder


def what_is_saved(store: Store) -> str:
    """Say how far a run that has ended early has come, and how much of that its folder holds."""
    done = f"{len(store.records())} of {len(store.config.points)} points"
    if store.folder is None:
        return f"{done} are done, in this error's `results`. Give out= to resume."
    try:
        saved = len(read_store(store.folder).records())
    except (FolderError, OSError):
        return f"{done} were computed, but {store.folder} holds no counts that can be read."
    if store.saved_changes == store.changes and saved == len(store.records()):
        return f"{done} are done, in {store.folder}. The same command resumes."
    return (
        f"{done} were computed, but the last of that work could not be saved: {store.folder} holds {saved} finished "
        "points. Once that folder can be written, the same command computes what it lacks."
    )
