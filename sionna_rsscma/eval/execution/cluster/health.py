"""Finds what a run is waiting for on a cluster, and decides when waiting cannot help."""

import asyncio
import math
import time
from contextlib import suppress
from typing import NamedTuple, TypedDict

from distributed import Client

from ...._support.messages import say
from ...errors import ClusterError

MEMORY_ADVICE = "Give each worker 3 GiB, as with --memory-limit 3GiB, or start fewer."
_ASK_SECONDS = 0.5
SAY_SECONDS = 5.0
# The seconds after which the run gives up, for each kind of wait.
PATIENCE = {"connection": 10.0, "scheduler": 300.0, "paused": 60.0, "refused": 15.0, "start": 120.0}
# If more time passes between two checks, this process itself was stopped, as when its job is suspended.
_LONGEST_STEP = 1.0


def event_loop(client: Client) -> asyncio.AbstractEventLoop:
    """Return the event loop in which a Dask client runs."""
    return client.loop.asyncio_loop  # type: ignore[union-attr]


class _Metrics(TypedDict, total=False):
    memory: int
    task_counts: dict[str, int]


class _Worker(TypedDict):
    """The part of Dask's description of a worker that is read here."""

    nthreads: int
    status: str
    memory_limit: int | None
    metrics: _Metrics


class _Wait(NamedTuple):
    kind: str
    what: str
    error_message: str = ""


class Health:
    """Asks the scheduler about its workers, without waiting for it."""

    def __init__(self, client: Client, is_ours: bool) -> None:
        self._client = client
        self._is_ours = is_ours
        self._scheduler = f"the scheduler at {client.scheduler.address}"
        self._lost = f"The connection to {self._scheduler} is lost. Start it again."
        self._workers: dict[str, _Worker] = {}
        self._latest = self._workers
        self._refusals: dict[str, str] = {}
        self._paused: dict[str, float] = {}
        self._looked = time.monotonic()
        self._silence = 0.0
        self._waited = 0.0
        self._wait: _Wait | None = None
        self._asking = asyncio.run_coroutine_threadsafe(self._keep_asking(), event_loop(client))

    @property
    def usable(self) -> dict[str, int]:
        """The number of threads of each worker that can take a task, by address."""
        return {
            address: worker["nthreads"]
            for address, worker in self._workers.items()
            if address not in self._refusals and worker["status"] == "running"
        }

    @property
    def has_refused(self) -> bool:
        """Whether a worker that was refused may still be there."""
        return bool(self._refusals)

    def refuse(self, address: str, reason: str) -> None:
        """Stop using a worker."""
        if reason not in self._refusals.values():
            say(f"Refusing the worker at {address}, and any like it: it {reason}.")
        self._refusals[address] = reason

    def check_connection(self) -> None:
        """Raise `ClusterError` if Dask has given up on the scheduler."""
        if self._client.status not in ("running", "connecting"):
            raise ClusterError(self._lost) from None

    def look(self) -> bool:
        """Say what the run is waiting for, or raise `ClusterError`. Return whether a worker has just stalled."""
        self.check_connection()
        step = min(time.monotonic() - self._looked, _LONGEST_STEP)
        self._looked = time.monotonic()
        self._silence += step
        if self._latest is not self._workers:
            self._take(self._latest)
        has_stalled = self._count_pauses(step)
        wait = self._what_is_awaited()
        if wait is None or self._wait is None or wait.kind != self._wait.kind:
            self._waited = 0.0
        self._wait = wait
        before = self._waited
        self._waited += step
        if wait and self._waited > PATIENCE.get(wait.kind, math.inf):
            raise ClusterError(wait.error_message)
        if wait and before <= SAY_SECONDS < self._waited:
            say(f"Waiting for {wait.what}.")
        return has_stalled

    def close(self) -> None:
        """Stop asking the scheduler."""
        with suppress(RuntimeError):  # The client's loop has closed.
            self._asking.cancel()

    async def _keep_asking(self) -> None:
        while True:
            # `look` notices both a lost connection and a scheduler that stays silent.
            with suppress(Exception):
                # Unlike `Client.scheduler_info`, this never gives an old or a shortened list.
                self._latest = (await self._client.scheduler.identity())["workers"]
            await asyncio.sleep(_ASK_SECONDS)

    def _take(self, workers: dict[str, _Worker]) -> None:
        # A worker that has left may come back with the right code, at the same address.
        for address in self._workers.keys() - workers.keys():
            self._refusals.pop(address, None)
        self._workers = workers
        self._silence = 0.0

    def _count_pauses(self, step: float) -> bool:
        # A worker that still runs a task may free its memory when that ends.
        before = self._paused
        self._paused = {}
        for address, worker in self._workers.items():
            if worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing"):
                self._paused[address] = before.get(address, 0.0) + step
        stalled = [address for address, now in self._paused.items() if before.get(address, 0) <= SAY_SECONDS < now]
        for address in stalled:
            say(f"{self._pause_of(address)}.")
        return bool(stalled)

    def _pause_of(self, address: str) -> str:
        worker = self._workers[address]
        used, limit = ((number or 0) / 2**30 for number in (worker["metrics"].get("memory"), worker["memory_limit"]))
        return f"Dask has paused the worker at {address}, at {used:.2f} GiB of its limit of {limit:.2f}"

    def _what_is_awaited(self) -> _Wait | None:
        if self._client.status == "connecting":
            return _Wait("connection", f"{self._scheduler} to come back", self._lost)
        if self._silence > _ASK_SECONDS + SAY_SECONDS:
            message = f"No answer has come from {self._scheduler} for {PATIENCE['scheduler']:g} s. Start it again."
            return _Wait("scheduler", f"{self._scheduler}, which does not answer", message)
        others = self._workers.keys() - self._refusals.keys()
        if others - self._paused.keys():
            return None
        if others:
            message = f"{self._pause_of(min(others))}, and no other can work. {MEMORY_ADVICE}"
            return _Wait("paused", "a paused worker to free its memory", message)
        if self._workers:
            address = min(self._workers)
            message = f"No worker can be used: the one at {address} {self._refusals[address]}. Install the same "
            return _Wait("refused", "a worker with this code", f"{message}versions everywhere, and start them again.")
        if self._is_ours:
            message = f"No worker has started in {PATIENCE['start']:g} s. Start fewer, or leave out workers."
            return _Wait("start", "the workers to start", message)
        # A batch system may take hours to start one.
        return _Wait("join", f"a worker to join {self._scheduler}")
