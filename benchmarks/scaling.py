"""How time and memory grow: ``python -m benchmarks.scaling`` (Linux).

With ``--sweep``, it gives the memory of a long sweep instead, which takes about 20 minutes.
"""

import ctypes
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from .common import link_speed, print_machine, print_row, random_codebook, seconds_of, spread
from .settings import CODED, PAPER, RADIO, UPLINK

# isort: split
import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs

EVAL = [sys.executable, "-m", "sionna_rsscma.eval"]
CANCELLING = ["receiver=joint", "cfo_spread=0.1", "leakage_iter=2"]
ROUNDS = ["receiver=joint", "outer_iter=4"]
# The link, the key that grows, its smaller value, the bits of a run, and whether a frame keeps its bits.
TENFOLD = {
    "All impairments of the radios": (PAPER | RADIO, "fft_size", 128, 2e7, False),
    "The uplink": (UPLINK, "fft_size", 128, 6e6, False),
    "The uplink, two passes of cancellation": (UPLINK | {"leakage_iter": 2}, "fft_size", 128, 3e6, False),
    "The uplink, cancellation": (UPLINK, "leakage_iter", 1, 1.5e6, True),
    "A coded link, four rounds": (CODED | {"outer_iter": 4}, "fft_size", 128, 1e6, False),
    "A coded link": (CODED, "outer_iter", 2, 6e5, True),
}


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


def tenfold_ratios(keys: dict, name: str, value: int, bits: float, same_bits: bool) -> list[float]:
    """The time of a frame in `eval` at ten times a key's value, in three rounds."""
    speeds = [[link_speed(bits, **keys | {name: one})[0] for one in (value, 10 * value)] for _ in range(4)][1:]
    return [small / large * (1 if same_bits else 10) for small, large in speeds]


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


def print_sweep_memory() -> None:
    alphas = ",".join(f"{alpha:.3f}" for alpha in np.linspace(0.005, 0.995, 100))
    peak = peak_of_eval("--sweep", f"alpha={alphas}", "--set=ebno_db=20", "--set=max_bits=1e5")
    print_row("eval's peak GiB, a sweep over 100 values of α", peak)


def main() -> None:
    print_machine()
    for backend in ("numba", "tensorflow"):
        print_row(f"{backend}: time for 10× the batch, and 10× the FFT size", *time_ratios(backend))
        commands = [[sys.executable, "-m", __spec__.name, backend, str(batch)] for batch in (4096, 40960)]
        peaks = [subprocess.check_output(command, text=True).strip() for command in commands]
        print_row(f"{backend}: the detector's working MiB at 4,096 and 40,960 frames", *peaks)
    for name, work in TENFOLD.items():
        print_row(f"{name}: time for 10× {work[1]}", spread(tenfold_ratios(*work)))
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
    print_row("Seconds for --help", seconds_of(partial(subprocess.check_output, [*EVAL, "--help"]), 1))


if __name__ == "__main__":
    if sys.argv[1:] == ["--sweep"]:
        print_sweep_memory()
    elif sys.argv[1:]:
        print_detector_memory(sys.argv[1], int(sys.argv[2]))
    else:
        main()
