"""Evaluation from Python."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from .._support.cores import num_cores
from .._support.notices import warn_user
from .._support.versions import require_sionna_1
from .config.config import Config
from .config.reader import ConfigSource, load_config
from .errors import ConfigError
from .execution.dispatch import work_through
from .execution.executors import check_cluster, open_executor
from .execution.work import Pace
from .results.folder import Store, open_store, read_store
from .results.progress import announce_codebooks, progress_bar
from .results.table import Results


def run(
    config: ConfigSource | Config,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Evaluate every point of a config, as ``python -m sionna_rsscma.eval`` does.

    Args:
        config: A TOML file, a shipped config's name, a ``run.json``, or a dict with the same keys. In a dict,
            ``codebook`` may be a `Codebook`, and ``receiver`` or ``channel`` a registered factory.
        out: The result folder, whose work is reused. None keeps the results in memory alone.
        workers: Start a local Dask cluster of this many processes.
        scheduler: Join the Dask cluster at this address.
        progress: Say what was read from codebook files, and show the progress on a terminal.

    Example:
        >>> results = run({"alpha": 1, "sweep": {"ebno_db": [0, 10]}}, progress=False)
        >>> results["ber"].round(2).tolist()
        [0.15, 0.02]
    """
    config = config if isinstance(config, Config) else load_config(config)
    check_cluster(workers, scheduler)
    if not scheduler and not all(point.method.predicts for point in config.points):
        require_sionna_1()
    for plugin in config.plugins:
        plugin.check_runnable(on_workers=bool(workers or scheduler))
    if progress:
        announce_codebooks(config)
    warn = _warning_once()
    warn(config.cautions)
    with open_store(config, None if out is None else Path(out).expanduser()) as store:
        warn(store.restarts)
        try:
            _complete(store, workers, scheduler, progress, warn)
        except KeyboardInterrupt:
            _finish(store)
            raise
        finally:
            for plugin in config.plugins:
                plugin.forgive_own_changes()
        results = _finish(store)
    for point, record in store.records():
        warn(filter(None, (*record.cautions, record.doubt(point))))
    return results


def _warning_once() -> Callable[[Iterable[str]], None]:
    said: set[str] = set()

    def warn(messages: Iterable[str]) -> None:
        for message in messages:
            if message not in said:
                said.add(message)
                warn_user(message)

    return warn


def _complete(store: Store, workers: int | None, scheduler: str | None, progress: bool, warn: Callable) -> None:
    # Two names for one codebook make two rows, but one point.
    distinct = {point.key: point for point in store.config.points}
    jobs = list(map(store.job, distinct.values()))
    for job in jobs:
        if job.is_done:
            store.update(job)
    if jobs := [job for job in jobs if not job.is_done]:
        with open_executor(workers, scheduler) as executor, progress_bar(len(jobs), progress) as advance:
            for job in work_through(jobs, executor):
                warn([*job.notices, *job.record.cautions])
                store.update(job)
                advance(job)


def _finish(store: Store) -> Results:
    store.write()
    results = store.results()
    if store.folder is not None and results.rows:
        results.save_plots(store.folder)
    return results


def load(folder: str | os.PathLike[str]) -> Results:
    """The finished points in a result folder, also while a run is adding to it. Nothing is simulated, and
    no plugin is needed.

    Example:
        ``load("results/paper").plot(y=["ber_common", "ber_private"])``
    """
    store = read_store(Path(folder).expanduser())
    for reason, number in Counter(record.outdated for _, record in store.records() if record.outdated).items():
        warn_user(
            f"{number} of these results are outdated: in release 0.1.0 {reason}. Running them again corrects them."
        )
    return store.results()


def optimal_share(ebno_db: float, **keys: Any) -> float:
    """``argmin`` over the private share of the overall BER: what ``power = "optimal"`` uses at one point.

    Args:
        ebno_db: Eb/N0 in dB.
        keys: Any config keys, such as ``cfo``, ``receiver``, ``codebook`` or ``method``.

    Example:
        >>> 0.05 < optimal_share(30, max_bits=1e6) < 0.2
        True
    """
    config = load_config({**keys, "ebno_db": ebno_db, "power": "optimal"})
    point = config.points[0]
    if not point.layout.num_joint_blocks:
        raise ConfigError(f"alpha: at {point.settings.alpha:g} no block has both layers, so there is no share to find.")
    if not point.method.predicts:
        require_sionna_1()
    job = point.method.job(point, None)
    while job.record.share is None and (task := job.next_task(Pace(num_cores(), 0))):
        job.accept(task, task.run(num_cores()))
    _warning_once()([*config.cautions, *job.notices, *job.record.cautions])
    return job.record.share
