"""What the benchmarks share. Importing it gives this process the settings that the command line uses."""

import platform
import re
import time
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import Any

from sionna_rsscma.eval.execution.process import prepare_process

prepare_process()

import numpy as np  # noqa: E402

from sionna_rsscma import Codebook  # noqa: E402
from sionna_rsscma._support.environment import num_cores, package_versions  # noqa: E402
from sionna_rsscma.eval import run  # noqa: E402
from tests.oracles import random_codewords  # noqa: E402


def print_machine() -> None:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    print(f"{model[1] if model else platform.processor()}, {num_cores()} cores; {package_versions()}\n")


def print_row(*cells: Any) -> None:
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def seconds_of(function: Callable[[], Any], at_least: float = 0.0) -> float:
    """The mean time of a call, over as many as fill the time given."""
    began, calls = time.perf_counter(), 0
    while not calls or time.perf_counter() - began < at_least:
        function()
        calls += 1
    return (time.perf_counter() - began) / calls


def link_speed(bits: float, **keys: Any) -> tuple[float, float]:
    """Mbit/s and BER of one point of `eval`, by the wall clock. Call it once before, to compile."""
    began = time.perf_counter()
    [row] = run({**keys, "max_bits": round(bits), "rel_error": 1e-6}, progress=False).rows
    return row["bits"] / (time.perf_counter() - began) / 1e6, row["ber"]


def spread(ratios: Any, digits: int = 1) -> str:
    """The median of some rounds' ratios, and their range."""
    return f"{np.median(ratios):.{digits}f}× ({np.min(ratios):.{digits}f} to {np.max(ratios):.{digits}f})"


def random_codebook(num_resources: int, size: int) -> Codebook:
    """One user on each pair of resources: 4×6 or 5×10. Speed depends on the sizes alone."""
    graph = [[k in pair for pair in combinations(range(num_resources), 2)] for k in range(num_resources)]
    return Codebook(random_codewords(np.random.default_rng(0), graph, size))
