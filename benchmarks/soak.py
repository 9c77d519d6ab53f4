"""A sweep of mixed links under seeded faults: ``python -m benchmarks.soak [FAULTS [SEED]]`` (Linux).

Each fault meets the same command, in the folder that the last one left. It fails unless each ending has its status and
no traceback, and the counts are those of an unbroken run. The waits for a cluster are cut to three seconds.
"""

import json
import os
import random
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
    {label = "downlink", cfo = 0.05, max_bits = 2.5e8},
    {label = "uplink", direction = "uplink", cfo_spread = 0.1, max_bits = 8e7},
    {label = "coded", coderate = 0.5, receiver = "joint", power = 0.35, num_ofdm_symbols = 2, max_bits = 2e7},
    {label = "plugin", receiver = "ep", alpha = 1, max_bits = 3e7},
    {label = "analysis", method = "analysis", alpha = 1, rel_error = 0.02},
]
"""
COMMAND = ["sweep.toml", "--plugin", ROOT / "examples" / "ep.py"]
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


def meet(leg: Leg, answer: int) -> float:
    """The seconds of work that were counted, and then not saved."""
    Path("answered").write_text("0")
    done = command_with({0: leg.first, answer: leg.fault, answer + 3: leg.later}, *COMMAND, "--out=out", *leg.flags)
    assert done.returncode == leg.status, f"{leg} ended with {done.returncode}:\n{done.stderr}"
    assert "Traceback" not in done.stderr, done.stderr
    saved = seconds_in(json.loads(state.read_text())) if (state := Path("out/state.json")).exists() else 0
    return max(0.0, float(Path("answered").read_text()) - saved)


def main(num_faults: int = 30, seed: int = 0) -> None:
    print_machine()
    rng = random.Random(seed)
    kinds = faults(rng)
    # Every kind comes once before any comes again.
    names = [name for _ in range(num_faults) for name in rng.sample(list(kinds), len(kinds))][:num_faults]
    os.environ |= {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": "kernels"}
    Path("sweep.toml").write_text(SWEEP)
    print_row("Fault", "Exit status", "Seconds of work lost")
    lost = []
    for name in names:
        with ExitStack() as stack:
            lost.append(meet(leg := kinds[name](stack), rng.randint(2, 4)))
        print_row(name, leg.status, lost[-1])
    for out in ("out", "unbroken"):
        done = command_with({}, *COMMAND, "--out", out)
        assert done.returncode == 0, done.stderr
    assert counts(load("out")) == counts(load("unbroken"))
    print(
        f"\nAll {len(load('out'))} points have the counts of an unbroken run. One fault lost at most {max(lost):.1f} s."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main(*map(int, sys.argv[1:]))
