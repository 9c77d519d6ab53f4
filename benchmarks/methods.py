"""The cost of the analysis, importance sampling and a cluster's scheduler: ``python -m benchmarks.methods``."""

import time
import warnings
from functools import partial

from .common import link_speed, print_machine, print_row, seconds_of

# isort: split
import numpy as np
import psutil

from sionna_rsscma import analysis
from sionna_rsscma.eval import run
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.execution.executors import open_executor
from sionna_rsscma.eval.methods.simulation.tally import Tally
from sionna_rsscma.eval.methods.simulation.tasks import Batches, SimulateFrames

SLOW_TO_REFINE = [
    *({"channel": "awgn", "cfo": cfo, "ebno_db": ebno_db} for cfo in (0.02, 0.05) for ebno_db in (15, 25, 40)),
    {"channel": "awgn", "cfo": 0.05, "ebno_db": 20, "alpha": 0},
    {"channel": "awgn", "cfo": [0, 0.01, 0.02, 0.03, 0.04, 0.05], "ebno_db": 30, "alpha": 0.25},
    {"ebno_db": 60},
    {"cfo": 0.05, "ebno_db": 30, "power": "optimal"},
]


def analysis_speed() -> None:
    curve = partial(analysis.ber, "li2022", range(10, 41, 5))
    print_row(
        "Seconds for the first figure's 21 points", seconds_of(lambda: [curve(cfo=cfo) for cfo in (0, 0.02, 0.05)])
    )
    for keys in SLOW_TO_REFINE:
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            result = analysis.ber("li2022", refined=True, **keys)
        seconds, precision = time.perf_counter() - began, float(result.overall_se / result.overall)
        print_row(f"Refined, {keys}: seconds, BER, relative standard error", seconds, float(result.overall), precision)


def importance_sampling_gain() -> None:
    began = time.perf_counter()
    [row] = run({"method": "importance-sampling", "ebno_db": 83, "max_bits": 1e10}, progress=False).rows
    with_compiling = time.perf_counter() - began
    print_row(
        "Importance sampling at 83 dB: BER, half-width", row["ber"], (row["ber_high"] - row["ber_low"]) / 2 / row["ber"]
    )
    print_row("Its bits, seconds, and seconds with start-up", float(row["bits"]), row["seconds"], with_compiling)
    # Plain simulation needs a number of errors that hardly depends on the SNR; 55 dB is within reach.
    [plain] = run({"ebno_db": 55, "rel_error": 0.2, "max_bits": 1e10}, progress=False).rows
    bits = plain["bit_errors"] * (0.2 / 0.1) ** 2 / row["ber"]
    seconds = bits / 1e6 / link_speed(3e7, ebno_db=83)[0]
    print_row(
        "Plain simulation, extrapolated from 55 dB: bits, seconds, gain in time",
        bits,
        seconds,
        seconds / row["seconds"],
    )


def importance_sampling_in_an_uplink() -> None:
    uplink = {"direction": "uplink", "channel": "rayleigh", "alpha": 0, "codebook": "huawei", "max_bits": 1e10}
    settings = [(46, "importance-sampling"), (26, "importance-sampling"), (26, "simulation")]
    for ebno_db, method in settings:
        began = time.perf_counter()
        [row] = run(uplink | {"ebno_db": ebno_db, "method": method}, progress=False).rows
        bound = float(analysis.rayleigh_union_bound("huawei", ebno_db, direction="uplink"))
        print_row(
            f"A Rayleigh uplink at {ebno_db} dB by {method}: BER, its limits, the union bound, seconds with start-up",
            *(row[column] for column in ("ber", "ber_low", "ber_high")),
            bound,
            time.perf_counter() - began,
        )


class NoWork(SimulateFrames):
    def run(self, threads: int) -> Batches:
        return Batches(0, [Tally.empty(6)] * 40, 0.0, 0.1, (), [])


def scheduler_cost(num_tasks: int = 2000) -> None:
    """The processor time of this client, and of its child that holds the scheduler, for tasks that do nothing."""

    def run_jobs(number: int) -> None:
        started = ended = 0
        while ended < number:
            while started < number and executor.has_room:
                executor.start(NoWork(point, 0.1, 0, 0, 1))
                started += 1
            ended += len(list(executor.outcomes()))

    def spent() -> float:
        return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())

    [point] = load_config({"ebno_db": 30}).points
    with open_executor(2, None) as executor:
        run_jobs(200)
        began = spent()
        run_jobs(num_tasks)
        cost = (spent() - began) / num_tasks
    tally = Tally.of(np.ones((512, 2, 6), int))
    counting = 40 * seconds_of(lambda: (tally + tally).interval(0, 640), 1)
    print_row("Milliseconds a task: scheduler and client, and counting its 40 batches", 1e3 * cost, 1e3 * counting)
    print_row("Worker threads that one scheduler keeps busy", round(executor.task_size.seconds / (cost + counting)))


if __name__ == "__main__":
    print_machine()
    importance_sampling_in_an_uplink()
    importance_sampling_gain()
    analysis_speed()
    scheduler_cost()
