"""Evaluation from Python: `run` a config, `load` its results, or find the `optimal_share` at one point."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from .._support.environment import num_cores, require_sionna_1
from .._support.messages import warn_user
from .config.config import Config, searched_key
from .config.counting import showing_counts
from .config.reader import ConfigSource, load_config
from .errors import ConfigError
from .execution.executors import check_cluster, open_executor, run_jobs
from .execution.failures import Failure, raise_failures, retry, run_then_save
from .execution.signals import guarded, interruptible
from .execution.work import Executor, TaskSize
from .methods import PointJob, method_of
from .methods.simulation.job import choose_one_decoder
from .results.checkpoints import checkpoints, last_writes, what_is_saved
from .results.combining import combined
from .results.folder import Store, open_store, read_store
from .results.migration import EarlierPoint
from .results.progress import RunProgress, announce_files
from .results.table import OUTDATED, Results
from .results.targets import next_refinements

Folder = str | os.PathLike[str]
_IMPRECISE = (
    "For {} of the curves, the confidence interval of the crossing is wider than the target's tolerance. Raise "
    "max_bits or the tolerance, or sweep past the crossing on both sides."
)


def run(
    config: ConfigSource | Config,
    out: Folder | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Evaluate every point of a config, as ``python -m sionna_rsscma.eval`` does, and return the `Results`.

    Args:
        config: A TOML file, the name of a shipped config, a ``run.json``, or a dict with the same keys. In a dict,
            ``codebook`` may be a `Codebook`, and ``receiver`` or ``channel`` may be a registered factory.
        out: The result folder. Work that it already holds is reused. With None, the results stay in memory only.
        workers: Start a local Dask cluster with this many processes. The counts do not depend on their number, and a
            script needs no ``__main__`` guard. Without it, a run still uses all cores, in threads.
        scheduler: Use the Dask cluster at this address, such as ``"tcp://HEAD_NODE:8786"``.
        progress: Show the progress, and what was read from codebook files.

    Raises:
        Exception: Whatever ended the run early, with a note that says what has been saved. If a point has failed, its
            error is raised once the other points are done. Its attribute ``results`` holds the `Results` so far.

    Example:
        >>> results = run({"alpha": 1, "sweep": {"ebno_db": [0, 10]}}, progress=False)
        >>> results["ber"].round(2).tolist()
        [0.15, 0.02]
    """
    with showing_counts(progress):
        config = config if isinstance(config, Config) else load_config(config)
    check_runnable(config, workers, scheduler)
    if progress:
        announce_files(config)
    folder = None if out is None else Path(out).expanduser()

    def results_or_error() -> Results:
        with showing_counts(progress):
            store, error = complete(config, folder, workers, scheduler, progress)
        results = store.results()
        if error is not None:
            vars(error)["results"] = results
            error.add_note(what_is_saved(store))
            raise error
        if results.targets is not None and (count := len(results.targets.imprecise)):
            warn_user(_IMPRECISE.format(count))
        return results

    return guarded(results_or_error)


def check_runnable(config: Config, workers: int | None = None, scheduler: str | None = None) -> None:
    """Raise an error if a valid config cannot be run here, or on this cluster. No folder has been touched by then."""
    check_cluster(workers, scheduler)
    if not scheduler and not all(point.settings.predicts for point in config.points):
        require_sionna_1()
    for plugin in config.plugins:
        plugin.check_runnable(on_workers=bool(workers or scheduler))
    if any(isinstance(point, EarlierPoint) for point in config.points):
        raise ConfigError("This config holds the points of an earlier release. To run them again, pass their run.json.")


