"""How time and memory grow, and how soon the command answers: ``python -m benchmarks.scaling`` (Linux)."""

import ctypes
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from .common import link_speed, print_machine, print_row, random_codebook, seconds_of

# isort: split
import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs

EVAL = [sys.executable, "-m", "sionna_rsscma.eval"]
CANCELLING = ["receiver=joint", "cfo_spread=0.1", "leakage_iter=2"]
ROUNDS = ["receiver=joint", "outer_iter=4"]


def compiled(layer: object, backend: str) -> object:
    return tf.function(layer, jit_compile=backend == "tensorflow")


def time_ratios(backend: str) -> list[float]:
    calls = []
    for batch, fft_size in ((400, 128), (4000, 128), (400, 1280)):
        frame = rs.Frame(ResourceGrid(1, fft_size, 15e3, cyclic_prefix_length=32))
        calls.append(partial(compiled(rs.RSSCMALink(frame, cfo=0.05, backend=backend), backend), batch, 20.0))
        calls[-1]()
    rounds = np.array([[seconds_of(call, 0.5) for call in calls] for _ in range(3)])
    return np.median(rounds[:, 1:] / rounds[:, :1], axis=0).tolist()


def uplink_ratio() -> float:
    """The time of a frame in `eval` at ten times the FFT size, with two passes of cancellation."""
    keys = {"direction": "uplink", "cfo_spread": 0.2, "leakage_iter": 2, "ebno_db": 20}
    speeds = [[link_speed(4e6, fft_size=size, **keys)[0] for size in (128, 1280)] for _ in range(4)][1:]
    return float(np.median([10 * small / large for small, large in speeds]))


def status_mib(field: str, status: str = "") -> float:
    return int(re.search(rf"{field}:\s*(\d+)", status or Path("/proc/self/status").read_text())[1]) / 1024


def print_detector_memory(backend: str, batch: int) -> None:
    """The peak that one call adds, beyond its inputs and its output. Each figure needs a process of its own."""
    frame = rs.Frame(ResourceGrid(1, 128, 15e3))
    detector = compiled(rs.RSSCMADetector(rs.RSSCMAEncoder(frame), mpa="max-log", backend=backend), backend)
    y, h = tf.ones([batch, 1, 1, 1, 128], tf.complex64), tf.ones([batch, 1, 1, 1, 1, 1, 128], tf.complex64)
    detector(y, h, 0.0, 0.1)
    # Freed memory goes back to the system, so that the peak shows what the call really holds.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status_mib("VmRSS")
    llr = detector(y, h, 0.0, 0.1)
    print(f"{status_mib('VmHWM') - before - llr.shape.num_elements() * 4 / 2**20:.0f}")


def peak_of_eval(*arguments: str) -> float:
    program = "from sionna_rsscma.eval.cli import main; assert main() == 0; print(open('/proc/self/status').read())"
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-c", program, *arguments, "--out", out]
        return status_mib("VmHWM", subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)) / 1024


def first_result() -> float:
    began = time.perf_counter()
    with (
        tempfile.TemporaryDirectory() as out,
        subprocess.Popen([*EVAL, "--out", out], stderr=subprocess.PIPE, text=True) as process,
    ):
        next(line for line in process.stderr or () if "BER" in line)
        process.kill()
    return time.perf_counter() - began


def main() -> None:
    print_machine()
    for backend in ("numba", "tensorflow"):
        print_row(f"{backend}: time for 10× the batch, and 10× the FFT size", *time_ratios(backend))
        commands = [[sys.executable, "-m", __spec__.name, backend, str(batch)] for batch in (4096, 40960)]
        peaks = [subprocess.check_output(command, text=True).strip() for command in commands]
        print_row(f"{backend}: the detector's working MiB at 4,096 and 40,960 frames", *peaks)
    print_row("The uplink with cancellation: time for 10× the FFT size", uplink_ratio())
    with tempfile.TemporaryDirectory() as folder:
        random_codebook(4, 16).save(path := Path(folder, "m16.npz"))
        cases = {
            "the paper's setting": [],
            "M = 16, joint": [f"codebook={path}", "receiver=joint"],
            "M = 16, joint, TensorFlow": [f"codebook={path}", "receiver=joint", "backend=tensorflow"],
            "the largest frame": ["fft_size=8192", "num_ofdm_symbols=64", "ici_aware=true", "receiver=joint"],
            "the largest uplink": ["direction=uplink", "fft_size=4096", "num_ofdm_symbols=21", *CANCELLING],
            "3,276 × 14, coded": ["fft_size=3276", "num_ofdm_symbols=14", "coderate=0.5", "power=0.35", *ROUNDS],
        }
        for name, keys in cases.items():
            print_row(
                f"eval's peak GiB, {name}",
                peak_of_eval(*(f"--set={key}" for key in [*keys, "ebno_db=20", "max_bits=1e5"])),
            )
    print_row("Seconds to the first result", first_result())
    print_row("Seconds for --help", seconds_of(partial(subprocess.check_output, [*EVAL, "--help"]), 1))


if __name__ == "__main__":
    print_detector_memory(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else main()
