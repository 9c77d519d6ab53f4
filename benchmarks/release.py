"""This checkout beside an earlier one: ``python -m benchmarks.release CHECKOUT``.

Each side runs in processes of its own, and the sides take turns.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from .common import print_machine, print_row, spread

# isort: split
import numpy as np

HERE = Path(__file__).parent.parent
PAPER = {"cfo": 0.05, "ebno_db": 30}
UPLINK = {"direction": "uplink", "cfo_spread": 0.1, "ebno_db": 20}
LINKS = {
    **{f"The paper's link, ε = {cfo}, {db} dB": {"cfo": cfo, "ebno_db": db} for cfo in (0, 0.05) for db in (30, 40)},
    "TDL with a speed, in the time domain": PAPER | {"channel": "tdl-a", "speed": 30, "domain": "time"},
    "An uplink with 8 antennas": UPLINK | {"num_rx_ant": 8},
    "An uplink on TDL": UPLINK | {"channel": "tdl-a"},
    "An uplink with two passes of ICI cancellation": UPLINK | {"leakage_iter": 2},
}


class Side:
    """A process of one checkout that answers each request with a speed and a BER, by `benchmarks/timed_work.py`."""

    def __init__(self, checkout: Path, *flags: str) -> None:
        environment = {name: value for name, value in os.environ.items() if not name.startswith(("XLA_", "TF_"))}
        environment |= {"PYTHONPATH": str(checkout), "PYTHONWARNINGS": "ignore", "TF_CPP_MIN_LOG_LEVEL": "3"}
        command = [sys.executable, "-P", str(HERE / "benchmarks/timed_work.py"), *flags]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, env=environment, text=True, **pipes)

    def __call__(self, work: str, **keys: object) -> list[float]:
        print(json.dumps([work, keys]), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


def print_ratio(name: str, rounds: list) -> None:
    figures = np.array(rounds)
    print_row(name, *np.median(figures, axis=0).ravel().tolist(), spread(figures[:, 0, 0] / figures[:, 1, 0], 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="a checkout of the earlier release")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    rounds = range(options.rounds)
    ours, earlier, plain = Side(HERE, "--prepared"), Side(options.checkout.resolve(), "--prepared"), Side(HERE)
    print_machine()
    print_row("Work", "Ours, Mbit/s or steps/s", "BER", "Earlier", "BER", "Times as fast (range)")
    for layers in ("link", "composed"):
        for mode in ("eager", "graph", "xla"):
            figures = [[plain(layers, mode=mode), earlier("in_eval", **PAPER)] for _ in rounds]
            print_ratio(f"The default layers, {layers}, {mode}, over the earlier eval", figures)
    for name, keys in LINKS.items():
        print_ratio(name, [[side("in_eval", **keys) for side in (ours, earlier)] for _ in rounds])
    for work in ("design_step", "manuals_step"):
        print_ratio(work, [[side(work) for side in (ours, earlier)] for _ in rounds])


if __name__ == "__main__":
    main()
