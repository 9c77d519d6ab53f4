"""A channel file beside one that is ten times as large: ``python -m benchmarks.channel_file``.

Each size is loaded in processes of its own, in turns, on Linux. Loading is reading, checking and measuring the file.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from .common import print_machine

# isort: split
import numpy as np
import scipy.io

DRAWS = (50_000, 500_000)
PATHS = 24
ROUNDS = 3
_PROGRAM = """
import ctypes, json, pathlib, re, resource, sys, time
import sionna_rsscma as rs
rs.prepare_process()
rs.RSSCMALink(channel_model=rs.ChannelFile(sys.argv[2]))
# A small file would otherwise fit into memory that the warm-up has freed, and stay below the warm-up's peak.
ctypes.CDLL(None).malloc_trim(0)
pathlib.Path("/proc/self/clear_refs").write_text("5")
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]) / 1024
own_time = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_utime
before, began, used = peak(), time.perf_counter(), own_time()
rs.RSSCMALink(channel_model=rs.ChannelFile(sys.argv[1]))
seconds, own, memory = time.perf_counter() - began, own_time() - used, peak() - before
keys = {"channel": "file", "channel_file": sys.argv[1], "max_bits": 3e6, "rel_error": 1e-6, "ebno_db": 20}
[row] = rs.eval.run(keys, progress=False).rows
print(json.dumps([seconds, own, memory, row["bits"] / row["seconds"] / 1e6]))
"""


def save(path: Path, draws: int) -> None:
    rng = np.random.default_rng(0)
    a = rng.standard_normal((draws, 2 * PATHS), np.float32).view(np.complex64) / np.float32(np.sqrt(2 * PATHS))
    arrays = {"a": a, "tau": rng.random((draws, PATHS), np.float32) * np.float32(3e-6)}
    if path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    else:
        np.savez(path, **arrays)


def measure(path: Path, warm_up: Path) -> list[float]:
    """The seconds, the seconds outside the system's kernel and the MiB that loading takes, and the Mbit/s of a
    simulation.
    """
    command = [sys.executable, "-W", "ignore", "-c", _PROGRAM, path, warm_up]
    return json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def main() -> None:
    print_machine()
    print(
        "| Format | Draws | Loading, s | Of that outside the kernel | Memory, MiB | Simulation, Mbit/s "
        "|\n|---|---|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as folder:
        save(warm_up := Path(folder, "small.npz"), 100)
        for suffix in ("npz", "mat"):
            paths = [Path(folder, f"{draws}.{suffix}") for draws in DRAWS]
            for path, draws in zip(paths, DRAWS, strict=True):
                save(path, draws)
            small, large = np.median([[measure(path, warm_up) for path in paths] for _ in range(ROUNDS)], axis=0)
            for label, values in ((f"{DRAWS[0]:,}", small), (f"{DRAWS[1]:,}", large), ("ratio", large / small)):
                print(f"| {suffix} | {label} | {' | '.join(f'{value:.3g}' for value in values)} |", flush=True)


if __name__ == "__main__":
    main()
