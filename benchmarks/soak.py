"""A sweep of mixed links under seeded faults: ``python -m benchmarks.soak [FAULTS [SEED]]`` (Linux).

Each fault meets the same command, in the folder that the last one left. It fails unless each ending has its status and
no traceback, and the counts are those of an unbroken run. A sweep that ends before the faults do is checked, and begun
again. The waits for a cluster are cut to three seconds.
"""

import json
import os
import random
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, chdir
from pathlib import Path
from typing import NamedTuple

from .common import print_machine, print_row

# isort: split
from sionna_rsscma.eval import load
from tests.faults import PAUSED, ROOT, Dask, command_with, other_code, seconds_in
from tests.support import counts

SWEEP = """
rel_error = 0.001
sweep = {ebno_db = [6, 9, 12]}
case = [
    {label = "downlink", cfo = 0.05, max_bits = 1.2e8},
    {label = "uplink", direction = "uplink", cfo_spread = 0.1, max_bits = 4e7},
    {label = "coded", coderate = 0.5, receiver = "joint", power = 0.35, num_ofdm_symbols = 2, max_bits = 1e7},
    {label = "plugin", receiver = "ep", alpha = 1, max_bits = 1e6},
    {label = "analysis", method = "analysis", alpha = 1, rel_error = 0.02},
]
"""
COMMAND = ["sweep.toml", "--plugin", ROOT / "tutorials" / "ep.py"]
THEN_STOP = "send('SIGTERM')"


class Leg(NamedTuple):
    """One start of the command: code for before any answer, for the fault's answer, and for three answers later."""

    status: int
    fault: str = ""
    later: str = ""
    first: str = ""
    flags: tuple = ()


def with_scheduler(stack: ExitStack, signal: str | None, *workers: Callable[[Dask], object]) -> Leg:
    dask = stack.enter_context(Dask())
    for start in workers or [Dask.worker]:
        start(dask)
    fault = f"send({signal!r}, {dask.scheduler.pid})" if signal else THEN_STOP
    return Leg(4 if signal else 143, fault, first="be_impatient()", flags=("--scheduler", dask.address))


def damaged_cache() -> Leg:
    for file in Path("kernels").rglob("*.nbz"):
        file.write_bytes(file.read_bytes()[:100])
    return Leg(143, THEN_STOP)


def faults(rng: random.Random) -> dict[str, Callable[[ExitStack], Leg]]:
    def soon(signal: str, seconds: float = 1) -> str:
        return f"send({signal!r}, after={rng.uniform(0.01, seconds):.2f})"

    slow_write = "before_each(os, 'fsync', lambda: time.sleep(2), 1)"
    workers = ("--workers", 2)
    return {
        "Ctrl-C": lambda _: Leg(130, soon("SIGINT")),
        "Ctrl-C while it starts": lambda _: Leg(130, first=soon("SIGINT", 6)),
        "SIGTERM": lambda _: Leg(143, soon("SIGTERM")),
        "SIGKILL": lambda _: Leg(-9, soon("SIGKILL")),
        "a slow write, then SIGKILL": lambda _: Leg(-9, slow_write, soon("SIGKILL")),
        "an error at a point": lambda _: Leg(143, "fail_next_task(ValueError('a fault'))", THEN_STOP),
        "no memory at a point": lambda _: Leg(143, "fail_next_task(MemoryError())", THEN_STOP),
        "a full disk": lambda _: Leg(143, "before_each(os, 'fsync', FULL_DISK, 3)", THEN_STOP),
        "a closed stderr": lambda _: Leg(143, "break_stderr()", THEN_STOP),
        "no flock": lambda _: Leg(143, THEN_STOP, first="remove_flock()"),
        "a damaged kernel cache": lambda _: damaged_cache(),
        "Ctrl-C with workers": lambda _: Leg(130, soon("SIGINT"), flags=workers),
        "a killed worker": lambda _: Leg(143, "kill_a_worker()", THEN_STOP, flags=workers),
        "a lost scheduler": lambda stack: with_scheduler(stack, "SIGKILL"),
        "a frozen scheduler": lambda stack: with_scheduler(stack, "SIGSTOP"),
        "a worker with other code": lambda stack: with_scheduler(
            stack, None, Dask.worker, lambda dask: dask.worker(code=other_code("edited"))
        ),
        "a paused worker": lambda stack: with_scheduler(
            stack, None, Dask.worker, lambda dask: dask.worker("--memory-limit=1GiB", **PAUSED)
        ),
    }


def meet(leg: Leg, answer: int) -> float | None:
    """The seconds of work that were counted, and then not saved. None if the sweep ended first."""
    Path("answered").write_text("0")
    done = command_with({0: leg.first, answer: leg.fault, answer + 3: leg.later}, *COMMAND, "--out=out", *leg.flags)
    assert "Traceback" not in done.stderr, done.stderr
    if done.returncode in (0, 3):
        return None
    assert done.returncode == leg.status, f"{leg} ended with {done.returncode}:\n{done.stderr}"
    saved = seconds_in(json.loads(state.read_text())) if (state := Path("out/state.json")).exists() else 0
    return max(0.0, float(Path("answered").read_text()) - saved)


def finished(out: str) -> list:
    done = command_with({}, *COMMAND, "--out", out)
    assert done.returncode == 0, done.stderr
    return counts(load(out))


def main(num_faults: int = 30, seed: int = 0) -> None:
    print_machine()
    rng = random.Random(seed)
    kinds = faults(rng)
    # Every kind comes once before any comes again.
    names = [name for _ in range(num_faults) for name in rng.sample(list(kinds), len(kinds))][:num_faults]
    os.environ |= {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": "kernels"}
    Path("sweep.toml").write_text(SWEEP)
    unbroken, lost, sweeps = finished("unbroken"), [], 1
    print_row("Fault", "Exit status", "Seconds of work lost")
    while len(lost) < num_faults:
        with ExitStack() as stack:
            seconds = meet(leg := kinds[name := names[len(lost)]](stack), rng.randint(2, 4))
        if seconds is None:
            assert finished("out") == unbroken
            shutil.rmtree("out")
            sweeps += 1
        else:
            lost.append(seconds)
            print_row(name, leg.status, seconds)
    assert finished("out") == unbroken
    print(f"\nSweeps with the unbroken counts: {sweeps} of {sweeps}. Most work lost: {max(lost):.1f} s.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main(*map(int, sys.argv[1:]))
