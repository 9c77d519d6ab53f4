"""The pieces of work. Each depends on its arguments alone, so it may run anywhere, and again after a failure."""

import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np

from .. import analysis
from ..system.share_search import search_share
from .point import MAX_FOOTPRINT, Point
from .record import Record, interval, target_se
from .tally import Tally

_SEARCH_PRECISION, _MOST_SEARCH_BITS = 0.1, 2 * 10**7
_ANALYSIS_KEYS = (
    "cfo",
    "power",
    "mapping",
    "receiver",
    "fft_size",
    "channel",
    "num_taps",
    "decay",
    "num_neighbors",
    "seed",
)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="rsscma-batch")


def _map(function: Callable, items: Iterable, point: Point, threads: int) -> list:
    """Batches side by side, as many as their memory allows."""
    likelihoods = point.codebook.num_resources * point.codebook.size ** (point.codebook.max_degree + 1)
    threads = max(1, min(threads, MAX_FOOTPRINT // max(point.footprint, likelihoods)))
    return list((map if threads == 1 else _pool(threads).map)(function, items))


def simulate(point: Point, share: float, start: int, stop: int, threads: int) -> list[tuple[Tally, float]]:
    """The frames from ``start`` to ``stop``: a tally for each batch that they touch, with its part of the seconds."""
    from .simulator import simulator_for

    simulator, size = simulator_for(point), point.batch_frames

    def tally(batch: int) -> Tally:
        errors, weights = simulator.errors(point, share, batch)
        wanted = slice(max(0, start - batch * size), stop - batch * size)
        return Tally.of(errors[wanted], None if weights is None else weights[wanted])

    began = time.perf_counter()
    tallies = _map(tally, range(start // size, -(-stop // size)), point, threads)
    return [(tally, (time.perf_counter() - began) / len(tallies)) for tally in tallies]


def find_share(point: Point, threads: int) -> Record:
    """The share with the least simulated BER, found on draws that the measurement does not use."""
    from .simulator import SEARCH, simulator_for

    simulator = simulator_for(point)
    most_batches = -(-min(point.settings.max_bits, _MOST_SEARCH_BITS) // int(point.batch_frames * point.frame_bits[0]))

    def tally(batch: int, share: float) -> Tally:
        return Tally.of(*simulator.errors(point, share, batch, SEARCH))

    def race(shares: np.ndarray) -> np.ndarray:
        """All shares see the same draws, and one drops out when it is clearly worse than the best."""
        running = {share: Tally.empty(point.codebook.num_users) for share in shares}
        for batch in range(most_batches):
            new = _map(partial(tally, batch), running, point, threads)
            running = {share: running[share] + more for share, more in zip(running, new, strict=True)}
            limits = {share: interval(point, total, 0) for share, total in running.items()}
            best, low, high = min(limits.values())
            running = {share: total for share, total in running.items() if limits[share][1] <= high}
            if len(running) == 1 or high - low <= 2 * _SEARCH_PRECISION * best:
                break
        return np.array([limits[share][0] if share in running else np.inf for share in shares])

    began = time.perf_counter()
    return Record(search_share(race), time.perf_counter() - began)


def analyse(point: Point, threads: int) -> Record:
    """The point's analytical BER, at the α and the noise of its frame."""
    settings, began = point.settings, time.perf_counter()
    with warnings.catch_warnings(action="ignore"):  # The record says so if the standard error is not reached.
        result = analysis.ber(
            point.codebook,
            settings.ebno_db - 10 * np.log10(point.overhead),
            point.layout.alpha,
            refined=settings.method == "refined-analysis",
            rel_se=target_se(point),
            **{key: getattr(settings, key) for key in _ANALYSIS_KEYS},
        )
    bers = np.array([result.overall, result.common, result.private])
    errors = np.array([result.overall_se, result.common_se, result.private_se])
    prediction = {
        "ber": _plain(bers),
        "se": _plain(errors),
        "by_user": _plain(result.per_user),
        "rel_se": target_se(point),
    }
    stopped_by = "max_draws" if np.any(errors > 1.000001 * target_se(point) * bers) else "rel_error"
    return Record(float(result.private_share), time.perf_counter() - began, stopped_by, prediction=prediction)


def _plain(values: np.ndarray) -> list[Any]:
    return [None if np.isnan(value) else float(value) for value in values]