def complete(
    config: Config,
    folder: Path | None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> tuple[Store, BaseException | None]:
    """Compute the points that the folder lacks, and save them however the work ends. Call this within `guarded`.

    It returns the store of the results, and the error that the caller must raise, if there is one.
    """
    warn = _warning_once()
    failures: list[Failure] = []
    warn(config.warnings)
    with open_store(config, folder) as store:
        warn(store.restarts)
        error = run_then_save(
            partial(_compute, store, workers, scheduler, progress, warn, failures),
            *last_writes(store),
            *(plugin.ignore_own_changes for plugin in config.plugins),
            lambda: raise_failures(failures, len({point.key for point in store.config.points})),
        )
    for point, record in store.records():
        warn(filter(None, (*record.warnings, record.accuracy_warning(point))))
    return store, error


def _warning_once() -> Callable[[Iterable[str]], None]:
    said: set[str] = set()

    def warn(messages: Iterable[str]) -> None:
        for message in messages:
            if message not in said:
                said.add(message)
                warn_user(message)

    return warn


def _compute(
    store: Store, workers: int | None, scheduler: str | None, visible: bool, warn: Callable, failures: list[Failure]
) -> None:
    """Run the unfinished jobs, and then those that a search for a target adds. A finished run starts no cluster."""

    def begin(job: PointJob) -> None:
        progress.begin(job)
        if store.claim and not (workers or scheduler):
            store.claim.note(job.point.key)

    def work(jobs: list[PointJob], all_jobs: list[PointJob], executor: Executor) -> None:
        warn(choose_one_decoder(all_jobs))
        for job, failure in run_jobs(jobs, executor, begin):
            if failure:
                failures.append(failure)
                store.fail(job.point, failure.reason)
            else:
                store.update(job)
                warn([*job.speed_warnings, *job.record.warnings])
            progress.advance(job, failure.reason if failure else None)

    with ExitStack() as resources:
        executor = None
        while True:
            all_jobs = store.jobs()
            for job in all_jobs:
                if job.is_done:
                    store.update(job)
            given_up = store.failed if failures else ()
            if jobs := [job for job in all_jobs if not job.is_done and job.point.key not in given_up]:
                if executor is None:
                    resources.enter_context(checkpoints(store))
                    executor = resources.enter_context(open_executor(workers, scheduler))
                    progress = resources.enter_context(RunProgress(len(jobs), visible))
                else:
                    progress.add_points(len(jobs))
                work(jobs, all_jobs, executor)
            if not _refine(store):
                return


def _refine(store: Store) -> bool:
    """Add the next points of the search for the config's target. Return whether there are any."""
    config = store.config
    if config.target is None or not (more := next_refinements(config, store.results().curves(searched_key(config)))):
        return False
    store.config = config.refined(more)
    if store.folder:
        retry(store.write_run)
    return True


def load(folder: Folder | Iterable[Folder], *, include_outdated: bool = False) -> Results:
    """Return the `Results` of the finished points in a result folder, also while a run is adding to it.

    Nothing is simulated, and neither TensorFlow nor a plugin is needed.

    Args:
        folder: The result folder, which holds a ``run.json``. With a list of folders, their runs become one table, and
            the keys in which they differ name the curves.
        include_outdated: Use the points that an earlier release had wrong in plots, crossings and envelopes too. The
            table has them either way, and its column ``outdated`` says what was wrong.

    Example:
        >>> _ = run({"method": "analysis", "alpha": 1, "ebno_db": 10}, out="my-run", progress=False)
        >>> load("my-run")["ebno_db"].tolist()
        [10.0]
    """
    folders = [folder] if isinstance(folder, str | os.PathLike) else folder
    if not (runs := [read_store(Path(one).expanduser()).results() for one in folders]):
        raise ValueError("The list of result folders is empty. Name at least one.")
    results = combined(runs) if len(runs) > 1 else runs[0]
    results.includes_outdated = include_outdated
    use = "use them, as asked" if include_outdated else "leave them out"
    for reason, number in Counter(row[OUTDATED] for row in results if row.get(OUTDATED)).items():
        warn_user(
            f"{number} of these results are outdated: {reason}. Plots and crossings {use}. Running them again corrects "
            "them."
        )
    if "failure" in results.columns:
        warn_user("Some of these points failed, and the plots leave them out. The column `failure` says why.")
    return results


def optimal_share(ebno_db: float, **keys: object) -> float:
    """Return the private power fraction that minimises the overall BER at one point.

    It is the fraction that ``power = "optimal"`` uses. A grid search finds it, on draws that no result uses.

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
        raise ConfigError(
            f"alpha: at {point.settings.alpha:g} no block carries both streams, so there is no power allocation to "
            "find."
        )
    if not point.settings.predicts:
        require_sionna_1()
    job = method_of(point).job(point, None)

    def search() -> None:
        while job.record.share is None and (task := job.next_task(TaskSize(num_cores(), 0))):
            job.accept(task, task.run(num_cores()))

    guarded(partial(interruptible, search))
    _warning_once()([*config.warnings, *job.speed_warnings, *job.record.warnings])
    return job.record.share
