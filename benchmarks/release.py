"""This checkout beside an earlier one: ``python -m benchmarks.release CHECKOUT [--codebook LPCB_M164.mat]``.

Each side runs in processes of its own, in turns, through the public interface alone.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .common import print_machine, print_row, spread

# isort: split
import numpy as np

HERE = Path(__file__).parent.parent
AWGN = {"codebook": "huawei", "alpha": 0, "channel": "awgn", "num_iter": 6, "ebno_db": 8}
# It answers each line of keys with the Mbit/s and the BER of a point of about two seconds.
_LINKS = """
import json, sys, time
import sionna_rsscma as rs
rs.prepare_process()
def timed(keys, bits):
    began = time.perf_counter()
    [row] = rs.eval.run({**keys, "max_bits": round(bits), "rel_error": 1e-6}, progress=False).rows
    return row["bits"] / (time.perf_counter() - began) / 1e6, row["ber"]
bits = {}
for line in sys.stdin:
    keys = json.loads(line)
    if line not in bits:
        timed(keys, 1)
        bits[line] = 2e6 * timed(keys, 5e5)[0]
    print(json.dumps(timed(keys, bits[line])), flush=True)
"""
_REFINED = """
import time
from sionna_rsscma import prepare_process
prepare_process()
from sionna_rsscma import analysis
began = time.perf_counter()
bers = analysis.ber("li2022", range(10, 41, 5), cfo=0.05, refined=True).overall
print((time.perf_counter() - began) / 7, bers[-1])
"""


def python(checkout: Path, *arguments: str, **pipes: int) -> subprocess.Popen:
    environment = os.environ | {"PYTHONPATH": str(checkout), "PYTHONWARNINGS": "ignore"}
    return subprocess.Popen([sys.executable, *arguments], cwd=checkout, env=environment, text=True, **pipes)


def first_result(checkout: Path) -> tuple[float, float]:
    """The seconds until the command, without a config, prints its first simulated BER; and that BER."""
    began = time.perf_counter()
    with (
        tempfile.TemporaryDirectory() as out,
        python(checkout, "-m", "sionna_rsscma.eval", "--out", out, stderr=subprocess.PIPE) as process,
    ):
        line = next(line for line in process.stderr or () if "simulation" in line and "BER" in line)
        seconds = time.perf_counter() - began
        process.kill()
    return seconds, float(line.split()[-1])


def refined(checkout: Path) -> list[float]:
    return list(map(float, python(checkout, "-c", _REFINED, stdout=subprocess.PIPE).communicate()[0].split()))


def ask(process: subprocess.Popen, keys: dict) -> list[float]:
    print(json.dumps(keys), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def print_ratio(name: str, rounds: list, is_time: bool = False) -> None:
    figures = np.array(rounds)
    ratios = (figures[:, 0, 0] / figures[:, 1, 0]) ** (-1 if is_time else 1)
    print_row(name, *np.median(figures, axis=0).ravel().tolist(), spread(ratios, 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="a checkout of the earlier release")
    parser.add_argument("--codebook", type=Path, help="a low-projection codebook")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    sides, rounds = (HERE, options.checkout.resolve()), range(options.rounds)
    links = {
        "The link in TensorFlow, sum-product": AWGN | {"backend": "tensorflow"},
        "The link in TensorFlow, max-log": AWGN | {"backend": "tensorflow", "mpa": "max-log"},
        "The paper's link, ε = 0.05, 40 dB": {"cfo": 0.05, "ebno_db": 40},
    }
    if options.codebook:
        links[options.codebook.name] = AWGN | {"codebook": str(options.codebook.resolve())}
    print_machine()
    print_row("Work", "Ours", "BER", "Earlier", "BER", "Times as fast (range)")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with python(sides[0], "-c", _LINKS, **pipes) as ours, python(sides[1], "-c", _LINKS, **pipes) as earlier:
        for name, keys in links.items():
            print_ratio(f"{name}, Mbit/s", [[ask(ours, keys), ask(earlier, keys)] for _ in rounds])
    # The first round warms the caches.
    first_results = [list(map(first_result, sides)) for _ in range(options.rounds + 1)][1:]
    print_ratio("The first result, s", first_results, is_time=True)
    print_ratio("The refined analysis, s a point", [list(map(refined, sides))], is_time=True)


if __name__ == "__main__":
    main()
