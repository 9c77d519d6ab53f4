"""Evaluation from Python."""

import os
import warnings
from pathlib import Path
from typing import Any

from ..system.cores import num_cores
from ..versions import require_sionna_1
from . import tasks
from .config import Config
from .console import progress_bar
from .errors import ConfigError
from .executors import check_cluster, open_executor
from .job import Job
from .reader import ConfigSource, load_config
from .record import doubt
from .results import Results
from .runner import work_through
from .store import Store, open_store, read_store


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
            ``codebook`` may be a `Codebook`.
        out: The result folder, whose work is reused. None keeps the results in memory alone.
        workers: Start a local Dask cluster of this many processes.
        scheduler: Join the Dask cluster at this address.
        progress: Show the progress on a terminal.

    Example:
        >>> results = run({"alpha": 1, "sweep": {"ebno_db": [0, 10]}}, progress=False)
        >>> results["ber"].round(2).tolist()
        [0.15, 0.02]
    """
    config = config if isinstance(config, Config) else load_config(config)
    check_cluster(workers, scheduler)
    if not scheduler and not all(point.settings.is_analysis for point in config.points):
        require_sionna_1()
    for caution in config.cautions:
        warnings.warn(caution, stacklevel=2)
    with open_store(config, None if out is None else Path(out).expanduser()) as store:
        try:
            _complete(store, workers, scheduler, progress)
        except KeyboardInterrupt:
            _finish(store)
            raise
        results = _finish(store)
    for point in config.points:
        if message := doubt(point, store.finished[point.key]):
            warnings.warn(message, stacklevel=2)
    return results


def _complete(store: Store, workers: int | None, scheduler: str | None, progress: bool) -> None:
    # Two names for one codebook make two rows, but one point.
    distinct = {point.key: point for point in store.config.points}
    jobs = [Job(point, store.latest(point)) for point in distinct.values()]
    for job in jobs:
        if job.is_done:
            store.update(job)
    if jobs := [job for job in jobs if not job.is_done]:
        with open_executor(workers, scheduler) as executor, progress_bar(len(jobs), progress) as advance:
            for job in work_through(jobs, executor):
                store.update(job)
                advance(job)


def _finish(store: Store) -> Results:
    store.write()
    results = store.results()
    if store.folder is not None and results.rows:
        results.save_plots(store.folder)
    return results


def load(folder: str | os.PathLike[str]) -> Results:
    """The finished points in a result folder, also while a run is adding to it. Nothing is simulated.

    Example:
        ``load("results/paper").plot(y=["ber_common", "ber_private"])``
    """
    return read_store(Path(folder).expanduser()).results()


def optimal_share(ebno_db: float, **keys: Any) -> float:
    """``argmin`` over the private share of the overall BER: what ``power = "optimal"`` uses at one point.

    Args:
        ebno_db: Eb/N0 in dB.
        keys: Any config keys, such as ``cfo``, ``receiver``, ``codebook`` or ``method``.

    Example:
        >>> 0.05 < optimal_share(30, max_bits=1e6) < 0.2
        True
    """
    point = load_config({**keys, "ebno_db": ebno_db, "power": "optimal"}).points[0]
    if not point.layout.num_joint_blocks:
        raise ConfigError(f"alpha: at {point.settings.alpha:g} no block has both layers, so there is no share to find.")
    if not point.settings.is_analysis:
        require_sionna_1()
    record = (tasks.analyse if point.settings.is_analysis else tasks.find_share)(point, num_cores())
    assert record.share is not None
    return record.share
