"""Faults for the tests and the soak: the command in a process that meets them, and a Dask cluster on loopback.

A fault comes after a number of answers, and not after a time, so that the machine's speed does not matter.
"""

import copy
import errno
import json
import os
import runpy
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import psutil

ROOT = Path(__file__).parent.parent
FULL_DISK, IN_USE = OSError(errno.ENOSPC, "No space left on device"), PermissionError(errno.EACCES, "In use")
_stores = []


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.02)


def command_with(plan, *arguments, **options):
    """Run the command, and each of the plan's lines of this module's code after that many answers, or before any."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    program = [sys.executable, "-m", __name__, json.dumps(plan), *map(str, arguments)]
    return subprocess.run(program, text=True, timeout=600, start_new_session=True, **pipes)


def send(name, pid=0, after=0):
    """A signal to a process, or to the command's whole group, as a terminal sends it."""
    if after:
        threading.Timer(after, send, [name, pid]).start()
    else:
        os.kill(pid, getattr(signal, name))


def wait_for_checkpoint():
    wanted = {name: getattr(_stores[-1], name) for name in ("finished", "unfinished")}

    def is_saved():
        state = json.loads(path.read_text()) if (path := _stores[-1].folder / "state.json").exists() else {}
        has_table = path.with_name("results.csv").exists()
        return has_table and all(state.get(name) == json.loads(json.dumps(records)) for name, records in wanted.items())

    wait_until(is_saved)


def shorten_tasks():
    from sionna_rsscma.eval.execution import executors

    executors._TASK_SECONDS = 0


def be_impatient():
    from sionna_rsscma.eval.execution.cluster import health

    health.SAY_SECONDS = 1
    health.PATIENCE |= dict.fromkeys(("connection", "scheduler", "paused", "refused"), 3)


def before_each(owner, name, action, times=float("inf"), if_=lambda *_: True):
    """Have the next calls of a function do this first, or raise it."""
    usual, left = getattr(owner, name), [times]

    def faulty(*arguments, **options):
        if left[0] > 0 and if_(*arguments):
            left[0] -= 1
            if isinstance(action, BaseException):
                raise copy.copy(action)
            action()
        return usual(*arguments, **options)

    setattr(owner, name, faulty)


def fail_next_task(error):
    from sionna_rsscma.eval.methods.analysis import Predict
    from sionna_rsscma.eval.methods.simulation.tasks import SimulateFrames

    pending = [True]
    for kind in (Predict, SimulateFrames):
        before_each(kind, "run", error, if_=lambda *_: pending and pending.pop())


def kill_at(ebno_db):
    from sionna_rsscma.eval.methods.analysis import Predict

    before_each(Predict, "run", lambda: send("SIGKILL"), if_=lambda task, _: task.point.settings.ebno_db == ebno_db)


def remove_flock():
    import fcntl

    before_each(fcntl, "flock", OSError(errno.ENOSYS, "Function not implemented"))


def break_stderr():
    reader, writer = os.pipe()
    os.close(reader)
    os.dup2(writer, 2)


def kill_a_worker():
    family = psutil.Process().children(recursive=True)
    next(process for process in family if "--multiprocessing-fork" in process.cmdline()).kill()


def seconds_in(state):
    """The work in a state's records."""
    return sum(record["seconds"] for record in (state["finished"] | state["unfinished"]).values())


def _meet(plan):
    # A job in the background inherits an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    from sionna_rsscma import prepare_process

    prepare_process()
    from sionna_rsscma.eval.results.folder import Store
    from sionna_rsscma.eval.results.progress import RunProgress

    answers = count(1)

    def at_answer():
        Path("answered").write_text(str(seconds_in(vars(_stores[-1]))))
        exec(plan.get(str(next(answers)), ""), globals())

    before_each(Store, "jobs", None, if_=_stores.append)
    before_each(RunProgress, "advance", at_answer)
    exec(plan.get("0", ""), globals())
    runpy.run_module("sionna_rsscma.eval", run_name="__main__")


class Dask(ExitStack):
    """A scheduler and its workers as commands, which end with the block."""

    def __enter__(self):
        self._file = Path(f"scheduler-{time.monotonic_ns()}.json").resolve()
        self.scheduler = self._start("scheduler", "--port", "0")
        wait_until(lambda: self._file.exists() and self._file.read_text().endswith("}"))
        self.address = json.loads(self._file.read_text())["address"]
        return self

    def worker(self, *flags, code=ROOT, **variables):
        """One that imports the package from the folder ``code``."""
        return self._start("worker", "--nthreads", "1", "--no-nanny", *flags, PYTHONPATH=str(code), **variables)

    def _start(self, *arguments, **variables):
        quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", self._file, *quiet]
        # The scheduler needs nothing of ours.
        environment = os.environ | {"PYTHONPATH": "", "DASK_TEMPORARY_DIRECTORY": os.getcwd()} | variables
        process = self.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment))
        self.callback(process.kill)
        return process


def other_code(folder, has_package=True):
    """A folder with an edited copy of the package, or with one that hides any installed copy."""
    package = Path(folder, "sionna_rsscma").resolve()
    if has_package:
        shutil.copytree(ROOT / "sionna_rsscma", package, dirs_exist_ok=True)
    package.mkdir(parents=True, exist_ok=True)
    with (package / "__init__.py").open("a") as file:
        file.write("# edited\n" if has_package else "raise ModuleNotFoundError(\"No module named 'sionna_rsscma'\")")
    return package.parent


# Any process is above this part of a limit of 1 GiB.
PAUSED = {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "0.01", "DASK_DISTRIBUTED__WORKER__MEMORY__SPILL": "False"}

if __name__ == "__main__":
    _meet(json.loads(sys.argv.pop(1)))
